"""Small multiples for a paper: measures against one setting, with all else in panels."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, product
from math import ceil, prod
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator

from simstudy.errors import InputError
from simstudy.measures.formulas import PAIRED, SHARES, SPREADS
from simstudy.reporting.charts import marks, sweep, words
from simstudy.reporting.charts.selection import Conditions, PlotSource, drawable, looks, sole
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
from simstudy.reporting.pairwise.ranks import target_of
from simstudy.reporting.source import (
    KEYS,
    Names,
    SummarySource,
    choose_measures,
    open_source,
    with_jobs,
)
from simstudy.reporting.tables import notes
from simstudy.reporting.tables.sheet import Spelling

Width = Literal["column", "page"] | float

#: In inches: one of a journal's two columns, and both.
WIDTHS = {"column": 3.4, "page": 7.0}
_LEAST_PANEL, _MOST_PANEL = 1.3, 2.9  # widths in inches
_MOST_ROWS = 6
_A_CURVE = 5  # points
_MOST_TESTS = 8  # in one panel
_LONGEST_LINE = 16  # characters beside a panel
_FONT = 8  # points
#: The last parts of the keys that count a sample.
_SIZES = ("units", "n", "systems", "size", "sample_size", "failures")
_USUAL = ("bias", "rmse", "coverage", "rejection_rate")
#: The panels of such a measure share a scale, whatever their true values are.
_SCALE_FREE = {*SHARES, "mre", "relative_bias", *PAIRED}
_LINES = dict.fromkeys(("coverage", "rejection_rate"), "the nominal level")
_LINES |= dict.fromkeys(PAIRED, "the baseline")
_NUDGE_AN_INCH = 32  # points by which lines may be set apart, over all the ticks in an inch
_TITLE_AN_INCH = 8  # characters
_LOG_RATIO = 12  # of the largest to the smallest spread, from which its axis is logarithmic
_DASHES: list[Any] = ["-", (0, (4, 1.5)), (0, (1, 1.2))]


@dataclass(frozen=True)
class Multiples:
    """One figure. Each panel has one value of each of the ``keys``, and all have the ``fixed``.

    ``data`` has a row per point, with a column for each key, and ``x`` for the setting ``along``.
    There is a line for each value of ``lines``.
    """

    source: SummarySource
    data: pd.DataFrame
    along: str
    keys: list[str]
    fixed: dict[str, str]
    width: float
    lines: str = "estimator"

    @cached_property
    def _across(self) -> list[str]:
        """The keys whose values go along the top. Measures go down, if anything else can."""
        order = sorted(self.keys, key=lambda key: (key != "measure", key != "parameter"))
        found: list[str] = []
        for key in reversed(order):
            fits = self._count([key, *found]) <= _most_across(self.width)
            if not found or (fits and key != "measure"):
                found.insert(0, key)
        return found

    @property
    def _down(self) -> list[str]:
        down = [key for key in self.keys if key not in self._across]
        return sorted(down, key=lambda key: (key != "measure", key != "parameter"))

    def _count(self, keys: Sequence[str]) -> int:
        return prod(self.data[key].nunique() for key in keys)

    def _levels(self, keys: Sequence[str]) -> list[tuple[str, ...]]:
        present = set(self.data[list(keys)].itertuples(index=False, name=None)) or {()}
        every = product(*(self.data[key].cat.categories for key in keys))
        return [each for each in every if each in present]

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and the columns. A key with too many values goes on in further rows."""
        count = len(self._levels(self._across))
        lines = ceil(count / _most_across(self.width))
        return lines * len(self._levels(self._down)), ceil(count / lines)

    @property
    def size(self) -> tuple[float, float]:
        """In inches."""
        rows, columns = self.shape
        width = (
            min(self.width, 0.5 + _MOST_PANEL * columns)
            if self.width > WIDTHS["page"]
            else self.width
        )
        tallest = 2.1 if rows == 1 else 1.55
        return width, 0.75 + rows * min(max(0.72 * width / columns, 1.2), tallest)

    def caption(self, spell: Spelling) -> str:
        spell = spell._replace(naming=self.source.naming)
        measures = list(self.data["measure"].unique())
        text = notes.subject(measures, self.fixed, spell)
        if self.along not in ("estimator", NAMED):
            text += f", against {spell.name(spell.naming.of_key(self.along))}"
        text += notes.baseline(self.source, measures, spell, ". {}")
        text += spell.text(". Bars are 95% Monte Carlo intervals")
        targeted = (each for each in measures if target_of(self.source, each) is not None)
        if meant := {_LINES.get(each, "the target") for each in targeted}:
            text += f", and the dashed line is {meant.pop() if len(meant) == 1 else 'the target'}"
        if self.data["heavy_tail"].any():
            text += ". A hollow point is heavy-tailed, and lies at the edge if it is off the scale"
        return f"{text}."

    def draw(self, figure: Figure) -> None:
        """Draw on an empty figure with a constrained layout."""
        spell = words.spelling(self.source)
        across, down = self._levels(self._across), self._levels(self._down)
        rows, columns = self.shape
        grid = figure.subplots(rows, columns, squeeze=False)
        wrapped, panels = rows > len(down), list[tuple[Any, Axes, pd.DataFrame]]()
        for i, block in enumerate(grid.reshape(len(down), -1)):
            for j, ax in enumerate(block):
                if j >= len(across):
                    ax.remove()
                    continue
                whose = dict(zip([*self._down, *self._across], down[i] + across[j], strict=True))
                own = self.data[(self.data[list(whose)] == list(whose.values())).all(axis=1)]
                self._panel(
                    ax, own, lowest=j + columns >= len(across) and (wrapped or i == len(down) - 1)
                )
                if self._across == ["measure"]:
                    ax.set_ylabel(self._row_label(spell, whose), size=_FONT)
                else:
                    title = self._title(spell, across[j])
                    ax.set_title(title if wrapped or i == 0 else "", size=_FONT, pad=4)
                    if j % columns == 0:
                        of_row = {key: whose[key] for key in self._down}
                        ax.set_ylabel(self._row_label(spell, of_row), size=_FONT)
                if own.empty:
                    ax.set_yticks([])
                else:
                    panels.append(((i, j // columns, j - len(panels), *_unit(own)), ax, own))
        for _, neighbours in groupby(panels, lambda each: each[0]):
            self._scale([(ax, own) for _, ax, own in neighbours])
        if self._down and not {"measure", "parameter"} & set(self._down):
            figure.supylabel(" of ".join(_what(spell, self.fixed)), size=_FONT + 0.5)
        figure.align_ylabels()
        self._legend(figure, spell)

    def _title(self, spell: Spelling, values: Sequence[str]) -> str:
        """Head a column. A setting's long value, such as a list, is cut to the panel's width."""
        most = max(int(_TITLE_AN_INCH * self.width / self.shape[1]), _LONGEST_LINE)
        return ", ".join(
            spell.column(key, x if key in KEYS or len(x) <= most else f"{x[: most - 1]}…")
            for key, x in zip(self._across, values, strict=True)
        )

    def _row_label(self, spell: Spelling, own: Mapping[str, str]) -> str:
        """Say what a row shows, unless the label beside all rows does, and with which settings."""
        lines = [spell.column(k, v) for k, v in own.items() if k not in ("measure", "parameter")]
        if len(lines) < len(own) or not own:
            what = _what(spell, {**self.fixed, **own})
            lines.insert(0, (" of " if len("".join(what)) < _LONGEST_LINE else "\nof ").join(what))
        return "\n".join(lines)

    @cached_property
    def _styles(self) -> dict[str, dict[str, Any]]:
        """Each line's. Dashes tell them apart in grey, and where the colours repeat."""
        lines = self.data.drop_duplicates("line")
        known = looks(self.source, self.lines)
        places = list(known)
        return {
            line: {
                "color": known[name].colour,
                "marker": known[name].marker,
                "linestyle": _DASHES[places.index(name) % len(_DASHES)],
                "markersize": 3,
                "linewidth": 0.9,
            }
            for line, name in zip(lines["line"], lines[self.lines], strict=True)
        }

    def _panel(self, ax: Axes, rows: pd.DataFrame, *, lowest: bool) -> None:
        spell, numeric = words.spelling(self.source), is_numeric(self.data["x"])
        names = (
            self.data["x"]
            if numeric
            else self.data["x"].map(
                lambda x: self.source.naming.of_value(self.along, label(x), paper=True).text
            )
        )
        inches = self.width / self.shape[1]
        places = sweep.setting_axis(ax, names, inches)
        for i, (line, look) in enumerate(self._styles.items()):
            own = rows.assign(x=places[rows.index])[rows["line"] == line].sort_values("x")
            sound, first = own[~own["heavy_tail"]], len(ax.lines)
            joined = look if numeric else look | {"linestyle": ""}
            ax.plot(own["x"], own["value"].mask(own["heavy_tail"]), **joined)
            ends = sound["value"] - sound["half_width"], sound["value"] + sound["half_width"]
            marks.segments(ax, "y", sound["x"], *ends, color=look["color"], linewidth=0.7)
            hollow: dict[str, Any] = look | {"linestyle": "", "mfc": "white", "mew": 0.7}
            hollow |= {"gid": "heavy", "in_layout": False}
            ax.plot(
                *(own.loc[own["heavy_tail"], x] for x in ("x", "value")), **hollow, clip_on=False
            )
            if self.along != "estimator":
                room = 9 if numeric else min(20, _NUDGE_AN_INCH * inches / places.nunique())
                step = min(1.5 if numeric else 4, room / len(self._styles))
                sweep.nudge(ax, first, step * (i - (len(self._styles) - 1) / 2))
        span = places.min(), places.max()
        ax.update_datalim([(x, 1) for x in span], updatey=False)
        if numeric:
            ax.margins(x=0.09)
        else:
            ax.set_xlim(span[0] - 0.5, span[1] + 0.5)
        ax.tick_params(labelsize=_FONT - 1, length=2.5, pad=2, labelbottom=lowest)
        if lowest and self.along not in ("estimator", NAMED):
            ax.set_xlabel(spell.name(spell.naming.of_key(self.along)), size=_FONT, labelpad=2)

    def _scale(self, members: list[tuple[Axes, pd.DataFrame]]) -> None:
        """Give neighbouring panels one scale, on which heavy tails have no say."""
        rows = pd.concat([own for _, own in members]).dropna(subset="value")
        measure = members[0][1]["measure"].iloc[0]
        sound = rows[~rows["heavy_tail"]] if not rows["heavy_tail"].all() else rows
        if sound.empty:
            return
        target = target_of(self.source, measure)
        values = pd.Series([*sound["value"], *([] if target is None else [target])])
        is_log = measure in SPREADS and 0 < _LOG_RATIO * values.min() < values.max()
        # One wide interval must not flatten the curves.
        reach = sound["half_width"].fillna(0)
        reach = reach.clip(upper=max(np.ptp(values) / 2, 2 * reach.median()))
        if is_log:
            reach = reach.clip(upper=sound["value"] / 3)
        ends = np.array(
            [
                min(values.min(), (sound["value"] - reach).min()),
                max(values.max(), (sound["value"] + reach).max()),
            ]
        )
        forward: Callable[[Any], Any] = np.log if is_log else np.asarray
        margin = 0.06 * np.ptp(forward(ends)) or 0.05 * max(abs(ends[0]), 1)
        ends = forward(ends) + np.array([-margin, margin])
        ends = np.exp(ends) if is_log else ends
        for place, (ax, _) in enumerate(members):
            ax.set_yscale("log" if is_log else "linear")
            ax.set_ylim(*ends)
            if is_log:
                steps = (1, 2, 5) if ends[1] < 100 * ends[0] else (1,)
                ax.yaxis.set_major_locator(LogLocator(subs=steps, numticks=6))
                marks.plain_log_ticks(ax.yaxis)
            else:
                ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
            ax.tick_params(labelleft=place == 0)
            if target is not None:
                ax.axhline(target, **marks.REFERENCE, zorder=1)
            for line in (each for each in ax.lines if each.get_gid() == "heavy"):
                line.set_ydata(np.clip(np.asarray(line.get_ydata(), float), *ends))

    def _legend(self, figure: Figure, spell: Spelling) -> None:
        if self.along == "estimator" or len(self._styles) < 2:
            return
        entries = {spell.row(self.lines, k): Line2D([], [], **x) for k, x in self._styles.items()}
        marks.figure_legend(
            figure, entries, fontsize=_FONT - 0.5, handlelength=2.2, columnspacing=1.2
        )


def _most_across(width: float) -> int:
    return max(int(width / _LEAST_PANEL), 1)


def _unit(rows: pd.DataFrame) -> tuple[Any, ...]:
    """Return what two panels must have in common to share a scale."""
    measure = rows["measure"].iloc[0]
    return measure, rows["parameter"].iloc[0], measure in _SCALE_FREE or str(rows["truth"].unique())


def _what(spell: Spelling, values: Mapping[str, str]) -> list[str]:
    return [spell.row(key, values[key]) for key in ("measure", "parameter") if key in values]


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
    step = _MOST_ROWS * _most_across(figure.width) if len(varying) == 1 else 1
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
        level = [data[data["x"].isna()].assign(x=x) for x in data["x"].dropna().unique()]
        data = pd.concat([data, *filter(len, level)], ignore_index=True)
    return data.dropna(subset="x")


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

    whole = with_jobs(open_source(results).labelled(labels))
    first, *more = multiples(whole.where(where or {}), measures, x, panels, width, whole=whole)
    if more:
        raise InputError(
            f"those panels need {1 + len(more)} figures. Choose some with measures= and where=, "
            "or let `simstudy plot` write them all."
        )
    with style():
        figure = pyplot.figure(figsize=first.size, layout="constrained")
        first.draw(figure)
    return figure
