"""The difference between each two estimators, with the best Monte Carlo error that can be had.

Estimators see the same data sets (common random numbers), so kept estimates give a paired MCSE.
Without them there is only an upper bound, the sum of the two MCSEs.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from math import nan, sqrt
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.contract import Floats, Mask
from simstudy.engine.plan.manifest import Cell, Manifest
from simstudy.engine.plan.planning import rebuilt
from simstudy.engine.replication.losses import Losses, with_losses
from simstudy.engine.store import Folder
from simstudy.engine.store.work import StoredWork
from simstudy.errors import InputError
from simstudy.measures.formulas import Figure
from simstudy.measures.losses import BUILT_IN
from simstudy.measures.moments import EMPTY, Moments, Pairs, moments, pairs
from simstudy.measures.results import LOSS, Outcome, Results
from simstudy.reporting.pairwise import ranks
from simstudy.reporting.source import SummarySource

log = logging.getLogger("simstudy")

#: Two ways to compute one estimator differ by rounding alone, which is less than this share.
ROUNDING = 1e-9
_MOST_PAIRS = 1_000_000  # each is a row in memory
_HELD = 1 << 18  # replications in memory at a time, over all of a scenario's estimators
_SHORTEST_READ = 4096  # replications, so that many estimators do not mean many tiny reads
#: These measures are the root of the mean of their terms' squares; the first two are centred.
_DEVIATIONS = ("sd", "empirical_se")
_ROOTS = (*_DEVIATIONS, "rmse", "model_se")


def all_pairs(source: SummarySource, rows: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each two of ``rows`` that differ in the estimator alone.

    It is the first's row, with ``first`` and ``second`` for their labels in ``rows``, ``against``
    for the second estimator, and the difference as ``value``. Where ``paired`` is false, ``mcse``
    is the sum of the two, which no correlation can exceed.
    """
    places = pd.DataFrame({"group": ranks.groups(source, rows), "place": rows.index})
    if (places["group"].value_counts() ** 2).sum() > 2 * _MOST_PAIRS:
        raise InputError(f"that is over {_MOST_PAIRS:,} differences. Choose some with --where.")
    both = places.merge(places, on="group").query("place_x < place_y")
    a, b = (rows.loc[both[key]].reset_index(drop=True) for key in ("place_x", "place_y"))
    pairs = bounded(source, a, b)
    pairs = pairs.assign(first=both["place_x"].to_numpy(), second=both["place_y"].to_numpy())
    return paired(source, pairs, pd.Series(True, pairs.index), a["mcse"])


def bounded(source: SummarySource, a: pd.DataFrame, b: pd.DataFrame) -> pd.DataFrame:
    """Subtract rows from rows, with the Monte Carlo error that the summary alone can give."""
    pairs = a.assign(
        against=b["estimator"],
        value=a["value"] - b["value"],
        subtracted=b["value"],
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
    source: SummarySource,
    pairs: pd.DataFrame,
    which: "pd.Series[bool]",
    own_mcse: "pd.Series[float]",
) -> pd.DataFrame:
    """Compute some of the `bounded` differences anew from the kept estimates, if there are any."""
    pairs = pairs.copy()
    found = dict(_from_kept(source, pairs[which]))
    if found:
        figures = [(*each.figure()[:3], each.subtracted) for each in found.values()]
        value, mcse, n, subtracted = map(np.array, zip(*figures, strict=True))
        at = list(found)
        pairs.loc[at, "n_failed"] += pairs.loc[at, "n_used"].to_numpy() - n
        new: dict[str, Any] = {
            "value": value,
            "mcse": mcse,
            "n_used": n,
            "subtracted": subtracted,
            "paired": True,
        }
        for name, column in new.items():
            pairs.loc[at, name] = column
    same = pairs["paired"] & (pairs["value"].abs() + pairs["mcse"] < ROUNDING * own_mcse)
    pairs.loc[same, ["value", "mcse"]] = 0.0
    return pairs


def _pair_by_ratio(
    source: SummarySource, pairs: pd.DataFrame, a: pd.DataFrame, b: pd.DataFrame
) -> None:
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


