"""Measure what each interval of a fit covers, on data sets drawn at the fitted values.

A row is measured by fitting one data set after another, exactly as the user's was. Where a batched
call gives the same interval, that is used instead, on many more. The numbers of replications
follow from sizes alone, never from the clock, so that a seed repeats the result.
"""

import logging
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from simstudy.contract import Batch, Estimate, Floats, at_time
from simstudy.engine.replication.calls import raise_if_interrupted
from simstudy.fitting.adapters.adapter import FittedModel, Shortcut
from simstudy.fitting.methods import Method
from simstudy.fitting.mirroring import assumed_plan, cannot_mirror, generator_settings, mirrored
from simstudy.fitting.results import CHECKS, DataAnalysis
from simstudy.study.plugins import call_with
from simstudy.study.plugins.validation_errors import explain

log = logging.getLogger("simstudy")

_ROUND_SIZES = (50, 100, 200, 500, 1000, 2000, 5000, 10_000)
# Budgets for one measurement, each worth some seconds: rows of the tables that are drawn, rows of
# single fits, rows of model-free estimates, and slices of a batched estimator.
_TABLE_ROWS, _FITTED_ROWS, _MODEL_FREE_ROWS, _SLICES = 20_000_000, 5000, 20_000, 16

# The most replications of an estimator that is fitted to one data set at a time: if it is slow,
# and if not. Fits with few rows get more, but cost no less than those with `_LEAST_ROWS`.
_SLOW_FITS, _SINGLE_FITS, _LEAST_ROWS = 50, 100, 10
# A batched estimator may have this many replications, however small its slices.
_LEAST_BATCHED = 200
#: A shortcut gives the printed interval if its limits agree to this share, about what is printed.
_SAME_LIMITS = 1e-3
#: An interval undercovers if it misses this many times too often, by over so many MCSEs.
_EXCESS_MISSES, _MCSES = 1.5, 2

_COLUMNS = ("coverage", "coverage_mcse", "no_interval", "replications")
_NO_TRUTH = "no coverage: the simulated model has no true value for this"

Results = Mapping[str, Estimate]
#: The values of `_COLUMNS` in one row; None if the row has no true value.
Coverage = tuple[float, float, float, int] | None


@np.errstate(all="ignore")
def calibrate(
    analysis: DataAnalysis,
    at: Sequence[float],
    seed: int,
    replications: int | None,
) -> pd.DataFrame:
    """Return the table of a fit, with the coverage of each row that has an interval.

    ``replications`` overrides the number for every row. ``attrs["plan"]`` is the `assumed_plan`.
    """
    found: dict[str, dict[str, Coverage]] = {}
    plans: dict[str, None] = {}
    for method in analysis.methods:
        if method.name not in found:
            part = analysis.like(method)
            settings = generator_settings(part)
            plans[assumed_plan(settings)] = None
            study = _Calibration(part, _fitted_model(part, settings), seed, replications)
            found |= {each.name: study.of_method(each, at) for each in part.methods}
            if CHECKS not in found:
                found[CHECKS] = study.of_model_free_estimates()
    blank = (math.nan,) * len(_COLUMNS)
    rows = [found[name].get(row, blank) for name, own in analysis.estimates.items() for row in own]
    table = analysis.table()
    table[list(_COLUMNS)] = np.array([row or blank for row in rows]).reshape(-1, len(_COLUMNS))
    notes = table.pop("note")
    untrue = np.array([row is None for row in rows], dtype=bool)
    table["note"] = notes.mask(untrue, (notes + f"; {_NO_TRUTH}").str.removeprefix("; "))
    table.attrs["plan"] = "; or ".join(filter(None, plans))
    _warn_of_undercoverage(table, analysis.level)
    return table


def _fitted_model(analysis: DataAnalysis, settings: Mapping[str, Any]) -> FittedModel:
    adapter = analysis.methods[0].adapter
    try:
        generator = adapter.generator_class()(**settings)
    except ValidationError as error:
        raise cannot_mirror(explain(error, adapter.generator_class())) from None
    return adapter.model(generator, mirrored(analysis))


def _warn_of_undercoverage(table: pd.DataFrame, level: float) -> None:
    """Warn of intervals that miss far more often than they should, beyond Monte Carlo error."""
    least_miss_rate = 1 - table["coverage"] - _MCSES * table["coverage_mcse"]
    short = table[least_miss_rate > _EXCESS_MISSES * (1 - level)]
    if len(short):
        worst = short.sort_values("coverage").iloc[0]
        log.warning(
            "For data like these, coverage is well below %g%% in %d of %d rows. The worst, %s of "
            "%s, has %.0f%%.",
            *(100 * level, len(short), table["coverage"].count()),
            *(worst["parameter"], worst["estimator"], 100 * worst["coverage"]),
        )


