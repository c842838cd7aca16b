"""Laws as papers print them: by any function, with kinks, cure shares, and tails without digits."""

import logging
import math

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import simstudy
from simstudy import InputError
from simstudy.estimators.general.mle import Mle
from simstudy.generators.lifetimes import LifeTesting
from simstudy.generators.repairable import Repairable
from simstudy.models.compiler import loading
from simstudy.models.estimands import Estimands
from simstudy.models.formula import FUNCTIONS
from simstudy.models.model import Model
from simstudy.models.quantities import NO_DIGITS
from simstudy.models.settings import Formula, as_law
from tests.models.catalogue import CATALOGUE, Reference, law

SLOW = pytest.mark.slow
QUICK = ["Marshall-Olkin Lomax", "step-stress Weibull", "Lindley", "power-Pareto"]
SHARES = [0.001, 0.1, 0.5, 0.9, 0.9999]


def some(names, quick):
    return [pytest.param(name, marks=[] if name in quick else SLOW) for name in names]


@pytest.mark.parametrize("name", some(CATALOGUE, QUICK))
def test_truths_agree_with_mpmath_and_draws_follow_the_law(name):
    generator = LifeTesting(**CATALOGUE[name], units=1)
    times = [generator.truth(f"quantile@{share}") for share in SHARES]
    hazards = [generator.truth(f"hazard@{t!r}") for t in times]
    with mp.workdps(35):
        exact = Reference(CATALOGUE[name], [*times, *[5] * ("step" in name)])
        for share, t, hazard in zip(SHARES, map(mp.mpf, times), hazards, strict=True):
            # To the first order, this is the quantile's relative error.
            assert abs(exact.survival(t) / (1 - share) - 1) / (t * hazard) < 1e-6
            assert abs(exact.hazard(t) / hazard - 1) < 1e-6
        if name == "half-Cauchy":
            assert math.isnan(generator.truth("mean"))
        else:
            assert abs(exact.mean() / generator.truth("mean") - 1) < 1e-6
    drawn = generator.generate(np.random.default_rng(1), 20_000).data.time
    for share, t in zip(SHARES[:-1], times, strict=False):
        assert abs(np.mean(drawn <= t) - share) < 4 * math.sqrt(share * (1 - share) / 20_000)


BURR = {
    "survival": "(1 + (t/s)^c)^-k",
    "density": "c * k * (t/s)^c / t * (1 + (t/s)^c)^(-k-1)",
    "hazard": "c * k * (t/s)^c / t / (1 + (t/s)^c)",
    "quantile": "s * ((1-u)^(-1/k) - 1)^(1/c)",
}
PLANS = {
    "censored": {"failures": 40, "removals": "equal"},
    "inspected": {"inspections": [0.5, 1, 2, 4], "entry": {"times": [0, 0.3]}},
}


@pytest.mark.parametrize("plan", some(PLANS, ["censored"]))
@pytest.mark.parametrize("kind", some(list(BURR)[1:], ["density"]))
def test_a_law_gives_the_same_data_and_fits_however_it_is_typed(kind, plan):
    def fitted(kind):
        settings = law(kind, BURR[kind], s=2, c=1.5, k=1.2) | {"estimands": ["quantile@0.1"]}
        generator = LifeTesting(**settings, units=60, plan=PLANS[plan])
        data = generator.generate(np.random.default_rng(1), 4).data
        return data.time, Mle(fixed={"k": 1.2}).estimate(data)

    (times, found), (closed_times, closed) = fitted(kind), fitted("survival")
    assert_allclose(times, closed_times, rtol=1e-9)
    for name, result in closed.items():
        assert np.isfinite(result.se).all()
        assert_allclose([found[name].estimate, found[name].se], [result.estimate, result.se], 1e-6)


