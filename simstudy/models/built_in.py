"""The built-in laws, which are formulas like any other."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from simstudy.models.law import Law
from simstudy.models.parameters import POSITIVE, REAL, UNIT, Range
from simstudy.models.supports import End, with_support

_WEIBULL = "(t / scale)^shape"
_STANDARD = "(t - mu) / sigma"
_BOUNDS: Mapping[str, Range] = {"p": UNIT} | dict.fromkeys(
    ("mu", "threshold", "intercept", "slope"), REAL
)


class _Row(NamedTuple):
    name: str
    parameters: str
    kind: str
    formula: str
    support: tuple[End, End] = POSITIVE
    discrete: bool = False


def _laws(*rows: tuple[Any, ...]) -> dict[str, Law]:
    laws = {}
    for name, names, kind, formula, support, discrete in (_Row(*row) for row in rows):
        parameters = tuple(names.split())
        bounds = tuple(_BOUNDS.get(each, POSITIVE) for each in parameters)
        law = Law(name, kind, formula, parameters, bounds, discrete=discrete)
        laws[name] = with_support(law, support)
    return laws


DISTRIBUTIONS = _laws(
    ("exponential", "rate", "cumulative_hazard", "rate * t"),
    ("weibull", "shape scale", "cumulative_hazard", _WEIBULL),
    ("lognormal", "mu sigma", "cdf", "normal_cdf((log(t) - mu) / sigma)"),
    ("loglogistic", "shape scale", "survival", "1 / (1 + (t / scale)^shape)"),
    ("gamma", "shape rate", "cdf", "gamma_cdf(rate * t, shape)"),
    ("gompertz", "shape rate", "cumulative_hazard", "shape * (exp(rate * t) - 1)"),
    ("lomax", "shape rate", "survival", "(1 + rate * t)^-shape"),
    ("lindley", "rate", "survival", "(1 + rate * t / (1 + rate)) * exp(-rate * t)"),
    ("generalized_exponential", "shape rate", "cdf", "(1 - exp(-rate * t))^shape"),
    ("inverse_weibull", "shape scale", "cdf", "exp(-(scale / t)^shape)"),
    ("exponentiated_weibull", "shape scale power", "cdf", f"(1 - exp(-{_WEIBULL}))^power"),
    ("generalized_gamma", "shape scale power", "cdf", "gamma_cdf((t / scale)^power, shape)"),
    (
        "inverse_gaussian",
        "location shape",
        "survival",
        "normal_cdf(sqrt(shape / t) * (1 - t / location))"
        " - exp(2 * shape / location) * normal_cdf(-sqrt(shape / t) * (1 + t / location))",
    ),
    ("birnbaum_saunders", "shape scale", "cdf", "normal_cdf(2 * sinh(log(t / scale) / 2) / shape)"),
    ("normal", "mu sigma", "cdf", f"normal_cdf({_STANDARD})", REAL),
    ("logistic", "mu sigma", "survival", f"1 / (1 + exp({_STANDARD}))", REAL),
    ("smallest_extreme_value", "mu sigma", "cumulative_hazard", f"exp({_STANDARD})", REAL),
    (
        "weibull_3",
        "shape scale threshold",
        "cumulative_hazard",
        "((t - threshold) / scale)^shape",
        ("threshold", math.inf),
    ),
    ("pareto", "shape scale", "survival", "(scale / t)^shape", ("scale", math.inf)),
    ("geometric", "p", "survival", "(1 - p)^t", POSITIVE, True),
    ("poisson", "rate", "pmf", "exp(-rate) * rate^t / gamma(t + 1)", POSITIVE, True),
)

INTENSITIES = _laws(
    ("constant", "rate", "cumulative_hazard", "rate * t"),
    ("power_law", "shape scale", "cumulative_hazard", _WEIBULL),
    ("log_linear", "intercept slope", "mean", "exp(intercept) * (exp(slope * t) - 1) / slope"),
    ("goel_okumoto", "total rate", "mean", "total * (1 - exp(-rate * t))"),
    ("bounded", "limit scale", "mean", "limit * (t - scale * (1 - exp(-t / scale)))"),
)
