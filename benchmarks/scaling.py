"""From one core to two, and from few scenarios to many."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import yaml

from benchmarks.measuring import medians, report, run_cost, study_file
from benchmarks.models.power_law import CASES
from benchmarks.suite.designs import WEIBULL


def one_and_two_cores(*words, repeats):
    return medians(
        lambda: run_cost(*words, "n_jobs=1").wall,
        lambda: run_cost(*words, "n_jobs=2").wall,
        repeats=repeats,
    )


def beside_two_processes(replications):
    """The limit is two commands that each do half, and share nothing but the machine."""
    study = study_file(WEIBULL.study)

    def halves():
        half = partial(run_cost, study, f"replications={replications // 2}", "n_jobs=1")
        with ThreadPoolExecutor(2) as pool:
            return max(each.result().wall for each in [pool.submit(half), pool.submit(half)])

    one, two, limit = medians(
        *(
            lambda n=n: run_cost(study, f"replications={replications}", f"n_jobs={n}").wall
            for n in (1, 2)
        ),
        halves,
        repeats=1,
    )
    report(
        f"speed of two cores: Weibull, {replications:,} replications ({one:.0f} s on one)",
        one / two,
    )
    return report(
        f"    over that of two processes ({limit:.0f} s)",
        limit / two,
        least=0.95,
    )


def sweep(scenarios):
    """Write a study of many small scenarios, and return its file."""
    grid = {"alpha": [[6 + step / scenarios, 3] for step in range(scenarios)]}
    path = Path(f"sweep{scenarios}.yaml")
    path.write_text(yaml.safe_dump(CASES[0].study | {"grid": grid, "replications": 1000}))
    return path


def main():
    one, two = one_and_two_cores("only=s1", "replications=5e8", repeats=3)
    holds = report(
        f"speed of two cores: s1, 5e8 replications ({one:.0f} s on one)", one / two, least=1.8
    )
    holds &= beside_two_processes(60_000_000)
    mcmc = "study=plp_frailty_dpm", "only=A/frailty.variance=1/systems=100", "replications=100"
    mcmc += ("study.estimators.dpm.sweeps=10000",)
    run_cost(*mcmc, "replications=1")  # compiles
    alone, shared = (run_cost(*mcmc, f"n_jobs={count}") for count in (1, 2))
    label = f"speed of two cores: 100 MCMC replications ({alone.wall:.0f} s on one)"
    report(label, alone.wall / shared.wall)
    holds &= report(
        "cores kept busy by that run, start-up included", shared.cpu / shared.wall, least=1.5
    )
    one, two = one_and_two_cores("replications=1e4", repeats=7)
    holds &= report(
        f"time of a small run with workers allowed ({one:.2f} s without)", two / one, most=1.1
    )
    few, many = (run_cost(sweep(count), "n_jobs=1").cpu for count in (100, 1000))
    label = f"CPU time of 1,000 small scenarios ({many:.0f} s) over that of 100"
    return holds & report(label, many / few, most=10)