INTENSITIES = {
    "closed": ("a * b * t^(b-1) + 0.3 * exp(-b*t)", "a * t^b + 0.3 * (1 - exp(-b*t)) / b"),
    "numerical": ("a * t / (1 + b*t)", "a * (t - log1p(b*t) / b) / b"),
    "bounded": ("9 * a * b^2 * t * exp(-b*t)", "9 * a * (1 - (1 + b*t) * exp(-b*t))"),
}


@pytest.mark.parametrize("name", some(INTENSITIES, []))
def test_an_intensity_gives_the_histories_and_fits_of_its_mean_function(name):
    def fitted(key, formula):
        repair = {"type": "ara", "rho": 0.3}
        values = {"intensity": {key: formula}, "parameters": {"a": 3, "b": 1.4}}
        generator = Repairable(**values, repair=repair, systems=12, end_time=3)
        data = generator.generate(np.random.default_rng(1), 2).data
        return data.fleet.time, Mle(fixed={"b": 1.4}).estimate(data)["a"]

    (times, found), (closed_times, closed) = map(fitted, ("intensity", "mean"), INTENSITIES[name])
    assert_allclose(times, closed_times, rtol=1e-7)
    assert_allclose([found.estimate, found.se], [closed.estimate, closed.se], 1e-5, equal_nan=False)


MPMATH = {
    "lgamma": mp.loggamma,
    "digamma": mp.digamma,
    "trigamma": lambda x: mp.psi(1, x),
    "normal_cdf": mp.ncdf,
    "gamma_cdf": lambda x, a: mp.gammainc(a, 0, x, regularized=True),
    "beta_cdf": lambda x, a, b: mp.betainc(a, b, 0, x, regularized=True),
    **{"abs": abs, "min": min, "max": max},
}


@pytest.mark.parametrize("name", some(FUNCTIONS, ["tan", "atan", "min"]))
def test_each_function_has_its_value_and_derivatives(name):
    """In a kernel, up to the second order; and in an estimand, up to the first."""
    first, times = "a * t", np.array([1e-5, 0.1, 0.5, 0.8])
    if name in ("sin", "cos", "tan", "atan", "asinh", "tanh", "sinh", "cosh", "erf", "abs"):
        first, times = "a * t - b", np.array([0.1, 0.7, 3, 5, 40][: 4 if name == "erf" else 5])
    first += " + 1" * (name == "acosh")
    text = f"{name}({', '.join([first, 'b', 'a + b'][: FUNCTIONS[name]])}) + a * b"
    function = MPMATH.get(name) or getattr(mp, name)

    def exact(t, *u):
        values = {"t": mp.mpf(t), "a": mp.exp(u[0]), "b": mp.exp(u[1]), name: function}
        return eval(text, values)

    typed, u = as_law(Formula(mean=text)), np.log([1.1, 0.6])
    orders = (0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)
    with mp.workdps(30):
        expected = [[mp.diff(lambda *x, t=t: exact(t, *x), u, n) for t in times] for n in orders]
    expected = np.array(expected, dtype=float)
    assert_allclose(typed.terms(times, u)[0], expected, rtol=1e-9, atol=1e-12)
    (found,) = Estimands({"x": text.replace("* t", "* 0.1")}, Model.of(typed)).at(u[None]).values()
    assert_allclose([*found.value, *found.gradient[0]], expected[:3, times == 0.1][:, 0], rtol=1e-7)


def test_the_mean_of_a_cdf_without_digits_is_right_or_says_so():
    for k, mean in (0.8, math.nan), (1.1, 4.310959), (1.5, 0.994442):
        settings = CATALOGUE["Marshall-Olkin Lomax"] | {"parameters": {"k": k, "a": 0.4}}
        generator = LifeTesting(**settings, units=1, estimands=["mean"])
        assert generator.truth("mean") == pytest.approx(mean, rel=1e-6, nan_ok=True)
        assert generator.version == 2
    assert math.isnan(generator.truth("hazard@1e12"))
    assert generator.truth("hazard@1000") == pytest.approx(1.5 / 1001 / (1 - 0.6 * 1001**-1.5))