@dataclass(frozen=True)
class _Calibration:
    """The simulation behind one fit. Each ``of_`` method returns row -> coverage."""

    analysis: DataAnalysis
    model: FittedModel
    seed: int
    replications: int | None

    def of_method(self, method: Method, at: Sequence[float]) -> dict[str, Coverage]:
        printed = self.analysis.fits[method.name].estimates
        observed, level = self.analysis.observed, self.analysis.level
        wanted = _with_interval(printed)
        found: dict[str, Coverage] = {}
        target = method.plugin.target
        slow = getattr(target, "slice_size", None) == 1
        if method.plugin.batched and not slow:
            real = method.batch(observed)
            for shortcut in self.model.shortcuts(target, wanted):
                found |= self._by_shortcut(shortcut, real, set(wanted) - set(found), printed)
        if not (rest := [name for name in wanted if name not in found]):
            return found
        times = [time for time in at if any(name.endswith(at_time("", time)) for name in rest)]

        def fit(batch: Batch, rng: np.random.Generator) -> Results:
            drawn = replace(observed, dataset=self.model.one(batch, rng))
            return method.apply(drawn, times, level, rng).estimates

        most = _SLOW_FITS if slow else _SINGLE_FITS
        if not (slow or method.always_draws):
            most = max(most, _FITTED_ROWS // max(len(printed), _LEAST_ROWS))
        return found | self._measure(fit, rest, printed, most, block=1)

    def of_model_free_estimates(self) -> dict[str, Coverage]:
        observed, printed = self.analysis.observed, self.analysis.model_free
        rows = _with_interval(printed)
        times = [float(name.rpartition("@")[2]) for name in rows]

        def estimate(batch: Batch, rng: np.random.Generator) -> Results:
            drawn = replace(observed, dataset=self.model.one(batch, rng))
            return drawn.model_free(times, self.analysis.level)

        most = _MODEL_FREE_ROWS // max(len(rows), _LEAST_ROWS)
        return self._measure(estimate, rows, printed, most, block=1) if rows else {}

    def _by_shortcut(
        self, shortcut: Shortcut, real: Any, wanted: Collection[str], printed: Results
    ) -> dict[str, Coverage]:
        """Measure those rows for which it gives the printed limits on the user's own data."""
        estimator, level = shortcut.estimator, self.analysis.level
        rows = {name: own for name, own in shortcut.rows.items() if name in wanted}

        def estimate(data: Any, rng: np.random.Generator) -> Results:
            results = call_with(estimator.estimate, shortcut.prepare(data), level=level, rng=rng)
            return {name: results[own] for name, own in rows.items() if own in results}

        again = _attempt(estimate, real, np.random.default_rng(self.seed)) if rows else {}
        close = partial(np.allclose, rtol=_SAME_LIMITS, atol=0)
        same = [name for name in again if close(_limits(again[name]), _limits(printed[name]))]
        if not same:
            return {}
        size = getattr(estimator, "slice_size", None) or _ROUND_SIZES[-1]
        block = min(size, self.model.generator.block_size)
        most = max(size * _SLICES, _LEAST_BATCHED)
        return self._measure(lambda b, rng: estimate(b.data, rng), same, printed, most, block)

    def _measure(
        self,
        analyse: Callable[[Batch, np.random.Generator], Results],
        rows: Sequence[str],
        printed: Results,
        most: int,
        block: int,
    ) -> dict[str, Coverage]:
        most = min(most, _TABLE_ROWS // self.analysis.observed.size)
        affordable = [size for size in _ROUND_SIZES if size <= most] or [_ROUND_SIZES[0]]
        total = self.replications or affordable[-1]
        of_data, of_fits, of_future = np.random.default_rng([self.seed, 1]).spawn(3)
        counts = {name: [0, 0] for name in rows}  # intervals that cover, and all intervals
        for done in range(0, total, block):
            size = min(block, total - done)
            batch = self.model.draw(of_data, size)
            results = _attempt(analyse, batch, of_fits)
            for name in list(counts):
                if (truth := self.model.truth(name, printed, batch, of_future)) is None:
                    del counts[name]
                elif name in results:
                    lower, upper = _limits(results[name], size)
                    counts[name][0] += int(np.sum((lower <= truth) & (truth <= upper)))
                    counts[name][1] += int(np.sum(lower <= upper))
            if not counts:
                break
        measured = {name: _coverage(hits, n, total) for name, (hits, n) in counts.items()}
        return dict.fromkeys(rows) | measured


def _coverage(covering: int, intervals: int, replications: int) -> Coverage:
    n = intervals or math.nan
    share = covering / n
    # At a share of 0 or 1 the usual formula gives 0. The 95% bound on the error is then 3 / n, by
    # the rule of three, and a third of that stands for the MCSE.
    mcse = math.sqrt(share * (1 - share) / n) or 1 / n
    return share, mcse, 1 - intervals / replications, replications


def _attempt(analyse: Callable[..., Results], *arguments: Any) -> Results:
    try:
        return analyse(*arguments)
    except Exception as error:  # As in a run, a fit that fails is a result: it has no interval.
        raise_if_interrupted(error)
        return {}


def _limits(result: Estimate, size: int = 1) -> Floats:
    """Shape (2, size), with NaN where there is no limit."""
    result = result.expanded()
    limits = (np.asarray(limit, dtype=float) for limit in (result.lower, result.upper))
    return np.array([np.broadcast_to(limit, size) for limit in limits])


def _with_interval(results: Results) -> list[str]:
    return [name for name, result in results.items() if not np.isnan(_limits(result)).any()]
