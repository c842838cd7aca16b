"""Definitions, covariates and samples in event histories, against their literal definitions."""

from dataclasses import replace
from functools import cache
from math import exp, log

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

from simstudy.data.records.history import EventHistories
from simstudy.errors import InputError
from simstudy.estimators.general.bayes.estimator import Bayes
from simstudy.estimators.general.best_fit import BestFit
from simstudy.estimators.general.mle import Mle
from simstudy.generators.repairable import Repairable
from tests.literal_histories import FLEET, GROWTH, WEAR, repair, rescaled

approx, slow = pytest.approx, pytest.mark.slow

LOAD = {"load": {"values": [0, 1, 2]}}
REGRESSION = FLEET | {
    "intensity": "power_law",
    "define": {"scale": "exp(b0 + b1 * load)"},
    "parameters": {"shape": 1.6, "b0": 0.2, "b1": -0.3},
    "covariates": LOAD,
}
SAMPLES = {
    "intensity": "power_law",
    "parameters": {"shape": 1.6},
    "samples": {
        "A": {"parameters": {"scale": 1}, "systems": 2, "end_time": 4, "entry": 1},
        "B": {"parameters": {"scale": 2}, "systems": 3, "failures": 4},
    },
}
STEPS = [[0, 0], [1.5, 1], [3, 2]]
STEPPED = REGRESSION | {
    "define": {"scale": "exp(b0 + b1 * load)", "shape": "exp(c + 0.1 * load)"},
    "parameters": {"c": 0.4, "b0": 0.2, "b1": -0.3},
    "covariates": {"load": {"steps": STEPS}},
}


def weibull(shape, scale):
    return {"intensity": "power_law", "parameters": {"shape": shape, "scale": scale}}


def regressed(x, sample):
    return weibull(1.6, exp(0.2 - 0.3 * x["load"]))


#: Settings, and the plain model of a system with some covariates in some sample.
CASES = {
    "regression": (REGRESSION, regressed),
    "samples": (
        SAMPLES | {"covariates": {"site": {"effect": 0.4, "bernoulli": 0.5}}},
        lambda x, sample: weibull(1.6, {"A": 1, "B": 2}[sample] * exp(-0.4 * x["site"] / 1.6)),
    ),
    "ara, and a factor": (
        REGRESSION
        | repair("ara", 2)
        | {"covariates": {"load": {"uniform": [0, 2]}, "site": {"values": [0, 1], "effect": 0.2}}},
        lambda x, sample: weibull(1.6, exp(0.2 - 0.3 * x["load"] - 0.2 / 1.6 * x["site"])),
    ),
    "ari, on the shape": (
        FLEET
        | repair("ari", 1)
        | weibull(2, 1)
        | {"define": {"shape": "a + b * load"}, "parameters": {"a": 1.5, "b": 0.3, "scale": 1}}
        | {"covariates": {"load": {"uniform": [0, 2], "fixed": True}}},
        lambda x, sample: weibull(1.5 + 0.3 * x["load"], 1),
    ),
    "time effect, maintained": (
        FLEET
        | WEAR
        | {"covariates": {"load": {"normal": [0, 1], "time_effect": 0.3}}}
        | {"maintenance": {"every": 1.5, "rho": 0.6}},
        lambda x, sample: weibull(2.2, exp(0.3 * x["load"])),
    ),
    "causes that share": (
        FLEET
        | {
            "causes": {
                "a": {"intensity": "power_law", "parameters": {"b0": 0.2}},
                "b": {"intensity": "power_law", "parameters": {"b0": 0.5}},
            },
            "masking": {"probability": 0.3},
            "define": REGRESSION["define"],
            "parameters": {"shape": 1.6, "b1": -0.3},
            "covariates": LOAD,
        },
        lambda x, sample: {
            "causes": {
                "a": weibull(1.6, exp(0.2 - 0.3 * x["load"])),
                "b": weibull(1.6, exp(0.5 - 0.3 * x["load"])),
            }
        },
    ),
    "samples of two laws": (
        repair("ara", "all") | {"end_time": 4, "systems": 2, "samples": {"A": WEAR, "B": GROWTH}},
        lambda x, sample: {"A": WEAR, "B": GROWTH}[sample],
    ),
    "samples at two loads": (
        REGRESSION
        | {"covariates": None, "end_time": None}
        | {
            "samples": {
                "low": {"covariates": {"load": 0}, "windows": [[0, 2], [3, 5]]},
                "high": {"covariates": {"load": 2}, "end_time": 3, "systems": 1},
            }
        },
        regressed,
    ),
}
ALL = {name: settings for name, (settings, _) in CASES.items()} | {
    "steps": STEPPED,
    "steps of the hazard": STEPPED | {"exposure": "hazard"},
    "steps under ari": STEPPED | {"exposure": "hazard"} | repair("ari", 1),
    "a stepped effect beside a constant one": WEAR
    | FLEET
    | {"covariates": {"load": {"effect": 0.4}}, "exposure": "cumulative"}
    | {
        "samples": {
            "A": {"covariates": {"load": 1}},
            "B": {"covariates": {"load": {"steps": STEPS}}},
        }
    },
}