@SLOW
def test_a_tail_that_is_no_power_and_has_no_digits_has_no_mean():
    lognormal = "normal_cdf(log(t) / s)"
    typed = as_law(Formula(cdf=f"{lognormal} / (a + (1 - a) * {lognormal})"))
    found = Estimands(["mean"], Model.of(typed)).at(np.log([[0.3, 0.5], [4, 0.5]]))["mean"]
    assert np.isnan(found.value).tolist() == found.notes[NO_DIGITS].tolist() == [False, True]
    assert np.isfinite(found.gradient[0]).all()


@SLOW
def test_a_kink_that_is_typed_with_a_root_of_a_square_is_fitted():
    text = "((t + 5 - sqrt((t - 5)^2)) / (2 * a) + (t - 5 + sqrt((t - 5)^2)) / (2 * b))^k"
    settings = law("cumulative_hazard", text, a=7, b=3, k=2)
    data = LifeTesting(**settings, units=50).generate(np.random.default_rng(1), 100).data
    found = Mle().estimate(data)
    plain = Mle(distribution=CATALOGUE["step-stress Weibull"]["distribution"])
    assert np.isfinite(found["k"].se).all()
    same = plain.solve(plain.problem(data, shown="all")).quantities["k"].value
    assert_allclose(found["k"].estimate, same, rtol=1e-6)


CURE = {"survival": "1 - p + p * exp(-(t / scale)^shape)", "bounds": {"p": [0, 1]}}
CURED = {"distribution": CURE, "parameters": {"p": 0.6, "shape": 1.5, "scale": 2}}


@pytest.mark.parametrize("plan", [{"end_time": 5}, {"censoring": {"times": [5]}}])
@pytest.mark.parametrize("causes", [1, pytest.param(2, marks=SLOW)])
def test_a_share_that_never_fails_is_censored(plan, causes):
    laws = CURED if causes == 1 else {"causes": {"a": CURED, "b": CURED}}
    generator = LifeTesting(**laws, units=20, plan=plan)
    tests = generator.generate(np.random.default_rng(1), 1000).data
    for t in 1, 3, 4.5:
        share = 1 - (0.4 + 0.6 * stats.weibull_min.sf(t, 1.5, scale=2)) ** causes
        seen = np.sum(tests.failed & (tests.time <= t)) / 20_000
        assert abs(seen - share) < 4 * math.sqrt(share * (1 - share) / 20_000)
    assert np.isnan([generator.truth("mean"), generator.truth("quantile@0.9")]).all()


@pytest.mark.parametrize(
    "plan", [{}, {"failures": 2}, {"failures": 2, "end_time": 3, "stop": "last"}]
)
def test_a_share_that_never_fails_needs_a_plan_that_ends(plan):
    with pytest.raises(ValueError, match=r"levels off at 0\.4, so the test might never end"):
        LifeTesting(**CURED, units=20, plan=plan)


