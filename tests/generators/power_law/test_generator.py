import pickle

import numpy as np
import pytest
from scipy import stats

from simstudy.errors import InputError
from simstudy.generators.power_law import FailureLog, PowerLaw, PowerLawData

BASE = {"beta": [1.6, 0.6], "alpha": [4, 2.5], "end_time": 5}
DESIGNS = {
    "one system": {},
    "conditioned fleet": {"systems": 2, "min_events": 5},
    "unequal ends": {"end_time": [1, 5, 3]},
    "frailty": {"systems": 3, "frailty": {"variance": 2}},
    "frailty, unequal ends": {"end_time": [1, 5, 3], "frailty": {"variance": 2}},
    "conditioned frailty": {
        "systems": 2,
        "min_events": 5,
        "frailty": {"variance": 1, "scaling": "normalised"},
    },
    "failure truncation": {"failures": 4},
    "mixed truncation": {"failures": [2, None, 9], "end_time": [5, 2, 5]},
}


def make(**settings):
    return PowerLaw(**BASE | settings)


def literal_log(rng, generator):
    """The papers' recipe, t = T U^(1 / beta), with rejection and a long watch cut short."""
    beta, alpha, m = np.array(generator.beta), np.array(generator.alpha), generator.fleet_size
    stops = (generator.failures or [None]) * m
    while True:
        frailty = np.ones(m)
        if generator.frailty:
            frailty = rng.gamma(1 / generator.frailty.variance, generator.frailty.variance, m)
            frailty /= frailty.mean() if generator.frailty.scaling == "normalised" else 1
        systems, ends = [], generator.planned_ends()
        for j in range(m):
            end = 25 if stops[j] else ends[j]
            cause = np.repeat([0, 1], rng.poisson(frailty[j] * alpha * (end / 5) ** beta))
            time = end * rng.random(len(cause)) ** (1 / beta[cause])
            kept = np.argsort(time)[: stops[j]]
            ends[j] = time[kept[-1]] if stops[j] else end
            systems.append((time[kept], cause[kept], np.full(len(kept), j)))
        time, cause, system = map(np.concatenate, zip(*systems, strict=True))
        if np.bincount(cause, minlength=2).min() >= generator.min_events:
            return FailureLog(time, np.array(["1", "2"])[cause], system, ends, ("1", "2"))


def features(log):
    first, second = log.time[log.cause == "1"], log.time[log.cause == "2"]
    own = log.system == 0
    return [
        len(first),
        len(second),
        own.sum(),
        first.min(initial=99),
        second.max(initial=0),
        log.time[own].sum(),
        log.time[own & (log.cause == "2")].max(initial=0) / log.end[0],
        log.end[-1],
    ]


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("size", [600, pytest.param(8000, marks=pytest.mark.slow)])
def test_failure_times_have_the_law_of_the_literal_recipe(design, size):
    rng, generator = np.random.default_rng(1), make(**DESIGNS[design])
    data = generator.generate(rng, size).data
    ours = np.array([features(generator.dataset(data, row, rng)) for row in range(size)])
    literal = np.array([features(literal_log(rng, generator)) for _ in range(size)])
    assert stats.ks_2samp(ours, literal, method="asymp").pvalue.min() > 1e-4


@pytest.mark.parametrize("design", DESIGNS)
def test_times_and_statistics_describe_the_same_data(design):
    rng, generator = np.random.default_rng(2), make(**DESIGNS[design])
    data = generator.generate(rng, 30).data
    again = PowerLawData.from_datasets([generator.dataset(data, row, rng) for row in range(30)])
    assert (again.end_time, again.common_end) == (5, data.common_end)
    for field in ["counts", "free_counts", "system_counts", "last_causes"]:
        np.testing.assert_array_equal(getattr(again, field), getattr(data, field))
    np.testing.assert_allclose(again.log_sums, data.log_sums, rtol=1e-9)
    if not data.common_end:
        np.testing.assert_allclose(again.log_ends, data.log_ends, atol=1e-12)


