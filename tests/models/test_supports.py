"""Laws on the real line, with an end that moves, or on the whole numbers, against SciPy's."""

import math

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from simstudy.generators.lifetimes import LifeTesting
from simstudy.generators.repairable import Repairable
from simstudy.models.estimands import Estimands
from simstudy.models.model import Model
from simstudy.models.parameters import to_unbounded
from simstudy.models.settings import Formula, as_distribution
from tests.models.catalogue import law

SLOW = pytest.mark.slow
LINE = {"support": "real", "bounds": {"m": "real"}}
FROM_G = {"support": ["g", math.inf]}
ROOT_TWO_PI = math.sqrt(math.tau)


def named(name, **parameters):
    return {"distribution": name, "parameters": parameters}


THRESHOLD = stats.weibull_min(0.7, 500, 20)
CONTINUOUS = {
    "normal": (named("normal", mu=-3, sigma=2), stats.norm(-3, 2)),
    "narrow normal": (named("normal", mu=1e6, sigma=0.5), stats.norm(1e6, 0.5)),
    "logistic": (named("logistic", mu=1, sigma=3), stats.logistic(1, 3)),
    "extreme value": (named("smallest_extreme_value", mu=2, sigma=3), stats.gumbel_l(2, 3)),
    "weibull_3": (named("weibull_3", shape=2, scale=3, threshold=-1), stats.weibull_min(2, -1, 3)),
    "pareto": (named("pareto", shape=1.2, scale=3), stats.pareto(1.2, scale=3)),
    "generalized_gamma": (
        named("generalized_gamma", shape=0.6, scale=2, power=1.7),
        stats.gengamma(0.6, 1.7, scale=2),
    ),
    "inverse_gaussian": (
        named("inverse_gaussian", location=3, shape=2),
        stats.invgauss(1.5, scale=2),
    ),
    "birnbaum_saunders": (
        named("birnbaum_saunders", shape=0.8, scale=5),
        stats.fatiguelife(0.8, scale=5),
    ),
    # Typed without a support
    "typed normal": (law("cdf", "normal_cdf((t-m)/s)", m=100, s=60), stats.norm(100, 60)),
    "typed Gumbel": (law("cdf", "exp(-exp(-(t-m)/s))", m=1, s=2), stats.gumbel_r(1, 2)),
    "typed threshold": (law("cdf", "1-exp(-((t-g)/s)^k)", g=500, s=20, k=0.7), THRESHOLD),
    "typed Pareto": (law("cdf", "1 - (x/t)^a", x=2, a=3), stats.pareto(3, scale=2)),
    "power function": (law("cdf", "(t/h)^a", h=4, a=0.6), stats.powerlaw(0.6, scale=4)),
    "typed uniform": (law("cdf", "(t-a)/(b-a)", a=1, b=4), stats.uniform(1, 3)),
    "logistic quantiles": (law("quantile", "m + s*log(u/(1-u))", m=1, s=3), stats.logistic(1, 3)),
    "threshold quantiles": (
        law("quantile", "g + s*(-log(1-u))^(1/k)", g=500, s=20, k=0.7),
        THRESHOLD,
    ),
    # With one
    "threshold density": (
        law("density", "k/s * ((t-g)/s)^(k-1) * exp(-((t-g)/s)^k)", FROM_G, g=500, s=20, k=0.7),
        THRESHOLD,
    ),
    "threshold hazard": (
        law("hazard", "k/s*((t-g)/s)^(k-1)", FROM_G, g=500, s=20, k=0.7),
        THRESHOLD,
    ),
    "normal density": (
        law("density", f"exp(-((t-m)/s)^2/2) / (s * {ROOT_TWO_PI})", LINE, m=-300, s=20),
        stats.norm(-300, 20),
    ),
    "Student": (
        law("density", "(1 + (t-m)^2/v)^(-(v+1)/2) / (sqrt(v) * beta(0.5, v/2))", LINE, m=2, v=1.5),
        stats.t(1.5, 2),
    ),
    "Laplace": (law("density", "exp(-abs(t-m)/s) / (2*s)", LINE, m=-1, s=2), stats.laplace(-1, 2)),
    "generalized Pareto": (
        law("survival", "(1 - k*t/s)^(1/k)", {"support": [0, "s/k"]}, k=0.3, s=2),
        stats.genpareto(-0.3, scale=2),
    ),
    "reversed Weibull": (
        law("cdf", "exp(-((e-t)/s)^k)", {"support": [-math.inf, "e"]}, e=2, s=3, k=1.8),
        stats.weibull_max(1.8, 2, 3),
    ),
    "both signs": (
        law("cdf", "((t+1)/2)^a", {"support": [-1, 1]}, a=2.5),
        stats.powerlaw(2.5, -1, 2),
    ),
}
SHARES = np.array([0.001, 0.1, 0.5, 0.9, 0.9999])


def some(cases, *quick):
    return [pytest.param(name, marks=[] if name in quick else SLOW) for name in cases]


def drawn(generator, size=20_000):
    tests = generator.generate(np.random.default_rng(1), size).data
    return tests.time[:, 0]