def each_of(names):
    """Each new law costs seconds to compile."""
    marked = [pytest.param(x, marks=[slow] * (x not in ("regression", "samples"))) for x in names]
    return pytest.mark.parametrize("name", marked)


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):  # as in the estimators
        yield


def drawn(settings, size=1):
    return Repairable(**settings).generate(np.random.default_rng(1), size)


def larger(settings, times):
    samples = settings.get("samples", {})
    samples = {
        x: own | {"systems": times * own.get("systems", settings.get("systems"))}
        for x, own in samples.items()
    }
    return settings | ({"samples": samples, "systems": None} if samples else {"systems": times * 3})


@cache
def recorded(name):
    """Return a fleet of some size as a user would have it, without its design."""
    return replace(drawn(larger(ALL[name], 10)).data.fleet, design=None)


def at_the_truth(settings, size):
    batch = drawn(settings, size)
    scheme = Mle().scheme(batch.data)
    parameters = scheme.model.parameters
    u = np.tile(parameters.to_unbounded(parameters.point(batch.truth)), (size, 1))
    return batch, scheme, u


@each_of(CASES)
def test_the_likelihood_is_that_of_each_system_under_its_own_plain_law(name):
    settings, plain = CASES[name]
    batch, scheme, u = at_the_truth(settings, 3)
    history, expected = batch.data[2:3].fleet, 0.0
    for system in range(len(history.end)):
        x = {key: column[system] for key, column in (history.covariates or {}).items()}
        model = plain(x, history.samples and history.sample[system])
        values = dict(batch.truth) | model.get("parameters", {})
        for label, cause in model.get("causes", {}).items():
            values |= {f"{key}_{label}": value for key, value in cause["parameters"].items()}
        model = model | {"repair": settings.get("repair", "minimal")}
        rates, _, integral = rescaled(model, values, replace(history, covariates=None), system)
        expected += np.log(rates).sum() - integral
    assert scheme.likelihood.values(u, np.arange(3))[2] == approx(expected, rel=1e-9)


@each_of(ALL)
def test_the_derivatives_are_those_of_the_value(name):
    _, scheme, u = at_the_truth(ALL[name], 2)
    steps, sets = 1e-5 * np.eye(u.shape[1]), np.ones(u.shape[1], int)
    _, gradient, hessian = (x[1] for x in scheme.likelihood.derivatives(u, np.arange(2)))
    up, down = (scheme.likelihood.derivatives(u[1] + sign * steps, sets) for sign in (1, -1))
    assert_allclose(gradient, (up.value - down.value) / 2e-5, rtol=1e-6, atol=1e-6)
    assert_allclose(hessian, (up.gradient - down.gradient) / 2e-5, rtol=1e-6, atol=1e-6)


@each_of(ALL)
def test_the_score_has_mean_zero_in_the_draws_and_in_a_bootstraps(name):
    _, scheme, u = at_the_truth(ALL[name], 1500)
    sets = np.arange(len(u))
    for each in scheme, scheme.redrawn(u, sets, np.random.default_rng(2)):
        scores = each.likelihood.derivatives(u, sets).gradient
        assert np.all(np.abs(scores.mean(axis=0)) < 4 * stats.sem(scores))


@each_of(ALL)
def test_a_fit_does_not_depend_on_its_batch(name):
    data = drawn(larger(ALL[name], 4), 5).data
    together, alone = (Mle().estimate(each) for each in (data, data[3:4]))
    for key, result in alone.items():
        assert np.isfinite(result.se[0])
        assert result.estimate[0] == together[key].estimate[3]


