"""Intervals that are known to undercover: their measured coverage, and the notes of a fit."""

import itertools

import numpy as np
import pytest

from benchmarks.coverage import frailty, masked_pareto, poly_weibull, repairable
from benchmarks.coverage.lifetimes import DESIGNS, OTHERS
from simstudy.estimators.frailty.dpm import FrailtyDpm
from simstudy.estimators.frailty.gamma import FrailtyGamma
from simstudy.estimators.general.best_fit import BestFit
from simstudy.estimators.general.mle import Mle
from simstudy.estimators.masked_pareto import ParetoBayes, ParetoMLE
from simstudy.estimators.poly_weibull import PolyWeibullBayes, PolyWeibullMle, PolyWeibullType2
from simstudy.fitting.observed.mean_cumulative import mean_cumulative
from simstudy.generators.lifetimes import LifeTesting
from simstudy.generators.masked_pareto import MaskedPareto, MaskedParetoData, ProgressiveTest
from simstudy.generators.poly_weibull import PolyWeibull
from simstudy.generators.power_law import PowerLaw
from simstudy.generators.repairable import Repairable
from simstudy.study.plugins import call_with


def unnamed(settings):
    return {key: value for key, value in settings.items() if key != "name"}


def pareto(design):
    return MaskedPareto(**unnamed(masked_pareto.PAPER) | masked_pareto.DESIGNS[design])


def lifetimes(**changes):
    return PolyWeibull(**unnamed(poly_weibull.PAPER) | changes)


def fleet(design):
    return PowerLaw(**frailty.DESIGNS[design])


def life_test(design, **changes):
    return LifeTesting(**unnamed(DESIGNS[design]) | changes)


def history(model, systems):
    return Repairable(**unnamed(repairable.design(model, systems).generator))


def draw(generator, size, seed=2):
    return generator.generate(np.random.default_rng(seed), size)


def apply(method, data):
    return call_with(method, data, level=0.95, rng=np.random.default_rng(3))


def noted(estimates):
    return {
        name
        for name, result in estimates.items()
        if any("undercover" in why and np.any(where) for why, where in (result.notes or {}).items())
    }


PRIOR = poly_weibull.PRIOR
DPM = FrailtyDpm(sweeps=1200, burn_in=200)
# The coverage is that on the model's page, with the replications behind it.
UNDERCOVERING = [
    (ParetoMLE(), pareto("Mission time 10"), "reliability", 0.822, 10_000),
    (ParetoMLE(), pareto("80% masked"), "theta_2", 0.573, 10_000),
    (ParetoMLE(), pareto("3 of 6 fail"), "p", 0.711, 10_000),
    (ParetoBayes(), pareto("10 equal causes"), "reliability", 0.661, 10_000),
    (ParetoBayes(interval="hpd"), pareto("Mission time 10"), "reliability", 0.898, 10_000),
    (PolyWeibullBayes(**PRIOR), lifetimes(units=20, scale=[200, 12_000]), "theta_1", 0.17, 1000),
    (PolyWeibullType2(**PRIOR), lifetimes(units=50), "beta_2", 0.782, 1000),
    (PolyWeibullType2(**PRIOR), lifetimes(units=10), "reliability", 0.814, 1000),
    (PolyWeibullMle(), lifetimes(units=50), "theta_2", 0.65, 1000),
    (PolyWeibullMle(known_shapes=True), lifetimes(units=10), "theta_2", 0.795, 1000),
    (PolyWeibullMle(), lifetimes(units=5, shape=2, scale=1000), "beta_1", 0.845, 2000),
    (FrailtyGamma(), fleet("m = 3, eta = 1"), "eta", 0.852, 4000),
    (FrailtyGamma(), fleet("m = 50, eta = 1, log-normal"), "eta", 0.416, 4000),
    (DPM, fleet("m = 10, eta = 5"), "eta", 0.155, 200),
    (DPM, fleet("m = 50, eta = 0.02"), "fleet_variance", 0.07, 200),
    (Mle(), life_test("5 of 50 fail"), "scale", 0.725, 4000),
    (Mle(interval="profile"), life_test("5 of 50 fail"), "shape", 0.888, 4000),
    (
        BestFit(**unnamed(OTHERS["best_fit"])),
        life_test("10 of 10 fail", units=20),
        "quantile@0.1",
        0.828,
        4000,
    ),
    (Mle(), history("ARA, memory all", 4), "shape", 0.874, 2000),
    (Mle(), history("ARI, memory 1", 20), "rho", 0.894, 2000),
    (Mle(interval="profile"), history("frailty and a covariate", 4), "eta", 0.739, 2000),
]


