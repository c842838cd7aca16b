"""The difference between each two estimators, with the best Monte Carlo error that can be had."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.engine.plan.manifest import Cell, Manifest
from simstudy.engine.plan.planning import rebuilt
from simstudy.engine.replication.losses import Losses, with_losses
from simstudy.engine.store import Folder
from simstudy.engine.store.work import StoredWork
from simstudy.errors import InputError
from simstudy.measures.formulas import Figure
from simstudy.measures.losses import BUILT_IN
from simstudy.reporting.comparisons.terms import Difference, terms
from simstudy.reporting.tables import merit
from simstudy.reporting.tables.source import Source

log = logging.getLogger("simstudy")

_MOST_PAIRS = 1_000_000
_HELD = 1 << 18  # replications in memory at a time, over all of a scenario's estimators


def all_pairs(source: Source, rows: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each two of ``rows`` that differ in the estimator alone.

    It is the first's row, with ``first`` and ``second`` for their labels in ``rows``, ``against``
    for the second estimator, and the difference as ``value``. Where ``paired`` is false, ``mcse``
    is the sum of the two, which no correlation can exceed.
    """
    places = pd.DataFrame({"contest": merit.contests(source, rows), "place": rows.index})
    if (places["contest"].value_counts() ** 2).sum() > 2 * _MOST_PAIRS:
        raise InputError(f"that is over {_MOST_PAIRS:,} differences. Choose some with --where.")
    both = places.merge(places, on="contest").query("place_x < place_y")
    a, b = (rows.loc[both[key]].reset_index(drop=True) for key in ("place_x", "place_y"))
    pairs = bounded(source, a, b)
    pairs = pairs.assign(first=both["place_x"].to_numpy(), second=both["place_y"].to_numpy())
    return paired(source, pairs, pd.Series(True, pairs.index), a["mcse"])


def bounded(source: Source, a: pd.DataFrame, b: pd.DataFrame) -> pd.DataFrame:
    """Subtract rows from rows, with the Monte Carlo error that the summary alone can give."""
    pairs = a.assign(
        against=b["estimator"],
        value=a["value"] - b["value"],
        mcse=a["mcse"] + b["mcse"],
        exact=a["exact"] - b["exact"],
        n_used=np.minimum(a["n_used"], b["n_used"]),
        n_failed=np.maximum(a["n_failed"], b["n_failed"]),
        heavy_tail=a["heavy_tail"] | b["heavy_tail"],
        paired=False,
    )
    _pair_by_ratio(source, pairs, a, b)
    return pairs


def paired(
    source: Source, pairs: pd.DataFrame, which: "pd.Series[bool]", own_mcse: "pd.Series[float]"
) -> pd.DataFrame:
    """Compute some of the `bounded` differences anew from the kept estimates, if there are any."""
    pairs = pairs.copy()
    found = dict(_from_kept(source, pairs[which]))
    if found:
        value, mcse, n = map(np.array, zip(*found.values(), strict=True))
        at = list(found)
        pairs.loc[at, "n_failed"] += pairs.loc[at, "n_used"].to_numpy() - n
        for name, column in ("value", value), ("mcse", mcse), ("n_used", n), ("paired", True):
            pairs.loc[at, name] = column
    # Two ways to compute one estimator differ by rounding alone.
    same = pairs["paired"] & (pairs["value"].abs() + pairs["mcse"] < 1e-9 * own_mcse)
    pairs.loc[same, ["value", "mcse"]] = 0.0
    return pairs