@pytest.mark.parametrize("design", [True, False])
def test_a_bootstrap_keeps_the_covariates_and_each_samples_plan(design):
    batch, scheme, u = at_the_truth(CASES["samples"][0], 3)
    data = batch.data
    if not design:
        data = replace(data, fleet=replace(data.fleet, design=None))
        scheme = Mle(intensity="power_law", separate="scale").scheme(data)
    sets = np.array([2, 0, 2])
    first, second = (x.histories for x in scheme.redrawn(u, sets, np.random.default_rng(2)).parts)
    assert_array_equal(first.covariates["site"], data[sets].of_samples(["A"]).covariates["site"])
    assert set(first.fleet.windows.start) == {1}
    assert set(first.fleet.end) == {4}
    assert_array_equal(np.bincount(second.fleet.system), [4] * 9)
    assert len(set(second.fleet.end)) == 9


def stepped_intensity(exposure):
    """Return the intensity of `STEPPED` as Nelson's model, or the tampered hazard, defines it."""
    pieces, reached = [], 0.0
    for (start, load), stop in zip(STEPS, [1.5, 3, 4], strict=True):
        shape, scale = exp(0.4 + 0.1 * load), exp(0.2 - 0.3 * load)
        shift = scale * reached ** (1 / shape) - start if exposure == "cumulative" else 0
        reached = ((stop + shift) / scale) ** shape
        pieces.append((stop, shape, scale, shift))

    def intensity(t):
        _, shape, scale, shift = next(piece for piece in pieces if t <= piece[0])
        return shape / scale * ((t + shift) / scale) ** (shape - 1)

    return intensity


@slow
@pytest.mark.parametrize(("exposure", "rho"), [("cumulative", 0), ("hazard", 0), ("hazard", 0.4)])
def test_steps_give_what_thinning_gives_one_system_at_a_time(exposure, rho):
    intensity, rng, systems = stepped_intensity(exposure), np.random.default_rng(3), 3000
    ages, most = np.array([1, 1.5, 2, 3, 3.5, 4]), max(map(intensity, [1.5, 3, 4]))
    literal = np.zeros((systems, len(ages)))
    for counts in literal:
        t = reduction = 0.0
        while (t := t + rng.exponential(1 / most)) <= 4:
            if rng.random() * most < intensity(t) - reduction:
                counts[np.searchsorted(ages, t)] += 1
                reduction = rho * intensity(t)
    settings = STEPPED | {"exposure": exposure, "systems": 1} | (repair("ari", 1) if rho else {})
    batch, scheme, u = at_the_truth(settings, systems)
    fleet, found = batch.data.fleet, np.zeros_like(literal)
    np.add.at(found, (fleet.system, np.searchsorted(ages, fleet.time)), 1)
    mcse = np.hypot(stats.sem(found), stats.sem(literal))
    assert np.all(np.abs(found.mean(axis=0) - literal.mean(axis=0)) < 4 * mcse)

    times = fleet.time[fleet.system == 0]
    rates = np.array([intensity(t) for t in times])
    whole = integrate.quad(intensity, 0, 4, points=[1.5, 3])[0]
    expected = np.log(rates - rho * np.append(0, rates[:-1])).sum()
    expected -= whole - rho * rates @ np.diff(times, append=4)
    assert scheme.likelihood.values(u[:1], np.zeros(1, int))[0] == approx(expected, rel=1e-7)


def test_a_regression_is_the_maximum_that_scipy_finds(fit):
    history = recorded("regression")
    load = history.covariates["load"]

    def loss(point):
        shape, scale = exp(point[0]), np.exp(point[1] + point[2] * load)
        own = scale[history.system]
        logs = np.log(shape / own) + (shape - 1) * np.log(history.time / own)
        return ((history.end / scale) ** shape).sum() - logs.sum()

    best = optimize.minimize(loss, np.zeros(3), method="Nelder-Mead", tol=1e-10).x
    found = fit(history, intensity="power_law", define=REGRESSION["define"])
    assert "effect_load" not in found
    estimates = [log(found["shape"].estimate), found["b0"].estimate, found["b1"].estimate]
    assert estimates == approx(best, abs=1e-6)
    # For a power law, a factor is the same model.
    factor = fit(history, intensity="power_law")["effect_load"].estimate
    assert factor == approx(-best[2] * exp(best[0]), abs=1e-6)


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"define": REGRESSION["define"]},
        pytest.param({"effects": "time"}, marks=slow),
        pytest.param({"define": REGRESSION["define"], "repair": "ara"}, marks=slow),
    ],
)
@pytest.mark.parametrize(("origin", "unit"), [(1 / 400, 2e-4), (300, 25), (0, -1e6)])
def test_results_do_not_depend_on_a_covariates_origin_or_unit(fit, terms, origin, unit):
    history = recorded("ara, and a factor")

    def results(origin, unit):
        moved = replace(history, covariates={"load": origin + unit * history.covariates["load"]})
        estimands = {"rate": f"intensity(2, load={origin + 3 * unit!r})"}
        found = fit(moved, intensity="power_law", estimands=estimands, **terms)
        return [*found["rate"].limits, *found["shape"].limits, found["aic"].estimate]

    assert results(origin, unit) == approx(results(0, 1), rel=1e-4)


