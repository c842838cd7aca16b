"""Choose what a figure for a paper has on its x axis, in its lines and in its panels."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from simstudy.errors import InputError
from simstudy.reporting.charts import sweep
from simstudy.reporting.charts.multiples import WIDTHS, Multiples, most_across
from simstudy.reporting.charts.selection import Conditions, PlotSource, drawable, sole
from simstudy.reporting.charts.style import style
from simstudy.reporting.columns import (
    in_families,
    is_numeric,
    label,
    level_codes,
    with_informative,
    without_setting,
)
from simstudy.reporting.columns import labels as as_labels
from simstudy.reporting.factors import NAMED, factors, grid_settings, scenario_names, stems
from simstudy.reporting.source import (
    Names,
    SummarySource,
    choose_measures,
    open_source,
    with_jobs,
)

Width = Literal["column", "page"] | float

_MOST_ROWS = 6
_A_CURVE = 5  # points
_MOST_TESTS = 8  # in one panel
#: The last parts of the keys that count a sample.
_SIZES = ("units", "n", "systems", "size", "sample_size", "failures")
_USUAL = ("bias", "rmse", "coverage", "rejection_rate")


def multiples(
    source: SummarySource,
    measures: Names | None = None,
    x: str | None = None,
    panels: Names | None = None,
    width: Width = "page",
    *,
    whole: SummarySource | None = None,
) -> Iterator[Multiples]:
    """Yield as many figures as the panels need. ``whole`` gives the estimators their colours."""
    inches = WIDTHS.get(width, width)  # type: ignore[arg-type]
    if not (isinstance(inches, int | float) and 2 <= inches <= 50):
        raise InputError(f"the width should be column, page, or 2 to 50 inches; found {width!r}.")
    sole(source, "study", None)
    present = choose_measures(source, "all")
    usual = [name for name in _USUAL if name in present] or present[:1]
    chosen = usual if measures is None else choose_measures(source, measures)
    rows = source.summary[source.summary["measure"].isin(chosen)]
    design = factors(source)
    rows = rows.assign(**design.reindex(scenario_names(rows)).set_axis(rows.index))
    along = source.resolve([x])[0] if x else _along(rows, design, source.sets)
    if along in ("measure", "parameter"):
        raise InputError(f"each {along} has its own panels. Put a setting on the x axis.")
    asked = source.resolve(panels or ())
    if {"estimator", along} & set(asked):
        raise InputError(
            f"neither estimator nor {along}, which is on the x axis, can be in panels."
        )

    others = [
        key for key in design.columns if design[key].nunique(dropna=False) > 1 and key != along
    ]
    if along not in design and along not in source.tunings and along != "estimator":
        # It changes with the named scenarios, so other settings must tell apart what it does not.
        rest = [along, *(key for key in others if key != NAMED)]
        others = with_informative(rows, rest, [*source.settings, *others])[1:]
    unasked = sorted(
        (key for key in others if key not in asked), key=lambda key: rows[key].nunique(dropna=False)
    )
    # Tests that each come from one estimator are compared with each other.
    tests = chosen == ["rejection_rate"] and along != "estimator" and "parameter" not in asked
    owners = rows.groupby("parameter")["estimator"].nunique()
    rivals = owners.max() == 1 < len(owners) <= _MOST_TESTS
    lines = "parameter" if tests and rivals else "estimator"
    keys = [x for x in dict.fromkeys([*asked, "parameter", "measure", *unasked]) if x != lines]
    data = _points(rows, along, keys, chosen, source, lines)
    fixed = _fixed(rows, source, [*keys, along])
    # Further figures are for what nobody asked to see side by side.
    spare = [
        key for key in dict.fromkeys(["parameter", *unasked, "measure", *asked]) if key not in asked
    ]
    yield from _split(
        Multiples(whole or source, data, along, keys, fixed, float(inches), lines), [*spare, *asked]
    )


def _fixed(rows: pd.DataFrame, source: SummarySource, shown: list[str]) -> dict[str, str]:
    """Return what all rows have in common. A named scenario stands for its own settings."""
    on_grid = grid_settings(rows, source.settings)
    rows = rows.assign(scenario=stems(rows["scenario"], on_grid))
    named = rows["scenario"].nunique() == 1 and rows["scenario"].iloc[0]
    keys = ["estimator", "scenario", "job", *(on_grid if named else source.settings)]
    return {
        key: label(rows[key].iloc[0])
        for key in keys
        if not key.startswith(tuple(f"{each}." for each in source.sets))
        and key in rows
        and key not in shown
        and rows[key].nunique(dropna=False) == 1
    }


def _split(figure: Multiples, keys: list[str]) -> Iterator[Multiples]:
    data = figure.data
    constant = {key: str(data[key].iloc[0]) for key in figure.keys if data[key].nunique() == 1}
    varying = [key for key in figure.keys if key not in constant]
    figure = replace(figure, keys=varying, fixed=figure.fixed | constant)
    if figure.shape[0] <= _MOST_ROWS:
        yield figure
        return
    key = next(each for each in keys if each in varying)
    levels = [each for each in data[key].cat.categories if (data[key] == each).any()]
    step = _MOST_ROWS * most_across(figure.width) if len(varying) == 1 else 1
    for at in range(0, len(levels), step):
        yield from _split(replace(figure, data=data[data[key].isin(levels[at : at + step])]), keys)


def _along(rows: pd.DataFrame, design: pd.DataFrame, sets: Collection[str]) -> str:
    """Choose the sample size, or else the setting along which the figures change most."""
    varied = [
        key for key in design.columns if design[key].nunique() > 1 and key not in ("seed", "job")
    ]
    numeric = [key for key in varied if is_numeric(design[key]) and design[key].notna().all()]
    for size in _SIZES:
        if sizes := [key for key in numeric if key.rpartition(".")[2] == size]:
            longest = max(numeric, key=lambda key: design[key].nunique())
            # Two points are no curve.
            few = design[sizes[0]].nunique() == 2 and design[longest].nunique() >= _A_CURVE
            return longest if few else sizes[0]
    sound = rows[~rows["heavy_tail"]]
    series = ["measure", "parameter", "estimator"]
    ranks = sound.groupby(series)["value"].rank(pct=True)

    def change(key: str) -> float:
        means = ranks.groupby([sound[each] for each in [*series, key]]).mean()
        return float(means.groupby(series).std(ddof=0).fillna(0).mean())

    plain = [key for key in varied if key not in sets]
    return max(
        numeric or plain or varied, key=change, default=NAMED if len(design) > 1 else "estimator"
    )


def _points(
    rows: pd.DataFrame,
    along: str,
    keys: list[str],
    measures: list[str],
    source: SummarySource,
    lines: str,
) -> pd.DataFrame:
    """Return a row per point. Against its own setting, an estimator's variants are one line."""
    data = drawable(rows).assign(x=rows[along], truth=rows["truth"], line=rows[lines])
    data[lines] = rows[lines]
    if along not in source.tunings and rows[along].isna().any():  # a scenario without the setting
        data["x"] = as_labels(rows[along])
    for key in keys:
        codes, texts = level_codes(rows[key])
        order = {"measure": measures, "parameter": in_families(texts)}.get(key, texts)
        data[key] = pd.Categorical(np.array(texts, object)[codes], order)
    if along in source.tunings:
        data["line"] = data["estimator"].map(lambda name: without_setting(name, along))
        data = sweep.with_level_lines(data, "x")
    return data.dropna(subset="x")


