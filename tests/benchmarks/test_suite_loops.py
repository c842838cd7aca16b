"""The suite's loops and its C program must do the studies' work, on the same designs."""

import shutil
import subprocess

import numpy as np
import pytest
from scipy import stats

import simstudy
from benchmarks.models import repairable
from benchmarks.suite import compiled
from benchmarks.suite.designs import DESIGNS, HELD_OUT, WEIBULL

#: The first has the loop of its twin with `start: truth`, and the second has a test of its own.
TWINS = ("Kumaraswamy-Weibull, 100 units", "ARA, 5 systems of 25 failures")


def run(study, replications, folder):
    return simstudy.run(
        study, replications=replications, n_jobs=1, output_dir=folder, keep_estimates=True
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "design", [x for x in DESIGNS + HELD_OUT if x.label not in TWINS], ids=lambda x: x.label
)
def test_a_loops_estimates_and_standard_errors_have_the_studys_law(design, tmp_path):
    run(design.study, 4000, tmp_path)
    theirs, ours = design.loop(400), simstudy.load(tmp_path, "estimates")
    generator = design.study["generator"]
    names = list(generator.get("parameters", ())) or [
        f"{name}_{cause}"
        for cause, law in generator["causes"].items()
        for name in law["parameters"]
    ]
    estimates, se = (
        ours.pivot(index="replication", columns="parameter", values=x)[names].to_numpy()
        for x in ("estimate", "se")
    )
    # Where there is no maximum the loop still gives numbers, so far ones are left out of both.
    low, high = np.nanquantile(estimates, [0.1, 0.9], axis=0)
    usual, loops = (((low < x) & (x < high)).all(axis=1) for x in (estimates, theirs[..., 0]))
    assert loops.mean() > 1 / 4
    for j, own in enumerate(theirs[loops].swapaxes(0, 1)):
        assert stats.ks_2samp(own[:, 0], estimates[usual, j]).pvalue > 1e-4
        if np.isfinite(se).any():
            assert stats.ks_2samp(own[:, 1], se[usual, j], nan_policy="omit").pvalue > 1e-4


@pytest.mark.slow
@np.errstate(all="ignore")
def test_the_repairable_loops_estimates_have_the_studys_law(tmp_path):
    rng, count = np.random.default_rng(1), 300
    theirs = np.array([repairable.fit(repairable.draw_gaps(rng)) for _ in range(count)])
    run(repairable.study(), 10 * count, tmp_path)
    ours = simstudy.load(tmp_path, "estimates")
    for j, name in enumerate(("shape", "scale", "rho")):
        assert (
            stats.ks_2samp(
                theirs[:, j, 0], ours.estimate[ours.parameter == name], nan_policy="omit"
            ).pvalue
            > 1e-4
        )


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_c_program_finds_the_studys_measures(tmp_path):
    count, program = 200_000, compiled("-O2", tmp_path / "weibull")
    printed = subprocess.run([program, str(count)], capture_output=True, check=True, text=True)
    ours = run(WEIBULL.study, count, tmp_path / "out").set_index(["parameter", "measure"])
    for name, line in zip(("shape", "scale"), printed.stdout.splitlines(), strict=True):
        for measure, theirs in zip(("bias", "mse", "coverage"), line.split(), strict=True):
            own = ours.loc[name, measure]
            assert abs(float(theirs) - own.value) < 4 * np.sqrt(2) * own.mcse
