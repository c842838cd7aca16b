"""The suite of designs: a SciPy loop's CPU time per replication, over the whole command's."""

import shutil
import subprocess
from pathlib import Path
from statistics import geometric_mean

from benchmarks.measuring import (
    cpu_seconds,
    engine,
    medians,
    process_cost,
    report,
    run_cost,
    study_file,
)
from benchmarks.suite.designs import DESIGNS, HELD_OUT, WEIBULL

LOOP_SECONDS = 1.5
#: The C compiler's flags, and the least ratio of the program's time to simstudy's.
BUILDS = {"-O2": 1, "-O3 -march=native -ffast-math": None}


def command(design):
    """Return the microseconds per replication of `simstudy run` on one core."""
    words = study_file(design.study), f"replications={design.replications}", "n_jobs=1"
    return 1e6 * run_cost(*words).cpu / design.replications


def ratio_to_loop(design):
    """The loop runs before the command and after it, in case the machine's load changes."""
    engine(design.study, 64)  # compiles, for the command too
    count = round(20 * LOOP_SECONDS / cpu_seconds(design.loop, 20))
    before, ours, after = (
        cpu_seconds(design.loop, count),
        command(design),
        cpu_seconds(design.loop, count),
    )
    loop = 1e6 * (before + after) / (2 * count)
    label = f"{design.label} ({ours:,.{0 if ours >= 100 else 2}f} us; loop {loop:,.0f} us)"
    return loop / ours, report(label, loop / ours, least=design.least)


def compiled(flags, program):
    source = Path(__file__).with_name("weibull.c")
    subprocess.run(["cc", *flags.split(), source, "-o", program, "-lm"], check=True)
    return Path(program).resolve()


def beside_c():
    if not shutil.which("cc"):
        print("There is no C compiler `cc`.")
        return True
    count = WEIBULL.replications // 4
    programs = [compiled(flags, f"weibull{n}") for n, flags in enumerate(BUILDS)]
    ours, *theirs = medians(
        lambda: command(WEIBULL),
        *(lambda each=each: 1e6 * process_cost(each, count).cpu / count for each in programs),
    )
    holds = True
    for (flags, least), time in zip(BUILDS.items(), theirs, strict=True):
        label = f"Weibull ({ours:.2f} us): C with {flags} ({time:.2f} us)"
        holds &= report(label, time / ours, least=least)
    return holds


def main():
    holds = True
    for name, designs in ("the suite", DESIGNS), ("the laws added after tuning", HELD_OUT):
        ratios, held = zip(*map(ratio_to_loop, designs), strict=True)
        label = f"Geometric mean of {name} (from {min(ratios):,.1f} to {max(ratios):,.0f})"
        report(label, geometric_mean(ratios))
        holds &= all(held)
    return beside_c() and holds
