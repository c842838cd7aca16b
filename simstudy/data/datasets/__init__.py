"""The data sets printed in the papers, which ``simstudy fit`` knows by name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Dataset:
    """A shipped table, with what its paper says about it.

    ``end_time``, ``estimator`` and ``settings`` are defaults, which a user's options replace.
    """

    name: str
    description: str
    source: str
    end_time: float | None = None
    estimator: str = "plp_reference"
    settings: Mapping[str, object] = field(default_factory=dict)
    remark: str = ""

    @property
    def path(self) -> Path:
        """The CSV file."""
        return Path(__file__).with_name(f"{self.name}.csv")


_LOUZADA = "Louzada et al. (2019), IEEE Access, doi:10.1109/ACCESS.2019.2954767"
_INFERRED = "The paper states no end time; its estimates follow from this one."

DATASETS = {
    dataset.name: dataset
    for dataset in (
        Dataset(
            "harvester",
            "48 failures of a sugarcane harvester in 254 days, by 3 causes",
            "Pollo, Tomazella, Gilardoni, Ramos, Nicola and Louzada, arXiv:1804.06466, Table I",
            end_time=254,
            remark="The paper states 254 days, but its Table IV follows from --end-time 257.",
        ),
        Dataset(
            "butterfly_valve",
            "57 simulated failures of a butterfly valve, by 12 causes in 5 groups",
            f"{_LOUZADA}, Table 5",
            end_time=60,
            remark=_INFERRED,
        ),
        Dataset(
            "pipe_robot",
            "240 simulated failures of an in-pipe robot's traction, by 8 causes in 2 groups",
            f"{_LOUZADA}, Table 9",
            end_time=168,
            remark=_INFERRED,
        ),
        Dataset(
            "blowout_preventer",
            "29 failures of a blowout preventer in 200,000 hours, by 10 causes in 4 groups",
            f"{_LOUZADA}, Table 11",
            end_time=200_000,
            remark=_INFERRED,
        ),
        Dataset(
            "bi_weibull",
            "20 simulated lifetimes under two Weibull risks, with the paper's shapes and prior",
            "Berger and Sun (1993), Purdue University Technical Report 93-17C",
            estimator="poly_weibull_bayes",
            settings={"shape": (0.5, 2), "a": (15, 1.9), "b": (430, 10_575_000)},
            remark="Unless you set others, the Bayes estimators use the paper's shapes and prior.",
        ),
    )
}
