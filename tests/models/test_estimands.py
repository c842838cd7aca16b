"""Estimands against closed forms, SciPy, and differences of their own values."""

import math
import pickle

import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import integrate, optimize, special, stats

from simstudy.errors import InputError
from simstudy.models.estimands import EstimandList, Estimands
from simstudy.models.model import Model


@pytest.fixture
def derive(law):
    """Evaluate estimands of one law or several, and check each gradient by differences."""

    def run(setting, names, theta):
        laws = [law(name) for name in names.split()]
        model = Model(tuple(zip("abc", laws, strict=False))) if laws[1:] else Model.of(laws[0])
        estimands = pickle.loads(pickle.dumps(Estimands(setting, model)))
        u = model.parameters.to_unbounded(np.atleast_2d(theta))
        results = estimands.at(u)
        for n, step in enumerate(1e-6 * np.eye(u.shape[1])):
            up, down = estimands.at(u + step, False), estimands.at(u - step, False)
            for label, result in results.items():
                slope = (up[label].value - down[label].value) / 2e-6
                scale = np.nan_to_num(np.abs(result.value)).max()
                assert result.gradient[:, n] == pytest.approx(
                    slope, rel=1e-5, abs=1e-7 * scale, nan_ok=True
                )
        return results

    return run


def values(results):
    return {label: result.value[0] for label, result in results.items()}


def test_weibull_quantities(derive):
    wanted = ["reliability@2.0", "hazard@2", "quantile@0.1", "mean", "intensity@2", "mtbf@2"]
    weibull = stats.weibull_min(1.7, scale=3)
    hazard = weibull.pdf(2) / weibull.sf(2)
    assert values(derive([*wanted, "replacement_period@15"], "weibull", [1.7, 3])) == pytest.approx(
        {
            "reliability@2": weibull.sf(2),
            "hazard@2": hazard,
            "quantile@0.1": weibull.ppf(0.1),
            "mean": weibull.mean(),
            "intensity@2": hazard,
            "mtbf@2": 1 / hazard,
            "replacement_period@15": 3 * (15 * 0.7) ** (-1 / 1.7),
        },
        rel=1e-12,
    )


@pytest.mark.parametrize(
    ("name", "theta", "exact"),
    [
        ("weibull", [0.1, 1e-6], 1e-6 * math.gamma(11)),
        ("weibull", [200, 1e6], 1e6 * math.gamma(1.005)),
        ("lomax", [1.001, 2], 500),
        ("lomax", [1.3, 2], 1 / 0.6),
        ("unit_logistic", [0.5, 0.4], 0.5),
        pytest.param("lognormal", [1, 5], math.exp(13.5), marks=pytest.mark.slow),
        pytest.param("gamma", [0.05, 2], 0.025, marks=pytest.mark.slow),
        pytest.param("inverse_weibull", [1.1, 2], 2 * math.gamma(1 / 11), marks=pytest.mark.slow),
        pytest.param("pareto", [3], 3, marks=pytest.mark.slow),
    ],
)
def test_means_of_awkward_laws(derive, name, theta, exact):
    assert derive(["mean"], name, theta)["mean"].value[0] == pytest.approx(exact, rel=1e-8)


def test_what_does_not_exist_has_its_reason(derive):
    mean = derive({"twice": "2 * mean"}, "lomax", [[0.8, 1], [2, 1], [np.nan, 1]])["twice"]
    assert mean.value == pytest.approx([np.nan, 2, np.nan], nan_ok=True)
    ((reason, mask),) = mean.notes.items()
    assert "infinite" in reason
    assert mask.tolist() == [True, False, False]

    shapes = np.array([0.8, 1 - 1e-5, 1.001, 50])
    (period,) = derive(["replacement_period@2"], "weibull", np.c_[shapes, [3] * 4]).values()
    assert period.value[2:] == pytest.approx(3 * (2 * (shapes[2:] - 1)) ** (-1 / shapes[2:]))
    ((reason, mask),) = period.notes.items()
    assert reason.startswith("never replace")
    assert mask.tolist() == np.isnan(period.value).tolist() == [True, True, False, False]

    (root,) = derive({"root": "sqrt(shape - 2)"}, "weibull", [1, 1]).values()
    assert [mask[0] for mask in root.notes.values()] == [True]


