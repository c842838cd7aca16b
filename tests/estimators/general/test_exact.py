"""Whole studies of exponential lifetimes, against results that are known exactly."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import simstudy

Z = special.ndtri(0.975)
REMOVALS = [0, 0, 3, 0, 3, 0, 0, 5]
#: With 8 failures under any progressive plan, the MLE of the rate 1 is 8 / G.
G = stats.gamma(8)


def measures(units, plan, estimators, replications):
    lifetimes = {"name": "lifetimes", "distribution": "exponential", "parameters": {"rate": 1}}
    generator = {**lifetimes, "units": units, "plan": plan, "estimands": ["mean"]}
    study = {"generator": generator, "estimators": estimators, "replications": replications}
    summary = simstudy.run(study, output_dir="out", n_jobs=1, progress=False)
    return summary.set_index(["estimator", "parameter", "measure"])


def assert_near(summary, expected):
    for key, exact in expected.items():
        row = summary.loc[key]
        assert abs(row["value"] - exact) < 4 * row["mcse"], (key, row["value"], exact)


def between(low, high):
    """The chance that G / 8 lies between these."""
    return G.cdf(8 * high) - G.cdf(8 * low)


@pytest.mark.parametrize("replications", [10_000, pytest.param(400_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("more", [{}, {"adaptive_time": 0.25}, {"group_size": 3}])
def test_progressive_plans(more, replications):
    estimators = {
        kind: {"name": "mle", "interval": kind} for kind in ("wald", "log_wald", "profile")
    }
    summary = measures(19, {"removals": REMOVALS, **more}, estimators, replications)
    margin = Z / 8**0.5
    ends = [optimize.brentq(lambda x: 16 * (x - 1 - np.log(x)) - Z**2, 1, end) for end in (0.1, 9)]
    expected = {
        ("wald", "rate", "bias"): 1 / 7,
        ("wald", "rate", "mse"): 10 / 42,
        ("wald", "rate", "coverage"): between(1 - margin, 1 + margin),
        ("wald", "mean", "coverage"): between(1 / (1 + margin), 1 / (1 - margin)),
        ("log_wald", "rate", "coverage"): between(np.exp(-margin), np.exp(margin)),
        ("profile", "rate", "coverage"): between(*ends),
        ("profile", "mean", "coverage"): between(*ends),
    }
    known = [0.1428571, 0.2380952, 0.9556464, 0.8936772, 0.9388013, 0.9476141, 0.9476141]
    assert list(expected.values()) == pytest.approx(known, abs=1e-7)
    assert_near(summary, expected)
    assert (summary["n_used"] == replications).all()


@pytest.mark.slow
def test_the_percentile_bootstrap():
    """The coverage is that of endless resamples."""
    estimators = {"boot": {"name": "mle", "interval": "bootstrap", "resamples": 999}}
    summary = measures(19, {"removals": REMOVALS}, estimators, 10_000)
    exact = between(8 / G.ppf(0.975), 8 / G.ppf(0.025))
    assert exact == pytest.approx(0.9164187, abs=1e-7)
    assert_near(summary, {("boot", "rate", "coverage"): exact})


@pytest.mark.parametrize(("failures", "mean"), [(6, 1.14023), (10, 1.1674818)])
def test_hybrid_plans_given_a_failure(failures, mean):
    summary = measures(
        10, {"failures": failures, "end_time": 0.8}, {"mle": {"name": "mle"}}, 50_000
    )
    assert_near(summary, {("mle", "mean", "bias"): mean - 1})
    lost, expected = 50_000 - summary.loc["mle", "mean", "bias"]["n_used"], 50_000 * np.exp(-8)
    assert abs(lost - expected) < 4 * expected**0.5