def test_an_estimand_has_its_factors_only_at_stated_conditions():
    wanted = ["intensity@2", "intensity(2, load=3)", "mtbf(2, load=0)"]
    covariates = {"load": {"effect": 0.5, "values": [2]}, "site": {"effect": 1, "values": [0, 1]}}
    generator = Repairable(**weibull(2, 1), **FLEET, covariates=covariates, estimands=wanted)
    assert [generator.truth(name) for name in wanted] == approx([4, 4 * exp(1.5), 1 / 4])


@slow
def test_an_estimand_has_the_factor_of_a_covariate_that_its_law_or_its_sample_sets():
    covariates = {"load": {"effect": 0.5, "values": [2]}}
    both = Repairable(**REGRESSION | {"covariates": covariates})
    assert both.truth("intensity@1") == approx(1.6 * exp(1.6 * 0.4 + 1))
    samples = {"A": {"covariates": {"load": 1}}, "B": {}}
    apart = Repairable(**weibull(2, 1), **FLEET, covariates=covariates, samples=samples)
    found = [apart.truth(f"intensity{label}@2") for label in ("", "_A", "_B")]
    assert found == approx(4 * np.exp([0, 0.5, 1]))


def test_separate_samples_are_fitted_as_each_is_alone(fit):
    history = replace(recorded("samples"), covariates=None)
    found = fit(history, intensity="power_law", window=1)
    alone = {x: fit(history.of_sample(x), intensity="power_law", window=1) for x in "AB"}
    for label, own in alone.items():
        assert found[f"scale_{label}"].limits == approx(own["scale"].limits, rel=1e-6)
    for name in "log_likelihood", "expected_failures@1":
        assert found[name].estimate == approx(sum(x[name].estimate for x in alone.values()))
    pooled = fit(replace(history, sample=None, samples=()), intensity="power_law")
    together = fit(history, intensity="power_law", separate=[])
    assert together["scale"].limits == approx(pooled["scale"].limits)


def test_a_sample_without_failures_spares_the_others(fit):
    idle = {"parameters": {"scale": 1e9}, "end_time": 1}
    history = drawn(SAMPLES | {"samples": SAMPLES["samples"] | {"C": idle}}).data.fleet
    found, without = fit(history), fit(drawn(SAMPLES).data.fleet)
    assert found["scale_C"].notes == ["no system failed in the sample C"]
    assert found["shape"].limits == approx(without["shape"].limits, rel=1e-4)


@slow
def test_a_cause_that_is_never_seen_spares_what_it_shares(fit):
    causes = {x: {"intensity": "power_law", "parameters": {"scale": 1}} for x in "ab"}
    causes["b"]["parameters"]["scale"] = 1e9
    history = drawn(FLEET | {"causes": causes, "parameters": {"shape": 2}}).data.fleet
    found = fit(history)
    pooled = fit(replace(history, design=None), causes="pooled", intensity="power_law")
    assert np.isnan(found["scale_b"].estimate)
    assert found["shape"].limits == approx(pooled["shape"].limits, rel=1e-4)