@pytest.mark.slow
def test_replacement_with_other_intensities(derive):
    def period(name, theta):
        return derive(["replacement_period@2"], name, theta)["replacement_period@2"].value[0]

    assert np.isnan(period("constant", [3]))
    assert np.isnan(period("goel_okumoto", [30, 1]))
    assert np.isnan(period("lognormal", [0, 0.2]))  # a local minimum, but waiting is cheaper
    assert np.isnan(period("bounded", [0.4, 1]))  # it rises, but not enough
    best = optimize.brentq(lambda t: 3 * (1 - (1 + t) * math.exp(-t)) - 0.5, 0, 9, xtol=1e-14)
    assert period("bounded", [3, 1]) == pytest.approx(best, rel=1e-11)
    assert period("log_linear", [0, 1]) == pytest.approx(1 + special.lambertw(-0.5 / math.e).real)
    (median,) = derive(["quantile@0.5"], "goel_okumoto", [0.5, 1]).values()
    assert list(median.notes) == ["a failure never becomes that probable"]


def test_competing_causes(derive):
    def cumulative(t):
        return (t / 61) ** 0.7 + (t / 85) ** 82

    wanted = ["mean", "quantile@0.9", "hazard@80", "reliability_b@80", "replacement_period@3"]
    found = values(derive(wanted, "weibull weibull", [0.7, 61, 82, 85]))
    mean, _ = integrate.quad(lambda t: np.exp(-cumulative(t)), 0, 100, points=[1, 80], epsabs=1e-12)
    period = optimize.brentq(lambda t: 81 * (t / 85) ** 82 - 0.3 * (t / 61) ** 0.7 - 1 / 3, 1, 99)
    assert found["mean"] == pytest.approx(mean, rel=1e-9)
    assert cumulative(found["quantile@0.9"]) == pytest.approx(math.log(10), rel=1e-11)
    assert found["hazard@80"] == pytest.approx((0.7 * (80 / 61) ** 0.7 + 82 * (80 / 85) ** 82) / 80)
    assert found["reliability_b@80"] == pytest.approx(math.exp(-((80 / 85) ** 82)))
    assert found["replacement_period@3"] == pytest.approx(period, rel=1e-11)


def test_formulas_and_their_ranges(derive, law):
    wanted = {
        "cv": "sqrt(gamma(1 + 2 / shape) / gamma(1 + 1 / shape)^2 - 1)",
        "later": "reliability(3) / reliability(1)",
        "risk": "1 - reliability(2 * 1)",
        "odd": "-log1p(expm1(normal_cdf(shape))) * gamma_cdf(scale, shape) + log(exp(2)^shape)",
        "b10": "quantile@0.1",
    }
    weibull = stats.weibull_min(1.7, scale=3)
    assert list(values(derive(wanted, "weibull", [1.7, 3])).values()) == pytest.approx(
        [
            weibull.std() / weibull.mean(),
            weibull.sf(3) / weibull.sf(1),
            weibull.cdf(2),
            3.4 - special.ndtr(1.7) * special.gammainc(1.7, 3),
            weibull.ppf(0.1),
        ]
    )
    positive = (0, math.inf)
    bounds = Estimands(wanted, Model.of(law("weibull"))).bounds
    assert list(bounds.values()) == [positive, positive, (0, 1), (-math.inf, math.inf), positive]


def test_a_result_does_not_depend_on_its_batch(law):
    wanted = ["mean", "quantile@0.3", "replacement_period@2"]
    estimands = Estimands(wanted, Model((("a", law("weibull")), ("b", law("weibull")))))
    u = np.random.default_rng(1).normal(size=(70, 4))
    together, alone = estimands.at(u), estimands.at(u[41:42])
    for label in wanted:
        np.testing.assert_array_equal(together[label].value[41:42], alone[label].value)
        np.testing.assert_array_equal(together[label].gradient[41:42], alone[label].gradient)
    assert estimands.at(u[:0])["mean"].value.shape == (0,)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("reliabilty@2", "Did you mean 'reliability@T'"),
        (["reliability"], "needs a number above 0"),
        (["hazard@-1"], "needs a number above 0"),
        (["hazard@soon"], "needs a number above 0"),
        (["quantile@50"], "between 0 and 1"),
        (["mean@2"], "takes no argument"),
        (["1 / rate"], "needs a label"),
        ({"x": "1 / rat"}, "x: 'rat' is not a parameter. Did you mean 'rate'"),
        ({"x": "reliability(rate)"}, "needs a number"),
        ({"x": "2 * quantile"}, "needs a number"),
        ({"x": "2 + 2"}, "constant"),
        ({"x": "rate +"}, "at character 7"),
        ({"rate": "2 * rate"}, "is a parameter"),
    ],
)
def test_bad_estimands_are_refused(law, setting, message):
    setting = TypeAdapter(EstimandList).validate_python(setting)
    with pytest.raises(InputError, match=message):
        Estimands(setting, Model.of(law("exponential")))
