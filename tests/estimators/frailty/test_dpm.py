import tracemalloc

import numpy as np
import pytest
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy.integrate import trapezoid

from simstudy.estimators.frailty.dpm import FrailtyDpm
from simstudy.generators.power_law import PowerLaw

SAMPLERS = ["softmax", "collapsed", "hmc"]
FIVE = [0, 1, 2, 4, 8]
TEN = [1, 3, 6, 9, 12, 15, 20, 27, 36, 54]
SPARSE = np.repeat([0, 1, 2, 3, 4, 6, 8, 9, 11, 12], [267, 124, 29, 10, 4, 1, 1, 1, 1, 1])


def fit(data, level=0.95, **settings):
    return FrailtyDpm(**settings).fit(data, level, np.random.default_rng(1))


def estimate(data, level=0.95, **settings):
    return FrailtyDpm(**settings).estimate(data, level, np.random.default_rng(1))["eta"]


def figures(result):
    return np.ravel([result.estimate, result.se, result.lower, result.upper])


def reasons(result):
    return [reason for reason, where in result.notes.items() if np.any(where)]


def check_posterior(data, settings, variance, reference_se, frailties, digit):
    """Compare with the mean, SD and limits of the variance, and some systems' mean frailties."""
    found = fit(data, **settings).estimates
    draws = (
        FrailtyDpm(**settings)
        ._sampling()
        .variance(np.random.default_rng(1), data.system_counts[0].sum(axis=1))
    )
    errors = [array_stats.mcse(draws, method=method) for method in ("mean", "sd")]
    errors += [array_stats.mcse(draws, method="quantile", prob=p) for p in (0.025, 0.975)]
    # The reference's errors are taken to stand to ours as they do for the mean.
    inflation = np.hypot(1, reference_se / errors[0])
    gaps = np.abs(figures(found["fleet_variance"]) - variance) - digit / 2
    assert np.all(gaps < 4 * inflation * np.array(errors)), found["fleet_variance"]
    for system, mean in frailties.items():
        frailty = found[f"frailty_{system}"]
        error = frailty.se / np.sqrt(min(found["ess"].estimate, 3000))
        assert abs(frailty.estimate - mean) - digit / 2 < 4 * inflation * error


# From an independent implementation of both samplers. On the five systems it agrees with
# importance sampling from the prior.
@pytest.mark.parametrize(
    ("totals", "sampler", "variance", "reference_se", "frailties"),
    [
        (FIVE, "softmax", (0.9320, 0.487, 0.225, 2.114), 0.0008, {1: 0.263, 5: 2.366}),
        (FIVE, "collapsed", (0.9320, 0.487, 0.225, 2.114), 0.0008, {1: 0.263, 5: 2.366}),
        (FIVE, "hmc", (0.8517, 0.451, 0.200, 1.947), 0.0006, {1: 0.293, 5: 2.293}),
        (TEN, "softmax", (0.8012, 0.150, 0.539, 1.125), 0.0003, {1: 0.124, 10: 2.884}),
        (TEN, "collapsed", (0.8012, 0.150, 0.539, 1.125), 0.0003, {1: 0.124, 10: 2.884}),
        (TEN, "hmc", (0.7923, 0.149, 0.532, 1.113), 0.0002, {1: 0.128, 10: 2.874}),
    ],
)
def test_posterior_of_small_fleets(fleets, totals, sampler, variance, reference_se, frailties):
    settings = {"sampler": sampler, "sweeps": 21_000, "burn_in": 1000, "chains": 2}
    check_posterior(fleets(totals), settings, variance, reference_se, frailties, 0.001)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "variance", "reference_se", "frailties"),
    [
        ("softmax", (2.469, 0.637, 1.45, 3.92), 0.004, {1: 0.63, 439: 16.5}),
        ("collapsed", (2.469, 0.637, 1.45, 3.92), 0.004, {1: 0.63, 439: 16.5}),
        ("hmc", (2.456, 0.632, 1.44, 3.91), 0.005, {1: 0.64, 439: 16.5}),
    ],
)
def test_posterior_of_a_sparse_fleet(fleets, sampler, variance, reference_se, frailties):
    settings = {"sampler": sampler, "sweeps": 25_000, "burn_in": 3000, "chains": 4}
    check_posterior(fleets(SPARSE), settings, variance, reference_se, frailties, 0.01)


