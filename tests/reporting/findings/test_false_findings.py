"""Equal, unbiased estimators with exact intervals must not give findings beyond the stated rate."""

import numpy as np
import pytest
from scipy import stats

import simstudy
from simstudy import Batch, Estimate
from simstudy.reporting import significance

LAWS = {
    "normal": stats.norm(),
    "exponential": stats.expon(),
    "gamma": stats.gamma(0.25),
    "log-normal": stats.lognorm(1),
    "shape from 4 failures": stats.invgamma(4),
    "rare count": stats.poisson(0.1),
}


def too_many(count, trials, rate):
    return stats.binom.sf(count - 1, trials, rate) < 0.001


@pytest.mark.parametrize("law", LAWS)
def test_a_mean_is_judged_at_its_level_where_students_test_is_not(law):
    rng, alpha, trials, students = np.random.default_rng(1), 0.002, 5000, 0
    for n in 2, 5, 20, 100:
        errors = LAWS[law].rvs((trials, n), random_state=rng) - LAWS[law].mean()
        mean, mcse = errors.mean(axis=1), errors.std(axis=1, ddof=1) / n**0.5
        with np.errstate(all="ignore"):
            squares = (errors - mean[:, None]) ** 2
            bound = np.sqrt(np.mean(squares**2, axis=1) / squares.mean(axis=1) ** 2 - 1)
            students += np.sum(2 * stats.t.sf(np.abs(mean / mcse), n - 1) < alpha)
        p = significance.mean_p_value(mean, mcse, n, np.fmax(bound, significance.SKEWNESS))
        assert not too_many(np.sum(p < alpha), trials, alpha), n
    assert too_many(students, 4 * trials, alpha) == (law != "normal")


@pytest.mark.parametrize("n", [1, 10, 200, 5000])
def test_a_share_has_the_exact_binomial_p_value(n):
    hits = np.arange(n + 1)
    tails = np.minimum(stats.binom.cdf(hits, n, 0.05), stats.binom.sf(hits - 1, n, 0.05))
    assert significance.binomial_p_value(hits / n, n, 0.05) == pytest.approx(
        np.minimum(2 * tails, 1), abs=1e-12
    )


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("n", [5, 30, 300])
def test_equal_mses_are_told_apart_no_more_often_than_the_level(law, n):
    """The test is of the log ratio, with its error by the delta method."""
    rng, alpha, trials = np.random.default_rng(2), 0.002, 5000
    a, b = (LAWS[law].rvs((2, trials, n), random_state=rng) - LAWS[law].mean()) ** 2
    relative = a / a.mean(axis=1, keepdims=True) - b / b.mean(axis=1, keepdims=True)
    gap, mcse = np.log(a.mean(axis=1) / b.mean(axis=1)), relative.std(axis=1, ddof=1) / n**0.5
    assert not too_many(np.sum(significance.mean_p_value(gap, mcse, n) < alpha), trials, alpha)


class Noise:
    """Three independent errors of one law. The setting changes nothing but the draws."""

    def __init__(self, law, idle):
        self.law = LAWS[law]

    def generate(self, rng, size):
        return Batch(self.law.rvs((size, 3), random_state=rng), {"mean": self.law.mean()})


class Column:
    def __init__(self, at, law):
        self.at, self.law = at, LAWS[law]

    def estimate(self, data):
        x, (low, high) = data[:, self.at], self.law.interval(0.95) - self.law.mean()
        # The last estimator fails in a tenth of the replications, whatever its own error is.
        lost = (self.at == 2) & (data[:, 0] * 1e6 % 1 < 0.1)
        return {"mean": Estimate(np.where(lost, np.nan, x), None, x - high, x - low)}


def false_findings(law, replications, seed, found_in):
    study = {
        "generator": {"name": Noise, "law": law},
        "grid": {"idle": [1, 2, 3]},
        "estimators": {f"e{at}": {"name": Column, "at": at, "law": law} for at in range(3)},
        "null_values": {"mean": float(LAWS[law].mean())},
    }
    options = {"seed": seed, "n_jobs": 1, "keep_estimates": True, "output_dir": f"out{seed}"}
    found = found_in(simstudy.run(study, replications=replications, **options))
    assert "bias" in found or "heavy tails" in found
    return [each for each in found.values() if each.tested]


def test_a_study_of_equal_estimators_has_no_finding(found_in):
    assert false_findings("gamma", 200, 0, found_in) == []


@pytest.mark.slow
def test_studies_of_equal_estimators_keep_the_stated_rate(found_in):
    laws = [name for name in LAWS if name != "rare count"]  # it has no exact interval
    designs = [(law, n) for law in laws for n in (10, 50, 300, 3000)] * 8
    false = [bool(false_findings(*design, seed, found_in)) for seed, design in enumerate(designs)]
    print(sum(false), "of", len(false))
    assert np.mean(false) <= significance.FAMILYWISE_RATE
