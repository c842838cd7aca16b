"""Power-law processes with 1 to 30 causes. Time is in units of the latest end."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from benchmarks.coverage import Study, Table
from benchmarks.coverage.designs import SEED, Coverage
from simstudy.data.records.causes import SYSTEM
from simstudy.estimators.power_law import PlpMle, PlpReference
from simstudy.generators.power_law import PowerLaw


def design(beta, alpha, **settings):
    beta, alpha = np.broadcast_arrays(np.atleast_1d(beta), alpha)
    return {"beta": beta.tolist(), "alpha": alpha.tolist(), "end_time": 1} | settings


ONE_CAUSE = {
    "alpha = 1": design(1.5, 1),
    "alpha = 3": design(1.5, 3),
    "alpha = 6.45": design(1.5, 6.45),
    "alpha = 3, ends 0.2, 0.5, 1": design(1.5, 3, end_time=[0.2, 0.5, 1]),
    "alpha = 6, until failure 6": design(1.5, 6, failures=6),
}
SUMS = {
    "1 cause": design(1, 3),
    "2 causes": design([1] * 2, 3),
    "2 causes, beta 0.5 and 2.5": design([0.5, 2.5], 3),
    "5 causes, ends 0.2, 0.5, 1": design([1] * 5, 3 / 1.7, end_time=[0.2, 0.5, 1]),
    "5 causes, until failure 15": design([1] * 5, 3, failures=15),
    "12 causes, alpha 4.75": design([1] * 12, 4.75),
    "12 causes, one of beta 4": design([4] + [1] * 11, 3),
    "11 of beta 2; one of beta 0.7, alpha 100": design([0.7] + [2] * 11, [100] + [3] * 11),
    "30 causes": design([1] * 30, 3),
    "30 causes, beta 0.4 to 3": design(np.geomspace(0.4, 3, 30), 3),
}
TIMES = {"MTBF at 1": "mtbf@1", "Intensity at 0.5": "intensity@0.5"}
TIMES |= {"Reliability at 0.1": "reliability@0.1"}


@dataclass(frozen=True)
class Forecasts:
    """The system's forecast rows of `fit`, without the rest of it, which would take most time."""

    label: str
    generator: Mapping
    estimators: Mapping[str, type]
    replications: int
    window: float

    def measure(self):
        generator, rng = PowerLaw(**self.generator), np.random.default_rng(SEED)
        data = generator.generate(rng, self.replications).data
        log_ends = np.zeros((len(data), data.systems)) if data.log_ends is None else data.log_ends
        ends, beta = np.exp(log_ends)[:, :, None], np.array(generator.beta)
        means = np.sum(generator.alpha * ((ends + self.window) ** beta - ends**beta), axis=(1, 2))
        truths = {"expected_failures": means, "future_failures": rng.poisson(means)}
        found = []
        for label, method in self.estimators.items():
            covered = {}
            for row in range(len(data)):
                results = method()._forecast(data[row : row + 1], [SYSTEM], self.window, 0.95)
                for name, result in results.items():
                    if result.lower <= result.upper:
                        truth = truths[name.partition("@")[0]][row]
                        covered.setdefault(name, []).append(result.lower <= truth <= result.upper)
            for name, each in covered.items():
                mcse = np.std(each) / np.sqrt(len(each))
                found.append(Coverage(label, name, np.mean(each), mcse, len(each) / len(data)))
        return found


def studies(designs, names, replications, **settings):
    estimators = {name: {"name": name, **settings} for name in names}
    return [
        Study(label, {"name": "power_law", **generator}, estimators, replications)
        for label, generator in designs.items()
    ]


WALD = ["plp_mle", "plp_cmle"]
OWN = {"beta": "beta_1", "alpha": "alpha_1", "mu": "mu_1"} | TIMES
FORECASTS = {"Expected failures": "expected_failures@1", "Future failures": "future_failures@1"}
FEW_AND_MANY = "2 causes", "30 causes"
COMMON = {f"{label}, `common_shape`": SUMS[label] for label in FEW_AND_MANY}
DERIVED = list(TIMES.values())

TABLES = [
    Table(
        "one cause",
        OWN,
        studies(
            ONE_CAUSE,
            [*WALD, "plp_jeffreys", "plp_reference", "plp_bar_lev"],
            2000,
            estimands=["mu", *DERIVED],
        ),
    ),
    Table(
        "the system",
        TIMES,
        studies(SUMS, ["plp_reference", *WALD], 2000, estimands=DERIVED)
        + studies(COMMON, ["plp_reference", *WALD], 2000, estimands=DERIVED, common_shape=True),
    ),
    Table(
        "forecasts for the system, in a window as long as the observed one",
        FORECASTS,
        [Forecasts(label, SUMS[label], {"plp_reference": PlpReference}, 500, 1) for label in SUMS]
        + [Forecasts(label, SUMS[label], {"plp_mle": PlpMle}, 500, 1) for label in FEW_AND_MANY],
    ),
]