def test_counts_by_system_do_not_depend_on_the_slice():
    data = make(systems=40).generate(np.random.default_rng(3), 300).data
    copy = pickle.loads(pickle.dumps(data))
    np.testing.assert_array_equal(copy[30:200][15:90].system_counts, data.system_counts[45:120])
    np.testing.assert_array_equal(data.system_counts.sum(axis=1), data.counts)


@pytest.mark.parametrize("distribution", ["gamma", "lognormal", "inverse_gaussian", "two_group"])
def test_frailties_have_mean_one_and_their_variance(distribution):
    generator = make(systems=20, frailty={"distribution": distribution, "variance": 0.7})
    batch = generator.generate(np.random.default_rng(4), 5000)
    frailty, counts = batch.latent["frailty"], batch.data.system_counts[:, :, 0]
    # Given its frailty, a count is Poisson with mean 4 times that.
    for values, mean in [
        (frailty, 1),
        ((frailty - 1) ** 2, 0.7),
        ((counts - 4 * frailty) ** 2, 4),
    ]:
        assert values.mean() == pytest.approx(mean, abs=4 * stats.sem(values, axis=None))
    relative = frailty / frailty.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(batch.truth["fleet_variance"], relative.var(axis=1, ddof=1))
    assert batch.truth["eta"] == 0.7


@pytest.mark.parametrize(
    ("eta", "systems", "sd"),  # from the moments of the Dirichlet law
    [
        *zip([0.5] * 3, [10, 50, 100], [0.2574, 0.1209, 0.0860], strict=True),
        *zip([1] * 3, [10, 50, 100], [0.5365, 0.2732, 0.1966], strict=True),
        *zip([5] * 3, [10, 50, 100], [2.2567, 2.0260, 1.5722], strict=True),
    ],
)
def test_calibrated_fleet_variance(eta, systems, sd):
    generator = make(systems=systems, frailty={"variance": eta, "scaling": "calibrated"})
    variance = generator.generate(np.random.default_rng(5), 20_000).truth["fleet_variance"]
    squares = (variance - eta) ** 2
    assert variance.mean() == pytest.approx(eta, abs=4 * stats.sem(variance))
    assert squares.mean() == pytest.approx(sd**2, abs=4 * stats.sem(squares))


@pytest.mark.parametrize("eta", [5, 10_000])
def test_normalised_frailties_average_one_even_where_gamma_draws_underflow(eta):
    generator = make(systems=10, frailty={"variance": eta, "scaling": "normalised"})
    batch = generator.generate(np.random.default_rng(6), 20_000)
    variance = batch.truth["fleet_variance"]
    np.testing.assert_allclose(batch.latent["frailty"].mean(axis=1), 1)
    assert variance.mean() == pytest.approx(10 * eta / (10 + eta), abs=4 * stats.sem(variance))


def test_variance_zero_is_no_frailty():
    plain, zero = (
        make(min_events=2, frailty=frailty).generate(np.random.default_rng(7), 50)
        for frailty in [None, {"variance": 0, "scaling": "calibrated"}]
    )
    np.testing.assert_array_equal(plain.data.log_sums, zero.data.log_sums)
    assert zero.truth["eta"] == zero.truth["fleet_variance"] == 0


