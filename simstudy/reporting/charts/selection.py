"""Choose the rows of a summary that one plot shows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.errors import InputError
from simstudy.reporting.charts.style import MARKERS, PALETTE
from simstudy.reporting.charts.words import spelling
from simstudy.reporting.factors import factors, scenario_names
from simstudy.reporting.pairwise.ranks import Z_95, target_of
from simstudy.reporting.source import SummaryOrDir, SummarySource, choose_measures, open_source
from simstudy.reporting.tables.sheet import Spelling

PlotSource = SummaryOrDir | SummarySource
Conditions = Mapping[str, object] | None

#: Larger numbers are not drawn: an axis that held them would overflow when it is squared.
LARGEST_DRAWN = 1e150


class Look(NamedTuple):
    colour: str
    marker: str


@dataclass(frozen=True)
class Selection:
    """One measure of one parameter.

    ``data`` has a row per scenario and estimator, with the ``half_width`` of the Monte
    Carlo interval (NaN where the MCSE means nothing). ``settings`` has the same rows.
    ``design`` is the table of `factors`.
    """

    data: pd.DataFrame
    settings: pd.DataFrame
    design: pd.DataFrame
    measure: str
    parameter: str
    target: float | None
    looks: Mapping[str, Look]
    spell: Spelling

    def by_estimator(self) -> Iterator[tuple[Look, pd.DataFrame]]:
        for name, look in self.looks.items():
            yield look, self.data[self.data["estimator"] == name]


def select(
    results: PlotSource,
    measure: str,
    parameter: str | None,
    where: Conditions,
    target: float | None,
) -> Selection:
    whole = open_source(results)
    source = whole.where(where or {})
    sole(source, "study", None)
    parameter = sole(source, "parameter", parameter)
    source = source.where({"parameter": parameter})
    choose_measures(source, [measure])
    design = factors(source)
    rows = source.summary.assign(scenario=scenario_names(source.summary))
    rows = rows[rows["measure"] == measure]
    data = drawable(rows)
    if data.duplicated(["scenario", "estimator"]).any():
        raise InputError("several rows share a scenario and an estimator. Choose with where=.")
    present = set(data["estimator"])
    chosen = {name: look for name, look in looks(whole).items() if name in present}
    target = target_of(source, measure) if target is None else target
    return Selection(
        data,
        rows[[*source.settings, *source.tunings]],
        design,
        measure,
        parameter,
        target,
        chosen,
        spelling(whole),
    )


def drawable(data: pd.DataFrame) -> pd.DataFrame:
    """Keep the columns that are drawn, add ``half_width``, and blank what no axis can hold."""
    half_width = (Z_95 * data["mcse"]).mask(data["heavy_tail"])
    numbers = {"value": data["value"], "exact": data["exact"], "half_width": half_width}
    names = data[["scenario", "estimator", "heavy_tail"]]
    return names.assign(**{key: x.where(np.abs(x) < LARGEST_DRAWN) for key, x in numbers.items()})


def sole(source: SummarySource, key: str, given: str | None) -> str:
    """Return the value that was given, or else the only one there is."""
    if given is not None:
        return given
    first, *rest = source.summary[key].unique()
    if rest:
        how = f"where={{'{key}': ...}}" if key == "study" else f"{key}=..."
        raise InputError(f"choose one {key} with {how}: {', '.join([first, *rest][:20])}.")
    return str(first)


def looks(source: SummarySource, key: str = "estimator") -> dict[str, Look]:
    """Give each estimator, or the like, its colour and shape, the same in every plot of a study."""
    return {
        name: Look(PALETTE[i % len(PALETTE)], MARKERS[i % len(MARKERS)])
        for i, name in enumerate(source.summary[key].unique())
    }
