from dataclasses import replace

import numpy as np
import pytest

from simstudy.generators.masked_pareto import MaskedParetoData, ProgressiveTest


@pytest.fixture
def observed():
    """Build a batch of one from the worked example of docs/models/masked_pareto.md."""
    test = ProgressiveTest(
        time=np.array([1.04, 1.11, 1.19, 1.37, 1.62, 2.30]),
        cause=np.array(["1", "", "2", "1", "", "1"]),
        removed=np.array([1, 0, 2, 1, 0, 2]),
        causes=("1", "2"),
        tau=1.0,
        mission_time=1.2,
    )
    return lambda **changes: MaskedParetoData.from_datasets([replace(test, **changes)])


@pytest.fixture
def numbers():
    """Give estimate, se, lower and upper of one replication."""

    def of(result, row=0):
        fields = result.estimate, result.se, result.lower, result.upper
        return np.array([np.ravel(field)[row] for field in fields])

    return of


@pytest.fixture
def reasons():
    """Give the notes that apply to the first replication, as one text."""
    return lambda result: "; ".join(why for why, rows in (result.notes or {}).items() if rows[0])