@pytest.mark.parametrize("name", some(CONTINUOUS, "normal", "typed threshold"))
def test_truths_and_draws_on_any_support(name):
    settings, exact = CONTINUOUS[name]
    generator, times = LifeTesting(**settings, units=1), exact.ppf(SHARES)
    spread = times[3] - times[1]
    found = [generator.truth(f"quantile@{share}") for share in SHARES]
    assert_allclose(np.array(found) - times[2], times - times[2], rtol=1e-7, atol=1e-8 * spread)
    hazards = [generator.truth(f"hazard@{t!r}") for t in times.tolist()]
    assert_allclose(hazards, exact.pdf(times) / exact.sf(times), rtol=1e-7)
    assert generator.truth("mean") == pytest.approx(exact.mean(), abs=1e-6 * spread)
    assert stats.kstest(drawn(generator), exact.cdf).pvalue > 1e-3


def discrete_burr(k):
    return (1 + np.maximum(np.floor(k) + 1, 0) ** 1.5) ** -0.9


def burr_mean():
    def survival(k):
        return (1 + k**1.5) ** -0.9

    return float(mp.fsum(map(survival, range(1, 100))) + mp.sumem(survival, [100, mp.inf]))


def poisson_lindley(k):
    """Sankaran (1970), at the rate 0.5."""
    return (0.25 + (k + 3) * 0.5 + 1) / 1.5 ** (k + 3)


def of_scipy(exact):
    return exact.sf, exact.mean


WHOLE = {"discrete": True}
DISCRETE = {
    "geometric": (named("geometric", p=0.3), *of_scipy(stats.geom(0.3, loc=-1))),
    "long geometric": (named("geometric", p=1e-4), *of_scipy(stats.geom(1e-4, loc=-1))),
    "poisson": (named("poisson", rate=3.5), *of_scipy(stats.poisson(3.5))),
    "large poisson": (named("poisson", rate=3000), *of_scipy(stats.poisson(3000))),
    "negative binomial": (
        law("pmf", "gamma(t+r) / (gamma(r) * gamma(t+1)) * (1+m)^-r * (m/(1+m))^t", r=2.5, m=200),
        *of_scipy(stats.nbinom(2.5, 1 / 201)),
    ),
    "binomial": (
        law("pmf", "720 / (gamma(t+1) * gamma(7-t)) * q^t / (1+q)^6", {"support": [0, 6]}, q=1.5),
        *of_scipy(stats.binom(6, 0.6)),
    ),
    "Yule-Simon": (
        law("pmf", "a * beta(t, a + 1)", {"support": [1, math.inf]}, a=2.5),
        *of_scipy(stats.yulesimon(2.5)),
    ),
    "Poisson-Lindley": (
        law("pmf", "r^2 * (r + 2 + x) / (r + 1)^(x + 3)", {"variable": "x"}, r=0.5),
        poisson_lindley,
        lambda: 2.5 / (0.5 * 1.5),
    ),
    "zero-inflated": (
        law("pmf", "(w * max(1-t, 0) + exp(-m) * m^t / gamma(t+1)) / (1+w)", w=0.5, m=12),
        lambda k: stats.poisson.sf(k, 12) / 1.5,
        lambda: 8,
    ),
    "discrete Weibull": (
        named({"name": "weibull", **WHOLE}, shape=1.5, scale=4),
        lambda k: np.exp(-(((k + 1) / 4) ** 1.5)),
        lambda: np.exp(-((np.arange(1, 200) / 4) ** 1.5)).sum(),
    ),
    "discrete Burr": (
        law("survival", "(1 + t^c)^-k", WHOLE, c=1.5, k=0.9),
        discrete_burr,
        burr_mean,
    ),
    "discrete normal": (
        named({"name": "normal", **WHOLE}, mu=1, sigma=3),
        lambda k: stats.norm.sf(k + 1, 1, 3),
        lambda: 0.5,
    ),
}


@pytest.mark.parametrize("name", some(DISCRETE, "geometric", "poisson"))
def test_truths_and_draws_of_a_discrete_law(name):
    settings, survival, mean = DISCRETE[name]
    generator = LifeTesting(**settings, units=1)
    first = as_distribution(generator.distribution).support[0]
    times = drawn(generator)
    assert not (times % 1).any()
    for share in SHARES:
        k = generator.truth(f"quantile@{share}")
        before, after = 1 if k - 1 == first else survival(k - 1), survival(k)
        assert after <= 1 - share < before
        assert generator.truth(f"reliability@{k + 0.5}") == pytest.approx(after, rel=1e-6)
        assert generator.truth(f"hazard@{k}") == pytest.approx(1 - after / before, rel=1e-6)
        assert abs(np.mean(times > k) - after) <= 4 * math.sqrt(after * (1 - after) / len(times))
    assert generator.truth("mean") == pytest.approx(mean(), rel=1e-6)


