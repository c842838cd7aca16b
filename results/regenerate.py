"""Rebuild results/summaries/, docs/figure.png and the counts in docs/reproduction.md."""

import argparse
import logging
import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import pandas as pd

import simstudy
from simstudy import catalogue, plots
from simstudy.engine.store.contents import CONFIG, TABLES, require_manifest, write_manifest
from simstudy.reporting.charts.style import figure
from simstudy.tools.audit import counts

ROOT = Path(__file__).resolve().parent.parent
SUMMARIES = ROOT / "results" / "summaries"
DOCS = ROOT / "docs"
CLOSED_FORMS = ["plp_competing", "plp_frailty", "plp_hierarchical"]


def regenerate(work: Path, n_jobs: int | None) -> None:
    with chdir(work):
        table = simstudy.reproduce(n_jobs=n_jobs)
        as_stated = simstudy.reproduce(CLOSED_FORMS, as_stated=True, n_jobs=n_jobs)
        runs = dict(table.attrs["runs"])
        for study in catalogue.studies():
            if study not in runs:
                runs[study] = simstudy.run(study, n_jobs=n_jobs).attrs["output_dir"]
    for study, run in runs.items():
        keep_summary(work / run, SUMMARIES / study)
    name = "reproduction.parquet"
    shutil.copyfile(work / table.attrs["output_dir"] / name, SUMMARIES / name)
    write_counts(table, DOCS / "reproduction.md", "Corrected")
    write_counts(as_stated, DOCS / "reproduction.md", "As stated")
    draw(SUMMARIES / "plp_competing", DOCS / "figure.png")


def keep_summary(run: Path, target: Path) -> None:
    """Copy what `simstudy show` and `simstudy report` read, without the stored work."""
    target.mkdir(parents=True, exist_ok=True)
    for name in CONFIG, *TABLES.values():
        shutil.copyfile(run / name, target / name)
    manifest = require_manifest(run)
    # The exact values and tails would be most of the manifest, and the summary has what they say.
    known = {"exact": None, "tail_indices": {}, "baseline_tail_indices": {}}
    cells = [cell.model_copy(update=known) for cell in manifest.cells]
    write_manifest(target, manifest.model_copy(update={"cells": cells}))


def write_counts(table: pd.DataFrame, page: Path, heading: str) -> None:
    """Replace the rows of the page's table of counts that has this heading."""
    tally = counts(table)
    rows = [(f"`{study}`", *figures) for study, *figures in tally.itertuples()]
    rows.append(("All", *tally.sum()))
    lines = "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)
    text, found = re.subn(
        rf"(\| {heading} \| Cells \| Match .*\n\|-.*\n)(?:\|.*\n)*",
        lambda head: head[1] + lines,
        page.read_text(encoding="utf-8"),
    )
    if found != 1:
        raise SystemExit(f"{page} should have one table headed {heading}; it has {found}.")
    page.write_text(text, encoding="utf-8")


def draw(results: Path, path: Path) -> None:
    """Show where each estimator's 95% intervals fall short."""
    with figure(7.5, 3.5) as canvas:
        left, right = canvas.subplots(1, 2, sharey=True)
        plots.lollipop(results, "coverage", "beta_1", ax=left)
        plots.lollipop(results, "coverage", "alpha_1", ax=right)
        if legend := left.get_legend():
            legend.remove()
        canvas.suptitle("Coverage of 95% intervals in the five scenarios of plp_competing")
        canvas.savefig(path, dpi=130, metadata={"Software": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work-dir", type=Path, help="keep the runs here, and use them again")
    parser.add_argument("--n-jobs", type=int, help="worker processes (default: all cores)")
    arguments = parser.parse_args()
    logging.getLogger("simstudy").addHandler(logging.StreamHandler())
    logging.getLogger("simstudy").setLevel(logging.INFO)
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(arguments.work_dir or scratch).resolve()
        work.mkdir(parents=True, exist_ok=True)
        regenerate(work, arguments.n_jobs)


if __name__ == "__main__":
    main()
