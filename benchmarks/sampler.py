"""The cost of the frailty samplers."""

import time
from functools import partial

import numpy as np

from benchmarks.measuring import cpu_seconds, report
from benchmarks.models.power_law import s1_loop
from simstudy.estimators.frailty.dpm import FrailtyDpm
from simstudy.estimators.numerics.convergence import Convergence
from simstudy.generators.power_law import PowerLaw

SWEEPS = 10_000
MOST_LOOP_REPLICATIONS = 5_000
SIZES = (100, 1_000, 10_000)
MOST_GROWTH = 1.5  # in the cost per system, from the smallest fleet
#: How many of the 439 cars of Almeida et al. had 0, 1, 2, ... claims.
WARRANTY = (267, 117, 37, 8, 3, 2, 1, 2, 1, 1)


def cost(sampler, systems, repeats):
    """Return the median CPU of one analysis, diagnostics included, in replications of the loop."""
    generator = PowerLaw(
        beta=[0.5, 1], alpha=[5, 13.33], end_time=20, systems=systems, frailty={"variance": 1}
    )
    estimator, rng = FrailtyDpm(sampler=sampler, sweeps=SWEEPS), np.random.default_rng(1)
    ratios = []
    for _ in range(repeats):
        # The two take turns, so that a change in the machine's load touches both.
        analyse = partial(estimator.estimate, generator.generate(rng, 1).data, 0.95, rng)
        loop = partial(s1_loop, MOST_LOOP_REPLICATIONS)
        ratios.append(MOST_LOOP_REPLICATIONS * cpu_seconds(analyse) / cpu_seconds(loop))
    return float(np.median(ratios))


def effective_draws(sampler):
    """Return the effective draws of the variance per CPU second, burn-in included."""
    rng, totals = np.random.default_rng(1), np.repeat(np.arange(len(WARRANTY)), WARRANTY)
    FrailtyDpm(sampler=sampler, sweeps=200)._sampling().variance(rng, totals)  # compiles
    sampling = FrailtyDpm(sampler=sampler, sweeps=50_000, burn_in=5000, chains=4)._sampling()
    start = time.process_time()
    draws = sampling.variance(rng, totals)
    seconds = time.process_time() - start
    return Convergence.of(draws).ess / seconds


def main():
    """Print the ratios, and return whether the requirements hold."""
    holds = True
    for sampler in "softmax", "hmc":
        cost(sampler, 10, 1)  # imports and compiles
        costs = [cost(sampler, *design) for design in zip(SIZES, (9, 3, 1), strict=True)]
        growth = np.divide(costs, SIZES) / (costs[0] / SIZES[0])
        holds &= bool(costs[0] <= MOST_LOOP_REPLICATIONS and growth.max() <= MOST_GROWTH)
        print(
            f"{sampler}: {SWEEPS:,} sweeps at {SIZES[0]} systems cost {costs[0]:,.0f} replications "
            f"of the baseline loop (at most {MOST_LOOP_REPLICATIONS:,})"
        )
        sizes = ", ".join(f"{g:.2f} at {m:,}" for g, m in zip(growth, SIZES, strict=True))
        print(f"{sampler}: relative cost per system {sizes} (at most {MOST_GROWTH})")
    for sampler, least in ("softmax", None), ("hmc", None), ("collapsed", 2000):
        label = f"{sampler}: effective draws per CPU second on the warranty data"
        holds &= report(label, effective_draws(sampler), least=least)
    return holds