WARRANTY = {
    "softmax": ((1.66, 0.41, 1.00, 2.61), (2.55, 4.89, 7.68, 10.70, 9.21, 6.27)),
    "hmc": ((1.64, 0.41, 0.98, 2.58), (2.52, 4.87, 7.68, 10.68, 9.16, 6.23)),
}
WARRANTY["collapsed"] = WARRANTY["softmax"]


@pytest.mark.parametrize(
    ("sampler", "chains"),
    [("collapsed", 1), *(pytest.param(sampler, 4, marks=pytest.mark.slow) for sampler in SAMPLERS)],
)
def test_posterior_of_the_warranty_data(warranty, sampler, chains):
    variance, frailties = WARRANTY[sampler]
    settings = {"sampler": sampler, "sweeps": 15_000, "burn_in": 2000, "chains": chains}
    cars = dict(zip([1, 17, 26, 161, 165, 169], frailties, strict=True))
    # The reference has 180,000 draws, worth about 4,000 independent ones.
    check_posterior(warranty, settings, variance, 0.41 / np.sqrt(4000), cars, 0.01)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_fit_adds_to_the_very_estimate_that_studies_test(fleets, sampler):
    totals, settings = [12, 0, 30, 12, 5], {"sampler": sampler, "sweeps": 6002, "chains": 2}
    found = fit(fleets(totals), **settings)
    rows = found.estimates
    frailties = [f"frailty_{system}" for system in range(1, 6)]
    assert list(rows) == ["eta", "fleet_variance", "ess", "rhat", "geweke_z", *frailties]
    plain = estimate(fleets(sorted(totals)), **settings)
    assert figures(rows["fleet_variance"]).tolist() == figures(plain).tolist()
    assert not reasons(plain)

    means = np.array([rows[name].estimate for name in frailties])
    assert means.mean() == pytest.approx(1)
    assert np.argsort(means, kind="stable").tolist() == [1, 4, 0, 3, 2]
    assert rows["frailty_1"] == rows["frailty_4"]

    systems, by_count, density, trace, decay = found.panels
    assert systems.curves[0].y == pytest.approx(means)
    assert by_count.curves[0].x.tolist() == [0, 5, 12, 30]
    assert by_count.curves[0].y == pytest.approx(means[[1, 4, 0, 2]])
    (curve,) = density.curves
    assert 0.9 < trapezoid(curve.y, np.log(curve.x)) < 1
    assert len(trace.curves) == len(decay.curves) == 2
    assert trace.curves[0].x[0] == 3002


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_many_failures_pin_the_frailties_down(fleets, sampler):
    totals = np.array([1, 2, 3, 6]) * 10**8
    rows = fit(fleets(totals), sampler=sampler, sweeps=3000).estimates
    assert rows["eta"].estimate == pytest.approx(np.var(totals / totals.mean(), ddof=1), rel=1e-4)
    # The prior no longer matters, so a system's share of the failures has a binomial error.
    assert rows["frailty_4"].se == pytest.approx(4 * np.sqrt(0.25 / totals.sum()), rel=0.15)


def test_the_limits_leave_out_the_stated_shares_of_the_draws(fleets):
    sampling = FrailtyDpm(sweeps=2000)._sampling()
    even = np.array([2, 2, 2])
    upper = estimate(fleets(even), 0.8, sweeps=2000).upper
    draws = sampling.variance(np.random.default_rng(1), even)
    assert np.mean(draws > upper) == pytest.approx(0.2, abs=0.002)

    last = fit(fleets(FIVE), 0.8, sweeps=2000).estimates["frailty_5"]
    draws = sampling.posterior(np.random.default_rng(1), np.array(FIVE)).frailties[:, -1]
    tails = np.mean(draws < last.lower), np.mean(draws > last.upper)
    assert tails == pytest.approx([0.1, 0.1], abs=0.002)


def test_the_prior_matters(fleets):
    narrow = estimate(fleets(FIVE), prior={"p0": 0.001, "d0": 100}, sweeps=2000)
    assert narrow.estimate < 0.02


def test_a_short_chain_is_a_result_with_a_warning(fleets):
    result = estimate(fleets(SPARSE), sweeps=200)
    assert np.isfinite(figures(result)).all()
    assert "not converged (ESS below 400); raise sweeps" in reasons(result)


