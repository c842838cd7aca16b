"""The HTML report of a fit, with its pictures."""

import json
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from simstudy.contract import Curve, Panel
from simstudy.fitting.answer import COMPARED, P_OF_FIT, Answer
from simstudy.fitting.formats import (
    calibration_headings,
    calibration_note,
    check_line,
    lines,
)
from simstudy.fitting.methods import Method
from simstudy.fitting.observed.life_plots import ESTIMANDS, ProbabilityPlot
from simstudy.fitting.results import CHECKS
from simstudy.reporting.charts.style import MARKERS, PALETTE, figure
from simstudy.reporting.charts.words import short
from simstudy.reporting.methods import told
from simstudy.reporting.pages.page import embed, render
from simstudy.reporting.tables import escape
from simstudy.reporting.tables.sheet import PAPER_TEXT
from simstudy.version import VERSION

_LARGE = 8.4, 5.2  # inches
_LONGEST_LABEL = 24
_MOST_NAMED_TICKS = 25
_MOST_VECTOR_POINTS = 1000
_MOST_ROWS = 2000
#: From these numbers on, a chart's rows get a taller figure and paler guides.
_MANY_ROWS, _CROWDED_ROWS = 15, 100
#: Beyond these numbers of points, markers are smaller and lines thinner, so that they stay apart.
_MANY_MARKERS, _LONG_LINE = 60, 500
#: The least distance between labels on a probability axis, as a share of its length.
_LABEL_SPACING = 0.06


def report_html(answer: Answer) -> str:
    """Return a self-contained page: the answer with its picture, and then all the results."""
    analysis, table = answer.analysis, answer.table
    ticks = analysis.observed.ticks

    def marks(note: str) -> str:
        numbered = enumerate(answer.caveats, 1)
        return ", ".join(str(n) for n, text in numbered if f"; {text}; " in f"; {note}; ")

    def section(name: str, panels: Sequence[Panel]) -> dict[str, object]:
        own = table[table["estimator"] == name]
        tests = analysis.tests if name == CHECKS else {}
        rows = [line for line in lines(own) if line.parameter not in tests]
        if name in answer.models:  # the table of the models has these
            rows = [line for line in rows if line.parameter not in COMPARED]
        compared = any(P_OF_FIT in heads for heads in table.attrs["comparison"][:1])
        return {
            "tests": [] if compared else [check_line(*test) for test in tests.items()],
            "rows": [line._replace(note=marks(line.note)) for line in rows[:_MOST_ROWS]],
            "left_out": max(len(rows) - _MOST_ROWS, 0),
            "figures": [(each.title, _draw(each, ticks)) for each in panels if each is not main],
        }

    of_data = analysis.panels()
    of_fits = (panel for method in analysis.methods for panel in analysis.fits[method.name].panels)
    fitted = [each for each in of_data if isinstance(each, ProbabilityPlot)]
    main = next(chain(fitted, of_fits, of_data), None)
    estimators = [
        {
            "name": method.name,
            "description": _described(method),
            "settings": {key: json.dumps(value) for key, value in method.settings.items()},
            **section(method.name, analysis.fits[method.name].panels),
        }
        for method in analysis.methods
    ]
    return render(
        "fit.html",
        "simstudy.fitting",
        title=f"Fit of {analysis.name}",
        data=section(CHECKS, of_data),
        answer=answer.sentences(),
        main=main and (main.title, _draw(main, ticks, _LARGE)),
        caveats=answer.caveats,
        estimators=estimators,
        limits=table.attrs["limits"],
        percent=f"{100 * analysis.level:g}%",
        ranking=table.attrs["comparison"],
        added=calibration_headings(table),
        calibration=calibration_note(table),
        version=VERSION,
        **{key: table.attrs[key] for key in ("summary", "reading", "citation", "remarks")},
    )


def _described(method: Method) -> str:
    """Say what it does with its settings, if it can; otherwise what it is."""
    plugin = method.plugin
    if not hasattr(plugin.target, "describe"):
        return plugin.description
    record = {"name": plugin.name, "description": "", "settings": method.settings}
    text = told("estimator", [record], PAPER_TEXT)
    return f"{text[0].upper()}{text[1:]}."


