"""A user's plug-ins that name simstudy's public classes, wherever those come to be defined."""

import numpy as np

from simstudy import Estimate, Settings
from simstudy.generators.poly_weibull import LifetimeData, Lifetimes


def draw(rng, units):
    life = rng.exponential(2, units)
    return Lifetimes(np.minimum(life, 3), life < 3), {"rate": 0.5}


def rate(test: Lifetimes):
    return {"rate": Estimate(test.failed.mean() / test.time.mean(), se=0.15)}


class TotalTime(Settings):
    extra: float = 1.0

    @property
    def accepts(self):
        return LifetimeData

    def estimate(self, data):
        return {"rate": Estimate(data.failures / (data.time.sum(axis=1) + self.extra))}
