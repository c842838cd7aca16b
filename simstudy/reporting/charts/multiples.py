"""Draw small multiples: measures against one setting, with all else in panels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, product
from math import ceil, prod
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator

from simstudy.measures.formulas import PAIRED, SHARES, SPREADS
from simstudy.reporting.charts import marks, sweep, words
from simstudy.reporting.charts.selection import looks
from simstudy.reporting.columns import (
    is_numeric,
    label,
)
from simstudy.reporting.factors import NAMED
from simstudy.reporting.pairwise.ranks import target_of
from simstudy.reporting.source import (
    KEYS,
    SummarySource,
)
from simstudy.reporting.tables import notes
from simstudy.reporting.tables.sheet import Spelling

#: In inches: one of a journal's two columns, and both.
WIDTHS = {"column": 3.4, "page": 7.0}
_LEAST_PANEL, _MOST_PANEL = 1.3, 2.9  # widths in inches
_LONGEST_LINE = 16  # characters beside a panel
_FONT = 8  # points
#: The panels of such a measure share a scale, whatever their true values are.
_SCALE_FREE = {*SHARES, "mre", "relative_bias", *PAIRED}
_LINES = dict.fromkeys(("coverage", "rejection_rate"), "the nominal level")
_LINES |= dict.fromkeys(PAIRED, "the baseline")
_NUDGE_AN_INCH = 32  # points by which lines may be set apart, over all the ticks in an inch
_TITLE_AN_INCH = 8  # characters
_LOG_RATIO = 12  # of the largest to the smallest spread, from which its axis is logarithmic
_DASHES = sweep.DASHES[:3]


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
            fits = self._count([key, *found]) <= most_across(self.width)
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

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The rows and the columns. A key with too many values goes on in further rows."""
        count = len(self._levels(self._across))
        lines = ceil(count / most_across(self.width))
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
                    # Panels share a scale in a run along one row, which an empty one ends.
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


def most_across(width: float) -> int:
    return max(int(width / _LEAST_PANEL), 1)


def _unit(rows: pd.DataFrame) -> tuple[Any, ...]:
    """Return what two panels must have in common to share a scale."""
    measure = rows["measure"].iloc[0]
    return measure, rows["parameter"].iloc[0], measure in _SCALE_FREE or str(rows["truth"].unique())


def _what(spell: Spelling, values: Mapping[str, str]) -> list[str]:
    return [spell.row(key, values[key]) for key in ("measure", "parameter") if key in values]
