"""The solver's maxima against a multi-start search, and its verdicts where there is none."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.estimators.general import solver
from simstudy.estimators.general.minimum_distance import Spacings, WeightedLeastSquares
from simstudy.estimators.general.mle import Mle
from tests.estimators.general import reference

TIMES = np.array([0.3, 0.7, 0.9, 1.2, 1.6, 2.4])


def awkward_tests(law, count):
    streams = [np.random.default_rng([i, len(law)]) for i in range(count)]
    truths, tests = zip(*(reference.awkward_test(law, rng) for rng in streams), strict=True)
    return truths, tests, streams


@np.errstate(all="ignore")
def maxima(law, data):
    estimator = Mle(distribution=law)
    return estimator.solve(estimator.problem(data)).maxima


def reasons(found, row):
    return [why for why, where in found.reasons.items() if where[row].any()]


def each_law(*quick):
    full = (pytest.param(law, 1000, marks=pytest.mark.slow) for law in reference.LOGS)
    return pytest.mark.parametrize(("law", "count"), [*quick, *full])


@each_law(("weibull", 40), ("lomax", 40))
def test_never_worse_than_a_multi_start_search(law, count):
    truths, tests, streams = awkward_tests(law, count)
    found, outcomes = maxima(law, LifeTests.from_datasets(tests)), Counter()
    for row, (truth, test, rng) in enumerate(zip(truths, tests, streams, strict=True)):
        if not test.failed.any():
            outcome = "no failure" if reasons(found, row) == ["no unit failed"] else "WRONG"
            outcomes[outcome] += 1
            continue
        point, best = reference.scipy_search(law, truth, test, rng)
        if found.found[row]:
            own = reference.log_likelihood(law, reference.natural(law, found.u[row]), test)
            outcome = "maximum" if own >= best - 1e-7 else f"WRONG {row}"
            if solver.LOCAL in reasons(found, row):
                outcome = "local maximum"
        else:  # SciPy must not have found one either: it got no higher, or ran off as well
            agrees = best <= found.value[row] + 1e-6 or np.abs(point - truth).max() > 8
            said = reasons(found, row)
            kinds = "no maximum", "identify", solver.OUT_OF_RANGE
            explained = said and all(any(kind in why for kind in kinds) for why in said)
            outcome = "none" if agrees and explained else f"WRONG {row}"
        outcomes[outcome] += 1
    print(law, dict(outcomes))
    assert not [outcome for outcome in outcomes if "WRONG" in outcome]
    assert outcomes["maximum"] > count / 10


@each_law(("weibull", 40), ("lomax", 40))
def test_the_unit_of_time_changes_nothing(law, count):
    data = LifeTests.from_datasets(awkward_tests(law, count)[1])
    plain = maxima(law, data)
    for factor in 1e6, 1e-6:
        scaled = maxima(law, replace(data, time=data.time * factor))
        assert_array_equal(scaled.found, plain.found)
        if law == "lindley":  # It has no scale, so other units make it another model.
            continue
        names = Mle(distribution=law).problem(data).free
        shift = np.log(factor) * np.array(
            [{"scale": 1, "mu": 1, "rate": -1}.get(k, 0) for k in names]
        )
        se = np.sqrt(np.einsum("rii->ri", plain.covariance[plain.found]))
        assert (np.abs(scaled.u - shift - plain.u)[plain.found] < 1e-7 * se).all()


@pytest.mark.parametrize(
    "estimator",
    [
        Mle(distribution="lomax", estimands=["quantile@0.5"]),
        Mle(distribution="weibull", interval="profile", estimands=["reliability@1"]),
        Spacings(distribution="weibull", interval="wald"),
    ],
)
def test_no_bit_depends_on_the_batch(estimator):
    tests = awkward_tests("weibull", 40)[1]
    together = estimator.estimate(LifeTests.from_datasets(tests))
    for row in range(0, 40, 5):
        for name, alone in estimator.estimate(LifeTests.from_datasets([tests[row]])).items():
            for field in "estimate", "se", "lower", "upper":
                assert_array_equal(getattr(alone, field)[0], getattr(together[name], field)[row])


@pytest.mark.parametrize("factor", [1e-6, 1, 1e6])
def test_a_typed_law_finds_its_own_start(fit, factor):
    """Nothing tells the solver that lambda is a rate of t^beta."""
    test = LifeTest(TIMES**0.2 * factor)
    typed = fit(test, distribution={"cumulative_hazard": "lambda * t^beta"})
    known = fit(test, distribution="weibull")
    shape, scale = known["shape"].estimate, known["scale"].estimate
    assert_allclose(
        [typed["beta"].estimate, typed["lambda"].estimate], [shape, scale**-shape], 1e-8
    )


@pytest.mark.parametrize(
    ("test", "law", "reason"),
    [
        (LifeTest(TIMES), "lomax", "as shape grows without limit and rate nears 0"),
        (LifeTest(TIMES, TIMES > 2), "weibull", "as shape grows without limit"),
        (LifeTest(TIMES, TIMES > 2), "inverse_weibull", "as shape grows without limit"),
        (LifeTest(np.ones(4)), "weibull", "as shape grows without limit"),
        (LifeTest(TIMES, TIMES > 9), "weibull", "no unit failed"),
        (LifeTest(np.zeros(3), upper=TIMES[:3]), "exponential", "as rate grows without limit"),
        (
            LifeTest(np.array([0, 2.0]), np.array([True, False]), upper=np.array([2, np.nan])),
            "weibull",
            "the data do not identify",
        ),
    ],
)
def test_no_maximum_is_a_reason_and_never_a_number(fit, test, law, reason):
    found = fit(test, distribution=law, estimands=["mean"])
    if law == "lomax":  # Its limit is a law too, the exponential.
        assert found.pop("mean").estimate == pytest.approx(TIMES.mean())
    for name in found.keys() - {"log_likelihood", "aic", "bic"}:
        assert np.isnan([found[name].estimate, found[name].se, *found[name].limits]).all()
        assert found[name].notes
        assert all(reason in note for note in found[name].notes)


def test_only_the_parameters_that_are_not_identified_are_lost(fit):
    found = fit(LifeTest(TIMES), distribution={"cumulative_hazard": "a * b * t^c"})
    assert found["a"].notes == ["the data do not identify a: other values fit as well"]
    assert np.isnan([found["a"].estimate, found["b"].estimate]).all()
    known = fit(LifeTest(TIMES), distribution="weibull")["shape"]
    assert_allclose([found["c"].estimate, found["c"].se], [known.estimate, known.se], 1e-5)


def test_a_cause_without_a_maximum_leaves_the_others_theirs(fit):
    cause = np.array(["a"] * 5 + ["b"])
    found = fit(LifeTest(TIMES, cause=cause, causes=("a", "b", "c")), distribution="weibull")
    alone = fit(LifeTest(TIMES, cause == "a"), distribution="weibull")
    assert_allclose(found["shape_a"].limits, alone["shape"].limits, 1e-4)
    assert not found["shape_a"].notes
    assert found["scale_b"].notes[0].endswith("as shape_b grows without limit")
    assert found["shape_c"].notes == ["no failure can be of the cause c"]
    assert np.isnan([found[f"{k}_{c}"].estimate for k in ("shape", "scale") for c in "bc"]).all()


def test_a_maximum_on_a_bound_has_a_profile_interval_but_no_wald_interval(fit):
    """The hazard of these times falls, so the best linear hazard is constant."""
    test, law = LifeTest(TIMES**4), {"cumulative_hazard": "a * t + b * t^2"}
    wald, profile = (fit(test, distribution=law, interval=kind) for kind in ("wald", "profile"))
    assert (wald["b"].estimate, wald["b"].notes) == (0, ["the maximum is on the bound b = 0"])
    assert np.isnan([wald["b"].se, *wald["b"].limits]).all()
    assert wald["a"].estimate == pytest.approx(1 / test.time.mean())
    assert profile["b"].lower == 0
    at_limit = fit(test, distribution=law, fixed={"b": profile["b"].upper})
    drop = wald["log_likelihood"].estimate - at_limit["log_likelihood"].estimate
    assert 2 * drop == pytest.approx(3.841459, abs=1e-4)


@pytest.mark.parametrize("estimator", [Mle, Spacings, WeightedLeastSquares])
def test_a_time_outside_the_support(fit, estimator):
    found = fit(LifeTest(TIMES), estimator, distribution=reference.UNIT_LOGISTIC)["mu"]
    assert np.isnan(found.estimate)
    assert found.notes == ["a time lies outside the law's support, from 0 to 1"]


def test_fixed_parameters(fit):
    found = fit(LifeTest(TIMES), distribution="weibull", fixed={"shape": 2})
    scale = np.mean(TIMES**2) ** 0.5
    assert "shape" not in found
    assert_allclose([found["scale"].estimate, found["scale"].se], [scale, scale / 24**0.5], 1e-6)
    assert found["aic"].estimate == pytest.approx(2 - 2 * found["log_likelihood"].estimate)
