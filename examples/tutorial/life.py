import numpy as np
from scipy.special import gammaincinv

from simstudy import Estimate


def draw(rng, units, mean):
    return rng.exponential(mean, units), {"mean": mean}


def chi_square(times, level):
    tails = [(1 + level) / 2, (1 - level) / 2]
    lower, upper = times.sum() / gammaincinv(times.size, tails)
    return {"mean": Estimate(times.mean(), lower=lower, upper=upper)}


def median(times):
    return {"mean": np.median(times) / np.log(2)}
