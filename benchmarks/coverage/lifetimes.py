"""The general estimators on life tests, mostly of a Weibull law."""

from benchmarks.coverage import Study, Table


def weibull(shape, scale):
    return {"distribution": "weibull", "parameters": {"shape": shape, "scale": scale}}


COMMON = {"name": "lifetimes", "estimands": ["reliability@1", "quantile@0.1"]}
WEIBULL = COMMON | weibull(1.5, 2)
CAUSES = {"causes": {"a": weibull(0.8, 4), "b": weibull(2.5, 2)}, "masking": {"probability": 0.3}}
DESIGNS = {
    "100 of 200 fail": WEIBULL | {"units": 200, "plan": {"failures": 100}},
    "10 of 10 fail": WEIBULL | {"units": 10},
    "5 of 50 fail": WEIBULL | {"units": 50, "plan": {"failures": 5}},
    "30 units, 3 inspections": WEIBULL | {"units": 30, "plan": {"inspections": [0.8, 1.6, 2.4]}},
    "40 units, 2 causes, 30% masked": COMMON | CAUSES | {"units": 40},
}
KINDS = {kind: {"name": "mle", "interval": kind} for kind in ("wald", "log_wald", "profile")}
PERCENTILE = {"interval": "bootstrap", "resamples": 199}
METHODS = """mle spacings least_squares weighted_least_squares cramer_von_mises anderson_darling
moments l_moments percentiles rank_regression"""
OTHERS = {
    "spacings, log_wald": {"name": "spacings", "interval": "log_wald"},
    "best_fit": {"name": "best_fit", "distribution": ["weibull", "lognormal", "loglogistic"]},
}
COLUMNS = {
    "Shape": "shape*",
    "Scale": "scale*",
    "Reliability": "reliability@1",
    "10% life": "quantile@0.1",
}

TABLES = [
    Table("`mle`", COLUMNS, [Study(label, each, KINDS, 4000) for label, each in DESIGNS.items()]),
    Table(
        "the other intervals; a bootstrap has 199 resamples",
        COLUMNS,
        [
            Study(
                "20 of 20 fail",
                WEIBULL | {"units": 20},
                {f"{name}, bootstrap": {"name": name, **PERCENTILE} for name in METHODS.split()},
                2000,
            ),
            Study("20 of 20 fail", WEIBULL | {"units": 20}, OTHERS, 4000),
        ],
    ),
]
