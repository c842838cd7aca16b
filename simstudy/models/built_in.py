"""The built-in laws, which are formulas like any other."""

from simstudy.models.law import Law
from simstudy.models.parameters import POSITIVE, REAL

_WEIBULL = "(t / scale)^shape"
_REAL_PARAMETERS = {"mu", "intercept", "slope"}


def _laws(*rows: tuple[str, str, str, str]) -> dict[str, Law]:
    laws = {}
    for name, names, kind, formula in rows:
        parameters = tuple(names.split())
        bounds = tuple(REAL if each in _REAL_PARAMETERS else POSITIVE for each in parameters)
        laws[name] = Law(name, kind, formula, parameters, bounds)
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
)

INTENSITIES = _laws(
    ("constant", "rate", "cumulative_hazard", "rate * t"),
    ("power_law", "shape scale", "cumulative_hazard", _WEIBULL),
    ("log_linear", "intercept slope", "mean", "exp(intercept) * (exp(slope * t) - 1) / slope"),
    ("goel_okumoto", "total rate", "mean", "total * (1 - exp(-rate * t))"),
    ("bounded", "limit scale", "mean", "limit * (t - scale * (1 - exp(-t / scale)))"),
)
