"""results/summaries/ and the docs' counts are written by results/regenerate.py."""

import re
from pathlib import Path

import pandas as pd
import pytest

import simstudy
from simstudy import catalogue
from simstudy.engine.store import read_manifest
from simstudy.study import load_study
from simstudy.tools.audit.papers import shipped

ROOT = Path(__file__).resolve().parents[3]
SUMMARIES = ROOT / "results" / "summaries"
DOCS = (ROOT / "docs" / "reproduction.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def table():
    return pd.read_parquet(SUMMARIES / "reproduction.parquet")


def documented(heading):
    """Return study -> cells and the count of each verdict, from one of the docs' tables."""
    block = DOCS.partition(f"| {heading} | Cells |")[2].partition("\n\n")[0]
    rows = [re.findall(r"\w+", line) for line in block.splitlines()[2:]]
    return {name: list(map(int, figures)) for name, *figures in rows}


def test_the_docs_give_the_committed_counts(table):
    groups = {"All": table} | {study: table[table["study"] == study] for study in shipped()}
    verdicts = ["match", "undefined", "differs", "inconclusive"]
    assert documented("Corrected") == {
        name: [len(cells), *map(list(cells["verdict"]).count, verdicts)]
        for name, cells in groups.items()
    }


def test_the_readme_gives_the_counts_with_and_without_corrections():
    readme = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    stated, corrected = documented("As stated"), documented("Corrected")
    cells, _, _, differ, _ = stated.pop("All")
    assert f"All {cells} closed-form" in readme
    assert f"As the papers state them, {differ} of those cells differ" in readme
    assert all(corrected[study][3:] == [0, 0] for study in stated)


def test_the_docs_give_every_correction():
    for paper in shipped().values():
        assert all(f"| `{name}` |" in DOCS for name in paper.corrections)


def test_the_docs_account_for_every_closed_form_cell_that_is_no_match(table):
    closed = table[table["study"].isin(["plp_competing", "plp_hierarchical", "plp_frailty"])]
    others = closed[closed["verdict"] != "match"]
    assert others["parameter"].str.startswith("beta").all()
    assert others["measure"].isin(["mse", "rmse"]).all()
    assert (others["exact"] == float("inf")).all()


@pytest.mark.parametrize("name", catalogue.studies())
def test_each_summary_is_of_its_study_at_the_default_size(name, table):
    study, summary = load_study(name), simstudy.load(SUMMARIES / name)
    assert set(summary["scenario"]) == {scenario.name for scenario in study.scenarios}
    assert (summary["n_used"] + summary["n_failed"]).max() == study.replications
    assert read_manifest(SUMMARIES / name)["seed"] == study.seed
    cells = table[table["study"] == name]
    keys = ["scenario", "estimator", "parameter", "measure", "value", "mcse"]
    assert len(cells.merge(summary, on=keys)) == len(cells)


def test_the_results_are_small_and_name_no_machine():
    paths = [path for path in SUMMARIES.rglob("*") if path.is_file()]
    assert sum(path.stat().st_size for path in paths) < 600_000
    assert not any(re.search(rb'[ "]/(home|tmp|Users|work)/', path.read_bytes()) for path in paths)
