"""The likelihood of a complete sample from a typed formula, and its maxima, by SciPy alone."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

_STEP, _IMAGINARY = 1e-5, 1e-40
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


_FUNCTIONS = {
    **{name: getattr(np, name) for name in ["exp", "log", "sqrt", "sin", "tanh", "sinh", "arctan"]},
    **{name: getattr(special, name) for name in ["erf", "gamma", "beta"]},
    **{"ln": np.log, "abs": np.abs, "min": np.minimum, "max": np.maximum},
    "normal_cdf": special.ndtr,
}


def _weibull_parts(t, s, k):
    """Return the logs of a Weibull law's density, cdf and survival function."""
    z = (t / s) ** k
    log_cdf = np.where(z > 1, np.log1p(-np.exp(-z)), np.log(-np.expm1(-z)))
    return np.log(k * z / t) - z, log_cdf, -z


def _kumaraswamy_weibull(t, a, b, k, s):
    density, cdf, survival = _weibull_parts(t, s, k)
    rest = np.where(survival + np.log(a) < -40, survival + np.log(a), np.log(-np.expm1(a * cdf)))
    return np.log(a * b) + density + (a - 1) * cdf + (b - 1) * rest


def _beta_weibull(t, a, b, k, s):
    density, cdf, survival = _weibull_parts(t, s, k)
    return density + (a - 1) * cdf + (b - 1) * survival - special.betaln(a, b)


#: As printed, these cdfs have no digits left at some of their maxima, where b is small.
LOG_DENSITIES = {"Kumaraswamy-Weibull": _kumaraswamy_weibull, "beta-Weibull": _beta_weibull}


class End(NamedTuple):
    """Where a search ended. It is regular if that is a strict maximum inside the bounds."""

    x: np.ndarray
    value: float
    regular: bool


class TypedLikelihood:
    """A function of points x (n, P): each parameter's logarithm, or its logit between bounds."""

    def __init__(self, settings, times, log_density=None):
        typed = settings["distribution"]
        self.kind, text = next(iter(typed.items()))
        text = text.translate(str.maketrans("[]–", "()-")).replace("^", "**")  # noqa: RUF001
        variable = typed.get("variable", "u" if self.kind == "quantile" else "t")
        self.names, self.bounds = list(settings["parameters"]), typed.get("bounds", {})
        self.formula = eval(f"lambda {variable}, {', '.join(self.names)}: {text}", _FUNCTIONS)
        if log_density:
            self.kind, self.formula = "log_density", log_density
        self.t = np.sort(times)

    def point(self, values):
        def unbounded(name):
            low, high = self.bounds.get(name, (0, np.inf))
            return np.log((values[name] - low) / (high - values[name] if high < np.inf else 1))

        return np.array([unbounded(name) for name in self.names])

    def natural(self, name, x):
        if name not in self.bounds:
            return np.exp(x)
        low, high = self.bounds[name]
        return low + (high - low) * special.expit(x)

    @np.errstate(all="ignore")
    def __call__(self, points):
        columns = np.atleast_2d(points).T[..., None]
        values = [self.natural(*each) for each in zip(self.names, columns, strict=True)]
        total = self._log_density(lambda t: self.formula(t, *values)).sum(axis=1)
        return np.where(np.isfinite(total), total, -1e10)

    def _log_density(self, f):
        t = self.t
        if self.kind == "log_density":
            return f(t)
        if self.kind in ("pdf", "density"):
            return np.log(f(t))
        if self.kind == "hazard":  # Gauss's rule between the times, and in panels down towards 0
            cuts = np.sort([*t, *t[0] * 0.5 ** np.arange(1, 40), *np.linspace(t[0], t[-1], 30)])
            half = np.diff(cuts)[:, None] / 2
            later = len(t) - np.searchsorted(t, cuts[1:, None])
            nodes, weights = cuts[:-1, None] + half * (1 + _NODES), half * _WEIGHTS * later
            return np.log(f(t)) - (f(nodes.ravel()) @ weights.ravel())[:, None] / len(t)
        if self.kind == "quantile":
            logit = np.zeros_like(t)
            for width in 32 * 0.5 ** np.arange(1, 9):
                logit = logit + np.where(f(special.expit(logit)) < t, width, -width)
            for _ in range(5):
                u = special.expit(logit)
                z = f(u + 1j * _IMAGINARY)
                logit = logit + (t - z.real) * _IMAGINARY / (z.imag * u * (1 - u))
            return np.where(np.abs(z.real / t - 1) < 1e-9, -np.log(z.imag / _IMAGINARY), np.nan)
        z = f(t + 1j * _IMAGINARY)
        slope = z.imag / _IMAGINARY
        if self.kind == "cumulative_hazard":
            return np.log(slope) - z.real
        return np.log(slope if self.kind == "cdf" else -slope)

    def _with_gradient(self, x):
        moves = _STEP * np.eye(len(x))
        values = self(np.vstack([x, x + moves, x - moves]))
        up, down = np.split(values[1:], 2)
        return values[0], (up - down) / (2 * _STEP)

    @np.errstate(all="ignore")
    def search(self, start):
        """BFGS, with a first step as short as the sample's size makes apt."""

        def cost(x):
            value, gradient = self._with_gradient(x)
            return -value / len(self.t), -gradient / len(self.t)

        options = {"gtol": 1e-7, "maxiter": 200}
        x = optimize.minimize(cost, start, jac=True, method="BFGS", options=options).x
        value, gradient = self._with_gradient(x)
        moves = 1e-3 * np.eye(len(x))
        rows = [self._with_gradient(x - m)[1] - self._with_gradient(x + m)[1] for m in moves]
        information = (np.array(rows) + np.transpose(rows)) / 4e-3
        # No logarithm has a standard error above 30, and Newton's method would go no further.
        regular = value > -1e10 and np.isfinite(information).all()
        regular = regular and np.linalg.eigvalsh(information)[0] > 1e-3
        regular = regular and np.abs(np.linalg.solve(information, gradient)).max() < 0.01
        return End(x, value, bool(regular))

    def searches(self, truth, starts, rng):
        """Search from the truth, then from points that differ by factors of about 4.5."""
        x = self.point(truth)
        return [self.search(x + 1.5 * (k > 0) * rng.normal(size=len(x))) for k in range(starts)]
