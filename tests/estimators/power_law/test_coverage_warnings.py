"""The notes of a fit on intervals that are known to miss their level."""

import numpy as np
import pytest
from scipy import stats

from simstudy.estimators.frailty.fleet import FEW_SYSTEMS, PlpFleet
from simstudy.estimators.power_law import PlpBarLev, PlpCmle, PlpJeffreys, PlpMle, PlpReference
from simstudy.estimators.power_law.coverage_warnings import (
    FAR_AWAY,
    FEW_FAILURES,
    SPARSE_WALD,
    STRETCHED,
)
from simstudy.generators.power_law import PowerLawData

NOTES = {FAR_AWAY, FEW_FAILURES, FEW_SYSTEMS, SPARSE_WALD, STRETCHED}


@pytest.fixture(autouse=True)
def _without_curves(monkeypatch):
    monkeypatch.setattr("simstudy.estimators.power_law.base.curve_panels", lambda *_: [])


def log(*systems, log_sums=None, ends=None):
    """Each system lists its counts by cause. By default n / S is 1."""
    cells = np.array([systems])
    counts, causes = cells.sum(axis=1), tuple(f"c{k}" for k in range(cells.shape[2]))
    log_sums = 1.0 * (counts if log_sums is None else np.array([log_sums]))
    return PowerLawData(causes, len(systems), 1.0, counts, log_sums, cells, ends and np.log([ends]))


def notes(results):
    return {name: NOTES & set(result.notes or {}) for name, result in results.items()}


def noted(estimator, data, at=(1,), level=0.95):
    return notes(estimator.fit(data, level, at).estimates)


@pytest.mark.parametrize("level", [0.95, 0.99])
@pytest.mark.parametrize("method", [PlpMle(), PlpCmle(), PlpReference(), PlpBarLev(zeta=3)])
@pytest.mark.parametrize("n", [3, 12, 13, 60])
def test_beta_is_noted_exactly_where_its_coverage_is_short(method, n, level):
    result = method.fit(log([n]), level).estimates["beta_c0"]
    (coverage,) = stats.gamma.cdf(result.upper * n, n) - stats.gamma.cdf(result.lower * n, n)
    assert (FEW_FAILURES in result.notes) == (coverage < {0.95: 0.92, 0.99: 0.984}[level])


@pytest.mark.parametrize(
    ("method", "most"), [(PlpMle, 27), (PlpBarLev, 15), (PlpReference, 6), (PlpJeffreys, 6)]
)
def test_alpha_is_noted_while_a_mean_with_short_coverage_is_plausible(method, most):
    counts = np.arange(120)[:, None]
    table = PowerLawData(("1",), 1, 1.0, counts, counts * 1.0, counts[:, None])
    alpha, means = method().estimate(table)["alpha_1"].expanded(), np.arange(0.01, 60, 0.01)
    upper = np.r_[np.log(20), alpha.upper[1:]]
    holds = (alpha.lower[:, None] <= means) & (means <= upper[:, None])
    short = np.sum(holds * stats.poisson.pmf(counts, means), axis=0) < 0.92
    assert np.flatnonzero(np.any(holds & short, axis=1)).max() == most
    found = noted(method(), log([most, most + 1]), at=())
    assert (found["alpha_c0"], found["alpha_c1"]) == ({FEW_FAILURES}, set())


def test_a_wald_alpha_that_beta_makes_imprecise_is_noted():
    assert not noted(PlpMle(), log([20], [20]))["alpha_c0"]
    assert noted(PlpMle(), log([20], [20], ends=[0.1, 0.2]))["alpha_c0"] == {FEW_FAILURES}


@pytest.mark.parametrize("method", [PlpMle, PlpCmle])
def test_wald_sums_need_more_failures_the_more_causes_there_are(method):
    few, many = (noted(method(window=1), log([n] * 5)) for n in (49, 50))
    for name in ["mtbf@1", "reliability@1", "expected_failures@1", "future_failures@1"]:
        assert (few[name], many[name]) == ({SPARSE_WALD}, set())
    assert not few["mtbf_c0@1"]
    found = noted(method(), log([9, 29, 30]))
    assert found["mtbf_c0@1"] == found["mu_c1"] == {SPARSE_WALD}
    assert found["mtbf_c1@1"] == found["mu_c2"] == set()
    assert not noted(method(common_shape=True), log([4] * 5))["mtbf@1"]


def test_credible_sums_say_when_they_are_stretched_or_far_from_the_data():
    found = noted(PlpReference(window=1), log([3, 4, 5]), at=(0.01, 1))
    assert not found["mtbf@1"]
    assert found["mtbf@0.01"] == found["future_failures@1"] == {FAR_AWAY}
    assert not noted(PlpReference(window=1), log([3]))["future_failures@1"]
    results = PlpReference().fit(log([3] * 29 + [1], log_sums=[3] * 29 + [0.01]), at=[1]).estimates
    assert notes(results)["mtbf@1"] == {STRETCHED}
    assert results["mtbf@1"].lower == results["mtbf@1"].estimate


def test_one_causes_credible_figures_are_noted_where_the_prior_weighs():
    data = log([2, 20, 30])
    for method, expected in (PlpReference, [1, 0, 0]), (PlpBarLev, [1, 1, 0]):
        found = noted(method(), data)
        assert [len(found[f"mtbf_c{k}@1"]) for k in range(3)] == expected
    found = noted(PlpReference(), log([9, 30]), at=(0.5, 1))
    assert [name for name in found if found[name]] == ["intensity_c0@0.5", "mtbf_c0@0.5"]


def test_a_fleet_is_noted_where_few_systems_have_the_failures():
    for counts, expected in [
        ([5] * 19, {FEW_SYSTEMS}),
        ([5] * 20, set()),
        ([90] + [1] * 99, {FEW_SYSTEMS}),
    ]:
        found = noted(PlpFleet(), log(*([n] for n in counts)))
        assert found["alpha_c0"] == found["mtbf@1"] == expected


@pytest.mark.parametrize("method", [PlpMle, PlpCmle, PlpReference, PlpBarLev, PlpFleet])
def test_studies_get_no_notes_on_coverage(method):
    results = method(estimands=["mu", "mtbf@9"]).estimate(log([1, 2], [1, 0]))
    assert not any(notes(results).values())
