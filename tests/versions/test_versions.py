"""A built-in's results may change only together with its `version`.

Stored work is extended if the versions agree, so a silent change would mix two kinds of results.
After raising a version or adding a design, `make record-versions` runs this file to record the new
figures. It never replaces any. Version 1 was recorded with commit e3c087d.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import yaml

import simstudy
from simstudy import catalogue
from simstudy.generators.power_law import PowerLaw
from simstudy.study.plugins import define

HERE = Path(__file__).resolve().parent
DESIGNS = yaml.safe_load((HERE / "designs.yaml").read_text(encoding="utf-8"))
RECORD = HERE / "figures.json"
# Searches stop within their own tolerance, and Markov chains amplify rounding.
ITERATIVE = {
    *("frailty_dpm", "frailty_gamma", "poly_weibull_mle", "poly_weibull_type2"),
    *("bayes", "best_fit", "mle", "spacings"),
    *("moments", "l_moments", "percentiles", "rank_regression", "likelihood_ratio"),
}
# Equal frailties give chances of a half, where the last bit of NumPy's `exp` decides a draw.
TIED = {"two_groups"}
AVX_512 = np.lib.introspect.opt_func_info("^exp$")["exp"]["dd"]["current"] in (
    "X86_V4",
    "AVX512F",
    "AVX512_SKX",
)


def checksum(values):
    """Return a number that moves with each value's relative change, and with their order."""
    values = np.asarray(values, dtype=float).ravel()
    logarithms = np.nan_to_num(np.arcsinh(1000 * values), nan=-1, posinf=800, neginf=-800)
    return float(np.sum(logarithms * (1.5 + np.cos(np.arange(len(values))))))


def describe_data(data, estimands):
    """A plain estimator whose "estimate" is a checksum of its data set."""
    total = 0.0
    for column in map(np.asarray, data.columns().values()):
        is_text = column.dtype.kind in "UO"
        total += checksum([sum(label.encode()) for label in column] if is_text else column)
    return dict.fromkeys(estimands, total)


def measure(design, folder):
    """Yield the name, the key in the record and the figures of each built-in in a design."""
    entry = DESIGNS[design]
    estimators = entry.get("estimators", {})
    probe = {"name": describe_data, "estimands": entry["estimands"]}
    study = {"generator": entry["generator"], "estimators": {**estimators, "data": probe}}
    size = entry.get("replications", 16)
    simstudy.run(
        study, replications=size, keep_estimates=True, output_dir=folder, n_jobs=1, progress=False
    )
    kept = simstudy.load(folder, "estimates").sort_values(["parameter", "replication"])
    failures = simstudy.load(folder, "failures")

    def result(kind, label, settings, figures):
        name, settings = settings["name"], {k: v for k, v in settings.items() if k != "name"}
        version = getattr(define(kind, name, []).configure(settings).target, "version", 1)
        processor = " with AVX-512" * (design in TIED and AVX_512)
        return name, f"{name} {design}/{label}{processor} version {version}", figures

    data = kept[kept["estimator"] == "data"]
    assert len(data) == size * len(entry["estimands"])
    figures = {"data": float(data["estimate"].mean()), "truth": checksum(data["truth"])}
    yield result("generator", "data", entry["generator"], figures)
    for label, settings in estimators.items():
        rows = kept[kept["estimator"] == label]
        is_test = rows["estimate"].isna().all()
        fields = ["p_value"] if is_test else ["estimate", "se", "lower", "upper"]
        assert rows[fields[0]].notna().any()
        figures = {field: checksum(rows[field]) for field in fields}
        figures["notes"] = int(failures.loc[failures["estimator"] == label, "count"].sum())
        yield result("estimator", label, settings, figures)


def agree(name, figures, recorded):
    return figures == pytest.approx(recorded, rel=0, abs=1e-4 if name in ITERATIVE else 1e-7)


def record(designs, path, folder):
    """Add the figures of new versions and designs. Return the keys whose figures have changed."""
    recorded, changed = json.loads(path.read_bytes()), []
    for design in designs:
        for name, key, figures in measure(design, Path(folder, design)):
            rounded = {field: round(value, 9) for field, value in figures.items()}
            if not agree(name, figures, recorded.setdefault(key, rounded)):
                changed.append(key)
    lines = (f"{json.dumps(key)}: {json.dumps(recorded[key])}" for key in sorted(recorded))
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    return changed


@pytest.mark.parametrize("design", DESIGNS)
def test_results_change_only_with_the_version(design):
    if design == "inverse_gaussian" and np.lib.NumpyVersion(np.__version__) < "2.3.0":
        pytest.skip("NumPy's `wald` draws other numbers before 2.3")
    recorded, problems = json.loads(RECORD.read_bytes()), []
    for name, key, figures in measure(design, "out"):
        if key not in recorded:
            problems.append(f"{key} is not recorded: run `make record-versions`.")
        elif not agree(name, figures, recorded[key]):
            problems.append(f"{key} gave {recorded[key]}, and gives {figures}: raise its version.")
    assert not problems, "\n".join(problems)


def test_every_built_in_has_a_design():
    entries = [
        entry
        for design in DESIGNS.values()
        for entry in (design["generator"], *design.get("estimators", {}).values())
    ]
    built_in = {*catalogue.built_in("generator"), *catalogue.built_in("estimator")}
    assert {entry["name"] for entry in entries} == built_in


def test_a_change_is_recorded_only_under_a_new_version(monkeypatch):
    key, path = "power_law quiet_fleet/data version 1", Path("figures.json")
    monkeypatch.delitem(DESIGNS["quiet_fleet"], "estimators")
    figures = json.loads(RECORD.read_bytes())[key]
    earlier = figures | {"data": figures["data"] + 1e-6}
    path.write_text(json.dumps({key: earlier}))
    assert record(["quiet_fleet"], path, "first") == [key]
    generator = PowerLaw(beta=1, alpha=1, end_time=1)
    monkeypatch.setattr(type(generator), "version", 2)
    assert record(["quiet_fleet"], path, "second") == []
    recorded = json.loads(path.read_bytes())
    assert recorded == {key: earlier, key.replace("version 1", "version 2"): pytest.approx(figures)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if refused := record(DESIGNS, RECORD, scratch):
            sys.exit(
                "These results differ from the record. Raise their version:\n" + "\n".join(refused)
            )
