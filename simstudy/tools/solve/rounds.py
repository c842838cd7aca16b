"""Run a search's rounds in one results folder, where each value tried is a scenario."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from simstudy.engine.plan.manifest import Manifest
from simstudy.engine.runs.preparing import prepare
from simstudy.engine.runs.running import execute
from simstudy.engine.store import Folder
from simstudy.measures.formulas import PAIRED
from simstudy.study import Study
from simstudy.study.scenarios import OF_ESTIMATORS, flatten, overlay, with_variants
from simstudy.study.schema import RunOptions
from simstudy.study.study import build_study
from simstudy.tools.solve.answers import interval
from simstudy.tools.solve.search import Points, Search

log = logging.getLogger("simstudy")

#: A scenario of the user's study -> a value of the setting -> its replications.
Counts = dict[str, dict[float, int]]


@dataclass(frozen=True)
class Family:
    """A study whose scenarios can each be had at any value of one setting."""

    study: Study
    setting: str
    whole: bool

    def name(self, scenario: str, x: float) -> str:
        """Name a scenario as a grid would."""
        point = f"{self.setting}={self._typed(x)}"
        return point if scenario == "default" else f"{scenario}/{point}"

    def at(self, values: Mapping[str, Iterable[float]]) -> Study:
        """Return the study that has a scenario for each of these values."""
        parents = {each.name: each for each in self.study.scenarios}
        tried = {
            self.name(name, x): (parents[name], x) for name in values for x in sorted(values[name])
        }
        entries = {}
        for label, entry in self.study.tree["estimators"].items():
            variants = set(with_variants([label], self.study.estimators))
            running = [
                name for name, (each, _) in tried.items() if variants & each.estimators.keys()
            ]
            if running:
                entries[label] = (
                    {**entry, "only": running} if label in self.study.limited else entry
                )
        scenarios = {}
        for name, (parent, x) in tried.items():
            scenarios[name] = overlay(parent.entry, {self.setting: self._typed(x)})
            if changes := {k: v for k, v in parent.changes.items() if k in entries}:
                scenarios[name]["estimators"] = changes
        swept = tuple(f"{OF_ESTIMATORS}{label}." for label in entries)
        grid = flatten(self.study.tree.get("grid") or {})
        grid = {key: axis for key, axis in grid.items() if key.startswith(swept)}
        tree = {**self.study.tree, "scenarios": scenarios, "grid": grid, "estimators": entries}
        return build_study(tree, self.study.folders[0])

    def measuring(self, measure: str) -> "Family":
        """Add a built-in measure that is tallied only on request."""
        given = self.study.tree.get("measures")
        own = given if isinstance(given, Mapping) else {name: {} for name in self.study.measures}
        tree = {**self.study.tree, "measures": {**own, measure: {}}}
        measures = {**self.study.measures, measure: None}
        return replace(self, study=replace(self.study, tree=tree, measures=measures))

    def narrowed(self, label: str, measure: str) -> "Family":
        """Leave out the estimators and the scenarios that this one's measure does not need."""
        study = self.study
        baseline = study.baseline if measure in PAIRED else None
        labels = [each for each in study.estimators if each in (label, baseline)]
        grid: dict[str, list[Any]] = {}
        for key, value in (pair for each in labels for pair in study.swept[each].items()):
            grid[key] = [*(known for known in grid.get(key, []) if known != value), value]
        estimators = {
            name: entry
            for name, entry in study.tree["estimators"].items()
            if any(f"{each}/".startswith(f"{name}/") for each in labels)
        }
        given = study.tree.get("measures") or {}
        measures: dict[str, Any] = {
            name: given[name] if isinstance(given, Mapping) else {}
            for name in study.measures
            if baseline or name not in PAIRED
        }
        changes = {"estimators": estimators, "grid": grid, "baseline": baseline}
        tree = {**study.tree, **changes, "measures": measures}
        scenarios = tuple(each for each in study.scenarios if label in each.estimators)
        return replace(self, study=replace(study, tree=tree, scenarios=scenarios))

    def planned(self, manifest: Manifest, low: float, high: float) -> Counts:
        """Return the replications that a folder is to hold of this study, within the range."""
        labels = self.at({self.study.scenarios[0].name: [high]}).estimators
        counts: Counts = {each.name: {} for each in self.study.scenarios}
        for cell in manifest.cells:
            if cell.estimator not in labels or cell.target_mcse:  # another run's work
                continue
            stem, _, value = f"/{cell.scenario}".rpartition(f"/{self.setting}=")
            name = stem[1:] or "default"
            with suppress(ValueError):  # another run's scenario
                x = float(value)
                if name in counts and low <= x <= high and self.name(name, x) == cell.scenario:
                    counts[name][x] = max(cell.replications, counts[name].get(x, 0))
        return counts

    def run(self, counts: Counts, options: RunOptions, *, progress: bool) -> pd.DataFrame:
        """Bring the folder to these counts, which it records before any work; return their rows."""
        by_name = {self.name(name, x): n for name, xs in counts.items() for x, n in xs.items()}
        longest = options.model_copy(update={"replications": max(by_name.values())})
        prepared = prepare(self.at(counts), longest)
        cells = [
            cell.model_copy(update={"replications": by_name[cell.scenario]})
            for cell in prepared.manifest.cells
        ]
        manifest = prepared.manifest.model_copy(update={"cells": cells})
        summary = execute(replace(prepared, manifest=manifest), progress=progress)
        asked_for = summary["estimator"].isin(list(manifest.estimators))
        return summary[asked_for & summary["scenario"].isin(list(by_name))]

    def points(self, figures: pd.DataFrame, scenario: str, counts: Mapping[float, int]) -> Points:
        """Return a scenario's curve, from the summary's rows of one measure."""
        x = sorted(counts)
        rows = figures.set_index("scenario").reindex([self.name(scenario, each) for each in x])
        return Points(
            np.array(x, float),
            rows["value"].to_numpy(float),
            rows["mcse"].to_numpy(float),
            rows["n_used"].fillna(0).to_numpy(np.int64),
            np.array([counts[each] for each in x]),
            rows["heavy_tail"].eq(True).to_numpy(bool),
        )

    def _typed(self, x: float) -> float:
        return int(x) if self.whole else float(x)


