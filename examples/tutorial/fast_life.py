from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from simstudy import Batch, Estimate


@dataclass(frozen=True)
class Draw:
    units: int
    mean: float
    block_size = 8192

    def generate(self, rng, size):
        return Batch(rng.exponential(self.mean, (size, self.units)), {"mean": self.mean})


class ChiSquare:
    def estimate(self, times, level):
        total, units = times.sum(axis=1), times.shape[1]
        high, low = gammaincinv(units, [(1 + level) / 2, (1 - level) / 2])
        return {"mean": Estimate(total / units, lower=total / high, upper=total / low)}


class Median:
    def estimate(self, times):
        return {"mean": np.median(times, axis=1) / np.log(2)}
