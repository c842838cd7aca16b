"""Compiled laws against their formulas in 250 digits, and against SciPy's distributions."""

import subprocess
import sys
from functools import cache

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from simstudy.models.built_in import DISTRIBUTIONS, INTENSITIES
from simstudy.models.compiler.interface import LifeTestKernel
from simstudy.models.formula import parse
from simstudy.models.likelihood.row_sums import ascended, row_sums
from simstudy.models.parameters import slopes, to_bounded, to_unbounded

LITERAL = {
    "+": lambda x, y: x + y,
    "-": lambda x, y: x - y,
    "*": lambda x, y: x * y,
    "/": lambda x, y: x / y,
    "^": mp.power,
    "negative": lambda x: -x,
    "normal_cdf": mp.ncdf,
    "gamma_cdf": lambda x, a: x**a * mp.exp(-x) * mp.hyp1f1(1, a + 1, x) / mp.gamma(a + 1),
}
FAR = [1e-80, 1e-12, 1e-3, 0.3, 2, 15, 60, 200]
# In these, terms cancel only in the numbers, so that the error is small but not relatively so.
NEAR = dict.fromkeys(
    ["mixture", "marshall_olkin", "transmuted", "alpha_power", "half_normal", "s_shaped"],
    (1e-3, 0.3, 2, 7),
)
NEAR["inverse_gaussian"] = FAR[:-1]
QUICK = ["weibull", "generalized_exponential", "gamma", "log_linear", "unit_logistic"]
OTHERS = "chen kumaraswamy burr dagum modified_weibull additive_weibull flexible_weibull pareto"
OTHERS += " nadarajah_haghighi half_logistic birnbaum_saunders generalized_gamma weibull_by_mean"
# test_supports.py has the others.
POSITIVE_LAWS = [name for name, law in DISTRIBUTIONS.items() if law.is_positive and not law.moves]
EVERY = [
    pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow)
    for name in dict.fromkeys(
        [*QUICK, *POSITIVE_LAWS, *INTENSITIES, *OTHERS.split(), "musa_okumoto", *NEAR]
    )
]


def exact_terms(law, t, u):
    """Return the terms of H and log h in (u, t), by differences of the literal formula."""
    tree, step = parse(law.formula), mp.mpf(10) ** -30

    def literal(node, values):
        if not node.operands:
            return values[node.name] if node.name else mp.mpf(repr(node.constant))
        function = LITERAL.get(node.operation) or getattr(mp, node.operation)
        return function(*(literal(operand, values) for operand in node.operands))

    def parameter(x, low, high):
        if high == np.inf:
            return x if low == -np.inf else low + mp.exp(x)
        return low + (high - low) / (1 + mp.exp(-x))

    @cache
    def cumulative(*moves):
        point = [mp.mpf(x) + step * move for x, move in zip(u, moves, strict=False)]
        theta = [parameter(x, *ends) for x, ends in zip(point, law.bounds, strict=True)]
        values = dict(zip(law.parameters, theta, strict=True), t=t * (1 + step * moves[-1]))
        value = literal(tree, values)
        return -mp.log({"survival": value, "cdf": 1 - value}[law.kind]) if probability else value

    def by(function, n):
        def slope(*moves):
            up, down = ([m + d * (k == n) for k, m in enumerate(moves)] for d in (1, -1))
            return (function(*up) - function(*down)) / (2 * step * (t if n == len(u) else 1))

        return slope

    def log_hazard(*moves):
        return mp.log(by(cumulative, len(u))(*moves))

    def terms(f):
        functions = [f, *(by(f, i) for i in variables)]
        functions += [by(by(f, i), j) for i in variables for j in range(i + 1)]
        return np.array([float(function(*[0] * len(variables))) for function in functions])

    probability, variables = law.kind in ("survival", "cdf"), range(len(u) + 1)
    with mp.workdps(250):
        return terms(cumulative), terms(log_hazard)


def assert_exact(law, t, u, error=1e-11):
    """Derivatives in t are compared per unit of the time's distance from the support's ends."""
    unit = [1] * len(u) + [min(t - law.support[0], law.support[1] - t)]
    units = np.r_[1, unit, np.outer(unit, unit)[np.tril_indices(len(unit))]]
    cumulative, log_hazard = (terms * units for terms in exact_terms(law, t, u))
    found = [terms * units for terms in law.terms(t, u, time=True)]
    assert found[0][0] == pytest.approx(cumulative[0], rel=error, abs=0), (t, u)
    assert found[1][0] == pytest.approx(log_hazard[0], rel=1e-12, abs=error), (t, u)
    assert found[0] == pytest.approx(cumulative, rel=1e-8, abs=1e-8 * cumulative[0]), (t, u)
    assert found[1] == pytest.approx(log_hazard, rel=1e4 * error, abs=1e4 * error), (t, u)


