"""Samples and covariates, in small tests and large ones."""

from pathlib import Path

import yaml

from benchmarks.coverage import Study, Table

KINDS = {kind: {"name": "mle", "interval": kind} for kind in ("log_wald", "profile")}


def example(name, **changes):
    path = Path(__file__).parents[2] / "examples" / f"{name}.yaml"
    return yaml.safe_load(path.read_bytes())["generator"] | changes


def accelerated(times):
    design = example("accelerated")
    samples = design["samples"].items()
    return design | {"samples": {x: s | {"units": round(times * s["units"])} for x, s in samples}}


WEIBULL = {"name": "lifetimes", "distribution": "weibull"}
REGRESSION = WEIBULL | {
    "parameters": {"shape": 1.5, "scale": 2},
    "covariates": {"x": {"normal": [0, 1], "time_effect": 0.5}},
    "plan": {"censoring": {"share": 0.3}},
    "estimands": {"b10": "quantile(0.1, x=1)"},
}
TWO_SAMPLES = WEIBULL | {
    "parameters": {"shape": 2},
    "samples": {"a": {"parameters": {"scale": 3}}, "b": {"parameters": {"scale": 2}}},
    "estimands": {"exceeds": "exceeds(a, b)"},
}
#: Each kind of design: a small one with its size, and a large one.
DESIGNS = {
    "Accelerated test": ("40 units", accelerated(0.4), accelerated(20)),
    "Step-stress": ("20 units", *(example("step_stress", units=n) for n in (20, 1000))),
    "Random covariate": ("20 units", *(REGRESSION | {"units": n} for n in (20, 500))),
    "Cure share": (
        "100 units",
        *(
            example("cure", units=n, estimands={"reliability": "reliability(2, x=1)"})
            for n in (100, 1500)
        ),
    ),
    "Two samples": ("10 each", *(TWO_SAMPLES | {"units": n} for n in (10, 300))),
    "One-shot devices": ("60 each", *(example("one_shot", units=n) for n in (60, 1500))),
    "Wiener increments": ("15", *(example("wiener", units=n) for n in (15, 600))),
}
COLUMNS = {"All parameters and estimands": "*"}

TABLES = [
    Table(
        "`mle` in small tests",
        COLUMNS,
        [
            Study(f"{kind}, {size}", small, KINDS, 4000)
            for kind, (size, small, _) in DESIGNS.items()
        ],
    )
]
