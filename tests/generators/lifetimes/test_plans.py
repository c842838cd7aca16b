"""Each plan has the law of the experiment in which every unit is followed by hand."""

import math
import random

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from simstudy.generators.lifetimes import LifeTesting

UNITS = 9
ONE = {"distribution": "weibull", "parameters": {"shape": 1.5, "scale": 2}}
TWO = {
    "causes": {"a": ONE, "b": {"distribution": "weibull", "parameters": {"shape": 0.6, "scale": 5}}}
}
LOSS = {"distribution": "weibull", "parameters": {"shape": 1, "scale": 3}}
LATE = {"distribution": "weibull", "parameters": {"shape": 2, "scale": 0.8}}
REMOVALS = [2, 0, 1, 2]
PLANS = [
    {},
    {"end_time": 1.5},
    {"failures": 4},
    {"failures": 4, "end_time": 1.2},
    {"failures": 4, "end_time": 1.2, "stop": "last"},
    {"removals": REMOVALS},
    {"failures": 4, "removals": {"probability": 0.3}},
    {"removals": REMOVALS, "adaptive_time": 0.5},
    {"removals": REMOVALS, "group_size": 3, "entry": 0.6},
    {"removals": REMOVALS, "end_time": 1.5, "entry": 0.2},
    {"removals": REMOVALS, "end_time": 1.5, "stop": "last"},
    {"failures": 3, "removals": {"probability": 0.5}, "adaptive_time": 0.4, "end_time": 1},
    {"censoring": LOSS},
    {"censoring": {"times": [0.5, 2], "probabilities": [0.3, 0.4]}, "group_size": 2},
    {"censoring": LOSS, "failures": 4, "end_time": 1.3, "stop": "last"},
    {"censoring": LOSS, "removals": REMOVALS, "adaptive_time": 1},
    {"entry": LATE, "end_time": 1.2},
    {"entry": LATE, "censoring": LOSS, "failures": 4, "removals": {"probability": 0.4}},
    {"inspections": [0.5, 1, 2]},
    {"inspections": [0.5, 1, 2], "removals": [2, 3, 0], "end_time": 2.5},
    {"inspections": [0.5, 1, 2], "removals": {"probability": 0.3}, "adaptive_time": 0.7},
    {"inspections": [0.5, 1, 2], "removals": [1, 3, 0], "adaptive_time": 1},
    {"inspections": [0.5, 1, 2, 3], "failures": 3, "censoring": LOSS, "entry": LATE},
    {"inspections": [], "censoring": {"times": [1, 2, 3]}},
    {"end_time": 1, "minimum_failures": 3},
    {"end_time": 1.2, "minimum_failures": 3, "failures": 5},
    {"end_time": 1, "minimum_failures": 2, "removals": REMOVALS},
    {"end_time": 1, "minimum_failures": 3, "censoring": LOSS},
    {"end_time": 0.8, "minimum_failures": 3, "inspections": [0.5, 1, 2]},
    {"censoring": {"uniform": [0.5, 3]}},
]
CAUSES = [
    ({"masking": {"probability": 0.3}}, {"removals": REMOVALS, "end_time": 1}),
    ({"masking": {"candidates": 0.4}}, {"censoring": LOSS, "entry": LATE}),
    ({}, {"inspections": [0.5, 1, 2]}),
    ({"copula": {"family": "clayton", "theta": 2}}, {"failures": 6, "group_size": 2}),
    ({"copula": {"family": "gumbel", "theta": 2}}, {"entry": 0.5, "end_time": 2}),
    ({"copula": {"family": "frank", "theta": 6}}, {}),
    ({"copula": {"family": "frank", "theta": -4}}, {"entry": LATE}),
]


