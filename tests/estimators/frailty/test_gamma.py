from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.integrate import trapezoid

from simstudy.estimators.frailty.gamma import FrailtyGamma, ProfileLikelihood
from simstudy.generators.power_law import FailureLog, PowerLaw, PowerLawData


def figures(data, level=0.95):
    result = FrailtyGamma().estimate(data, level)["eta"]
    return np.array([result.estimate, result.se, result.lower, result.upper]).T


def log_likelihood(totals, eta, mean):
    if eta == 0:
        return stats.poisson.logpmf(totals, mean).sum()
    return stats.nbinom.logpmf(totals, 1 / eta, 1 / (1 + eta * mean)).sum()


@pytest.mark.parametrize("level", [0.8, 0.99])
@pytest.mark.parametrize(
    "totals", [[0, 1, 2, 4, 8], [0, 0, 0, 900], [95, 130, 88, 104, 71, 120], [0, 3], [5, 9, 14]]
)
def test_against_a_search_over_both_parameters(fleets, totals, level):
    ((eta, se, lower, upper),) = figures(fleets(totals), level)
    best = optimize.minimize(
        lambda x: -log_likelihood(totals, *np.exp(x)),
        [0, 1],
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-11},
    )
    assert eta == pytest.approx(np.exp(best.x[0]), rel=1e-4)

    def deviance(eta):
        return -2 * (best.fun + log_likelihood(totals, eta, np.mean(totals)))

    cut = stats.chi2.ppf(level, 1)
    assert deviance(upper) == pytest.approx(cut)
    assert deviance(lower) == pytest.approx(min(cut, deviance(0)))
    assert lower < eta < upper
    step = 0.01 * eta
    assert se == pytest.approx(
        step * np.sqrt(2 / (deviance(eta - step) + deviance(eta + step))), rel=1e-3
    )


@pytest.mark.parametrize("eta", [1e-9, 1e-5, 0.019, 0.021, 1.0, 1e9])
def test_likelihood_keeps_its_digits_at_any_variance(eta):
    totals = [0, 3, 3, 40, 104]
    with localcontext(prec=60):

        def exact(eta):
            rising = sum((1 + k * eta).ln() for n in totals for k in range(n))
            return rising - (150 + 5 / eta) * (1 + 30 * eta).ln() + 150

        point, step = Decimal(eta), Decimal("1e-20")
        gain, score = exact(point), (exact(point * (1 + step)) - exact(point)) / step
    profile, arguments = ProfileLikelihood.of(np.array([totals])), (np.array([eta]), np.array([0]))
    assert profile.log_ratio(*arguments) == pytest.approx(float(gain), rel=1e-7)
    assert profile.score(*arguments) == pytest.approx(float(score), rel=1e-7)


def test_warranty_data(warranty):
    assert figures(warranty)[0, 0] == pytest.approx(1.079021, abs=1e-6)  # an independent fit


def test_interval_covers_the_population_variance():
    generator = PowerLaw(
        beta=[1, 1], alpha=[5, 13], end_time=1, systems=100, frailty={"variance": 1}
    )
    _, _, lower, upper = figures(generator.generate(np.random.default_rng(1), 2000).data).T
    assert np.mean((lower <= 1) & (upper >= 1)) == pytest.approx(0.95, abs=4 * 0.218 / 2000**0.5)


def test_estimate_at_zero_has_a_reason_and_a_one_sided_interval():
    times, systems = np.array([2.0, 6, 3, 7, 4, 8]), np.repeat([0, 1, 2], 2)
    log = FailureLog(times, np.full(6, "1"), systems, np.full(3, 10.0), ("1",))
    data = PowerLawData.from_datasets([log])
    ((eta, se, lower, upper),) = figures(data)
    assert eta == lower == 0
    # The score at 0 is the sum of ((n - mean)^2 - n) / 2, and its variance the information.
    n = np.arange(60)
    assert se**-2 == pytest.approx(3 * stats.poisson.pmf(n, 2) @ (((n - 2) ** 2 - n) / 2) ** 2)
    drop = log_likelihood([2, 2, 2], 0, 2) - log_likelihood([2, 2, 2], upper, 2)
    assert 2 * drop == pytest.approx(stats.chi2.ppf(0.95, 1))
    notes = FrailtyGamma().fit(data).estimates["eta"].notes
    assert sum("one-sided" in reason for reason, where in notes.items() if where[0]) == 1


def test_fleet_without_failures_has_a_reason_and_no_upper_limit(fleets):
    result = FrailtyGamma().fit(fleets([0, 0])).estimates["eta"]
    assert (result.estimate, result.lower, result.upper) == (0, 0, np.inf)
    assert ["no failures" in reason for reason, where in result.notes.items() if where[0]] == [True]


COUNT = st.integers(0, 6) | st.integers(0, 10**9) | st.integers(10**6, 10**6 + 3000)


@given(st.lists(st.lists(COUNT, min_size=4, max_size=4), min_size=2, max_size=3))
def test_every_fleet_has_its_own_ordered_result(fleets, totals):
    together = figures(fleets(*totals))
    for counts, (eta, se, lower, upper) in zip(totals, together, strict=True):
        assert 0 <= lower <= eta < upper
        assert se > 0 or not any(counts)
        assert (eta > 0) == (4 * sum(n * (n - 1) for n in counts) > sum(counts) ** 2)
    np.testing.assert_array_equal(figures(fleets(totals[-1][::-1]))[0], together[-1])


def test_fit_gives_each_systems_gamma_posterior(fleets):
    found = FrailtyGamma().fit(fleets([8, 0, 4, 1, 2]), 0.9)
    size = 1 / found.estimates["eta"].estimate[0]
    law, first = stats.gamma(size + 8, scale=1 / (size + 3)), found.estimates["frailty_1"]
    assert [first.estimate, first.se, first.lower, first.upper] == pytest.approx(
        [law.mean(), law.std(), *law.interval(0.9)]
    )
    (curve,) = found.panels[2].curves
    assert trapezoid(curve.y, np.log(curve.x)) == pytest.approx(1, abs=0.01)
