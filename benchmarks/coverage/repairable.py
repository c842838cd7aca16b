"""The general estimators on the histories of repairable systems."""

from benchmarks.coverage import Study, Table

POWER_LAW = {"intensity": "power_law", "parameters": {"shape": 2, "scale": 3}}
#: Each system is observed to the age 10, and has 4 to 11 failures on average.
MODELS = {
    "minimal": POWER_LAW | {"estimands": ["replacement_period@0.25"]},
    "ARA, memory all": POWER_LAW | {"repair": {"type": "ara", "rho": 0.4, "memory": "all"}},
    "ARI, memory 1": POWER_LAW | {"repair": {"type": "ari", "rho": 0.4, "memory": 1}},
    "maintenance": POWER_LAW | {"maintenance": {"every": 2.5, "rho": 0.6}},
    "frailty and a covariate": POWER_LAW
    | {"frailty": {"variance": 0.5}, "covariates": {"x": {"effect": 0.5, "values": [-1, 1]}}},
}
COLUMNS = {"Shape": "shape", "Scale": "scale", "rho or eta": "[re][ht][oa]*"}
COLUMNS |= {"Effect": "effect_x", "Period": "replacement_period@*"}
KINDS = {kind: {"name": "mle", "interval": kind} for kind in ("log_wald", "profile")}


def design(model, systems, estimators=KINDS, replications=2000):
    generator = {"name": "repairable", **MODELS[model], "end_time": 10, "systems": systems}
    return Study(f"{model}, {systems} systems", generator, estimators, replications)


PRIOR = {"shape": "reciprocal", "scale": {"lognormal": [1, 1.5]}, "rho": {"uniform": [0, 1]}}
OTHERS = {
    "bootstrap": {"name": "mle", "interval": "bootstrap", "resamples": 199},
    "bayes": {"name": "bayes", "prior": PRIOR},
}
TABLES = [
    Table(
        "power law with shape 2",
        COLUMNS,
        [
            *(design(model, systems) for model in MODELS for systems in (4, 20)),
            *(design("ARA, memory all", systems, OTHERS, 500) for systems in (4, 20)),
        ],
    )
]
