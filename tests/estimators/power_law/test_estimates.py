"""Estimates and intervals, against formulas, optimisers and posterior simulation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

from benchmarks.models import power_law as loops
from simstudy.estimators.power_law import PlpBarLev, PlpCmle, PlpJeffreys, PlpMle, PlpReference
from simstudy.estimators.power_law.closed_form import gamma_quantile
from simstudy.generators.power_law import FailureLog, PowerLaw, PowerLawData

ALL = [PlpMle, PlpCmle, PlpJeffreys, PlpReference, PlpBarLev]
TREE = {"causes": ["a.x", "a.y", "b"], "beta": [1.4, 0.7, 2], "alpha": [9, 7, 12], "end_time": 5}
DERIVED = ["mu_b", "intensity_a@2", "mtbf@6", "reliability_a.x@1"]


def numbers(result):
    """Return [estimate, se, lower, upper] by replication."""
    result = result.expanded()
    return np.transpose([result.estimate, result.se, result.lower, result.upper])


def draw(size, seed=1, **settings):
    generator = PowerLaw(**TREE | settings)
    return generator, generator.generate(np.random.default_rng(seed), size).data


def with_counts(*counts):
    counts = np.array([counts])
    return PowerLawData(tuple("abc"[: counts.size]), 1, 1.0, counts, counts * 1.0, counts[:, None])


def test_worked_example_of_bar_lev():
    # Five failures in three systems, worked from the gamma posteriors by a separate program.
    time = np.array([2.0, 5, 11, 17, 19])
    log = FailureLog(time, np.full(5, "1"), np.zeros(5, int), np.full(3, 20.0), ("1",))
    results = PlpBarLev().estimate(PowerLawData.from_datasets([log]))
    beta, alpha = [0.888784, 0.444392, 0.242164, 1.948054], [1.666667, 0.745356, 0.541162, 3.413863]
    np.testing.assert_allclose(numbers(results["beta_1"])[0], beta, atol=5e-7)
    np.testing.assert_allclose(numbers(results["alpha_1"])[0], alpha, atol=5e-7)


@pytest.mark.parametrize("alpha", [5, 4090, 30_000])
def test_same_numbers_as_the_benchmark_loops(alpha):
    generator, data = draw(6, alpha=[alpha] * 3, min_events=2)
    ours = np.array(
        [[numbers(method().estimate(data)[p]) for p in ("beta_b", "alpha_b")] for method in ALL]
    )
    for row in range(len(data)):
        log = generator.dataset(data, row, np.random.default_rng(row))
        times = log.time[log.cause == "b"]
        expected = [*loops.four_estimators(times, 5), loops.bar_lev(times, 5, 1)]
        np.testing.assert_allclose(ours[:, :, row], expected, rtol=1e-9)


def test_benchmark_loops_simulate_their_studies():
    for case, method, index in zip(loops.CASES, [PlpCmle, PlpBarLev], [(0, 1), 0], strict=True):
        settings = {key: value for key, value in case.study["generator"].items() if key != "name"}
        exact = method().exact(PowerLaw(**settings))
        expected = [exact[parameter]["coverage"] for parameter in ("beta_1", "alpha_1")]
        coverage = case.loop(3000)["coverage"][index]
        np.testing.assert_allclose(coverage, expected, atol=4 * np.sqrt(0.11 / 3000))


@given(st.floats(0.01, 1e6), st.floats(1e-4, 1 - 1e-4))
def test_gamma_quantile(shape, probability):
    expected = special.gammaincinv(shape, probability)
    assert gamma_quantile(shape, probability) == pytest.approx(expected, rel=1e-10)


def test_estimators_share_equal_results():
    _, data = draw(100, min_events=2)
    cmle, jeffreys, reference = (method().estimate(data) for method in ALL[1:4])
    assert cmle["beta_b"].estimate is jeffreys["beta_b"].estimate is reference["beta_b"].estimate
    assert jeffreys["beta_b"].lower is reference["beta_b"].lower
    assert cmle["alpha_b"].lookup is reference["alpha_b"].lookup is not None
    assert all(result.notes is None for result in cmle.values())
    narrower = PlpCmle().estimate(data, level=0.5)["beta_b"]
    assert np.all(narrower.expanded().upper < cmle["beta_b"].expanded().upper)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("design", [{}, {"end_time": [2, 5]}, {"failures": [1, 2]}])
def test_sparse_data_give_reasons_and_rows_are_independent(method, common, design):
    _, data = draw(24, alpha=[0.3, 0.8, 1], **design)
    estimator = method(common_shape=common, estimands=DERIVED)
    whole, part = estimator.estimate(data), estimator.estimate(data[5:8])
    for name, result in whole.items():
        np.testing.assert_allclose(numbers(result)[5:8], numbers(part[name]), rtol=1e-9)
        result = result.expanded()
        explained = np.any(list((result.notes or {"": False}).values()), axis=0)
        assert np.all(explained | np.isfinite(result.estimate)), name


@pytest.mark.parametrize(
    ("estimator", "least"),
    [(PlpMle(), 1), (PlpCmle(), 2), (PlpReference(), 2), (PlpBarLev(zeta=3.5), 3)],
)
def test_fewest_failures_for_a_shape(estimator, least):
    results = estimator.estimate(with_counts(least - 1, least))
    assert np.isnan(numbers(results["beta_a"])).all()
    assert np.isfinite(numbers(results["beta_b"])).all()
    assert numbers(results["alpha_a"])[0, 0] == least - 1


@pytest.mark.parametrize("counts", [(0, 0), (7, 0), (2, 5, 1), (0, 98), (0, 100), (60, 70, 1)])
def test_jeffreys_alpha_under_a_common_shape(counts):
    total = stats.gamma(sum(counts) + (len(counts) + 1) / 2)
    share = stats.beta(counts[0] + 0.5, sum(counts[1:]) + (len(counts) - 1) / 2)
    result = PlpJeffreys(common_shape=True).estimate(with_counts(*counts), level=0.9)
    _, se, lower, upper = numbers(result["alpha_a"])[0]
    for limit, probability in [(lower, 0.05), (upper, 0.95)]:
        reached = integrate.quad(
            lambda u, x=limit: special.gammainc(
                *total.args, x / special.betaincinv(*share.args, u)
            ),
            0,
            1,
            points=[probability],
        )[0]
        assert reached == pytest.approx(probability, abs=2e-5)
    second = total.moment(2) * share.moment(2)
    assert se**2 == pytest.approx(second - (total.mean() * share.mean()) ** 2)


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("design", [{}, {"end_time": [1, 5, 2.5]}, {"failures": [6, 30]}])
def test_mle_and_delta_method_against_a_numerical_likelihood(common, design):
    generator, data = draw(1, **design)
    log = generator.dataset(data, 0, np.random.default_rng(2))
    cause = np.searchsorted(log.causes, log.cause)

    def unpack(theta):
        return np.exp(theta[:3]), np.exp(theta[3:]) * np.ones(3)

    def loss(theta):
        alpha, beta = unpack(theta)
        intensity = (alpha * beta)[cause] * (log.time / 5) ** beta[cause] / log.time
        return np.sum(alpha * (log.end[:, None] / 5) ** beta) - np.log(intensity).sum()

    def quantities(theta):
        alpha, beta = unpack(theta)
        intensity = [alpha * beta * (time / 5) ** beta / time for time in (2, 6)]
        mu, reliability = 5 / alpha ** (1 / beta), np.exp(-alpha * 0.2**beta)
        derived = [mu[2], intensity[0][:2].sum(), 1 / intensity[1].sum(), reliability[0]]
        return np.array([beta[2], alpha[2], *derived])

    def slope(function, theta):
        steps = np.eye(len(theta)) * 1e-4
        return np.array([function(theta + h) - function(theta - h) for h in steps]) / 2e-4

    theta = optimize.minimize(loss, np.ones(4 if common else 6) / 2).x
    information, gradient = slope(lambda x: slope(loss, x), theta), slope(quantities, theta)
    se = np.sqrt(np.diag(gradient.T @ np.linalg.solve(information, gradient)))

    results = PlpMle(common_shape=common, estimands=DERIVED).estimate(data)
    names = ["beta" if common else "beta_b", "alpha_b", *DERIVED]
    ours, value = np.array([numbers(results[name])[0] for name in names]), quantities(theta)
    np.testing.assert_allclose(ours[:, :2].T, [value, se], rtol=1e-4)

    # Wald's limits: plain for beta and alpha, on the log scale, and log-log for reliability.
    margin = np.outer(se, stats.norm.ppf([0.025, 0.975]))
    limits = value[:, None] * np.exp(margin / value[:, None])
    limits[:2] = value[:2, None] + margin[:2]
    limits[-1] = value[-1] ** np.exp(margin[-1] / value[-1] / np.log(value[-1]))
    np.testing.assert_allclose(ours[:, 2:], limits, rtol=1e-3)


@pytest.mark.parametrize("ends", [[5], [1, 5, 2.5]])
@pytest.mark.parametrize("method", [PlpReference(), PlpJeffreys(common_shape=True)])
def test_one_causes_limits_against_plain_posterior_simulation(method, ends):
    _, data = draw(1, alpha=[3, 4, 2], min_events=2, end_time=ends)
    rng, n, log_sums, size = np.random.default_rng(3), data.counts[0], data.log_sums[0], 200_000
    if method.common_shape:
        beta = rng.gamma(n.sum(), 1 / log_sums.sum(), (size, 1)) * np.ones(3)
        expected = rng.gamma(n.sum() + 2, 1, (size, 1)) * rng.dirichlet(n + 0.5, size)
    else:
        beta, expected = rng.gamma(n, 1 / log_sums, (size, 3)), rng.gamma(n + 0.5, 1, (size, 3))
    alpha = expected / sum((end / 5) ** beta for end in ends)
    draws = {
        "alpha_b": alpha[:, 2],
        "mu_b": 5 * np.exp(np.minimum(-np.log(alpha[:, 2]) / beta[:, 2], 700)),
        "intensity_a.y@2": (alpha * beta * 0.4**beta / 2)[:, 1],
        "mtbf_b@6": 1 / (alpha * beta * 1.2**beta / 6)[:, 2],
        "reliability_a.x@1": np.exp(-alpha[:, 0] * 0.2 ** beta[:, 0]),
    }
    results = method.model_copy(update={"estimands": list(draws)[1:]}).estimate(data)
    for name, values in draws.items():
        reached = np.mean(values[:, None] < numbers(results[name])[0, 2:], axis=0)
        # Four standard errors of this simulation, and as much for the quasi-random points.
        np.testing.assert_allclose(reached, [0.025, 0.975], atol=8 * np.sqrt(0.025 / size))


def test_intervals_are_exact_for_one_failure_truncated_process():
    # Both pivots are then exact, and the prior 1 / (alpha beta) inverts them.
    generator, data = draw(1200, causes=["1"], beta=0.6, alpha=3, failures=4)
    results = PlpBarLev(zeta=1, estimands=["reliability_1@2", "mu"]).estimate(data, level=0.6)
    for name in ["beta_1", "alpha_1", "reliability_1@2", "mu_1"]:
        truth, result = generator.truth(name), results[name].expanded()
        misses = [np.mean(result.upper < truth), np.mean(result.lower > truth)]
        np.testing.assert_allclose(misses, 0.2, atol=4 * np.sqrt(0.16 / len(data)), err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("design", [{}, {"end_time": [1, 5, 2.5]}, {"failures": [10, 25]}])
@pytest.mark.parametrize("method", [PlpMle, PlpReference])
def test_derived_intervals_cover_about_their_level(method, design):
    generator, data = draw(4000, alpha=[30, 25, 40], **design)
    results = method(estimands=DERIVED[1:]).estimate(data)
    for name in [*DERIVED[1:], "alpha_b"]:
        _, _, lower, upper = numbers(results[name]).T
        covered = (lower <= generator.truth(name)) & (generator.truth(name) <= upper)
        if (method, name) == (PlpMle, "alpha_b") and "failures" in design:
            # A known shortfall: the watch ends long before T, so the estimate is skewed.
            assert covered.mean() == pytest.approx(0.918, abs=2 * stats.sem(covered))
        else:
            assert 0.92 < covered.mean() < 0.975, name


def test_estimands_are_checked():
    _, data = draw(1)
    assert "mtbf_a@2" in PlpMle(estimands="mtbf_a@2.0").estimate(data)
    for name in ["intensity", "intensity@-1", "hazard@3", "reliability@inf"]:
        with pytest.raises(ValueError, match="not a derived estimand"):
            PlpMle(estimands=[name])
    for name in ["intensity_a.z@1", "mu_a"]:
        with pytest.raises(ValueError, match="not a cause"):
            PlpMle(estimands=[name]).check(data)
