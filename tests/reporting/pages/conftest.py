import os

import pytest

import simstudy

# Pyplot must not look for a screen when a plot makes its own figure.
os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture(scope="session")
def sweep_run(tmp_path_factory):
    """A 3 x 2 grid with kept estimates and exact values; the shape's errors are heavy-tailed."""
    study = {
        "name": "sweep",
        "aims": "How few failures can the shape estimate stand?",
        "generator": {"name": "power_law", "beta": 1.5, "alpha": 3, "end_time": 5, "min_events": 2},
        "grid": {"alpha": [30, 3, 10], "systems": [1, 4]},
        "estimators": {"mle": {"name": "plp_mle"}, "cmle": {"name": "plp_cmle"}},
    }
    folder = tmp_path_factory.mktemp("sweep") / "run"
    simstudy.run(
        study, replications=4000, n_jobs=1, output_dir=folder, keep_estimates=True, exact=True
    )
    return folder


MODEL = '''
import numpy as np
from simstudy import Batch, Estimate

class Draw:
    """Normal means, <i>unknown</i>."""
    def __init__(self, label, size=4):
        self.size = size
    def generate(self, rng, size):
        truth = rng.normal(2, 1, size)
        return Batch(rng.normal(truth, self.size**-0.5), {"beta_<b>$x</b>": truth})

class Mean:
    def __init__(self, limit):
        self.limit = limit
    def estimate(self, data):
        lost = data > self.limit
        mean = np.where(lost, np.nan, data)
        notes = {"<script>document.title = 1</script>": lost}
        return {"beta_<b>$x</b>": Estimate(mean, None, mean - 1, mean + np.inf, notes)}
'''


@pytest.fixture(scope="session")
def hostile():
    return ["<b>a&b</b>", "50%_x", "$x", "=1+1", r"_$\frac$ 泵"]


@pytest.fixture(scope="session")
def hostile_run(tmp_path_factory, hostile):
    """A user's model with markup in every label, one-sided intervals and a truth that varies.

    The first estimator fails now and then, and the last always.
    """
    import yaml

    home = tmp_path_factory.mktemp("hostile")
    (home / "marked_up.py").write_text(MODEL)
    limits = [3.5, 99, 99, 99, -99]
    study = {
        "name": "<b>a&b</b>",
        "aims": "<img src=x onerror=alert(1)> {{ 6 * 7 }}",
        "generator": {"name": "marked_up:Draw", "label": ""},
        "scenarios": {
            label: {"label": label, "size": i + 1} for i, label in enumerate(hostile[:2])
        },
        "estimators": {
            label: {"name": "marked_up:Mean", "limit": limit}
            for label, limit in zip(hostile, limits, strict=True)
        },
    }
    (home / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    simstudy.run(
        home / "study.yaml",
        replications=200,
        n_jobs=1,
        output_dir=home / "run",
        keep_estimates=True,
    )
    return home / "run"


@pytest.fixture(scope="session")
def sweep_report(sweep_run):
    where = {"parameter": "beta_1"}
    return simstudy.report(sweep_run, measures="coverage", where=where, all_figures=True)


@pytest.fixture(scope="session")
def hostile_report(hostile_run):
    return simstudy.report(hostile_run, figures=hostile_run.parent / "figures")


@pytest.fixture(scope="session")
def large_report(tmp_path_factory):
    study = {
        "name": "large",
        "generator": {"name": "power_law", "beta": 1, "alpha": 3, "end_time": 5, "min_events": 2},
        "grid": {
            "alpha": [2, 3, 4, 6, 8, 12, 16, 24, 32, 48],
            "beta": [0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 6],
            "systems": [1, 2, 3, 5, 10],
        },
        "estimators": {"mle": {"name": "plp_mle"}, "reference": {"name": "plp_reference"}},
    }
    folder = tmp_path_factory.mktemp("large") / "run"
    simstudy.run(study, replications=200, n_jobs=1, output_dir=folder)
    return simstudy.report(folder)