def test_a_forecast_and_the_pictures_take_each_systems_own_covariates():
    history = recorded("regression")
    estimator = Mle(intensity="power_law", define=REGRESSION["define"], window=2)
    found = estimator.fit(EventHistories.from_datasets([history]), rng=np.random.default_rng(1))
    shape, b0, b1 = (found.estimates[name].estimate[0] for name in ("shape", "b0", "b1"))
    rise = (6**shape - 4**shape) * np.exp(-shape * (b0 + b1 * history.covariates["load"]))
    assert found.estimates["expected_failures@2"].estimate[0] == approx(rise.sum())
    counts, _, intensity = found.panels
    assert counts.curves[1].y[-1] == approx(len(history.time))  # as at any maximum with a scale
    assert [curve.label for curve in intensity.curves] == ["load = 0", "load = 2"]
    assert intensity.curves[1].y[-1] == approx(shape / 4 * (4 / exp(b0 + 2 * b1)) ** shape)


def test_the_future_of_samples_is_that_of_each_systems_own_law():
    generator = Repairable(**CASES["samples"][0], frailty={"variance": 0.3})
    batch = generator.generate(rng := np.random.default_rng(1), 2000)
    mean, count = generator.future_counts(batch, 1, rng)
    first = batch.data[:1].fleet
    rise = ((first.end + 1) ** 1.6 - first.end**1.6) / np.where(first.sample == "A", 1, 2) ** 1.6
    factors = batch.latent["frailty"][0] * np.exp(0.4 * first.covariates["site"])
    assert mean[0] == approx(rise @ factors)
    assert abs(np.mean(count - mean)) < 4 * stats.sem(count - mean)


def test_the_power_law_estimators_truths_follow_definitions():
    assert Repairable(**REGRESSION).truth("beta") == 1.6
    assert np.isnan(Repairable(**REGRESSION).truth("alpha_1"))
    assert Repairable(**SAMPLES).truth("beta") == 1.6
    known = Repairable(
        **FLEET, intensity="power_law", define={"shape": "2"}, parameters={"scale": 2}
    )
    assert (known.truth("beta"), known.truth("alpha_1")) == approx((2, 4))


@slow
@pytest.mark.parametrize("name", ["regression", "samples of two laws", "steps"])
def test_every_method_serves_and_all_agree_in_a_large_fleet(name):
    data, rng = drawn(larger(ALL[name], 30)).data, np.random.default_rng(1)
    wald = Mle(interval="wald").estimate(data)
    flat = Bayes(prior=dict.fromkeys(wald, "flat"))
    for method in Mle(interval="profile"), Mle(interval="bootstrap"), flat:
        method.check(data)
        found = method.model_copy(update={"window": 0.5}).fit(data, rng=rng)
        assert found.panels
        assert found.estimates["future_failures@0.5"].lower[0] > 0
        for key, expected in wald.items():
            limits = found.estimates[key].lower[0], found.estimates[key].upper[0]
            assert limits == approx((expected.lower[0], expected.upper[0]), abs=expected.se[0] / 2)


@slow
def test_best_fit_finds_the_intensity_under_a_time_effect():
    covariates = {"load": {"time_effect": 0.3, "values": [0, 1]}}
    settings = larger(WEAR | FLEET, 30) | {"covariates": covariates}
    batch = drawn(settings | {"estimands": {"rate": "intensity(2, load=1)"}}, 50)
    found = BestFit(intensity=["log_linear", "power_law"]).estimate(batch.data)
    assert found["model"].label.all()
    rates = found["rate"].estimate
    assert abs(rates.mean() - 2.2 * 2**1.2 * exp(-0.66)) < 4 * stats.sem(rates)


@slow
@pytest.mark.parametrize("name", ALL)
def test_intervals_cover_at_their_level_in_large_fleets(name):
    wanted = {"rate": "intensity(2, load=1)"} if "load" in str(ALL[name]) else {}
    if "beside" in name:
        wanted = {"rate": "intensity_B(2, load=1)"}
    times = 160 if name.startswith("ara") else 40  # With 120 systems, rho's interval covers 91%.
    batch = drawn(larger(ALL[name], times) | {"estimands": wanted}, size := 800)
    for key, result in Mle().estimate(batch.data).items():
        covered = (result.lower <= batch.truth[key]) & (batch.truth[key] <= result.upper)
        assert abs(covered.mean() - 0.95) < 4 * np.sqrt(0.95 * 0.05 / size), key


