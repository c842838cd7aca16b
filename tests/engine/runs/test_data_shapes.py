"""Every estimator sees each replication's own data, whatever holds them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import Batch, Estimate


def summary(generator, **estimators):
    study = {"generator": generator, "estimators": estimators, "replications": 1500}
    return simstudy.run(study, n_jobs=1).set_index(["estimator", "measure"])


def is_standard_normal(rows):
    return abs(rows["value"]["mse"] - 1) < 4 * rows["mcse"]["mse"] < 0.2


def batched(**methods):
    return type("Batched", (), {name: staticmethod(f) for name, f in methods.items()})()


@dataclass
class Held:
    x: np.ndarray

    def __post_init__(self):
        self.twice = 2 * self.x


def test_a_generator_may_refill_one_object():
    frame, truth = pd.DataFrame({"x": [0.0]}), {}

    def draw(rng):
        truth["m"] = rng.normal()
        frame["x"] = truth["m"] + rng.normal()
        return frame, truth

    assert is_standard_normal(summary(draw, e=lambda data: {"m": data["x"][0]}).loc["e"])


@pytest.mark.parametrize(
    ("wrap", "unwrap"),
    [
        (lambda x: {"x": list(x[:, None]), "names": ("a", "b")}, lambda d: d["x"][0]),
        (lambda x: {"x": pd.DataFrame({"y": x})}, lambda d: d["x"]["y"]),
        (lambda x: {"x": (x, x)}, lambda d: d["x"][1]),
        (Held, lambda d: d.twice / 2),
    ],
)
def test_parts_of_a_batch_are_sliced(wrap, unwrap):
    generator = batched(generate=lambda rng, size: Batch(wrap(rng.normal(size=size)), {"m": 0}))
    assert is_standard_normal(summary(generator, e=lambda d: {"m": np.mean(unwrap(d))}).loc["e"])


@pytest.mark.parametrize("holder", [dict, pd.DataFrame])
def test_a_batched_estimator_cannot_spoil_anothers_data(holder):
    def spoil(data):
        data["y"] = data["y"] + 10
        return {"m": data["y"]}

    generator = batched(generate=lambda rng, n: Batch(holder({"y": rng.normal(size=n)}), {"m": 0}))
    rows = summary(
        generator, a=batched(estimate=spoil), b=batched(estimate=lambda d: {"m": d["y"]})
    )
    assert is_standard_normal(rows.loc["b"])


def test_masks_are_kept_and_a_masked_result_is_a_failure():
    rows = summary(
        lambda rng: (np.ma.masked_less(rng.normal(size=2), 0), {"m": 0}),
        plain=lambda data: {"m": data.mean()},
        batch=batched(estimate=lambda data: {"m": data.mean(axis=1)}),
    )
    rate = rows.loc["plain", "failure_rate"]
    assert abs(rate["value"] - 0.25) < 4 * rate["mcse"]
    assert rows["value"]["batch"].to_numpy() == pytest.approx(rows["value"]["plain"].to_numpy())


def test_impossible_results_are_warned_of():
    def crossed(x):
        return {"m": Estimate(x, se=-1, lower=1, upper=-1) if x > 0 else complex(x, 1)}

    folder = summary(lambda rng: (rng.normal(), {"m": 0}), e=crossed).attrs["output_dir"]
    failures = simstudy.load(folder, "failures")
    assert sorted(failures["kind"]) == ["error", "warning", "warning"]