@pytest.mark.parametrize("name", EVERY)
def test_values_and_derivatives_far_into_both_tails(law, name):
    law = law(name)
    for u in [0.9, -0.4, 0.5, 0.1], [-0.3, 1.2, 1.1, -0.2]:
        u = u[: len(law.parameters)]
        theta = law.checked(dict(zip(law.parameters, to_bounded(u, law.bounds), strict=True)))
        times = law.inverse(NEAR.get(name, FAR), theta)
        start, end = law.support
        usable = times[(start * 1.0001 + 1e-150 < times) & (times < min(end * 0.9999, 1e150))]
        assert len(usable) >= 2
        for t in usable:
            assert_exact(law, t, u)


@pytest.mark.parametrize("name", EVERY)
def test_the_inverse_is_exact_to_rounding(law, name):
    law, rng = law(name), np.random.default_rng(1)
    theta = to_bounded(rng.uniform(-1.5, 1.5, (200, len(law.parameters))), law.bounds)
    levels = NEAR.get(name, FAR)
    targets = np.exp(rng.uniform(np.log(levels[0]) / 2, np.log(levels[-1]), (200, 20)))
    t = law.inverse(targets, theta)
    assert not np.isnan(t).any()
    before, after = (
        law.cumulative_hazard(np.clip(t * factor, 1e-300, 1e300), theta)
        for factor in (1 - 1e-12, 1 + 1e-12)
    )
    assert ((before <= targets * (1 + 1e-11)) | (t < 1e-300)).all()
    assert ((after >= targets * (1 - 1e-11)) | (t > 1e300)).all()
    ends = law.inverse([0, np.inf, np.nan, -1], theta[0])
    np.testing.assert_array_equal(ends, [*law.support, np.nan, np.nan])
    assert np.isnan(law.inverse(1, theta[0] * np.nan))


@pytest.mark.parametrize("slope", [0, 1e-12, -1e-7, 0.4, -0.6, -30])
def test_a_log_linear_intensity_is_accurate_at_any_slope(law, slope):
    found = law("log_linear").terms(2, [0.3, slope], time=True)
    exact = exact_terms(law("log_linear"), 2, [0.3, slope or 1e-40])
    assert np.ravel(found) == pytest.approx(np.ravel(exact), rel=1e-13, abs=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [0.003, 0.5, 1, 2, 9.5, 30, 400, 20_000])
def test_the_gamma_law_has_any_shape(law, shape):
    probable = stats.gamma(shape).isf([0.6, 0.1, 1e-4, 1e-30])
    for t in [*probable[probable > 1e-100], shape + 1.999, shape + 2.001]:
        assert_exact(law("gamma"), t, [np.log(shape), 0], error=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "theta", "reference"),
    [
        ("exponential", [2], stats.expon(scale=0.5)),
        ("weibull", [1.5, 2], stats.weibull_min(1.5, scale=2)),
        ("lognormal", [-1, 2], stats.lognorm(2, scale=np.exp(-1))),
        ("loglogistic", [1.5, 2], stats.fisk(1.5, scale=2)),
        ("gamma", [1.5, 2], stats.gamma(1.5, scale=0.5)),
        ("gompertz", [1.5, 2], stats.gompertz(1.5, scale=0.5)),
        ("lomax", [1.5, 2], stats.lomax(1.5, scale=0.5)),
        ("generalized_exponential", [1.5, 2], stats.exponweib(1.5, 1, scale=0.5)),
        ("inverse_weibull", [1.5, 2], stats.invweibull(1.5, scale=2)),
        ("exponentiated_weibull", [1.5, 2, 3], stats.exponweib(3, 1.5, scale=2)),
    ],
)
def test_built_in_distributions_are_scipys(law, name, theta, reference):
    p = np.linspace(0.001, 0.999, 500)
    t = reference.ppf(p)
    assert law(name).inverse(-np.log1p(-p), theta) == pytest.approx(t, rel=1e-11)
    assert law(name).hazard(t, theta) == pytest.approx(reference.pdf(t) / (1 - p), rel=1e-11)