@pytest.mark.slow
@pytest.mark.parametrize(("estimator", "generator", "name", "stated", "behind"), UNDERCOVERING)
def test_the_coverage_is_as_stated(estimator, generator, name, stated, behind):
    batch = draw(generator, behind // 2)
    result, truth = apply(estimator.estimate, batch.data)[name], batch.truth[name]
    covered = ((result.lower <= truth) & (truth <= result.upper))[result.lower <= result.upper]
    assert covered.mean() == pytest.approx(
        stated, abs=4 * np.sqrt(1.5 * stated * (1 - stated) / len(covered))
    )


@pytest.mark.parametrize(("estimator", "generator", "name"), [case[:3] for case in UNDERCOVERING])
def test_a_fit_warns_of_undercoverage_and_a_study_does_not(estimator, generator, name):
    for seed in itertools.count(2):  # until a data set has this interval
        data = draw(generator, 1, seed).data
        studied = apply(estimator.estimate, data)
        if np.isfinite(studied[name].lower) and studied[name].lower < studied[name].upper:
            break
    assert name in noted(apply(estimator.fit, data).estimates)
    assert not noted(studied)


@pytest.mark.parametrize(
    ("estimator", "generator"),
    [
        (ParetoMLE(), pareto("100 of 200 fail")),
        (ParetoBayes(interval="hpd"), pareto("100 of 200 fail")),
        (PolyWeibullBayes(a=[2, 2], b=[50, 1e7]), lifetimes(units=50)),
        (PolyWeibullMle(known_shapes=True), lifetimes(units=500)),
        (PolyWeibullMle(), lifetimes(units=50, shape=2, scale=1000)),
        (Mle(), life_test("100 of 200 fail")),
        (Mle(), history("ARA, memory all", 20)),
    ],
)
def test_ample_data_get_no_such_note(estimator, generator):
    assert not noted(estimator.fit(draw(generator, 1).data).estimates)


def test_wald_intervals_of_a_small_test_are_noted_but_for_a_high_reliability():
    fit = ParetoMLE().fit(draw(pareto("10 of 20 fail"), 1).data, at=[0.5, 10])
    assert noted(fit.estimates) == {"theta_1", "theta_2", "p", "reliability@10"}


@pytest.mark.parametrize(("a", "names"), [(2, set()), (5, {"theta_1"})])
def test_a_single_causes_prior_is_weighed_against_its_masked_failures_too(a, names):
    cause = np.repeat(["1", ""], [5, 95])
    test = ProgressiveTest(
        time=np.linspace(1.1, 9, 100), cause=cause, removed=np.zeros(100, int), causes=("1",), tau=1
    )
    assert noted(ParetoBayes(a=a).fit(MaskedParetoData.from_datasets([test])).estimates) == names


@pytest.mark.parametrize(("design", "short"), [("sparse", True), ("log-normal", False)])
def test_frailties_are_noted_where_a_systems_own_count_says_little(design, short):
    fit = FrailtyGamma().fit(draw(fleet(f"m = 50, eta = 1, {design}"), 1).data)
    assert ("frailty_1" in noted(fit.estimates)) == short


def test_the_mixture_notes_the_systems_that_never_failed_in_a_busy_fleet():
    data = draw(fleet("m = 10, eta = 5"), 1).data
    idle = np.flatnonzero(data.system_counts[0].sum(axis=1) == 0)
    assert 0 < len(idle) < 10
    assert noted(apply(DPM.fit, data).estimates) == {"eta", *(f"frailty_{j + 1}" for j in idle)}


@pytest.mark.parametrize(
    ("counts", "short"),
    [([4, 6] * 5, True), ([4, 6] * 15, False), ([0] * 48 + [1, 1], False), ([1] * 48 + [60], True)],
)
def test_the_mean_cumulative_function_notes_few_or_dominant_systems(counts, short):
    system = np.repeat(np.arange(len(counts)), counts)
    curve = mean_cumulative(np.linspace(0.1, 1, system.size), system, np.ones(len(counts)))
    assert any(curve.notes(1.0).values()) == short
