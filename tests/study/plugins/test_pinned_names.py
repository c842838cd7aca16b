"""A setting that names a public class or function has the draws of commit d3fc1ac for good."""

import json
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import simstudy
from simstudy import catalogue
from simstudy.estimators.poly_weibull import Gompertz, Posterior
from simstudy.generators.masked_pareto import ProgressiveTest
from simstudy.generators.poly_weibull import LifetimeData, Lifetimes
from simstudy.generators.power_law import FailureLog
from simstudy.study.plugins.fingerprint import canonical

#: Written by commit d3fc1ac, from `things()`.
RECORDED = json.loads(Path(__file__).with_name("pinned_names.json").read_bytes())


def things():
    """Return public names, built-in classes and objects, by the keys of the record."""
    times, causes = np.array([1.0, 2.0]), np.array(["a", "a"])
    found = {
        "an Estimate": simstudy.Estimate(1.0, 2.0),
        "a Gompertz": Gompertz(0.1),
        "a Posterior": Posterior.from_gamma([0.5, 2], a=[15, 1.9], b=[430, 1e7]),
        "a Lifetimes": Lifetimes(times, times > 1),
        "a LifetimeData": LifetimeData(times[None], times[None] > 1),
        "a ProgressiveTest": ProgressiveTest(times, causes, np.array([0, 1]), ("a",), 0.5),
        "a FailureLog": FailureLog(times, causes, np.zeros(2, int), times, ("a",)),
    }
    for key in RECORDED.keys() - found.keys():
        home, name = key.split(":")
        if home in ("generator", "estimator"):
            home, name = catalogue.built_in(home)[name].reference.split(":")
        found[key] = getattr(import_module(home), name)
    return found


def test_no_public_name_has_changed_its_digest():
    assert {key: canonical(each) for key, each in things().items()} == RECORDED


@pytest.mark.parametrize("setting", [Lifetimes, Lifetimes(np.ones(2), None), partial(Lifetimes)])
def test_moving_a_class_changes_no_draw(setting, monkeypatch):
    def drawn(folder):
        study = {
            "generator": {"name": lambda rng, given: (rng.random(), {"p": 0.5}), "given": setting},
            "estimators": {"itself": lambda data: {"p": data}},
        }
        simstudy.run(study, replications=3, keep_estimates=True, output_dir=folder, n_jobs=1)
        return simstudy.load(folder, "estimates")["estimate"].tolist()

    before = drawn("before")
    monkeypatch.setattr(Lifetimes, "__module__", "simstudy.elsewhere")
    assert drawn("after") == before


def test_a_later_field_counts_where_it_is_set():
    times = np.array([1.0, 2.0])
    assert canonical(Lifetimes(times, None, covariates={"x": times})) != canonical(
        Lifetimes(times, None)
    )