def _draw(
    panel: Panel, ticks: Callable[[str], Sequence[str]], size: tuple[float, float] | None = None
) -> Markup:
    """Return a panel as SVG. ``ticks`` gives the names on an axis of categories, by its label.

    Curves with one label share a colour, and a curve without a label is a grey guide.
    """
    rows, columns = ticks(panel.y_label), ticks(panel.x_label)
    size = size or (4.9, 3.3 if len(rows) < _MANY_ROWS else 4.6)
    with figure(*size) as canvas, np.errstate(all="ignore"):
        axes = canvas.subplots()
        labels = list(dict.fromkeys(curve.label for curve in panel.curves if curve.label))
        handles: dict[str, Any] = dict.fromkeys(labels, ())
        for curve in panel.curves:
            if curve.label:
                handles[curve.label] += (_plot(axes, curve, labels.index(curve.label)),)
            else:
                shade = "0.85" if len(rows) < _CROWDED_ROWS else "0.95"
                axes.plot(curve.x, curve.y, color=shade, linewidth=0.6, zorder=0)
        if len(labels) > 1:
            longest = min(max(map(len, labels)), _LONGEST_LABEL)
            canvas.legend(
                handles.values(),
                [short(label, _LONGEST_LABEL) for label in labels],
                loc="outside lower center",
                ncols=max(int(12.3 * size[0]) // (longest + 7), 2),  # in characters, 7 for a symbol
            )
        axes.set_xlabel(escape.plot_parameter(panel.x_label))
        axes.set_ylabel(escape.plot_parameter(panel.y_label))
        if panel.log_x:
            axes.set_xscale("log")
            _plain_log_ticks(axes.xaxis)
        else:  # Matplotlib's own choice runs six-digit times together.
            axes.locator_params(axis="x", nbins=6)
        if panel.log_y:
            axes.set_yscale("log")
            _plain_log_ticks(axes.yaxis)
        if isinstance(panel, ProbabilityPlot):
            _mark_heights(axes, panel)
        if rows:
            axes.set_ylim(axes.dataLim.y1 + 0.6, 0.4)
            _name_ticks(axes.yaxis, rows)
        if columns:
            _name_ticks(axes.xaxis, columns)
            upright = max(map(len, columns)) > 2
            axes.tick_params(axis="x", labelrotation=90 if upright else 0)
        return embed(canvas, panel.title)


def _plot(axes: Axes, curve: Curve, index: int) -> Line2D:
    colour = PALETTE[index % len(PALETTE)]
    x, y, lower, upper = (
        np.asarray(values, dtype=float) for values in (curve.x, curve.y, curve.lower, curve.upper)
    )
    has_limits = curve.lower is not None and curve.upper is not None
    style: dict[str, Any] = {}
    if curve.style == "points":
        style = {"alpha": 0.8, "rasterized": x.size > _MOST_VECTOR_POINTS}
        if has_limits:
            axes.vlines(x, lower, upper, color=colour, linewidth=0.4, **style)
        marker = MARKERS[index % len(MARKERS)]
        size = 3.5 if x.size < _MANY_MARKERS else 2.2
        return axes.plot(x, y, marker, color=colour, markersize=size, **style)[0]
    if has_limits:
        band: dict[str, Any] = {"step": "post"} if curve.style == "step" else {}
        axes.fill_between(x, lower, upper, color=colour, alpha=0.18, linewidth=0, **band)
    if curve.style == "step":
        style = {"drawstyle": "steps-post"}
    elif x.size > _LONG_LINE:  # such as the trace of a chain
        style = {"linewidth": 0.5}
    return axes.plot(x, y, "--" if curve.style == "dashed" else "-", color=colour, **style)[0]


def _mark_heights(axes: Axes, panel: ProbabilityPlot) -> None:
    """Keep to the range of the data's points, and label heights that are far enough apart."""
    data = [curve for curve in panel.curves if curve.style == "points"]
    # A single fit widens the range; those of several groups may lie far from any point.
    ranged = (
        data if len([x for x in data if x.label != ESTIMANDS]) > 1 else [*data, *panel.curves[:2]]
    )
    ends = np.concatenate([np.asarray(curve.y, dtype=float) for curve in ranged])
    if np.isfinite(ends).any():
        low, high = np.nanmin(ends), np.nanmax(ends)
        axes.set_ylim(low - 0.1 * (high - low) - 0.01, high + 0.1 * (high - low) + 0.01)
    low, high = axes.get_ylim()
    middle = (low + high) / 2  # Where the far shares crowd together, the nearest gets the label.
    shown: dict[float, str] = {}
    for height, label in sorted(panel.marks.items(), key=lambda mark: abs(mark[0] - middle)):
        distance = min((abs(height - other) for other in shown), default=np.inf)
        if low <= height <= high and distance > _LABEL_SPACING * (high - low):
            shown[height] = label
    axes.set_yticks(list(shown), list(shown.values()))


def _plain_log_ticks(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    steps: Sequence[int] = range(1, 10)  # The more decades, the fewer ticks in each.
    if high > 300 * low:
        steps = (1,)
    elif high > 4 * low:
        steps = (1, 2, 5)
    axis.set_major_locator(LogLocator(subs=tuple(steps)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _name_ticks(axis: Axis, names: Sequence[str]) -> None:
    def name(position: float, _: object) -> str:
        named = 1 <= position <= len(names)
        return short(names[round(position) - 1], _LONGEST_LABEL) if named else ""

    if len(names) <= _MOST_NAMED_TICKS:
        axis.set_ticks(range(1, len(names) + 1))
    else:
        axis.set_major_locator(MaxNLocator(integer=True))
    axis.set_major_formatter(FuncFormatter(name))
