import csv

import numpy as np
import pytest

from simstudy.generators.power_law import FailureLog, PowerLawData


@pytest.fixture(scope="session")
def fleets():
    """Build a batch from each system's number of failures, a list per replication."""

    def build(*totals):
        counts = np.array(totals, dtype=np.int64)[:, :, None]
        sums = counts.sum(axis=1)
        return PowerLawData(("1",), counts.shape[1], 10.0, sums, sums * 1.0, counts)

    return build


@pytest.fixture
def warranty(outside):
    with (outside / "repairable" / "warranty_cars.csv").open() as file:
        rows = list(csv.DictReader(file))
    claims = [row for row in rows if row["time"]]
    log = FailureLog(
        np.array([float(row["time"]) for row in claims]),
        np.array([row["cause"] for row in claims]),
        np.array([int(row["system"]) - 1 for row in claims]),
        np.full(len({row["system"] for row in rows}), 3000.0),
        ("1", "2", "3"),
    )
    return PowerLawData.from_datasets([log])
