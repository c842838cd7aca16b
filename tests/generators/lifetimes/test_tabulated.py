"""A time from the table is the one that the search finds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from simstudy.generators.lifetimes import LifeTesting, tabulated
from tests.models.catalogue import CATALOGUE

CAUSES = {
    "early": {"distribution": "weibull", "parameters": {"shape": 0.3, "scale": 2}},
    "wear": {"distribution": "lognormal", "parameters": {"mu": 0, "sigma": 0.05}},
}
CURED = {"survival": "0.3 + 0.7 * (1 + b * t) * exp(-b * t)"}
AWKWARD = {
    "the real line": {"distribution": "normal", "parameters": {"mu": 0.1, "sigma": 2}},
    "a tiny shape": {"distribution": "gamma", "parameters": {"shape": 0.02, "rate": 1}},
    "a kink": CATALOGUE["step-stress Weibull"],
    "a mixture": CATALOGUE["Weibull mixture"],
    "a cure share": {"distribution": CURED, "parameters": {"b": 1}, "plan": {"end_time": 5}},
    "causes": {"causes": CAUSES},
    "a copula": {"causes": CAUSES, "copula": {"family": "clayton", "theta": 1}},
}


def mechanism_of(**settings):
    return LifeTesting(**settings, units=5)._mechanism


@pytest.mark.parametrize("name", AWKWARD)
def test_the_times_are_those_of_the_search(name):
    mechanism = mechanism_of(**AWKWARD[name])
    hazard = np.exp(np.random.default_rng(1).uniform(-20, 6, (40, 1000))).T
    hazard[0, :3] = 0, np.inf, np.nan
    assert_allclose(tabulated.times_at(mechanism, hazard), mechanism.inverse(hazard), rtol=1e-12)


def test_the_table_serves_the_usual_draws_and_agrees_with_scipy():
    mechanism = mechanism_of(distribution="gamma", parameters={"shape": 2, "rate": 0.5})
    hazard = np.random.default_rng(1).standard_exponential(10_000)
    found = tabulated._looked_up(tabulated._table(tabulated._Point.of(mechanism)), hazard)
    assert_allclose(found, stats.gamma(2, scale=2).ppf(-np.expm1(-hazard)), rtol=1e-11)