def survivals(rng, copula):
    """Two uniforms with the copula, by methods that the generator does not use."""
    u, w = rng.random(), rng.random()
    if copula is None:
        return u, w
    theta = copula["theta"]
    if copula["family"] == "frank":
        ratio = w * math.expm1(-theta) / (w + (1 - w) * math.exp(-theta * u))
        return u, -math.log1p(ratio) / theta
    if copula["family"] == "clayton":
        frailty = rng.gammavariate(1 / theta, 1)
        return [(1 - math.log(x) / frailty) ** (-1 / theta) for x in (u, w)]
    frailty = 0.5 / rng.gauss() ** 2  # stable with the index 1 / 2
    return [math.exp(-math.sqrt(-math.log(x) / frailty)) for x in (u, w)]


def weibull(law, survival):
    return law["parameters"]["scale"] * (-math.log(survival)) ** (1 / law["parameters"]["shape"])


def random_time(rng, setting, default):
    if not isinstance(setting, dict):
        return setting or default
    if "uniform" in setting:
        return rng.uniform(*setting["uniform"])
    if "distribution" in setting:
        return weibull(setting, rng.random())
    chances = setting.get("probabilities", [1 / 3] * 3)
    return rng.choices([*setting["times"], math.inf], [*chances, 1 - sum(chances)])[0]


def new_unit(rng, model, plan):
    laws = list(model["causes"].values()) if "causes" in model else [model]
    entry = random_time(rng, plan.get("entry"), 0.0)
    life = (0.0, 0)
    while life[0] <= entry:  # those that fail before their entry are never heard of
        life = min(
            (weibull(law, survival), cause)
            for _ in range(plan.get("group_size", 1))
            for cause, (law, survival) in enumerate(
                zip(laws, survivals(rng, model.get("copula")), strict=False)
            )
        )
    lost = entry + random_time(rng, plan.get("censoring"), math.inf)
    return {"entry": entry, "life": life[0], "cause": life[1], "lost": lost, "seen": entry}


def literal_test(rng, model, plan):
    """Return a record (time, failed, upper, entry, candidates) for each unit."""
    units, records = [new_unit(rng, model, plan) for _ in range(UNITS)], []
    removals, inspections = plan.get("removals"), plan.get("inspections")
    listed = isinstance(removals, list)
    wanted = plan.get("failures", len(removals) if listed and inspections is None else math.inf)
    end_time, masking = plan.get("end_time", math.inf), model.get("masking", {})
    visits = [*(inspections or ()), end_time]
    spare, failures = UNITS - wanted, 0

    def look(unit, now, leaving):
        nonlocal failures
        if unit["life"] <= now:
            failures += 1
            hidden = rng.random() < masking.get("probability", masking.get("candidates", 0))
            exact = (now, 1, 0) if inspections is None else (unit["seen"], 1, now)
            records.append((*exact, unit["entry"], 2 if hidden else unit["cause"]))
        elif leaving and now > unit["entry"]:
            records.append((now, 0, 0, unit["entry"], 0))
        unit["seen"] = max(now, unit["entry"])
        if leaving or unit["life"] <= now:
            units.remove(unit)

    now = 0.0
    while units:
        own = ("lost", "life") if inspections is None else ("lost",)
        now = min([u[key] for u in units for key in own] + [t for t in visits if t > now])
        before = failures
        for unit in list(units):
            if now in (*visits, *(unit[key] for key in own)):
                look(unit, now, leaving=now == unit["lost"])
        done = (failures >= wanted, now >= end_time and failures >= plan.get("minimum_failures", 0))
        last_visit = inspections and now == max(t for t in visits if t < math.inf)
        if (all(done) if plan.get("stop") == "last" else any(done)) or last_visit:
            for unit in list(units):
                look(unit, now, leaving=True)
        chance = now in inspections if inspections else before < failures < wanted
        if removals and chance and now <= plan.get("adaptive_time", math.inf):
            present = [unit for unit in units if unit["entry"] < now]
            if listed:
                number = removals[inspections.index(now) if inspections else failures - 1]
            else:
                tries = len(present) if inspections else spare
                number = sum(rng.random() < removals["probability"] for _ in range(tries))
                spare -= number
            for unit in rng.sample(present, min(number, len(present))):
                look(unit, now, leaving=True)
    return records


