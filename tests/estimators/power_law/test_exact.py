"""Exact performance. The reference values are from sums made by a separate program."""

import numpy as np
import pytest
from scipy import stats

from simstudy.estimators.power_law import PlpBarLev, PlpCmle, PlpJeffreys, PlpMle, PlpReference
from simstudy.generators.power_law import PowerLaw


def exact(estimator, level=0.95, **settings):
    return estimator.exact(PowerLaw(**{"end_time": 20} | settings), level)


@pytest.mark.parametrize(
    ("method", "beta_coverage", "alpha_coverage"),
    [
        (PlpMle, 0.9554, 0.8885),
        (PlpCmle, 0.8738, 0.8885),
        (PlpJeffreys, 0.95, 0.9674),
        (PlpReference, 0.95, 0.9341),
    ],
)
def test_first_cause_of_s1(method, beta_coverage, alpha_coverage):
    beta, alpha = exact(method(), beta=1.5, alpha=6.45, min_events=2).values()
    ours = [beta["mre"], beta["coverage"], alpha["mre"], alpha["mse"], alpha["coverage"]]
    mre = 1.2410 if method is PlpMle else 1
    assert ours == pytest.approx([mre, beta_coverage, 1.0103, 6.1539, alpha_coverage], abs=5e-5)
    assert beta["mse"] == beta["empirical_se"] == beta["model_se"] == np.inf


@pytest.mark.parametrize(("method", "mse"), [(PlpMle, 0.1484), (PlpCmle, 0.1313)])
def test_mse_is_finite_only_from_three_failures(method, mse):
    two, three = (exact(method(), beta=1.75, alpha=26.46, min_events=n)["beta_1"] for n in (2, 3))
    assert two["mse"] == np.inf
    assert three["mse"] == pytest.approx(mse, abs=5e-5)


def test_single_failures_make_the_mean_of_the_mle_infinite():
    beta = exact(PlpMle(), beta=1, alpha=3)["beta_1"]
    assert beta["bias"] == beta["width"] == -beta["mean_lower"] == np.inf
    assert beta["failure_rate"] == pytest.approx(np.exp(-3))


# RMSE and coverage of alpha_1, alpha_2, beta_1 and beta_2.
FLEETS = {
    ("A", 10): [0.7071, 0.9424, 1.1546, 0.9486, 0.0730, 0.9484, 0.0876, 0.9494],
    ("A", 50): [0.3162, 0.9501, 0.5163, 0.9517, 0.0318, 0.9497, 0.0388, 0.9499],
    ("A", 100): [0.2236, 0.9482, 0.3651, 0.9498, 0.0224, 0.9498, 0.0274, 0.9499],
    ("B", 10): [0.9726, 0.9489, 1.1265, 0.9492, 0.0784, 0.9492, 0.1123, 0.9494],
    ("B", 50): [0.4350, 0.9492, 0.5038, 0.9482, 0.0346, 0.9498, 0.0497, 0.9499],
    ("B", 100): [0.3076, 0.9508, 0.3562, 0.9489, 0.0244, 0.9499, 0.0351, 0.9499],
}
SCENARIOS = {
    "A": {"beta": [0.5, 1], "alpha": [5, 13.33]},
    "B": {"beta": [0.75, 1.25], "alpha": [9.46, 12.69]},
}
# Coverage of the population's alpha = 5, 13.33, 9.46 and 12.69, by variance and systems.
IID_COVERAGE = {
    (0.5, 10): [0.6900, 0.5178, 0.5843, 0.5285],
    (0.5, 50): [0.7057, 0.5242, 0.5854, 0.5268],
    (0.5, 100): [0.7014, 0.5205, 0.5886, 0.5282],
    (1, 10): [0.5605, 0.3914, 0.4516, 0.4007],
    (1, 50): [0.5767, 0.3977, 0.4537, 0.4004],
    (1, 100): [0.5726, 0.3948, 0.4567, 0.4017],
    (5, 10): [0.2811, 0.1804, 0.2132, 0.1854],
    (5, 50): [0.2977, 0.1883, 0.2197, 0.1899],
    (5, 100): [0.2961, 0.1874, 0.2220, 0.1912],
}


