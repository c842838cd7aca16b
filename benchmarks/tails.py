"""How often `heavy_tail` is missed or false: `python -m benchmarks.tails`. It times nothing."""

import numpy as np
from scipy import stats

from estimators.power_law import PlpMle
from simstudy.engine.plan.goals import checking_point, needs_more_replications
from simstudy.engine.plan.manifest import Cell
from simstudy.generators.power_law import PowerLaw
from simstudy.measures.results import Outcome, Results
from simstudy.measures.summary import NO_EXACT_TAILS, ExactTails, judged_rows, summary_rows
from simstudy.measures.tallier import Tallier

#: Replications in a run -> runs.
RUNS = {200: 1000, 1000: 1000, 10_000: 400, 100_000: 100}
MEASURES = ("bias", "mse")


def counts(alpha, least):
    """Return the counts of a power law that give a shape, and their chances."""
    n = np.arange(max(least, 1), 200)
    chances = stats.poisson.pmf(n, alpha)
    return n, chances / chances.sum()


def shape_errors(alpha, least):
    """Return a function that draws errors of the MLE n / S of a shape of 1."""
    values, chances = counts(alpha, least)

    def draw(rng, size):
        n = rng.choice(values, size, p=chances)
        return n / rng.gamma(n) - 1

    return draw


#: Name -> the tail index, and a function that draws errors.
ERRORS = {
    "Normal": ("none", lambda rng, size: rng.normal(size=size)),
    "Gamma(0.5)": ("none", lambda rng, size: rng.gamma(0.5, size=size) - 0.5),
    "Poisson(0.1)": ("none", lambda rng, size: rng.poisson(0.1, size) - 0.1),
    "Log-normal, sigma 1": ("none", lambda rng, size: rng.lognormal(size=size) - np.exp(0.5)),
    **{
        f"t({df})": (df, lambda rng, size, df=df: rng.standard_t(df, size)) for df in (5, 3, 1.5, 1)
    },
    "Shape, alpha 3, at least 3 failures": (3, shape_errors(3, 3)),
    "Shape, alpha 3, at least 2 failures": (2, shape_errors(3, 2)),
    "Shape, alpha 12, at least 2 failures": (2, shape_errors(12, 2)),
    "Shape, alpha 4": (1, shape_errors(4, 1)),
}


def tallied(errors):
    return Tallier().tally(Results(0, len(errors), {"beta_1": Outcome(0.0, errors)}))


def exact_laws(alpha, least):
    generator = PowerLaw(beta=1, alpha=alpha, end_time=1, min_events=least)
    return ExactTails(PlpMle().tail_indices(generator))


def simulate(draw, size, laws=NO_EXACT_TAILS):
    """Return each measure's rows in independent runs of this size."""
    rng, found = np.random.default_rng(size), {measure: [] for measure in MEASURES}
    for _ in range(RUNS[size]):
        for row in summary_rows(tallied(draw(rng, size)), None, laws):
            found.get(row.measure, []).append(row)
    return found


def by_sample():
    print("Percent of runs in which the sample marks bias / mse\n")
    print(f"| Errors | Index | {' | '.join(f'R = {size:,}' for size in RUNS)} |")
    print("|---|--:|" + "--:|" * len(RUNS))
    for name, (index, draw) in ERRORS.items():
        cells = [
            " / ".join(f"{100 * np.mean([r.heavy_tail for r in rows]):.0f}" for rows in found)
            for found in (simulate(draw, size).values() for size in RUNS)
        ]
        print(f"| {name} | {index} | {' | '.join(cells)} |", flush=True)


def settled(alpha, least):
    """Return the bias and MSE over the counts for which they are finite."""
    n, p = counts(alpha, least)
    mean = np.average(n[n > 1] / (n[n > 1] - 1), weights=p[n > 1])
    n, p = n[n > 2], p[n > 2]
    mse = np.average(n**2 / (n - 1) / (n - 2) - 2 * n / (n - 1) + 1, weights=p)
    return {"bias": mean - 1, "mse": mse}


def by_law():
    print("\nRows that the exact law leaves unmarked: how often 1.96 MCSE holds the value\n")
    print(
        "| R | Measure | Designs | Mean | Least | At alpha, min_events |\n|--:|---|--:|--:|--:|---|"
    )
    for size in 200, 1000, 10_000:
        held = {measure: {} for measure in MEASURES}
        for design in ((alpha, least) for alpha in (3, 6, 9, 12, 16, 20) for least in (0, 2, 4, 5)):
            laws, truth = exact_laws(*design), settled(*design)
            for measure, rows in simulate(shape_errors(*design), size, laws).items():
                if not rows[0].heavy_tail:
                    holds = [abs(row.value - truth[measure]) < 1.96 * row.mcse for row in rows]
                    held[measure][design] = np.mean(holds)
        for measure, shares in held.items():
            worst, mean = min(shares, key=shares.get), np.mean(list(shares.values()))
            figures = f"{len(shares)} | {mean:.2f} | {shares[worst]:.2f} | {worst[0]}, {worst[1]}"
            print(f"| {size:,} | {measure} | {figures} |", flush=True)


def run_to_target(errors, laws):
    """Return the row at which a run of these errors ends under target_mcse.mse=0.25."""
    cell, size = Cell.model_construct(target_mcse={"mse": 0.25}, tail_indices=laws.own), 0
    while True:
        size = checking_point(size + 1, len(errors))
        rows = list(judged_rows(tallied(errors[:size]), None, laws))
        if size == len(errors) or not needs_more_replications(cell, rows):
            return next(row for row, _ in rows if row.measure == "mse")


def stopping(runs=300, cap=20_000):
    print(f"\ntarget_mcse.mse=0.25, alpha 3, 3 failures or more: {runs} runs of at most {cap:,}\n")
    for name, laws in ("By the law", exact_laws(3, 3)), ("By the sample", NO_EXACT_TAILS):
        rng, draw = np.random.default_rng(1), shape_errors(3, 3)
        rows = [run_to_target(draw(rng, cap), laws) for _ in range(runs)]
        unmarked = [row for row in rows if not row.heavy_tail]
        print(
            f"{name}: {len(unmarked)} end unmarked, {sum(r.n_used < cap for r in unmarked)} of "
            f"them before the cap. All average {np.mean([row.value for row in rows]):.3f}, "
            f"against {settled(3, 3)['mse']:.3f}."
        )


if __name__ == "__main__":
    by_sample()
    by_law()
    stopping()