@SLOW
@pytest.mark.parametrize(
    "name", ["normal", "Student", "weibull_3", "generalized Pareto", "discrete Burr", "poisson"]
)
def test_the_estimands_have_the_gradients_of_their_values(name):
    settings = (CONTINUOUS | DISCRETE)[name][0]
    typed = as_distribution(LifeTesting(**settings, units=1).distribution)
    u = to_unbounded([settings["parameters"][each] for each in typed.parameters], typed.bounds)
    estimands = Estimands(["mean", "hazard@1", "reliability@2", "quantile@0.3"], Model.of(typed))
    steps = 1e-4 * np.eye(len(u))
    for label, found in estimands.at(u[None]).items():
        up, down = (estimands.at(u + sign * steps)[label].value for sign in (1, -1))
        assert_allclose(found.gradient[0], (up - down) / 2e-4, rtol=1e-4, atol=1e-5, err_msg=label)


@SLOW
@pytest.mark.parametrize(
    "settings",
    [
        law("cdf", "0.5 + arctan(t/s) / 3.141592653589793", s=1),
        law("cdf", "(-t)^-a", {"support": [-math.inf, -1]}, a=0.9),
        law("survival", "(1 + t)^-a", WHOLE, a=0.9),
    ],
)
def test_a_heavy_tail_on_either_side_has_no_mean(settings):
    assert math.isnan(LifeTesting(**settings, units=1).truth("mean"))


@SLOW
def test_competing_causes_on_the_real_line():
    causes = {"a": named("normal", mu=1, sigma=2), "b": named("pareto", shape=2, scale=0.5)}
    generator = LifeTesting(causes=causes, units=1)

    def cdf(t):
        return 1 - stats.norm.sf(t, 1, 2) * stats.pareto.sf(t, 2, scale=0.5)

    assert stats.kstest(drawn(generator), cdf).pvalue > 1e-3
    assert_allclose(cdf([generator.truth(f"quantile@{share}") for share in SHARES]), SHARES)
    above = mp.quad(lambda t: 1 - cdf(float(t)), [0, 0.5, 2, 30])
    below = mp.quad(lambda t: cdf(float(t)), [-30, 0])
    assert generator.truth("mean") == pytest.approx(above - below, rel=1e-6)


def test_a_formula_that_is_a_law_above_zero_keeps_that_support():
    for key, text in [
        ("cdf", "1 - exp(-(t/s)^k)"),
        ("cdf", "exp(-(s/t)^k)"),
        ("cdf", "normal_cdf((log(t) - m) / s)"),
        ("cdf", "tanh(t/s)"),
        ("survival", "1 - p + p * exp(-t)"),
        ("survival", "(1 + a*t)^-b"),
        ("cumulative_hazard", "exp(a*t - b/t)"),
        ("quantile", "-a * log(1 - u)"),
    ]:
        found = as_distribution(Formula(**{key: text}))
        assert (found.support, found.ends) == ((0, math.inf), ("", "")), text


GEOMETRIC = named("geometric", p=0.3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (law("cdf", "(t-a)/(b-a)", a=4, b=1), "its support, from 4 to 1, is empty"),
        (law("cdf", "a * t", {"support": [0, "t"]}, a=1), "may hold parameters, but not t"),
        (law("cdf", "a * t", {"support": [1, 0]}, a=1), "give the lower end first"),
        (law("pmf", "a^-t", {"support": [0.5, 3]}, a=2), "must be whole numbers"),
        pytest.param(law("pmf", "a^-t", a=2), "its sum from 0 to inf is 2, not 1", marks=SLOW),
        (named({"name": "pareto", **WHOLE}, shape=1, scale=1), "discrete law must be numbers"),
        (named({"name": "weibul", **WHOLE}), "Did you mean 'weibull'"),
        (GEOMETRIC | {"plan": {"end_time": 2.5}}, "end_time must be whole"),
        (GEOMETRIC | {"plan": {"inspections": [1, 2.5]}}, "inspections must be whole"),
        (GEOMETRIC | {"estimands": ["hazard@1.5"]}, "needs a whole number"),
        ({"causes": {"a": GEOMETRIC, "b": GEOMETRIC}}, "two could strike at once"),
        (GEOMETRIC | {"plan": {"censoring": named("normal", mu=1, sigma=1)}}, "times below 0"),
    ],
)
def test_a_support_that_cannot_be_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        LifeTesting(**settings, units=5)


@pytest.mark.parametrize(("name", "why"), [("normal", "times below 0"), ("poisson", "is discrete")])
def test_a_repairable_system_needs_times_above_zero(name, why):
    with pytest.raises(ValueError, match=why):
        Repairable(intensity=name, parameters={}, end_time=1)


def test_a_discrete_law_above_zero_does_not_pass_as_continuous():
    counts = {"pmf": "p * (1 - p)^(t - 1)", "support": [1, "inf"], "bounds": {"p": [0, 1]}}
    values = {"parameters": {"p": 0.3}}
    with pytest.raises(ValueError, match="is discrete"):
        Repairable(intensity=counts, **values, end_time=20)
    with pytest.raises(ValueError, match="needs a continuous law"):
        LifeTesting(distribution=counts, **values, units=5, estimands=["replacement_period@2"])