def _from_kept(source: SummarySource, pairs: pd.DataFrame) -> Iterator[tuple[Any, "Difference"]]:
    """Yield (row label, paired difference) for what the kept estimates can give."""
    if source.folder is None or not source.complete or pairs.empty:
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
) -> Iterator[tuple[Any, "Difference"]]:
    """Read the estimators' results side by side, a range of replications at a time."""
    manifest = work.manifest
    level = manifest.level or 0.95
    extents = {name: work.extent(cells[name]) for name in {*rows["estimator"], *rows["against"]}}
    gathered = {at: Difference(measure) for at, measure in rows["measure"].items()}
    by_measure: dict[tuple[str, str], list[tuple[Any, str, str]]] = defaultdict(list)
    for at, row in zip(rows.index, rows.to_dict("records"), strict=True):
        by_measure[row["parameter"], row["measure"]].append((at, row["estimator"], row["against"]))
    step = max(_HELD // max(len(extents), 1), _SHORTEST_READ)
    for start in range(0, max(extents.values(), default=0), step):
        results = {
            name: work.kept.results(cells[name].key, (start, min(start + step, extent)))
            for name, extent in extents.items()
            if start < extent
        }
        results = {name: with_losses(each, losses, level) for name, each in results.items()}
        for (parameter, measure), members in by_measure.items():
            null = manifest.null_values.get(parameter)
            own = {name: terms(r, parameter, measure, level, null) for name, r in results.items()}
            for at, first, second in members:
                a, b = own.get(first), own.get(second)
                if a is not None and b is not None:
                    gathered[at].add(a, b)
    finite = np.isfinite(rows["value"])  # an infinite measure stays so
    return ((at, each) for at, each in gathered.items() if finite[at] and each.figure().n > 1)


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


def terms(
    results: Results, parameter: str, measure: str, level: float, null: float | None
) -> Floats | None:
    """Return a term per replication, NaN where it has none; None if the measure is no such sum."""
    if measure == "share":
        return _picks(results, parameter)
    outcome = results.outcomes.get(parameter)
    if outcome is None:
        return np.full(results.stop - results.start, 1.0 if measure == "failure_rate" else nan)
    with np.errstate(all="ignore"):
        return _terms(outcome, measure, level, null)


def _terms(outcome: Outcome, measure: str, level: float, null: float | None) -> Floats | None:
    truth, estimate, series = outcome.truth, outcome.estimate, outcome.series
    error = estimate - truth
    absent = np.full(len(estimate), nan)
    se, lower, upper = (absent if each is None else each for each in outcome.reported[1:])
    no_interval = np.isnan(lower) | np.isnan(upper) | np.isnan(truth)

    def share(hits: Mask, missing: Mask = no_interval) -> Floats:
        return np.where(missing, nan, hits)

    match measure:
        case "mean" | "sd":
            return series.get("value", estimate)
        case "bias" | "rmse" | "empirical_se":
            return error
        case "mse":
            return error**2
        case "mre" | "relative_bias":
            return error / truth
        case "model_se":
            return se
        case "coverage":
            return share((lower <= truth) & (truth <= upper))
        case "miss_below" | "miss_above":
            return share(upper < truth if measure == "miss_below" else lower > truth)
        case "width":
            return upper - lower
        case "mean_lower" | "mean_upper":
            return lower if measure == "mean_lower" else upper
        case "rejection_rate" if null is not None and not no_interval.all():
            return share((lower > null) | (upper < null))
        case "rejection_rate":
            p = series.get("p_value", absent)
            return share(p < round(1 - level, 12), np.isnan(p))
        case "failure_rate":
            return np.where(np.isfinite(error) | outcome.answered(), 0.0, 1.0)
    return series.get(LOSS + measure)


def _picks(results: Results, parameter: str) -> Floats:
    for name, outcome in results.outcomes.items():
        if parameter.startswith(f"{name}:") and "choice" in outcome.series:
            label = parameter.removeprefix(f"{name}:")
            picked = outcome.series["choice"]
            place = list(outcome.labels).index(label) if label in outcome.labels else -1
            return np.where(np.isnan(picked), nan, picked == place)
    return np.full(results.stop - results.start, nan)


@dataclass
class Difference:
    """Gathers one measure of two estimators, over the replications in which both have a term."""

    measure: str
    _centres: tuple[float, float] | None = None
    _means: tuple[Moments, Moments] = (EMPTY, EMPTY)
    # Of first - second, and second. So estimators that agree have no error, not even of rounding.
    _sums: Pairs = Pairs(EMPTY, EMPTY, 0.0)  # noqa: RUF009

    @np.errstate(all="ignore")
    def add(self, first: Floats, second: Floats) -> None:
        count = min(len(first), len(second))
        both = np.isfinite(first[:count]) & np.isfinite(second[:count])
        if not both.any():
            return
        a, b = first[:count][both], second[:count][both]
        if self.measure in _DEVIATIONS:
            # The first range's means are near enough to the last to serve as origins.
            self._centres = self._centres or (float(a.mean()), float(b.mean()))
            a, b = a - self._centres[0], b - self._centres[1]
            self._means = self._means[0].merge(moments(a)), self._means[1].merge(moments(b))
        if self.measure in _ROOTS:
            a, b = a * a, b * b
        self._sums = self._sums.merge(pairs(a - b, b))

    @property
    def subtracted(self) -> float:
        """The mean of the second estimator's terms."""
        return self._sums.second.mean

    def figure(self) -> Figure:
        gap, second, cross = self._sums
        if (n := gap.n) < 2:
            return Figure(nan, nan, n)
        if self.measure not in _ROOTS:
            return Figure(gap.mean, gap.mcse, n)
        squares = [gap.mean + second.mean, second.mean]
        if self.measure in _DEVIATIONS:
            shifts = (each.mean for each in self._means)
            squares = [(s - m * m) * n / (n - 1) for s, m in zip(squares, shifts, strict=True)]
        a, b = (sqrt(max(each, 0)) for each in squares)
        # Delta method: a root moves by 1 / (2 root) for each unit of its square.
        of_gap, of_b = (0.5 / each if each else 0 for each in (a, b))
        of_second = of_gap - of_b
        spread = of_gap**2 * gap.m2 + 2 * of_gap * of_second * cross + of_second**2 * second.m2
        return Figure(a - b, sqrt(max(spread, 0) / (n * (n - 1))), n)
