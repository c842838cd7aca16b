"""Fleets with a shared frailty."""

import numpy as np

from benchmarks.coverage import Fits, Study, Table, draw_log
from simstudy.generators.power_law import PowerLaw

PAPER = {"beta": [0.75, 1.25], "alpha": [5, 13.33], "end_time": 20}
SPARSE = {"alpha": [0.1, 0.4]}


def fleet(systems, variance, distribution="gamma", **changes):
    frailty = {"distribution": distribution, "variance": variance}
    return PAPER | {"systems": systems, "frailty": frailty} | changes


DESIGNS = {
    "m = 3, eta = 1": fleet(3, 1),
    "m = 10, eta = 0.5": fleet(10, 0.5),
    "m = 100, eta = 1": fleet(100, 1),
    "m = 10, eta = 5": fleet(10, 5),
    "m = 100, eta = 5": fleet(100, 5),
    "m = 50, eta = 1, sparse": fleet(50, 1, **SPARSE),
    "m = 50, eta = 1, log-normal": fleet(50, 1, "lognormal"),
    "m = 50, eta = 5, log-normal": fleet(50, 5, "lognormal"),
    "m = 50, eta = 1, two groups": fleet(50, 1, "two_group"),
    "m = 50, eta = 0.02": fleet(50, 0.02),
}


def studies(estimators, replications, labels=DESIGNS):
    return [
        Study(label, {"name": "power_law", **DESIGNS[label]}, estimators, replications)
        for label in labels
    ]


def frailties(estimators, replications, labels=DESIGNS):
    """The truth is a frailty over the fleet's mean, which counts cannot tell from alpha."""

    def fits(label, generator):
        def draw(rng):
            frame, batch = draw_log(generator, rng)
            (z,) = batch.latent["frailty"]
            return frame, {f"frailty_{j}": each for j, each in enumerate(z / z.mean(), 1)}

        return Fits(label, draw, estimators, replications, pooled=("frailty",))

    return [fits(label, PowerLaw(**DESIGNS[label])) for label in labels]


def forecasts(label):
    """Predict all failures of the observed fleet in a further quarter of its observed time."""
    generator = PowerLaw(**DESIGNS[label])
    per_system = np.dot(generator.alpha, 1.25 ** np.array(generator.beta) - 1)

    def draw(rng):
        frame, batch = draw_log(generator, rng)
        return frame, {"future_failures@5": rng.poisson(per_system * batch.latent["frailty"].sum())}

    return Fits(label, draw, {"plp_fleet": {"name": "plp_fleet"}}, 300, {"window": 5})


POPULATION = {
    "plp_fleet": {"name": "plp_fleet", "estimands": ["intensity@20"]},
    "plp_bar_lev": {"name": "plp_bar_lev"},
}
GAMMA = {"frailty_gamma": {"name": "frailty_gamma"}}
# Short chains and few designs, since each analysis is an MCMC run.
SOFTMAX = {"softmax": {"name": "frailty_dpm", "sweeps": 1200, "burn_in": 200}}
HMC = {"hmc": SOFTMAX["softmax"] | {"sampler": "hmc"}}
DPM_DESIGNS = [
    "m = 10, eta = 0.5",
    "m = 10, eta = 5",
    "m = 50, eta = 1, sparse",
    "m = 50, eta = 1, two groups",
    "m = 50, eta = 0.02",
]

TABLES = [
    Table(
        "the population's power law",
        {"beta": "beta_*", "alpha": "alpha_*", "Intensity": "intensity@20", "Forecast": "future_*"},
        [
            *studies(POPULATION, 10_000),
            *map(forecasts, ["m = 10, eta = 5", "m = 50, eta = 1, sparse"]),
        ],
    ),
    Table(
        "frailty_gamma",
        {"eta": "eta", "Systems' frailties": "frailty"},
        studies(GAMMA, 4000) + frailties(GAMMA, 200),
    ),
    Table(
        "frailty_dpm, by sampler",
        {"Fleet's variance": "fleet_variance", "eta": "eta", "Systems' frailties": "frailty"},
        studies(SOFTMAX | HMC, 200, DPM_DESIGNS) + frailties(SOFTMAX, 20, DPM_DESIGNS),
    ),
]
