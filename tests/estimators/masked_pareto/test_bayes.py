"""The Pareto posterior against quadrature, a list of all its terms, and its own prior."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from simstudy.estimators.masked_pareto import ParetoBayes
from simstudy.generators.masked_pareto import MaskedPareto

PAPER = {"a": [6, 5], "b": [7, 8], "loss_p": 1.05, "loss_q": 1}
C = np.log(1.2)


def with_statistics(data, counts, masked, exposure):
    return replace(
        data,
        counts=np.array([counts]),
        masked=np.array([masked]),
        exposure=np.array([exposure], float),
        causes=tuple(str(j + 1) for j in range(len(counts))),
    )


def test_the_worked_example(observed, numbers):
    """The reference values come from two-dimensional quadrature of the raw posterior."""
    results = ParetoBayes(**PAPER).estimate(observed())
    found = np.array([numbers(result) for result in results.values()])
    assert list(results) == ["theta_1", "theta_2", "p", "reliability"]
    assert_allclose(found[:, 0], [0.88022, 0.51699, 0.20443, 0.78569], atol=5e-6)
    assert_allclose(found[:, 2], [0.4270, 0.2054, 0.0782, 0.6668], atol=5e-5)
    assert_allclose(found[:, 3], [1.5527, 1.0513, 0.4028, 0.8570], atol=5e-5)


@pytest.mark.parametrize("b", [(7, 8), (2, 2), (300, 0.5)])
@pytest.mark.parametrize("interval", ["equal_tailed", "hpd"])
def test_it_agrees_with_quadrature_of_the_raw_posterior(observed, numbers, b, interval):
    data = observed()
    nodes, weights = special.roots_legendre(300)

    def raw(x, y):
        rates = np.array(b) + data.exposure[0]
        return x ** (3 + 5) * y ** (1 + 4) * (x + y) ** 2 * np.exp(-rates[0] * x - rates[1] * y)

    def along(function, end):
        return function(np.multiply.outer(end, (nodes + 1) / 2)) @ weights * end / 2

    end_x, end_y = 60 / (np.array(b) + data.exposure[0])
    densities = {
        "theta_1": lambda x: along(lambda y: raw(x[..., None], y), end_y),
        "theta_2": lambda y: along(lambda x: raw(x, y[..., None]), end_x),
        "reliability": lambda t: along(lambda x: raw(x, t[..., None] - x), np.minimum(t, end_x)),
    }
    ends = {"theta_1": end_x, "theta_2": end_y, "reliability": end_x + end_y}
    bayes = ParetoBayes(a=[6, 5], b=b, loss_p=2.5, loss_q=0.7, interval=interval)
    results = bayes.estimate(data, level=0.9)
    for name, density in densities.items():
        value = (lambda t: np.exp(-C * t)) if name == "reliability" else (lambda t: t)
        t = ends[name] * (nodes + 1) / 2
        total = along(density, ends[name])
        mass = density(t) * weights * ends[name] / 2 / total
        mean, square, above, below = (mass @ value(t) ** s for s in (1, 2, 2.5, -0.7))
        estimate = (2.5 * above / (0.7 * below)) ** (1 / 3.2)
        found = numbers(results[name])
        assert_allclose(found[0], min(estimate, 1) if name == "reliability" else estimate, 1e-7)
        assert_allclose(found[1], np.sqrt(square - mean**2), rtol=1e-7)
        limits = -np.log(found[:1:-1]) / C if name == "reliability" else found[2:]
        left, right = (along(density, limit) / total for limit in limits)
        assert_allclose(right - left, 0.9, rtol=1e-7)
        if interval == "hpd":
            heights = density(limits) / (value(limits) if name == "reliability" else 1)
            assert_allclose(heights[0], heights[1], rtol=1e-6)
        else:
            assert_allclose(left, 0.05, rtol=1e-6)


def test_four_causes_agree_with_a_list_of_every_way_to_assign_the_masked(observed, numbers):
    a, b, counts = np.array([0.5, 2, 3, 1]), np.array([1, 9, 4, 0.1]), np.array([2, 0, 1, 3])
    data = with_statistics(observed(), counts, 5, 6.0)
    results = ParetoBayes(a=a.tolist(), b=b.tolist(), loss="mean").estimate(data)
    ways = np.array([np.bincount(w, minlength=4) for w in itertools.product(range(4), repeat=5)])
    shapes, rates = a + counts + ways, b + 6
    weights = special.softmax(np.sum(special.gammaln(shapes) - shapes * np.log(rates), axis=1))
    for j in range(4):
        mean, _, *limits = numbers(results[f"theta_{j + 1}"])
        assert_allclose(mean, weights @ shapes[:, j] / rates[j], rtol=1e-12)
        tails = weights @ special.gammainc(shapes[:, [j]], rates[j] * np.array(limits))
        assert_allclose(tails, [0.025, 0.975], rtol=1e-9)
    expected = weights @ np.prod((1 + C / rates) ** -shapes, axis=1)
    assert_allclose(results["reliability"].estimate, expected, rtol=1e-12)


@pytest.mark.parametrize("exposure", [1e-6, 40.0, 1e8])
@pytest.mark.parametrize("masked", [100, 3000])
def test_five_causes_and_many_masked_failures_lose_no_accuracy(observed, numbers, masked, exposure):
    """With equal rates, the total is gamma and the shares are Dirichlet, independently."""
    counts, a = np.array([9, 0, 4, 1, 6]), np.array([0.5, 2, 3, 1, 4])
    data = with_statistics(observed(), counts, masked, exposure)
    results = ParetoBayes(a=a.tolist(), b=1e-3, loss="mean").estimate(data)
    alpha = a + counts
    total = stats.gamma(alpha.sum() + masked, scale=1 / (exposure + 1e-3))
    for j in range(5):
        share = stats.beta(alpha[j], alpha.sum() - alpha[j])
        mean, sd, *limits = numbers(results[f"theta_{j + 1}"])
        assert_allclose(mean, total.mean() * share.mean(), rtol=1e-9)
        assert_allclose(sd**2 + mean**2, total.moment(2) * share.moment(2), rtol=1e-9)
        t = np.linspace(*total.ppf([1e-14, 1 - 1e-14]), 400)
        tails = [integrate.trapezoid(share.cdf(x / t) * total.pdf(t), t) for x in limits]
        assert_allclose(tails, [0.025, 0.975], rtol=1e-7)
    assert_allclose(numbers(results["reliability"])[2:], np.exp(-C * total.ppf([0.975, 0.025])))


FIVE = {"a": [0.6, 2, 3, 1, 4], "b": [1, 9, 4, 2, 30]}


@pytest.mark.parametrize(
    ("prior", "failures", "masking", "interval", "size"),
    [
        ({"a": [6, 5], "b": [7, 8]}, 10, 0.5, "equal_tailed", 20_000),
        ({"a": [6, 5], "b": [7, 8]}, 10, 1.0, "hpd", 3000),
        (FIVE, 110, 0.9, "equal_tailed", 2000),
        pytest.param(FIVE, 110, 0.9, "equal_tailed", 50_000, marks=pytest.mark.slow),
        pytest.param(FIVE, 8, 0.6, "hpd", 20_000, marks=pytest.mark.slow),
    ],
)
def test_under_the_prior_intervals_cover_and_means_are_unbiased(
    prior, failures, masking, interval, size
):
    design = MaskedPareto(
        prior=prior, units=2 * failures, failures=failures, masking=masking, mission_time=1.2
    )
    batch = design.generate(np.random.default_rng(1), size)
    results = ParetoBayes(**prior, loss="mean", interval=interval).estimate(batch.data, level=0.9)
    assert results.keys() == batch.truth.keys()
    for name, result in results.items():
        truth = batch.truth[name]
        coverage = np.mean((result.lower <= truth) & (truth <= result.upper))
        assert abs(coverage - 0.9) <= 4 * np.sqrt(0.09 / size)
        error = result.estimate - truth
        for zero_mean in (error, error**2 - result.se**2):
            assert abs(zero_mean.mean()) <= 4 * stats.sem(zero_mean)


@pytest.mark.parametrize(
    ("removed", "limits"),
    [
        ([0, 0, 0, 0, 0, 2], [0, 1 - 0.05 ** (1 / 11)]),
        ([2, 0, 0, 0, 0, 0], [0.05 ** (1 / 3), 1]),
        ([0, 0, 0, 0, 0, 0], [0.025, 0.975]),
    ],
)
def test_the_hpd_of_p_reaches_the_end_where_the_density_peaks(observed, numbers, removed, limits):
    result = ParetoBayes(interval="hpd").estimate(observed(removed=removed))["p"]
    assert_allclose(numbers(result)[2:], limits)


def test_the_hpd_of_p_has_equal_density_at_its_limits(observed, numbers):
    _, sd, *limits = numbers(ParetoBayes(interval="hpd").estimate(observed())["p"])
    beta = stats.beta(5, 18)
    assert_allclose([sd, np.diff(beta.cdf(limits))[0]], [beta.std(), 0.95])
    assert_allclose(*beta.pdf(limits))


@pytest.mark.parametrize(
    ("settings", "changes", "parameter", "value", "reason"),
    [
        ({}, {"removed": [0, 0, 0, 0, 0, 6]}, "p", 0, "order -Q is infinite"),
        ({}, {"causes": ("1", "2", "3")}, "theta_3", 0, "order -Q is infinite"),
        ({}, {"mission_time": 100.0}, "reliability", 0, "order -Q is infinite"),
        (PAPER, {"mission_time": 1.001}, "reliability", 1, "least above 1"),
        ({"loss": "mean"}, {"removed": [0] * 6}, "p", 0.5, "the posterior is the prior"),
    ],
)
def test_hard_data_give_a_result_with_a_reason(
    observed, numbers, reasons, settings, changes, parameter, value, reason
):
    result = ParetoBayes(**settings).estimate(observed(**changes))[parameter]
    estimate, sd, lower, upper = numbers(result)
    assert estimate == value
    assert reason in reasons(result)
    assert sd > 0
    assert 0 < lower < upper


def test_with_every_cause_masked_the_prior_shares_out_the_total(observed, reasons):
    results = ParetoBayes(a=[3, 1], b=2, loss="mean").estimate(observed(cause=[""] * 6))
    assert_allclose(results["theta_1"].estimate, 0.75 * 10 / 6.315436, rtol=1e-6)
    assert "every cause is masked" in reasons(results["theta_1"])


def test_one_cause_has_a_plain_gamma_posterior(observed, numbers, reasons):
    result = ParetoBayes(a=0.5, b=1).estimate(observed(cause=[""] * 6, causes=("1",)))["theta_1"]
    gamma = stats.gamma(6.5, scale=1 / 5.315436)
    expected = np.sqrt(6.5 * 5.5) / 5.315436, gamma.std(), *gamma.interval(0.95)
    assert_allclose(numbers(result), expected, rtol=1e-6)
    assert "only one cause is named" in reasons(result)


def test_a_series_beyond_the_limit_costs_only_the_interval(observed, numbers, reasons):
    result = ParetoBayes(a=1, b=[1, 1e8], loss="mean").estimate(observed())["reliability"]
    assert_allclose(result.estimate, (1 + C / 5.315436) ** -6, rtol=1e-6)
    assert np.isnan(numbers(result)[2:]).all()
    assert "no interval" in reasons(result)


@given(
    a=st.tuples(*[st.floats(-3, 4)] * 2),
    b=st.tuples(*[st.floats(-3, 2)] * 2),
    failures=st.integers(1, 25),
    masking=st.floats(0, 1),
    interval=st.sampled_from(["equal_tailed", "hpd"]),
)
def test_any_prior_gives_ordered_finite_results_row_by_row(a, b, failures, masking, interval):
    design = MaskedPareto(
        theta=[0.3, 0.1],
        units=25,
        failures=failures,
        removal_probability=0.2,
        masking=masking,
        mission_time=1.5,
    )
    data = design.generate(np.random.default_rng(2), 3).data
    rows = {key: value[:1] for key, value in vars(data).items() if isinstance(value, np.ndarray)}
    bayes = ParetoBayes(a=[10**x for x in a], b=[10**x for x in b], interval=interval)
    alone = bayes.estimate(replace(data, **rows))
    for name, result in bayes.estimate(data).items():
        assert np.isfinite([result.estimate, result.se, result.lower, result.upper]).all()
        assert np.all((result.lower >= 0) & (result.lower <= result.upper))
        assert_allclose(alone[name].estimate, result.estimate[0], rtol=1e-9)
        assert_allclose(alone[name].upper, result.upper[0], rtol=1e-7)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"a": [0, 1]}, "greater than"),
        ({"b": -1}, "greater than"),
        ({"a": float("nan")}, "finite"),
        ({"a": []}, "at least 1 item"),
        ({"a": [1, 2], "b": [1, 2, 3]}, "a has 2 values and b 3"),
        ({"loss_q": 0}, "greater than or equal to 0.01"),
        ({"loss": "mean", "loss_p": 2}, "belong to the entropy loss"),
        ({"interval": "shortest"}, "'equal_tailed' or 'hpd'"),
    ],
)
def test_invalid_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        ParetoBayes(**settings)


def test_data_that_the_prior_or_the_limit_cannot_serve_are_refused(observed):
    with pytest.raises(ValueError, match=r"prior has 3 values .* causes are 1, 2"):
        ParetoBayes(a=[1, 2, 3]).check(observed())
    with pytest.raises(ValueError, match="above the limit of 200,000"):
        ParetoBayes().check(with_statistics(observed(), [0] * 5, 50_000, 1.0))


def test_a_fit_gives_reliability_at_any_time_and_the_pictures(observed, numbers):
    fit = ParetoBayes(**PAPER).fit(observed(mission_time=None), at=[0.5, 1.2, 3])
    assert "reliability" not in fit.estimates
    assert_allclose(numbers(fit.estimates["reliability@0.5"]), [1, 0, 1, 1])
    assert_allclose(fit.estimates["reliability@1.2"].estimate, 0.78569, atol=5e-6)

    *densities, predictive = fit.panels
    priors = stats.gamma(6, scale=1 / 7), stats.gamma(5, scale=1 / 8), stats.uniform()
    means = ParetoBayes(a=[6, 5], b=[7, 8], loss="mean").estimate(observed(mission_time=3.0))
    for panel, expected in zip(densities, priors, strict=True):
        posterior, prior = panel.curves
        assert_allclose(prior.y, expected.pdf(prior.x))
        mean = integrate.trapezoid(posterior.x * posterior.y, posterior.x)
        assert_allclose(mean, means[panel.x_label].estimate, rtol=1e-3)
    curve = predictive.curves[0]
    ends = np.array([curve.x, curve.y, curve.lower, curve.upper])[:, [0, -1]].T
    assert_allclose(ends, [[1, 1, 1, 1], [3, *numbers(means["reliability"])[[0, 2, 3]]]])
