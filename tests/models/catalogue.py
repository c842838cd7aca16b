"""Laws from the literature, typed as they are printed, and their quantities by mpmath alone."""

from functools import cached_property

import mpmath as mp

UNIT = {"support": [0, 1]}
WEIBULL_CDF = "(1 - exp(-(t/s)^k))"


def law(kind, formula, more=None, **parameters):
    return {"distribution": {kind: formula, **(more or {})}, "parameters": parameters}


CATALOGUE = {
    # By the cdf
    "Marshall-Olkin Lomax": law("cdf", "(1-(1+t)^-k)/(1-(1-a)*(1+t)^-k)", k=1.1, a=0.4),
    "Poisson-exponential": law("cdf", "(exp(l*exp(-b*t)) - exp(l)) / (1 - exp(l))", l=2, b=1),
    "inverse Gaussian": law(
        "cdf",
        "normal_cdf(sqrt(l/t)*(t/m-1)) + exp(2*l/m)*normal_cdf(-sqrt(l/t)*(t/m+1))",
        m=1.5,
        l=2,
    ),
    "transmuted Weibull": law(
        "cdf",
        f"(1+l)*{WEIBULL_CDF} - l*{WEIBULL_CDF}^2",
        {"bounds": {"l": [-1, 1]}},
        l=0.5,
        s=2,
        k=1.5,
    ),
    "Kumaraswamy-Weibull": law("cdf", f"1 - [1 - {WEIBULL_CDF}^a]^b", a=2, b=1.5, k=1.5, s=1),
    "beta-Weibull": law("cdf", f"beta_cdf({WEIBULL_CDF}, a, b)", a=2, b=0.7, k=1.5, s=1),
    "alpha power exponential": law("cdf", "(a^(1-exp(-r*t)) - 1) / (a - 1)", a=3, r=0.7),
    "Dagum": law("cdf", "(1 + l*t^-d)^-b", l=2, d=2.5, b=0.7),
    "sine exponential": law(
        "cdf", "sin(1.5707963267948966 * (1 - exp(-r*x)))", {"variable": "x"}, r=0.8
    ),
    "half-Cauchy": law("cdf", "0.6366197723675814 * arctan(t/s)", s=2),
    "half-logistic power": law("cdf", "tanh(t/s)^a", s=2, a=1.7),
    "generalized half-normal": law("cdf", "erf((t/s)^a / sqrt(2))", s=2, a=1.3),
    "Topp-Leone": law("cdf", "t^v * (2 - t)^v", UNIT, v=0.6),
    # By the survival function or the cumulative hazard
    "Burr XII": law("survival", "[1 + (t/s)^c]^–k", s=2, c=1.5, k=0.9),  # noqa: RUF001
    "Weibull mixture": law(
        "survival",
        "p*exp(-(t/a)^b) + (1-p)*exp(-(t/c)^d)",
        {"bounds": {"p": [0, 1]}},
        p=0.3,
        a=1,
        b=2,
        c=8,
        d=5,
    ),
    "Nadarajah-Haghighi": law("survival", "exp(1 - (1 + l*t)^a)", l=0.5, a=0.6),
    "modified Weibull": law("cumulative_hazard", "a * t^b * exp(l*t)", a=0.3, b=0.6, l=0.2),
    "additive Weibull": law("cumulative_hazard", "(t/a)^b + (t/c)^d", a=8, b=0.5, c=3, d=5),
    "step-stress Weibull": law(
        "cumulative_hazard", "(min(t, 5)/a + max(t - 5, 0)/b)^k", a=7, b=3, k=2
    ),
    "sinh hazard": law("cumulative_hazard", "a * sinh(t/s)^k", a=0.5, s=2, k=0.8),
    # By the density
    "Lindley": law("pdf", "r^2 / (1 + r) * (1 + x) * exp(-r*x)", {"variable": "x"}, r=0.6),
    "weighted Lindley": law(
        "density", "r^(c+1) / ((r+c) * gamma(c)) * t^(c-1) * (1+t) * exp(-r*t)", r=0.8, c=0.4
    ),
    "Nakagami": law(
        "density", "2 * m^m / (gamma(m) * w^m) * t^(2*m-1) * exp(-m*t^2/w)", m=2.5, w=3
    ),
    "beta": law("density", "t^(a-1) * (1-t)^(b-1) / beta(a, b)", UNIT, a=0.6, b=0.4),
    "GB2": law(
        "density",
        "a * t^(a*p-1) / (b^(a*p) * beta(p, q) * (1 + (t/b)^a)^(p+q))",
        a=2,
        b=3,
        p=0.8,
        q=0.7,
    ),
    "unit gamma": law("density", "b^a / gamma(a) * t^(b-1) * (-ln(t))^(a-1)", UNIT, a=2.5, b=3),
    "log-Laplace": law("density", "exp(-abs(ln(t/m)) / s) / (2 * s * t)", m=2, s=0.4),
    # By the hazard
    "Gompertz-Makeham": law("hazard", "l + a * exp(b*t)", l=0.05, a=0.01, b=0.3),
    "Hjorth": law("hazard", "d*t + h / (1 + b*t)", d=0.05, h=0.5, b=2),
    "Siler": law("hazard", "a*exp(-b*t) + c + d*exp(f*t)", a=0.3, b=1.2, c=0.02, d=0.001, f=0.25),
    "Dhillon": law("hazard", "l * b * t^(b-1) / (1 + l * t^b)", l=0.5, b=2.5),
    # By the quantile function
    "power-Pareto": law("quantile", "c * u^a / (1-u)^b", c=2, a=0.6, b=0.3),
    "linear mean residual": law(
        "quantile", "-(c + m) * ln(1-u) - 2*c*u", {"bounds": {"c": [0, 1]}}, c=0.5, m=2
    ),
    "Govindarajulu": law("quantile", "(b+1)*u^b - b*u^(b+1)", UNIT, b=2),
}