def arranged(
    results: PlotSource,
    measures: Names | None,
    x: str | None,
    panels: Names | None,
    where: Conditions,
    labels: Mapping[str, object] | None,
    width: Width,
) -> list[Multiples]:
    """Open the results, and return the figures of the part that ``where`` keeps."""
    whole = with_jobs(open_source(results).labelled(labels))
    return list(multiples(whole.where(where or {}), measures, x, panels, width, whole=whole))


def panels(
    results: PlotSource,
    measures: Names | None = None,
    x: str | None = None,
    panels: Names | None = None,
    *,
    where: Conditions = None,
    labels: Mapping[str, object] | None = None,
    width: Width = "page",
) -> Figure:
    """Return a new pyplot figure of measures against a setting, with a line for each estimator.

    ``x`` is by default the sample size. Every other setting, measure and parameter gets panels,
    in the order of ``panels``, so nothing is averaged. ``width`` is "column", "page" or inches.
    """
    from matplotlib import pyplot

    first, *more = arranged(results, measures, x, panels, where, labels, width)
    if more:
        raise InputError(
            f"those panels need {1 + len(more)} figures. Choose some with measures= and where=, "
            "or let `simstudy plot` write them all."
        )
    with style():
        figure = pyplot.figure(figsize=first.size, layout="constrained")
        first.draw(figure)
    return figure