@pytest.mark.slow
def test_the_other_built_ins_have_their_hazards(law):
    t = np.array([0.1, 1, 7])
    assert law("lindley").hazard(t, [2]) == pytest.approx(4 * (1 + t) / (3 + 2 * t))
    assert law("goel_okumoto").hazard(t, [9, 2]) == pytest.approx(18 * np.exp(-2 * t))
    assert law("bounded").hazard(t, [9, 2]) == pytest.approx(9 - 9 * np.exp(-t / 2))
    assert law("goel_okumoto").inverse([9.1, 1e9], [9, 2]).tolist() == [np.inf] * 2
    assert law("log_linear").inverse(0.51, [0, -2]) == np.inf


def test_times_outside_the_support(law):
    cumulative, log_hazard = law("unit_logistic").terms([-1, 0, 1, np.inf], [0, 0], time=True)
    assert cumulative[0].tolist() == [0, 0, np.inf, np.inf]
    assert (log_hazard[0] == -np.inf).all()
    assert not cumulative[1:].any()
    assert not log_hazard[1:].any()


def test_a_result_depends_on_neither_its_neighbours_nor_its_place(law):
    gamma, rng = law("gamma"), np.random.default_rng(2)
    u, t = rng.normal(size=(300, 2)) * 2, rng.exponential(size=(300, 37))
    u[::7] = np.nan
    terms, inverse = np.array(gamma.terms(t, u, time=True)), gamma.inverse(t, np.exp(u))
    for row in 1, 100, 299:
        np.testing.assert_array_equal(gamma.terms(t[row], u[row], time=True), terms[:, :, row])
        assert gamma.inverse(t[row, 5], np.exp(u[row])) == inverse[row, 5]


def test_a_walk_sums_each_lanes_own_rows_in_any_layout(law):
    weibull, rng = law("weibull"), np.random.default_rng(3)
    t, u, weights = rng.random((7, 5)), rng.normal(size=(37, 2)), rng.normal(size=(2, 7, 5))
    t[:, 4], weights[..., 4], weights[1] = np.nan, 0, weights[1, 0]
    sets, first, length = (
        rng.integers(7, size=37),
        rng.integers(2, size=37),
        rng.integers(5, size=37),
    )
    columns = {"time": np.asfortranarray(t), "log_time": np.log(t)}
    columns |= {"leaving": -weights[0], "failing": weights[1, :1]}
    sums = row_sums(LifeTestKernel(2), weibull, u, sets=sets, first=first, length=length, **columns)
    walked = (first[:, None] <= np.arange(4)) & (np.arange(4) < (first + length)[:, None])
    terms = np.array(weibull.terms(t[sets, :4], u))
    expected = np.einsum("fklr,flr->kl", terms, weights[:, sets, :4] * walked)
    assert sums == pytest.approx(expected, rel=1e-10)


def test_an_ascent_ends_at_the_maximum_or_stays_at_its_start(law):
    t = np.array([[1.0, 2, 6]] * 2)
    columns = {"time": t, "log_time": np.log(t), "leaving": 1.0}
    failed = np.array([[1.0], [0.0]])  # the second test has no failure, and so no maximum
    lanes = {"sets": np.arange(2), "first": 0, "length": 3, "failing": failed}
    found = ascended(LifeTestKernel(2), law("exponential"), np.zeros((2, 1)), **lanes, **columns)
    assert found[:, 0] == pytest.approx([np.log(3 / 9), 0], abs=1e-6)


def test_transforms_are_inverse_and_have_their_slopes():
    bounds = [(2, np.inf), (-1, 3), (-np.inf, 5), (-np.inf, np.inf)]
    u = np.random.default_rng(4).normal(size=(50, 4)) * 3
    assert to_unbounded(to_bounded(u, bounds), bounds) == pytest.approx(u, abs=1e-11)
    rise = to_bounded(u + 1e-5, bounds) - to_bounded(u - 1e-5, bounds)
    assert slopes(u, bounds) == pytest.approx(rise / 2e-5, rel=1e-6)


def test_a_warm_cache_needs_neither_sympy_nor_numba(law):
    code = (
        "import sys; from simstudy.models import estimands, settings\n"
        "print('llvmlite' in sys.modules, end=' ')\n"
        "print(settings.as_law('weibull').inverse(3, [2, 1]), {'sympy', 'numba'} & {*sys.modules})"
    )
    expected = f"False {law('weibull').inverse(3, [2, 1])} set()\n"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == expected
    )