_FUNCTIONS = {
    **{
        name: getattr(mp, name)
        for name in ["exp", "ln", "log", "sqrt", "sin", "tanh", "sinh", "erf", "gamma", "beta"]
    },
    **{"arctan": mp.atan, "normal_cdf": mp.ncdf, "abs": abs, "min": min, "max": max},
    "beta_cdf": lambda x, a, b: mp.betainc(a, b, 0, x, regularized=True),
    "gamma_cdf": lambda x, a: mp.gammainc(a, 0, x, regularized=True),
}


class Reference:
    """A typed law in many digits. ``breaks`` are times at which to cut its integrals."""

    def __init__(self, settings, breaks):
        typed = dict(settings["distribution"])
        self.end = mp.mpf(typed.pop("support", [0, mp.inf])[1])
        self.kind = next(iter(typed)).replace("pdf", "density")
        variable = typed.get("variable", "u" if self.kind == "quantile" else "t")
        text = next(iter(typed.values())).translate(str.maketrans("[]–", "()-"))  # noqa: RUF001
        values = {name: mp.mpf(value) for name, value in settings["parameters"].items()}
        self.formula = eval(f"lambda {variable}: {text.replace('^', '**')}", _FUNCTIONS | values)
        self.breaks = sorted(map(mp.mpf, breaks))

    def integral(self, function, upper):
        """In log t, or the logit, so that power laws at the ends do no harm."""
        bounded = self.end != mp.inf

        def line(t):
            return mp.log(t / (1 - t)) if bounded else mp.log(t)

        def integrand(x):
            t = 1 / (1 + mp.exp(-x)) if bounded else mp.exp(x)
            return function(t) * t * (1 - t if bounded else 1)

        cuts = [line(t) for t in self.breaks if t < upper]
        last = line(upper) if upper < self.end else self.far_end
        tail = [x for x in (2, 4, 8, 16, 32, 64, 128) if cuts and cuts[-1] < x < last]
        return mp.quad(integrand, [-200, -60, -20, *cuts, *tail, last], method="gauss-legendre")

    @cached_property
    def far_end(self):
        if self.end != mp.inf:
            return 70
        if self.kind == "hazard":
            return mp.log(self.breaks[-1]) + (12 if self.formula(self.breaks[-1]) < 0.5 else 1.5)
        small = self.formula if self.kind == "density" else self.survival
        power = 2 if self.kind == "density" else 1
        return next(
            (x for x in (4, 6, 8, 16, 64) if small(mp.exp(x)) * mp.exp(power * x) < 1e-14), 300
        )

    def probability(self, t):
        return mp.findroot(
            lambda u: self.formula(u) - t,
            (1e-9, 1 - 1e-9),
            solver="bisect",
            tol=1e-40,
            verify=False,
        )

    def survival(self, t):
        match self.kind:
            case "cdf":
                with mp.workdps(200):
                    return 1 - self.formula(t)
            case "survival":
                return self.formula(t)
            case "cumulative_hazard":
                return mp.exp(-self.formula(t))
            case "hazard":
                return mp.exp(-mp.quad(self.formula, [0, t] if t < 50 else [0, 1, 50, t]))
            case "density":
                return 1 - self.integral(self.formula, t)
        return 1 - self.probability(t)

    def hazard(self, t):
        match self.kind:
            case "hazard":
                return self.formula(t)
            case "density":
                return self.formula(t) / self.survival(t)
            case "quantile":
                return 1 / mp.diff(self.formula, self.probability(t)) / self.survival(t)
        return -mp.diff(self.survival, t) / self.survival(t)

    def mean(self):
        if self.kind == "quantile":
            return mp.quad(self.formula, [0, 0.5, 1])
        if self.kind == "density":
            return self.integral(lambda t: t * self.formula(t), self.end)
        return self.integral(self.survival, self.end)