BOUNDED = FLEET | {
    "intensity": "goel_okumoto",
    "define": {"total": "exp(a + b * load)"},
    "parameters": {"a": 3, "b": -1, "rate": 1},
    "covariates": {"load": {"steps": STEPS}},
}
ON_THE_SHAPE = CASES["ari, on the shape"][0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (STEPPED | repair("ara", 1), "Steps need minimal or ari repair"),
        (STEPPED | {"repair": "perfect"}, "Steps need minimal or ari repair"),
        (STEPPED | {"maintenance": {"every": 1, "rho": 0.5}}, "without maintenance"),
        (REGRESSION | {"estimands": ["intensity@2"]}, r"as in intensity\(2, load=0\)"),
        (REGRESSION | {"estimands": ["intensity(2, lode=1)"]}, "'lode' is not a covariate"),
        (REGRESSION | {"covariates": {"load": {"values": [0, 40]}}}, "the process explodes"),
        (REGRESSION | {"exposure": "hazard"}, "exposure concerns a covariate with steps"),
        (SAMPLES | {"estimands": ["intensity@2"]}, "say whose intensity is meant"),
        (SAMPLES | {"systems": 9}, "systems: no sample has a use for it"),
        (CASES["samples at two loads"][0] | {"covariates": LOAD}, "covariates.load: no sample has"),
        (SAMPLES | {"windows": [[0, 1]]}, "samples.A: windows replace"),
        (SAMPLES | {"covariates": {"sample": 1}}, "the data have their own 'sample'"),
        (WEAR | {"samples": {"A": {"end_time": 1}, "B": {}}}, "samples.B: give end_time"),
        (WEAR | FLEET | {"samples": {"A": {"repair": "perfect"}, "B": {}}}, "repair"),
        (
            WEAR | {"end_time": 3, "systems": 10**6 // 2, "samples": {"A": {}, "B": {}}},
            "a history would have about",
        ),
        pytest.param(BOUNDED, "Set exposure to hazard", marks=slow),
        pytest.param(
            BOUNDED
            | {"covariates": LOAD, "parameters": {"a": 6, "b": -3, "rate": 1}}
            | {"end_time": None, "failures": 3},
            "failure 3 might never come",
            marks=slow,
        ),
        pytest.param(
            ON_THE_SHAPE | {"parameters": {"a": 1.5, "b": -0.4, "scale": 1}},
            "ari could make the intensity negative",
            marks=slow,
        ),
    ],
)
def test_a_generator_refuses(settings, message):
    with pytest.raises(ValueError, match=message):
        Repairable(**settings)


def test_a_covariate_that_does_nothing_gets_a_warning_and_no_effect():
    generator = Repairable(**WEAR, **FLEET, covariates=LOAD)
    assert "no formula names the covariate load" in generator.cautions[0]
    assert list(Mle().estimate(drawn(WEAR | FLEET | {"covariates": LOAD}).data)) == [
        *WEAR["parameters"]
    ]


def test_an_effect_that_the_generator_lacks_is_not_compared():
    wrong = Mle(define={}, covariates=["load"])
    assert list(wrong.estimate(drawn(REGRESSION).data)) == ["shape"]


@pytest.mark.parametrize(
    ("changes", "terms", "message"),
    [
        ({}, {"covariates": {"load": {"steps": STEPS}}, "repair": "ara"}, "Steps need minimal"),
        ({}, {"covariates": ["lode"]}, "the data have no 'lode'"),
        ({}, {"separate": ["scale"]}, "the data have neither"),
        ({"covariates": {"load": np.full(30, np.nan)}}, {}, "a finite value for each system"),
        ({"samples": ("A", "B")}, {}, "a `sample` for each system"),
        ({"samples": ("A", "B"), "sample": np.full(30, "A")}, {}, "list just those labels"),
    ],
)
def test_an_estimator_refuses(fit, changes, terms, message):
    with pytest.raises(InputError, match=message):
        fit(replace(recorded("regression"), **changes), intensity="power_law", **terms)


@slow
def test_a_factor_that_repeats_a_regression_of_the_scale_spares_the_rest(fit):
    """For a power law the two are one model, so neither slope is identified."""
    twice = REGRESSION | {"covariates": {"load": {"values": [0, 1, 2], "effect": 0.2}}}
    history = drawn(larger(twice, 10)).data.fleet
    found, once = fit(history), fit(replace(history, design=None), intensity="power_law")
    for name in "b1", "effect_load":
        assert found[name].notes == [f"the data do not identify {name}: other values fit as well"]
    assert found["shape"].limits == approx(once["shape"].limits, rel=1e-4)
