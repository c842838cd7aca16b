"""One kernel for all causes against a kernel for each, with the rest summed by NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from simstudy.estimators.general.mle import Mle
from simstudy.generators.lifetimes import LifeTesting
from simstudy.models.likelihood import life_tests

WEIBULL = {"distribution": "weibull", "parameters": {"shape": 2, "scale": 2}}
CAUSES = {
    "a": WEIBULL,
    "b": {"distribution": "gamma", "parameters": {"shape": 0.7, "rate": 0.2}},
    "c": {"distribution": "pareto", "parameters": {"shape": 1, "scale": 1.2}},
}
PLANS = {
    "censored": {"end_time": 2},
    "late entry": {"entry": {"uniform": [0, 1]}, "censoring": {"uniform": [0, 4]}},
    "inspected groups": {"inspections": [0.3, 0.8, 1.5, 3], "group_size": 2},
}


def drawn(sets, **settings):
    tests = LifeTesting(**settings, units=30).generate(np.random.default_rng(1), sets).data
    truth = LifeTesting(**settings, units=30)._mechanism.values
    u = tests.design.model.parameters.to_unbounded(truth[None])
    return tests, u - np.random.default_rng(2).uniform(0, 0.3, (sets, len(truth)))


@np.errstate(all="ignore")
def derivatives(tests, u):
    likelihood = life_tests.LifeTestLikelihood(tests.design.model, tests)
    return likelihood.derivatives(u, np.arange(len(u)))


@pytest.mark.parametrize("plan", PLANS)
def test_masked_causes_have_the_same_likelihood_together_and_apart(plan, monkeypatch):
    tests, u = drawn(20, causes=CAUSES, masking={"candidates": 0.4}, plan=PLANS[plan])
    together = derivatives(tests, u)
    monkeypatch.setattr(life_tests, "MOST_ASCENDED", 0)
    assert np.isfinite(together.value).all()
    for one, other in zip(together, derivatives(tests, u), strict=True):
        assert_allclose(one, other, rtol=1e-9, atol=1e-10)


def test_many_causes_are_fitted():
    causes = {f"c{k}": WEIBULL for k in range(30)}
    tests, u = drawn(2, causes=causes, masking={"probability": 0.3})
    value, _, hessian = derivatives(tests, u)
    assert np.isfinite(value).all()
    assert hessian.shape == (2, 60, 60)


def test_what_a_lane_remembers_does_not_depend_on_its_neighbours():
    plan = {"inspections": [0.5, 1, 2, 4, 8], "censoring": {"uniform": [0, 20]}}
    tests, u = drawn(40, **CAUSES["b"], plan=plan)
    together = derivatives(tests, u)
    for row in 0, 17, 39:
        alone = derivatives(tests.select(slice(row, row + 1)), u[row : row + 1])
        for one, other in zip(alone, together, strict=True):
            assert_array_equal(one[0], other[row])


def test_a_rise_of_H_that_is_lost_in_rounding_gives_no_value():
    shape = 1e-17  # H is then the same number at every age
    law = {"cumulative_hazard": "a * t^b"}
    tests, _ = drawn(1, distribution=law, parameters={"a": 1, "b": 1}, plan={"entry": 0.5})
    assert np.isnan(derivatives(tests, np.log([[1 / shape, shape]])).value).all()


def test_masked_causes_can_be_bootstrapped():
    causes = {"a": WEIBULL, "b": {"distribution": "exponential", "parameters": {"rate": 0.02}}}
    tests, _ = drawn(3, causes=causes, masking={"probability": 0.7})
    found = Mle(interval="bootstrap", resamples=100).estimate(tests, rng=np.random.default_rng(1))
    assert np.isfinite(found["scale_a"].lower).any()