def simulate(generator, parameter, size=8000):
    """Return the squared errors of bar_lev, and where it covers."""
    data = generator.generate(np.random.default_rng(1), size).data
    result, truth = PlpBarLev().estimate(data)[parameter].expanded(), generator.truth(parameter)
    return (result.estimate - truth) ** 2, (result.lower <= truth) & (truth <= result.upper)


@pytest.mark.parametrize(("scenario", "systems"), FLEETS)
def test_fleets_whose_frailties_average_one(scenario, systems):
    frailty = {"variance": 5, "scaling": "calibrated"}
    settings = {**SCENARIOS[scenario], "systems": systems, "frailty": frailty, "end_time": 20}
    measures = exact(PlpBarLev(), **settings, min_events=3)
    expected = np.reshape(FLEETS[scenario, systems], (4, 2))
    for name, (rmse, coverage) in zip(sorted(measures), expected, strict=True):
        ours = [measures[name][measure] for measure in ("bias", "rmse", "coverage")]
        assert ours == pytest.approx([0, rmse, coverage], abs=5e-5)
        squares, covered = simulate(PowerLaw(**settings), name)
        assert squares.mean() == pytest.approx(rmse**2, abs=4 * stats.sem(squares))
        assert covered.mean() == pytest.approx(coverage, abs=4 * stats.sem(covered))


@pytest.mark.parametrize(("eta", "systems"), IID_COVERAGE)
def test_fleets_with_independent_gamma_frailties(eta, systems):
    alphas = [5, 13.33, 9.46, 12.69]
    generator = PowerLaw(
        beta=[1] * 4, alpha=alphas, end_time=20, systems=systems, frailty={"variance": eta}
    )
    measures = PlpBarLev().exact(generator)
    for k, alpha, coverage in zip("1234", alphas, IID_COVERAGE[eta, systems], strict=True):
        assert measures[f"alpha_{k}"]["coverage"] == pytest.approx(coverage, abs=5e-5)
        assert measures[f"alpha_{k}"]["mse"] == pytest.approx(alpha * (1 + alpha * eta) / systems)
        _, covered = simulate(generator, f"alpha_{k}")
        assert covered.mean() == pytest.approx(coverage, abs=4 * stats.sem(covered))


def test_every_shape_measure_against_inverse_gamma_laws():
    ours = exact(PlpBarLev(zeta=0.5), 0.8, beta=2.2, alpha=1.3, systems=3, min_events=4)["beta_1"]
    n = np.arange(4, 45)
    p = stats.poisson.pmf(n, 3.9) / stats.poisson.sf(3, 3.9)
    estimate = stats.invgamma(n, scale=2.2 * (n + 0.5))
    lower, upper = (stats.invgamma(n, scale=2.2 * stats.gamma.ppf(q, n + 0.5)) for q in (0.1, 0.9))
    mean, square = p @ estimate.mean(), estimate.var() + estimate.mean() ** 2
    expected = {
        "mean": mean,
        "mse": p @ square - 4.4 * mean + 2.2**2,
        "empirical_se": np.sqrt(p @ square - mean**2),
        "model_se": np.sqrt(p @ (square / (n + 0.5))),
        "miss_below": p @ upper.cdf(2.2),
        "miss_above": p @ lower.sf(2.2),
        "mean_lower": p @ lower.mean(),
        "width": p @ (upper.mean() - lower.mean()),
    }
    assert {measure: ours[measure] for measure in expected} == pytest.approx(expected)
    assert p @ estimate.cdf(2.2 + ours["median_bias"]) == pytest.approx(0.5)
    error = ours["median_absolute_error"]
    assert p @ (estimate.cdf(2.2 + error) - estimate.cdf(2.2 - error)) == pytest.approx(0.5)


@pytest.mark.parametrize(
    "design",
    [
        {"failures": 5},
        {"systems": 4, "frailty": {"variance": 1, "distribution": "lognormal"}},
        {"end_time": [1, 2], "frailty": {"variance": 1}},
        {"alpha": [1e9, 1e9]},
    ],
)
def test_designs_without_a_short_sum(design):
    assert exact(PlpReference(), **{"beta": [1, 2], "alpha": [3, 4]} | design) == {}


def test_other_generators_and_the_mle_on_unequal_ends_have_none():
    assert PlpCmle().exact(object()) == {}
    assert exact(PlpMle(), beta=1, alpha=3, end_time=[1, 2]) == {}
