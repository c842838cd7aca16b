"""What dearer intervals and longer histories cost, over the plain fit."""

from functools import partial

import numpy as np

from benchmarks.measuring import cpu_seconds, each, engine, medians, report
from benchmarks.models import lifetimes, power_law, regression, repairable
from simstudy.estimators.general.mle import Mle
from simstudy.generators.repairable import Repairable

PRIOR = {"shape": {"gamma": [1, 1]}, "scale": {"gamma": [1, 1]}}
#: Of the cost per failure. Quadratic work would give 10; a harder search takes a few more steps.
MOST_GROWTH = 2
#: A tenth of what credible intervals cost at commit e3c087d, where the ratio was 330.
MOST_CREDIBLE = 33


def cost(study, replications):
    return each(partial(engine, study), replications)


def weibull(replications, **estimator):
    return cost(lifetimes.study(lifetimes.WEIBULL, **estimator), replications)


def intervals():
    fit, bootstrap, profile, bayes = medians(
        weibull(2_000_000),
        weibull(2000, interval="bootstrap", resamples=1000),
        weibull(100_000, interval="profile"),
        weibull(30_000, name="bayes", prior=PRIOR),
    )
    holds = report(
        f"a bootstrap refit over a Weibull fit ({fit:.2f} us)", bootstrap / 1000 / fit, most=1
    )
    report("both profile intervals, likewise", profile / fit)
    return holds & report("bayes with both intervals, likewise", bayes / fit, most=100)


def units():
    small, large = medians(*(cost(regression.study(True, n), 200_000 // n) for n in (1, 100)))
    label = "regression: the cost per unit with 10,000 units, over that with 100"
    return report(label, large / small / 100, most=MOST_GROWTH)


def credible():
    estimands = ["intensity@5", "mtbf@5", "reliability@1", "intensity_1@5"]
    ours, wald = medians(
        *(
            cost(
                {
                    "generator": {"name": "power_law", **power_law.S1},
                    "estimators": {"it": {"name": name, "estimands": estimands}},
                },
                replications,
            )
            for name, replications in (("plp_reference", 100_000), ("plp_mle", 3_000_000))
        )
    )
    label = f"s1, four derived estimands: credible ({ours:.0f} us) over Wald intervals"
    return report(label, ours / wald, most=MOST_CREDIBLE)


def draw_and_fit(failures, kind, memory):
    """Return the CPU seconds per failure of drawing a block of histories, and of fitting it."""
    settings = repairable.study(failures, kind, memory)["generator"]
    generator = Repairable(**{key: value for key, value in settings.items() if key != "name"})
    rng, size, batches = np.random.default_rng(1), generator.block_size, []
    Mle().estimate(generator.generate(rng, size).data[:2])  # compiles
    draw = cpu_seconds(lambda: batches.append(generator.generate(rng, size)))
    fit = cpu_seconds(Mle().estimate, batches[0].data)
    return np.array([draw, fit]) / len(batches[0].data.fleet.time)


def growth():
    holds = True
    for kind in "ara", "ari":
        for memory in 1, 10, 100, "all":
            short, long = (
                np.median([draw_and_fit(n, kind, memory) for _ in range(3)], axis=0)
                for n in (250, 2500)
            )
            label = f"{kind}, memory {memory}: a fit's cost per failure, at 2,500 over 250 a system"
            holds &= report(label, long[1] / short[1], most=MOST_GROWTH)
            report("    that of draws and fit together", long.sum() / short.sum())
    return holds


def main():
    return intervals() & units() & credible() & growth()
