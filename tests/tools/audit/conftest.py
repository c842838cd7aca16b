from pathlib import Path

import numpy as np
import pytest

from simstudy import Estimate
from simstudy.tools.audit import reproduce


def normal_sample(rng, size, shift=0.0):
    return rng.normal(2 + shift, 1, size), {"mu": 2.0}


def sample_mean(data):
    reach = 1.959964 / np.sqrt(data.size)
    return {"mu": Estimate(data.mean(), lower=data.mean() - reach, upper=data.mean() + reach)}


@pytest.fixture
def study():
    """The mean of 4 or 25 normal values: unbiased, with MSE 1 / size and coverage 0.95."""
    return {
        "name": "means",
        "generator": {"name": normal_sample, "size": 4},
        "grid": {"size": [4, 25]},
        "estimators": {"mean": {"name": sample_mean}},
        "replications": 400,
    }


@pytest.fixture
def audit(study):
    """Compare that study with the printed cells in a text."""

    def run(text, **options):
        Path("cells.csv").write_text(text, encoding="utf-8")
        defaults = {"published": "cells.csv", "paper_replications": 1000, "n_jobs": 1}
        return reproduce(study, **defaults | options)

    return run
