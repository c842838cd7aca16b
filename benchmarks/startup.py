"""Start-up and short runs, in wall time."""

import os
import sys
import tempfile
from unittest.mock import patch

from benchmarks.measuring import (
    SIMSTUDY,
    cpu_seconds,
    medians,
    process_cost,
    report,
    run_cost,
    study_file,
)
from benchmarks.models import lifetimes
from benchmarks.models.power_law import s1_loop

#: Weibull samples of 50, tested against the lognormal law. The null law is simulated on the way.
POWER = {
    "generator": {"name": "lifetimes", **lifetimes.WEIBULL, "units": 50},
    "estimators": {
        "test": {
            "name": "goodness_of_fit",
            "distribution": "lognormal",
            "statistic": [
                "kolmogorov_smirnov",
                "cramer_von_mises",
                "anderson_darling",
                "correlation",
            ],
        }
    },
    "replications": 10_000,
}


def cold_start():
    """Return the seconds to the table of a small study of a formula, with nothing in the cache."""
    with (
        tempfile.TemporaryDirectory(dir=".") as cache,
        patch.dict(os.environ, SIMSTUDY_CACHE_DIR=cache),
    ):
        return run_cost(study_file(lifetimes.study(lifetimes.BURR)), "replications=10000").wall


def main():
    pandas, usage, listing = medians(
        lambda: process_cost(sys.executable, "-c", "import pandas").wall,
        lambda: process_cost(SIMSTUDY, "--help").wall,
        lambda: process_cost(SIMSTUDY, "list").wall,
        repeats=7,
    )
    holds = report(f"--help over importing pandas ({pandas:.2f} s)", usage / pandas, most=1)
    holds &= report("list over importing pandas", listing / pandas, most=1)
    holds &= report("seconds to the first table of a new formula", *medians(cold_start), most=5)
    power = medians(lambda: run_cost(study_file(POWER), "n_jobs=1").wall)
    holds &= report("seconds for four goodness-of-fit tests of 10,000 samples", *power, most=10)
    whole, loop = medians(lambda: run_cost().wall, lambda: cpu_seconds(s1_loop, 150_000))
    label = f"the default study ({whole:.2f} s) over the loop's 150,000 replications ({loop:.2f} s)"
    return holds & report(label, whole / loop, most=1)
