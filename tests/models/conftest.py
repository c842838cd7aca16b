import pytest

from simstudy.models.settings import Formula, as_law

TYPED = {
    "chen": {"cumulative_hazard": "lambda * (exp(t^beta) - 1)"},
    "unit_logistic": {
        "cdf": "1 / (1 + (mu * (1 - t) / (t * (1 - mu)))^beta)",
        "support": [0, 1],
        "bounds": {"mu": [0, 1]},
    },
    "kumaraswamy": {"cdf": "1 - (1 - t^a)^b", "support": [0, 1]},
    "burr": {"cdf": "1 - (1 + (t / s)**c)**(-k)"},
    "dagum": {"cdf": "(t^a / (s^a + t^a))^p"},
    "modified_weibull": {"survival": "exp(-a * t^b * exp(l * t))"},
    "additive_weibull": {"cumulative_hazard": "(t / a)^b + (t / c)^d"},
    "flexible_weibull": {"cdf": "1 - exp(-exp(λ * t - β / t))"},
    "nadarajah_haghighi": {"survival": "exp(1 - (1 + E * t)^gamma)"},
    "half_logistic": {"cdf": "(1 - exp(-t / S)) / (1 + exp(-t / S))"},
    "half_normal": {"cdf": "2 * normal_cdf(t / I) - 1"},
    "birnbaum_saunders": {"cdf": "normal_cdf((sqrt(t / b) - sqrt(b / t)) / a)"},
    "generalized_gamma": {"cdf": "gamma_cdf((t / s)^p, k)"},
    "weibull_by_mean": {"cumulative_hazard": "(t * gamma(1 + 1 / k) / m)^k"},
    "pareto": {"survival": "(2 / t)^a", "support": [2, "inf"]},
    "musa_okumoto": {"mean": "log(1 + a * b * t) / b"},
    "s_shaped": {"mean": "a * (1 - (1 + b * t) * exp(-b * t))"},
    "mixture": {"survival": "p * exp(-a * t) + (1 - p) * exp(-(t / b)^2)", "bounds": {"p": [0, 1]}},
    "marshall_olkin": {"survival": "a * exp(-r * t) / (1 - (1 - a) * exp(-r * t))"},
    "transmuted": {
        "cdf": "(1 + l) * (1 - exp(-r * t)) - l * (1 - exp(-r * t))^2",
        "bounds": {"l": [-1, 1]},
    },
    "alpha_power": {"cdf": "(a^(1 - exp(-r * t)) - 1) / (a - 1)"},
}


@pytest.fixture
def law():
    """Return a built-in law, or one of the typed ones above, by its name."""
    return lambda name: as_law(Formula(**TYPED[name]) if name in TYPED else name)
