"""`merge` of a multirun's folders."""

from pathlib import Path

import pytest

import simstudy
from simstudy.engine.store.contents import with_manifests


def shrunk(data, lam=0, how="plain"):
    return {"mu": data.mean() / (1 + lam)}


def test_an_estimators_setting_becomes_a_numeric_column(toy):
    for lam in 10, 0, 2, 0.5:  # 0 is the default, which the manifest leaves out
        estimators = {"ridge": {"name": shrunk, "lam": lam, "how": "same"}, "mean": "toy:mean"}
        simstudy.run(toy(estimators=estimators, replications=9), output_dir=f"out/lam={lam}")
    summary = simstudy.merge("out")
    assert [name for name in summary if name.startswith("estimators")] == ["estimators.ridge.lam"]
    rows = summary.query("estimator == 'ridge' and measure == 'mean'")
    assert rows["estimators.ridge.lam"].tolist() == [0, 0.5, 2, 10]
    unshrunk = rows["value"] * (1 + rows["estimators.ridge.lam"])
    assert unshrunk.tolist() == pytest.approx([unshrunk.iloc[0]] * 4)
    shown = simstudy.table("out", where={"estimators.ridge.lam": [2, 10]})
    assert ("lam=10" in shown, "lam=0" in shown) == (True, False)


def test_a_setting_named_like_a_run_key_keeps_a_column_of_its_own(toy):
    def constant(rng, level):
        return level + 0 * rng.random(1), {"mu": 0}

    study = toy("first", grid={"level": [3, 4]}, replications=2) | {"generator": constant}
    for level in 0.9, 0.95:
        simstudy.run(study, level=level, output_dir=f"out/level={level}")
    rows = simstudy.merge("out").query("measure == 'mean'")
    assert rows["generator.level"].tolist() == rows["value"].tolist() == [3, 4, 3, 4]
    assert rows["level"].tolist() == [0.9, 0.9, 0.95, 0.95]


def test_jobs_are_in_natural_order():
    values = ["-10", "-2", "0", "1e-05", "0.25", "0.5", "2", "10", "a-2", "a-10"]
    names = [f"x={value},seed={seed}" for value in values for seed in (9, 10)]
    for name in names:
        Path(name).mkdir()
        Path(name, "manifest.json").touch()
    assert [path.name for path in with_manifests(Path())] == names
