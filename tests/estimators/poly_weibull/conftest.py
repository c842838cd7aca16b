from importlib.resources import files

import numpy as np
import pytest

from simstudy.generators.poly_weibull import LifetimeData, Lifetimes


@pytest.fixture
def paper_times():
    """The 20 failure times of Berger and Sun's example."""
    return np.loadtxt(files("simstudy") / "data" / "datasets" / "bi_weibull.csv", skiprows=1)


@pytest.fixture
def paper_prior():
    return {"a": [15, 1.9], "b": [430, 10_575_000]}


@pytest.fixture
def one():
    """Make a batch of one from real lifetimes."""

    def batch(time, failed=True, **design):
        time = np.asarray(time, dtype=float)
        dataset = Lifetimes(time, np.broadcast_to(failed, time.shape), **design)
        return LifetimeData.from_datasets([dataset])

    return batch


@pytest.fixture
def numbers():
    """One row of a result, as estimate, se, lower and upper."""

    def of(result, row=0):
        return [field[row] for field in (result.estimate, result.se, result.lower, result.upper)]

    return of


@pytest.fixture
def reasons():
    """The notes that apply to one row of a result, as one text."""

    def of(result, row=0):
        return "; ".join(reason for reason, where in result.notes.items() if where[row])

    return of


@pytest.fixture
def tied(one):
    return one([1, 3, 4, 4] + [12] * 24, np.arange(28) < 8)