def features(time, failed, upper, entry, candidates):
    return [
        time > -1,
        failed,
        time * failed,
        time**2 * failed,
        time * (1 - failed),
        (time < 0.7) * (1 - failed),
        upper,
        entry,
        entry * time,
        candidates == 1,
        candidates == 2,
        (candidates == 1) * time,
    ]


def drawn_totals(tests):
    def column(name, default):
        return np.nan_to_num(default if (own := getattr(tests, name)) is None else own)

    time, failed, zero = tests.time, tests.failed * 1, np.zeros(tests.time.shape)
    candidates = zero if tests.candidates is None else (tests.candidates @ [1, 2] - 1) * failed
    count, entry = column("count", 1) * (failed | (time > 0)), column("entry", zero)
    own = np.array(features(time, failed, column("upper", zero), entry, candidates)) * count
    removed = np.array(features(time, zero, zero, entry, zero)) * column("removed", 0)
    return (own + removed).sum(axis=2).T


def compare(model, plan, size):
    rng = random.Random(1)
    tests = [np.reshape(literal_test(rng, model, plan), (-1, 5)) for _ in range(size)]
    literal = np.array([np.sum(features(*test.T), axis=1) for test in tests])
    generator = LifeTesting(**model, units=UNITS, plan=plan)
    drawn = drawn_totals(generator.generate(np.random.default_rng(1), 2 * size).data)
    for power in 1, 2:  # the squares show how the units depend on each other
        a, b = literal**power, drawn**power
        se = np.sqrt(a.var(axis=0) / len(a) + b.var(axis=0) / len(b))
        assert np.all(np.abs(a.mean(axis=0) - b.mean(axis=0)) <= 4 * se + 1e-9)


SIZES = [600, pytest.param(12_000, marks=pytest.mark.slow)]


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("plan", PLANS, ids=lambda plan: "+".join(plan))
def test_a_plan_has_the_law_of_the_literal_experiment(plan, size):
    compare(ONE, plan, size)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(("more", "plan"), CAUSES)
def test_causes_have_the_law_of_their_latent_lifetimes(more, plan, size):
    compare(TWO | more, plan, size)


@pytest.mark.parametrize("plan", PLANS, ids=lambda plan: "+".join(plan))
def test_rows_are_sorted_with_fillers_last(plan):
    tests = LifeTesting(**ONE, units=UNITS, plan=plan).generate(np.random.default_rng(1), 300).data
    time = np.where(tests.failed | (tests.time > 0), tests.time, 1e9)
    assert np.all(np.diff(time, axis=1) >= 0)
    assert np.isfinite(tests.time).all()


def literal_records(rng, sign):
    """Return the first three records of a sequence, which is drawn in ever longer parts."""
    records, length = [2 * rng.weibull(1.5)], 4
    while len(records) < 3:
        part = 2 * rng.weibull(1.5, length := min(2 * length, 2**20))
        best = np.maximum.accumulate(sign * np.r_[records[-1], part])
        records += list(part[sign * part > best[:-1]])
    return records[:3]


def literal_ranked_sets(rng):
    return [np.sort(2 * rng.weibull(1.5, 3))[rank % 3] for rank in range(6)]


@pytest.mark.parametrize(
    ("plan", "literal"),
    [
        ({"records": "upper"}, lambda rng: literal_records(rng, 1)),
        ({"records": "lower"}, lambda rng: literal_records(rng, -1)),
        ({"ranked_sets": 3}, literal_ranked_sets),
    ],
)
def test_records_and_ranked_sets_have_the_law_of_the_literal_experiment(plan, literal):
    rng = np.random.default_rng(1)
    expected = np.array([literal(rng) for _ in range(3000)])
    drawn = LifeTesting(**ONE, units=expected.shape[1], plan=plan).generate(rng, 6000).data.time
    for view in lambda x: x, lambda x: x[:, 1:] / x[:, :-1]:  # each, and how it bears on the next
        assert stats.ks_2samp(view(expected), view(drawn)).pvalue.min() > 1e-3


def drawn(size=1, **settings):
    return LifeTesting(**ONE | settings).generate(np.random.default_rng(1), size).data