def test_meekers_limited_failure_population(outside):
    table = pd.read_csv(outside / "life_tests" / "limited_population.csv")
    found = simstudy.fit(table, "mle", settings={"distribution": CURE})
    estimates = found.set_index("parameter")["estimate"]
    expected = {"p": 0.00674445, "shape": 0.495976, "scale": 28.3672, "log_likelihood": -293.03289}
    assert estimates[list(expected)].to_dict() == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ({"density": "exp(-a * t)"}, "its integral from 0 to inf is 0.5, not 1"),
        pytest.param({"density": "a / (1 + t)"}, "to inf is not finite", marks=SLOW),
        pytest.param({"pdf": "a * cos(t) * exp(-t)"}, "below 0", marks=SLOW),
        pytest.param({"hazard": "a - t"}, "below 0", marks=SLOW),
        pytest.param({"hazard": "a / t"}, "its integral is nan", marks=SLOW),
        ({"quantile": "2 * a * u"}, "it is 4 at u = 1, but the support ends at inf"),
        pytest.param({"quantile": "2 * a - log(1 - u)"}, "it is 4 at u = 0, but", marks=SLOW),
        pytest.param({"quantile": "-a * log(u)"}, "where it falls", marks=SLOW),
        pytest.param(
            {"quantile": "a * log(u / (1 - u))", "support": [1, math.inf]},
            "outside the support",
            marks=SLOW,
        ),
        ({"quantile": "a * t"}, "must use the probability, which is called u"),
        ({"cdf": "1 - exp(-a * x)"}, "give that as variable"),
        ({"hazard": "+".join(f"a * abs(t - {n})" for n in range(6))}, "the limit is 5"),
        ({"cdf": "beta_cdf(0.5, a, t)"}, "must not depend on t"),
        ({"cdf": "gamma_cdf(a, t)"}, "must not depend on t"),
        ({"survival": "exp(-t)"}, "has 0 parameters"),
        ({"cdf": "t*" + "*".join(f"a{n}" for n in range(21))}, "has 21 parameters"),
    ],
)
def test_what_is_no_law_is_refused_with_its_fault(typed, message):
    with pytest.raises(ValueError, match=message):
        LifeTesting(distribution=typed, parameters={"a": 2}, units=1)


def test_a_new_formula_says_that_it_compiles_and_a_vast_one_is_refused(
    caplog, monkeypatch, tmp_path
):
    monkeypatch.setenv("SIMSTUDY_CACHE_DIR", str(tmp_path))
    typed = as_law(Formula(cumulative_hazard="12345 * a * t"))
    with caplog.at_level(logging.INFO, "simstudy"):
        typed.cumulative_hazard(1, [1]), typed.hazard(1, [1])
    assert caplog.messages == ["Compiling 12345 * a * t. That is done once."]
    monkeypatch.setattr(loading, "_MOST_INSTRUCTIONS", 10)
    with pytest.raises(InputError, match="too large to compile"):
        typed.inverse(1, [1])


@pytest.mark.slow
def test_derivatives_that_are_too_large_to_compile_are_refused_before_any_work():
    terms = (
        f"(t/a{k % 10})^b{k % 10} * exp(-{k + 1} / (1 + t * a{(k + 3) % 10}))" for k in range(20)
    )
    generator = {
        "name": "lifetimes",
        "distribution": {"cumulative_hazard": " + ".join(terms)},
        "parameters": {f"{name}{k}": 1 + k / 4 for name in "ab" for k in range(10)},
        "units": 50,
    }
    with pytest.raises(InputError, match="too large to compile"):
        simstudy.run({"generator": generator, "estimators": {"mle": {"name": "mle"}}}, n_jobs=1)


@pytest.mark.parametrize(
    ("law", "define"),
    [
        ({"cdf": "F"}, {"F": "2 / 3.14159265358979324 * atan(t^k)"}),
        ("exponential", {"rate": "-log(1 - 2 / 3.14159265358979324 * atan(t^k)) / t"}),
    ],
)
def test_a_formula_within_a_definition_is_no_built_in(law, define):
    settings = {"distribution": law, "define": define, "parameters": {"k": 1.1}}
    generator = LifeTesting(**settings, units=1, estimands=["mean"])
    assert generator.truth("mean") == pytest.approx(1 / math.cos(math.pi / 2.2), rel=1e-6)


@pytest.mark.parametrize(("text", "version"), [("2 * k", 1), ("2 * mean", 2)])
def test_the_version_follows_the_quantity_and_not_its_label(text, version):
    settings = CATALOGUE["Marshall-Olkin Lomax"] | {"parameters": {"k": 1.5, "a": 0.4}}
    assert LifeTesting(**settings, units=1, estimands={"my_mean": text}).version == version
