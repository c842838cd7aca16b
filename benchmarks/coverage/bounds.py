"""Bootstrap-t and exact limits, objective priors, and prediction intervals."""

from benchmarks.coverage import Study, Table
from benchmarks.coverage.lifetimes import COLUMNS, WEIBULL

FEW = {"10 of 10 fail": {"units": 10}, "5 of 50 fail": {"units": 50, "plan": {"failures": 5}}}
TIMED = {f"10 units until {end}": {"units": 10, "plan": {"end_time": end}} for end in (0.5, 2)}
CENSORED = {
    f"{m} of {n} fail": {"units": n, "plan": {"failures": m}} for m, n in [(10, 15), (5, 50)]
}
MANY = {"200 units until 0.6": {"units": 200, "plan": {"end_time": 0.6}}}
STUDENTISED = {
    kind: {"name": "mle", "interval": kind, "resamples": 199}
    for kind in ("bootstrap_t", "log_bootstrap_t")
}
EXACT = {"exact": {"name": "mle", "interval": "exact", "fixed": {"shape": 1.5}}}
JEFFREYS = {"jeffreys": {"name": "bayes", "prior": "jeffreys"}}
PREDICTORS = {
    "plug_in": {"name": "mle"},
    "calibrated": {"name": "mle", "prediction": "calibrated", "resamples": 199},
    "bayes": {"name": "bayes", "prior": "1 / (shape * scale)"},
}
FUTURE = {"estimands": ["next_lifetime", "future_failures@0.5"]}

TABLES = [
    Table(
        "limits",
        COLUMNS,
        [
            *(Study(x, WEIBULL | each, STUDENTISED | JEFFREYS, 4000) for x, each in FEW.items()),
            *(Study(x, WEIBULL | each, EXACT, 4000) for x, each in (FEW | TIMED).items()),
        ],
    ),
    Table(
        "predictions",
        {"Next lifetime": "next_lifetime", "Failures within 0.5": "future_failures@0.5"},
        [
            Study(x, WEIBULL | each | FUTURE, PREDICTORS, 4000)
            for x, each in (CENSORED | MANY).items()
        ],
    ),
]