def test_a_fit_without_a_length_runs_until_it_has_converged(fleets):
    fleet = fleets(np.repeat([0, 1, 2, 3], [400, 80, 15, 5]))
    assert any("not converged" in why for why in reasons(estimate(fleet)))
    rows = fit(fleet).estimates
    assert rows["sweeps"].estimate > 10_000
    assert rows["ess"].estimate >= 400
    assert not reasons(rows["fleet_variance"])


def test_a_fit_that_cannot_converge_stops_at_the_cap(fleets, monkeypatch):
    monkeypatch.setattr("simstudy.estimators.numerics.convergence.MIN_ESS", 10**9)
    rows = fit(fleets(FIVE)).estimates
    assert rows["sweeps"].estimate == 160_000
    assert any("not converged" in reason for reason in reasons(rows["fleet_variance"]))


def test_hard_fleets_have_a_reason_and_a_one_sided_interval(fleets):
    result = estimate(fleets([0, 0, 0], [2, 2, 2], [0, 1, 20]), sweeps=8000)
    assert result.estimate[0] == 0
    assert result.lower.tolist()[:2] == [0, 0]
    assert result.lower[2] > 0
    assert result.upper[0] == np.inf
    assert result.estimate[1] < result.upper[1] < 3
    notes = {reason: where.tolist() for reason, where in result.notes.items() if where.any()}
    assert [("no failures" in reason, where) for reason, where in notes.items()] == [
        (True, [True, False, False]),
        (False, [False, True, False]),
    ]
    empty = fit(fleets([0, 0, 0])).estimates["fleet_variance"]
    assert (empty.estimate, empty.lower, empty.upper) == (0, 0, np.inf)
    assert reasons(empty)


@given(
    totals=st.lists(st.sampled_from([0, 0, 1, 7, 10**4, 10**9]), min_size=2, max_size=12).filter(
        any
    ),
    sampler=st.sampled_from(SAMPLERS),
    prior=st.fixed_dictionaries(
        {
            "a0": st.sampled_from([0.1, 1]),
            "b0": st.sampled_from([0.01, 1000]),
            "d0": st.sampled_from([0.5, 1000]),
            "p0": st.sampled_from([1e-4, 100]),
            "m0": st.sampled_from([-10, 10]),
            "s0": st.sampled_from([1e-3, 1000]),
        }
    ),
)
def test_any_fleet_and_allowed_prior_give_a_possible_variance(fleets, totals, sampler, prior):
    mean, sd, lower, upper = figures(
        estimate(fleets(totals), sampler=sampler, prior=prior, sweeps=200)
    )
    limit = len(totals) * (1 + 1e-9)
    assert 0 <= lower <= upper <= limit
    assert 0 <= mean <= limit
    assert sd >= 0


def test_memory_does_not_grow_with_systems_times_draws(fleets):
    generator = PowerLaw(beta=1, alpha=5, end_time=1, systems=10_000, frailty={"variance": 1})
    batch = generator.generate(np.random.default_rng(1), 1)
    fit(fleets(FIVE), sweeps=200)  # imports and compiles
    tracemalloc.start()
    try:
        variance = fit(batch.data, sweeps=1100, burn_in=100).estimates["fleet_variance"]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20e6  # All draws of all frailties would take 80 MB.
    assert abs(variance.estimate - batch.truth["fleet_variance"][0]) < 4 * variance.se


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sweeps": 1000, "burn_in": 1000}, "Raise sweeps or lower burn_in"),
        ({"sweeps": 10**7, "chains": 2}, "above the limit"),
        ({"chains": 0}, "chains"),
        ({"sampler": "nuts"}, "softmax"),
        ({"prior": {"d0": -1}}, "d0"),
        ({"prior": {"a0": 1000, "b0": 1}}, "Lower a0"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        FrailtyDpm(**settings)


@pytest.mark.parametrize(("systems", "sweeps"), [(100_001, 200), (2000, 10**7)])
def test_endless_work_is_refused(fleets, systems, sweeps):
    with pytest.raises(ValueError, match="frailty_gamma"):
        FrailtyDpm(sweeps=sweeps).check(fleets([1] * systems))
