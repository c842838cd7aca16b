from pathlib import Path

import pytest

MODEL = '''
import numpy as np
from scipy.special import ndtr

from simstudy import Batch, Estimate, PValue


class Mean:
    """The mean of a normal sample, drawn at once."""

    def __init__(self, plan, shift=0.5, sd=1):
        self.shift, self.se = shift, sd / plan["n"] ** 0.5

    def generate(self, rng, size):
        means = rng.normal(self.shift, self.se, size)
        return Batch(np.c_[means, np.full(size, self.se)], {"mean": self.shift})


class Z:
    def __init__(self, gain=1):
        self.gain = gain

    def estimate(self, data):
        mean, se = data.T
        return {"mean": Estimate(self.gain * mean, se), "zero": PValue(ndtr(-mean / se))}


class Positive:
    def estimate(self, data):
        return {"mean": Estimate(np.where(data[:, 0] > 0, data[:, 0], np.nan))}
'''
STUDY = """
generator: {name: normal_mean:Mean, plan: {n: 10}, shift: 0.5}
estimators: {z: {name: normal_mean:Z}}
"""


@pytest.fixture
def study():
    """A normal mean with a one-sided z test, in batches so that replications cost nothing."""
    Path("normal_mean.py").write_text(MODEL)
    Path("z.yaml").write_text(STUDY)
    return "z.yaml"