def _pair_by_ratio(source: Source, pairs: pd.DataFrame, a: pd.DataFrame, b: pd.DataFrame) -> None:
    """The MCSE of ``mse_ratio`` holds the covariance of an MSE with the baseline's: use it."""
    baseline, summary = source.manifest.get("baseline"), source.summary
    if not (summary["measure"] == "mse_ratio").any():
        return
    keys = [key for key in source.keys if key != "measure"]
    ratios = summary[summary["measure"] == "mse_ratio"].set_index(keys)
    for own, base in (a, b), (b, a):
        ratio = ratios.reindex(pd.MultiIndex.from_frame(own[keys])).reset_index(drop=True)
        # In relative errors, var(ratio) = var(own) + var(base) - 2 cov. A root has half of each.
        power = own["measure"].map({"mse": 1, "rmse": 0.5}).astype(float)
        variances = (own["mcse"] / own["value"]) ** 2 + (base["mcse"] / base["value"]) ** 2
        twice_cov = variances - (power * ratio["mcse"] / ratio["value"]) ** 2
        variance = own["mcse"] ** 2 + base["mcse"] ** 2 - twice_cov * own["value"] * base["value"]
        same = (ratio["n_used"] == own["n_used"]) & (own["n_used"] == base["n_used"])
        usable = (base["estimator"] == baseline) & same & np.isfinite(variance)
        pairs.loc[usable, "mcse"] = variance[usable].clip(lower=0) ** 0.5
        pairs.loc[usable, "paired"] = True


def _from_kept(source: Source, pairs: pd.DataFrame) -> Iterator[tuple[Any, Figure]]:
    """Yield (row label, paired figure) for what the kept estimates can give."""
    if source.folder is None or not source.complete:
        return
    jobs = pairs["job"] if source.manifest["kind"] == "gathered" else [""] * len(pairs)
    for job, of_job in pairs.groupby(np.asarray(jobs), sort=False):
        folder = Folder(Path(source.folder, str(job)))
        if not (folder.estimate_files() and folder.keeps_work()):
            continue
        with closing(folder.work()) as work:
            losses = _losses(work.manifest, set(of_job["measure"]))
            cells: dict[Any, dict[str, Cell]] = defaultdict(dict)
            for cell in work.manifest.cells:
                if work.kept.done(cell.key) == [(0, work.extent(cell))]:
                    cells[cell.scenario][cell.estimator] = cell
            for scenario, rows in of_job.groupby("scenario", sort=False):
                kept = (
                    rows[["estimator", "against"]].isin(list(cells[scenario])).all(axis="columns")
                )
                yield from _of_scenario(work, cells[scenario], rows[kept], losses)


def _of_scenario(
    work: StoredWork, cells: dict[str, Cell], rows: pd.DataFrame, losses: Losses
) -> Iterator[tuple[Any, Figure]]:
    """Read the estimators' results side by side, a range of replications at a time."""
    manifest, level = work.manifest, work.manifest.level or 0.95
    extents = {name: work.extent(cells[name]) for name in {*rows["estimator"], *rows["against"]}}
    gathered = {at: Difference(measure) for at, measure in rows["measure"].items()}
    contests: dict[tuple[str, str], list[tuple[Any, str, str]]] = defaultdict(list)
    for at, row in zip(rows.index, rows.to_dict("records"), strict=True):
        contests[row["parameter"], row["measure"]].append((at, row["estimator"], row["against"]))
    step = max(_HELD // max(len(extents), 1), 4096)
    for start in range(0, max(extents.values(), default=0), step):
        results = {
            name: work.kept.results(cells[name].key, (start, min(start + step, extent)))
            for name, extent in extents.items()
            if start < extent
        }
        results = {name: with_losses(each, losses, level) for name, each in results.items()}
        for (parameter, measure), members in contests.items():
            null = manifest.null_values.get(parameter)
            own = {name: terms(r, parameter, measure, level, null) for name, r in results.items()}
            for at, first, second in members:
                if (a := own.get(first)) is not None and (b := own.get(second)) is not None:
                    gathered[at].add(a, b)
    finite = np.isfinite(rows["value"])  # an infinite measure stays so
    figures = ((at, each.figure()) for at, each in gathered.items() if finite[at])
    return ((at, figure) for at, figure in figures if figure.n > 1)


def _losses(manifest: Manifest, measures: set[str]) -> Losses:
    """Find the functions of the losses among these measures, if they are still those of the run."""
    found = {label: function for label, function in BUILT_IN.items() if label in measures}
    for label, measure in manifest.measures.items():
        if label in measures and (record := measure.plugin):
            try:
                plugin = rebuilt("measure", record, manifest, {})
            except InputError:
                plugin = None
            if plugin and plugin.is_stored_as(record.code):
                found[label] = plugin.target
            else:
                log.warning(
                    "%s is not to be found as it was run, so %s is not paired.", record.name, label
                )
    return found
