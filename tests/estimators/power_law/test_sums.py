"""Credible and prediction intervals for sums over causes."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import simstudy
from benchmarks.coverage.power_law import ONE_CAUSE, SUMS, Forecasts
from simstudy.estimators.frailty.fleet import PlpFleet
from simstudy.estimators.power_law import PlpBarLev, PlpCmle, PlpJeffreys, PlpMle, PlpReference
from simstudy.estimators.power_law.exposure import interpolate_widely, log_exposure
from simstudy.estimators.power_law.points import Sobol
from simstudy.estimators.power_law.screening import find_neighbours
from simstudy.generators.power_law import PowerLaw, PowerLawData

BAYES = [PlpReference, PlpJeffreys, PlpBarLev]


def limits(result):
    return np.array([result.expanded().lower, result.expanded().upper])


def one_log(counts, log_sums, causes="abcd"):
    counts, log_sums = np.array([counts]), np.array([log_sums], float)
    return PowerLawData(tuple(causes[: counts.size]), 1, 1.0, counts, log_sums, counts[:, None])


def pooled_shapes(rng, n, log_sums, size):
    """Resample draws from the prior of the population by their negative binomial likelihood."""
    a = rng.standard_cauchy((4 * size, 1)) ** -2
    rate = a * n.sum() / log_sums.sum() * np.exp(rng.uniform(-8, 8, a.shape))
    weights = special.softmax(stats.nbinom.logpmf(n, a, rate / (rate + log_sums)).sum(axis=1))
    chosen = rng.choice(len(a), size, p=weights)
    return rng.gamma(n + a[chosen], 1 / (log_sums + rate[chosen]))


@pytest.mark.parametrize(
    ("design", "common"),
    [
        ({}, False),
        ({"systems": 2}, True),
        ({"end_time": [0.2, 1, 0.5]}, False),
        ({"end_time": [0.2, 1, 0.5]}, True),
        ({"failures": 12}, False),
        ({"failures": 12}, True),
    ],
)
def test_limits_against_plain_posterior_simulation(design, common):
    generator = PowerLaw(**{"beta": [0.5, 1, 4], "alpha": [4, 3, 4], "end_time": 1} | design)
    data = generator.generate(np.random.default_rng(3), 1).data
    rng, size = np.random.default_rng(2), 40_000
    n, log_sums = data.free_counts[0], data.log_sums[0]
    if common:
        beta = rng.gamma(n.sum(), 1 / log_sums.sum(), (1, size, 1))
    else:
        pooled, apart = pooled_shapes(rng, n, log_sums, size), rng.integers(3, size=(size, 1))
        own = rng.gamma(n, 1 / log_sums, (size, 3))
        beta = np.array([pooled, np.where(apart == np.arange(3), own, pooled)])
    ends = np.ones(data.systems) if data.log_ends is None else np.exp(data.log_ends[0])
    added = 0.5 if "failures" in design else 1
    alpha = rng.gamma(data.counts[0] + added / 3, 1, (size, 3)) / sum(end**beta for end in ends)
    draws = {
        "mtbf@1": 1 / np.sum(alpha * beta, axis=2),
        "reliability@0.4": np.exp(-np.sum(alpha * 0.4**beta, axis=2)),
        "expected_failures@0.5": sum(
            np.sum(alpha * ((end + 0.5) ** beta - end**beta), axis=2) for end in ends
        ),
    }
    estimator = PlpJeffreys(common_shape=common, estimands=list(draws)[:2])
    results = estimator.estimate(data, 0.9) | estimator._forecast(data, [""], 0.5, 0.9)
    # Three standard errors of 2,048 independent points; the quasi-random ones do better.
    error = 3 * np.sqrt(0.05 * 0.95 / 2048)
    for name, values in draws.items():
        below, above = (np.mean(values < limit, axis=1) for limit in limits(results[name]))
        reached = below.max(), above.min()
        np.testing.assert_allclose(reached, [0.05, 0.95], atol=error, err_msg=name)
    means = np.minimum(draws["expected_failures@0.5"], 1e15)
    future = np.quantile(rng.poisson(means), [0.05, 0.95], axis=1)
    found = limits(results["future_failures@0.5"])[:, 0]
    assert found == pytest.approx([future.min(), future.max()], abs=1, rel=0.05)


@pytest.mark.parametrize(("design", "added"), [({}, 1), ({"failures": 9}, 0.5)])
def test_the_prior_adds_to_the_total_count_once(design, added):
    generator = PowerLaw(beta=[1] * 12, alpha=[0.75] * 12, end_time=1, **design)
    data = generator.generate(np.random.default_rng(1), 1).data
    end = 1 if data.log_ends is None else np.exp(data.log_ends[0, 0])
    estimator = PlpReference(common_shape=True, estimands=f"reliability@{end}")
    *_, result = estimator.estimate(data, 0.5).values()
    reached = stats.gamma.cdf(-np.log(limits(result)[:, 0]), data.counts.sum() + added)
    assert reached == pytest.approx([0.75, 0.25], abs=0.015)


@pytest.mark.parametrize(("n", "log_sum"), [(1, 0.3), (4, 9.0), (5000, 700.0)])
def test_pooling_leaves_a_lone_shape_its_own_posterior(n, log_sum):
    pooled = PlpReference(estimands="intensity@1").estimate(one_log([0, n], [0, log_sum]))
    rng, size = np.random.default_rng(1), 100_000
    draws = rng.gamma(n + 1, 1, size) * rng.gamma(n, 1 / log_sum, size)
    reached = np.mean(draws < limits(pooled["intensity@1"]), axis=1)
    assert reached == pytest.approx([0.025, 0.975], abs=0.005)


@pytest.mark.parametrize("n", [30, 10**9])
@pytest.mark.parametrize("ratio", [1e3, 1e8, 1e15])
def test_well_known_shapes_that_are_far_apart_are_not_pooled(n, ratio):
    data = one_log([n, n, 0], [n / ratio, n, 0])
    results = PlpJeffreys(estimands=["mtbf@1", "mtbf_a@1"]).estimate(data)
    whole, fastest = (np.log(limits(results[name])) for name in ("mtbf@1", "mtbf_a@1"))
    assert whole == pytest.approx(fastest, abs=0.3 / np.sqrt(n) + 2 / ratio)


def test_a_node_depends_on_its_own_causes_alone_and_not_on_the_bayes_estimator():
    alone = PlpReference(estimands="mtbf@1").estimate(one_log([3, 5], [2, 9]))["mtbf@1"]
    tree = one_log([40, 3, 5], [1, 2, 9], ["a", "b.x", "b.y"])
    for method in BAYES:
        results = method(estimands=["mtbf@1", "mtbf_b@1", "mtbf_a@1"]).estimate(tree)
        np.testing.assert_array_equal(limits(results["mtbf_b@1"]), limits(alone))


@pytest.mark.parametrize("method", BAYES)
def test_a_system_or_node_of_one_leaf_has_the_prior_of_a_sum(method):
    names = ["reliability@1", "reliability_a@1", "reliability_a.x@1"]
    results = method(estimands=names).estimate(one_log([4], [3], ["a.x"]))
    own = {PlpReference: 4.5, PlpJeffreys: 5, PlpBarLev: 4}[method]
    for name, shape in zip(names, [5, 5, own], strict=True):
        reached = stats.gamma.cdf(-np.log(limits(results[name])[:, 0]), shape)
        assert reached == pytest.approx([0.975, 0.025], abs=1e-4)


def test_exposure_is_interpolated_over_orders_of_magnitude():
    beta, log_ends = np.geomspace(1e-4, 1e3, 999).reshape(3, -1), np.log([1e-3, 0.2, 0.9, 1.5])
    found = interpolate_widely(lambda nodes: log_exposure(nodes, log_ends), beta, 4)
    np.testing.assert_allclose(found, special.logsumexp(beta[..., None] * log_ends, -1), atol=5e-4)


@pytest.mark.parametrize("method", [*BAYES, PlpMle, PlpCmle, PlpFleet])
def test_intervals_hold_their_estimates(method):
    generator = PowerLaw(beta=[2.5] * 30, alpha=[1.5] * 30, end_time=1, systems=2)
    data = generator.generate(np.random.default_rng(1), 4).data
    estimator = method(estimands=["mtbf@1", "intensity@0.1", "reliability@0.05"])
    results = [estimator.estimate(data)[name] for name in estimator.estimands]
    for window in 1e-6, 1, 50:
        forecast = estimator._forecast(data[:1], [""], window, 0.95)
        assert len(forecast) == 2
        results += forecast.values()
    for result in results:
        assert np.all((result.lower <= result.estimate) & (result.estimate <= result.upper))


def test_the_blowout_preventers_mtbf_is_within_its_limits():
    table = simstudy.fit("blowout_preventer", "plp_jeffreys", at=200_000).set_index("parameter")
    mtbf = table.loc["mtbf"]
    assert mtbf.lower < mtbf.estimate < mtbf.upper
    assert mtbf.estimate == pytest.approx(49_531, abs=1)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def assert_covers(share, size):
    """From 0.92 to 0.99, give or take two standard errors."""
    assert 0.92 - 2 * np.sqrt(0.92 * 0.08 / size) < share < 0.99 + 2 * np.sqrt(0.99 * 0.01 / size)


@pytest.mark.parametrize(
    ("design", "size"),
    [("12 causes, alpha 4.75", 200), ("30 causes", 100), ("alpha = 3", 300)]
    + [slow(label, 500) for label in SUMS],
)
def test_coverage(design, size):
    generator = PowerLaw(**(ONE_CAUSE | SUMS)[design])
    data = generator.generate(np.random.default_rng(1), size).data
    estimator = PlpBarLev(estimands=["mtbf@1", "intensity@0.5", "reliability@0.1"])
    results = estimator.estimate(data)
    for name in estimator.estimands:
        lower, upper = limits(results[name])[:, np.isfinite(results[name].estimate)]
        truth = generator.truth(name)
        assert_covers(np.mean((lower <= truth) & (truth <= upper)), len(lower))


@pytest.mark.parametrize(
    ("label", "size"),
    [
        ("12 causes, alpha 4.75", 50),
        slow("12 causes, alpha 4.75", 600),
        slow("12 causes, one of beta 4", 500),
    ],
)
def test_coverage_of_forecasts_with_twelve_causes(label, size):
    expected, future = Forecasts("", SUMS[label], {"": PlpReference}, size, window=1).measure()
    assert_covers(expected.value, size)
    assert_covers(future.value, size)


def test_only_settings_that_can_give_other_sums_have_a_later_version():
    for method in *BAYES, PlpMle, PlpCmle:
        assert method().version == method(estimands="mu", common_shape=True, window=1).version == 1
        assert method(estimands=["mu", "mtbf@1"]).version == 2 + (method in BAYES)
        assert method(estimands="mtbf@1", common_shape=True).version == 1 + 2 * (method in BAYES)
    assert PlpFleet(estimands="mtbf@1").version == 1


@pytest.mark.parametrize("level", [0.5, 0.95, pytest.param(1 - 1e-9, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("design", "estimator"),
    [
        ({"alpha": [0.7, 2, 9]}, PlpReference),  # from one to three causes are seen
        ({"alpha": [4, 2, 9], "systems": 2}, partial(PlpJeffreys, common_shape=True)),
        ({"alpha": [1, 3, 2], "end_time": [1, 0.2]}, PlpJeffreys),
    ],
)
def test_a_batch_has_the_very_limits_of_its_rows_which_are_sorted_alone(design, estimator, level):
    generator = PowerLaw(**{"beta": [30, 0.8, 1.5], "end_time": 1} | design)
    data = generator.generate(np.random.default_rng(1), 48).data
    # The first cause's intensity underflows at the early time.
    wanted = ["mu_2", "intensity_1@1e-6", "mtbf@0.5", "intensity@0.5", "reliability@3"]
    estimate = estimator(estimands=[*wanted, "reliability_3@1"]).estimate
    together = estimate(data, level)
    for row in range(0, 48, 4):
        for name, alone in estimate(data[row : row + 1], level).items():
            np.testing.assert_array_equal(limits(together[name])[:, row], limits(alone)[:, 0])


@given(
    st.lists(st.sampled_from([0, 1e-300, 1, 1 + 1e-9, np.inf]) | st.floats(0.1, 9), min_size=2),
    st.data(),
)
def test_screening_finds_what_a_sort_does_or_says_that_it_is_unsure(values, data):
    values, places = np.array(values, dtype=float), np.empty(4, dtype=np.int64)
    ranks = np.sort([data.draw(st.integers(0, values.size - 2)) for _ in range(2)])
    ordered = np.sort(values)
    guesses = np.array([data.draw(st.floats(0, 1)) for _ in range(2)])
    if find_neighbours(values, ranks, guesses, np.empty(values.size, np.int32), places):
        assert values[places].tolist() == ordered[np.add.outer(ranks, [0, 1])].ravel().tolist()
    else:
        near = [ordered[max(rank - 1, 0) : rank + 3] for rank in ranks]
        extreme = min(map(min, near)) < 1e-36 or max(map(max, near)) == np.inf
        assert extreme or min(np.diff(np.log(each)).min() for each in near) < 1e-6


@pytest.mark.parametrize("shape", [0.001, 0.1, 0.5, 1, 15.9, 16, 3999, 1e9])
def test_interpolated_gamma_quantiles(shape):
    sobol = Sobol(3, 4096)
    (found,) = sobol.gammas(np.array([[shape]]), [1]).tables
    wanted = special.gammaincinv(shape, (sobol.cells[1] + 0.5) / 4096)
    np.testing.assert_allclose(found, wanted, rtol=1e-10)