@pytest.mark.parametrize(
    ("share", "units", "failures"), [(0.7, 10, 7), (0.35, 10, 4), (0.01, 9, 1)]
)
def test_a_share_of_failures_is_the_nearest_count(share, units, failures):
    relative, plain = (
        drawn(3, units=units, plan={"failures": each, "removals": "equal"})
        for each in ({"share": share}, failures)
    )
    assert np.array_equal(relative.time, plain.time)
    assert relative.time.shape[1] == failures


LOADED = {"covariates": {"x": {"time_effect": 1, "values": [0, 0, 2]}}}


@pytest.mark.parametrize(
    "more", [{}, LOADED, {"covariates": {"x": {"effect": 1, "normal": [0, 1]}}}]
)
@pytest.mark.parametrize(
    "plan", [{"end_time": {"quantile": 0.7}}, {"censoring": {"share": 0.3, "law": "uniform"}}]
)
def test_a_relative_plan_censors_its_share(plan, more):
    tests = drawn(4000, units=30, plan=plan, **more)
    failed = (tests.failed * (1 if tests.count is None else tests.count)).sum(axis=1) / 30
    assert failed.mean() == pytest.approx(0.7, abs=4 * stats.sem(failed))
    if "censoring" in plan:
        assert tests.design.plan.plan.censoring.uniform[0] == 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"plan": {"records": "upper", "end_time": 2}}, "records does not combine with end_time"),
        ({"plan": {"records": "upper", "ranked_sets": 3}}, "does not combine with ranked_sets"),
        ({"plan": {"records": "upper"}, "units": 201}, "the limit is 200"),
        ({"plan": {"ranked_sets": 4}}, "multiple of plan.ranked_sets"),
        ({"plan": {"ranked_sets": 3}, **LOADED}, "the same covariates"),
        (
            {"plan": {"records": "lower"}, "distribution": "poisson", "parameters": {"rate": 2}},
            "needs a continuous law",
        ),
        ({"plan": {"minimum_failures": 2}}, "past end_time, so give that"),
        ({"plan": {"minimum_failures": 10, "end_time": 1}}, "Lower plan.minimum_failures"),
        (
            {"plan": {"minimum_failures": {"share": 0.9}, "failures": 3, "end_time": 1}},
            "cannot exceed the 3 failures",
        ),
        ({"plan": {"failures": 0.7}}, "write {share: 0.7}"),
        ({"plan": {"failures": {"share": 70}}}, "less than or equal to 1"),
        ({"plan": {"censoring": {"uniform": [0, 1], "law": "uniform"}}}, "so give share"),
        (
            {"plan": {"end_time": {"quantile": 0.1}}, "distribution": "normal"}
            | {"parameters": {"mu": 0, "sigma": 1}},
            "an age must be finite and above 0",
        ),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(ValidationError, match=words):
        drawn(**{"units": 9} | settings)


@pytest.mark.parametrize("keys", [{"minimum_failures": 5}, {"failures": 5, "stop": "last"}])
@pytest.mark.parametrize(("ages", "cautions"), [([], 1), ([1], 1), ([1, 2], 1), ([1, 3], 0)])
def test_only_later_inspections_carry_a_test_past_its_end_time(keys, ages, cautions):
    plan = {"end_time": 2, "inspections": ages, **keys}
    found = LifeTesting(**ONE, units=UNITS, plan=plan).cautions
    assert ["no inspection comes after" in each for each in found] == [True] * cautions
    assert not LifeTesting(**ONE, units=UNITS, plan={"end_time": 2, **keys}).cautions


def test_the_quantile_of_all_units_together_must_be_above_zero():
    counts = {"distribution": "poisson", "define": {"rate": "exp(a + b * x)"}, "units": 10}
    counts |= {"parameters": {"a": 0, "b": 2}, "covariates": {"x": {"values": [0, 1]}}}
    with pytest.raises(ValidationError, match="that quantile is 0, and an age must be"):
        LifeTesting(**counts, plan={"end_time": {"quantile": 0.1}})