def test_truths_of_derived_estimands():
    tree = PowerLaw(causes=["a.x.1", "a.y", "b"], beta=[2, 1, 0.5], alpha=[4, 6, 9], end_time=8)
    expected = {
        "mu_a.x.1": 4,
        "intensity_a.x@2": 0.25,
        "intensity_a@2": 1,
        "mtbf@2": 1 / 2.125,
        "reliability_b@2": np.exp(-4.5),
        "reliability@2": np.exp(-6.25),
    }
    assert {name: tree.truth(name) for name in expected} == pytest.approx(expected)
    for name in ["beta", "mu", "mu_a", "intensity_c@2", "intensity", "intensity@0", "hazard@1"]:
        with pytest.raises(KeyError):
            tree.truth(name)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"alpha": [1]}, "alpha has length 1"),
        ({"causes": ["a"]}, "causes has length 1"),
        ({"causes": ["a", "a"]}, "listed twice"),
        ({"causes": ["a.b.c", "a"]}, "both a cause and the parent"),
        ({"beta": [1, -1]}, "greater than 0"),
        ({"beta": [1, 1e-9]}, "Every beta must be between"),
        ({"alpha": [1, np.inf]}, "finite"),
        ({"alpha": [1, 1e8], "systems": 100}, "above the limit"),
        ({"systems": 10**12}, "above the limit"),
        ({"systems": 0}, "greater than or equal to 1"),
        ({"min_events": 10**7}, "less than or equal"),
        ({"end_time": [1, 2], "systems": 3}, "end_time has 2 values"),
        ({"end_time": [1, 2, 3], "failures": [1, 2]}, "failures has 2 values"),
        ({"failures": 3, "min_events": 1}, "cannot be combined with min_events"),
        ({"failures": 3, "frailty": {"variance": 1}}, "cannot be combined with frailty"),
        ({"frailty": {"variance": -1}}, "greater than or equal to 0"),
        ({"frailty": {"variance": 1}, "systems": 5, "min_events": 1}, "favour frail fleets"),
        ({"frailty": {"variance": 1, "scaling": "normalised"}}, "one system"),
        ({"frailty": {"variance": 5, "scaling": "calibrated"}, "systems": 5}, "below the number"),
        ({"frailty": {"variance": 9, "distribution": "two_group"}}, "share below 0.1"),
        (
            {"frailty": {"variance": 1, "distribution": "lognormal", "scaling": "calibrated"}},
            "Only gamma",
        ),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(ValueError, match=message):
        make(**settings)


def test_too_many_times_are_refused():
    generator, rng = make(alpha=[1e9, 1]), np.random.default_rng(8)
    with pytest.raises(ValueError, match="times are drawn for at most"):
        generator.dataset(generator.generate(rng, 1).data, 0, rng)


@pytest.mark.parametrize("design", [name for name in DESIGNS if "conditioned" not in name])
def test_from_fit_mirrors_the_design(design):
    rng, generator = np.random.default_rng(9), make(**DESIGNS[design])
    batch = generator.generate(rng, 1)
    mirror = PowerLaw(**PowerLaw.from_fit(generator.dataset(batch.data, 0, rng), batch.truth))
    assert mirror == make(causes=["1", "2"], **{"systems": mirror.systems} | DESIGNS[design])
    assert mirror.fleet_size == generator.fleet_size


def small_log(**changes):
    fields = {
        "time": np.array([7.0, 2, 5]),
        "cause": np.array(["1.10", "1.1", "1.1"]),
        "system": np.array([2, 0, 2]),
        "end": np.array([5.0, 5, 9]),
        "causes": ("1.1", "1.10"),
    }
    return FailureLog(**fields | changes)


def test_from_fit_needs_every_estimate():
    with pytest.raises(InputError, match=r"cause '1\.10' has no estimate"):
        PowerLaw.from_fit(small_log(), {"beta": 1, "alpha_1.1": 2, "alpha_1.10": 0})


def test_columns_keep_systems_without_failures():
    np.testing.assert_equal(
        small_log().columns(),
        {
            "system": [1, 2, 3, 3],
            "time": [2, np.nan, 5, 7],
            "cause": ["1.1", "", "1.1", "1.10"],
            "end": [5, 5, 9, 9],
        },
    )


@pytest.mark.parametrize(
    ("logs", "message"),
    [
        ([small_log(time=np.array([7.0, 6, 5]))], "at most its system's end"),
        ([small_log(causes=("1.1",))], "which causes omits"),
        ([small_log(), small_log(end=np.full(3, 8.0))], "same reference_time"),
        ([np.zeros(3)], "need failure logs"),
    ],
)
def test_bad_logs(logs, message):
    with pytest.raises(ValueError, match=message):
        PowerLawData.from_datasets(logs)