def run_rounds(
    family: Family, search: Search, about: Mapping[str, str], options: RunOptions, progress: bool
) -> tuple[pd.DataFrame, dict[str, Points]]:
    """Finish the round that the folder holds, or do the first; go on while a scenario asks more.

    Return the summary, and each scenario's curve of the rows that ``about`` selects.
    """
    counts = {each.name: search.first_round() for each in family.study.scenarios}
    if not options.overwrite and (stored := Folder(options.output_dir or "").inspect()):
        for name, planned in family.planned(stored, search.low, search.high).items():
            counts[name] |= {x: max(n, counts[name].get(x, 0)) for x, n in planned.items()}
    while True:
        summary = family.run(counts, options, progress=progress)
        options = options.model_copy(update={"overwrite": False})
        figures = summary[(summary[list(about)] == list(about.values())).all(axis="columns")]
        curves = {name: family.points(figures, name, tried) for name, tried in counts.items()}
        unfinished = []
        for name, tried in counts.items():
            if more := search.next_round(curves[name]):
                unfinished.append(name)
                tried |= {x: tried.get(x, 0) + n for x, n in more.items()}
        if not unfinished:
            return summary, curves
        if progress:
            name = unfinished[0]
            answer, spent = search.answer(curves[name]), curves[name].replications.sum()
            where = f"{name} ({len(unfinished)} of {len(counts)} left): " if len(counts) > 1 else ""
            so_far = f"{family.setting} is {interval(answer.lower, answer.upper, search.high)}"
            log.info("%s%s, after %s replications.", where, so_far, f"{spent:,}")


@contextmanager
def without_repeats() -> Iterator[None]:
    """Keep each warning to once, and drop the remarks with which every run begins and ends."""
    seen: set[str] = set()

    def is_news(record: logging.LogRecord) -> bool:
        if record.levelno <= logging.INFO:
            return record.module not in ("folder", "running")
        new = record.getMessage() not in seen
        seen.add(record.getMessage())
        return new

    log.addFilter(is_news)
    try:
        yield
    finally:
        log.removeFilter(is_news)
