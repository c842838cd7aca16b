"""A table of one measure, in colour."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize

from simstudy.contract import Floats
from simstudy.measures.formulas import SHARES
from simstudy.reporting.charts import marks, words
from simstudy.reporting.charts.selection import Conditions, PlotSource, drawable
from simstudy.reporting.pairwise.ranks import target_of
from simstudy.reporting.source import (
    KEYS,
    Names,
    choose_measures,
    open_source,
)
from simstudy.reporting.tables.digits import with_minus
from simstudy.reporting.tables.layout import Layout, arrange
from simstudy.reporting.tables.sheet import Labels, Spelling, runs
from simstudy.reporting.tables.style import cells_of

# Inches that a cell needs to hold its value and MCSE.
_CELL_WIDTH, _CELL_HEIGHT = 1.0, 0.17
_MOST_RULED = 60  # groups of rows or columns; more rules between them would hide the colours


def heatmap(
    results: PlotSource,
    measure: str,
    parameter: str | None = None,
    *,
    rows: Names | None = None,
    columns: Names = "estimator",
    where: Conditions = None,
    target: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a measure as a grid of colours, laid out as `simstudy.table` lays out a table.

    If the measure has a target, colours diverge from it, and a cell whose 95% Monte Carlo
    interval holds the target is left white. Cells that are large enough show their value and
    MCSE, and heavy-tailed ones have a star. Without ``parameter`` all are drawn. See
    `simstudy.plots` for the other arguments.
    """
    source = open_source(results).where(where or {})
    source = source if parameter is None else source.where({"parameter": parameter})
    layout = arrange(source, choose_measures(source, [measure]), rows, columns)
    target = target_of(source, measure) if target is None else target
    (down, across), spell = layout.places.shape, words.spelling(source)
    ax = marks.axes(ax, *size(layout))

    data = drawable(layout.data)
    norm, palette = _scale(measure, data, target)
    if target is not None:
        data["value"] = data["value"].mask(
            (data["value"] - target).abs() <= data["half_width"], target
        )
    grid = np.append(data["value"].to_numpy(), np.nan)[layout.places]
    image = ax.imshow(grid, cmap=palette, norm=norm, aspect="auto", interpolation="none")
    ax.set_facecolor("0.8")  # shows where there is no value
    _colour_bar(ax, image, measure, data["value"], target).set_label(spell.row("measure", measure))

    width, height = marks.inches(ax)
    if width / across >= _CELL_WIDTH and height / down >= 0.7 * _CELL_HEIGHT:
        _write_cells(ax, layout, image.to_rgba(grid))
    else:
        _star_cells(ax, layout)
    _label(ax, "y", layout.row_keys, layout.rows, height, spell)
    _label(ax, "x", layout.column_keys, layout.columns, width, spell)
    ax.spines[:].set(visible=True, color="0.6", linewidth=0.5)
    fixed = [key for key in ("parameter", "estimator") if key in layout.fixed]
    ax.set_title(", ".join(spell.row(key, layout.fixed[key]) for key in fixed))
    return ax


def size(layout: Layout) -> tuple[float, float]:
    """Return the inches that a figure of this layout should have; at most those of a page."""
    down, across = layout.places.shape
    beside = 1.3 + sum(_inches(texts) for texts in zip(*layout.rows, strict=True))
    width = min(beside + 1.45 * _CELL_WIDTH * across + 0.8, 9.6)
    below = _inches(column[-1] for column in layout.columns if column)
    upright = below > 0.8 * (width - beside) / across
    height = 1.2 + _CELL_HEIGHT * down + (below if upright else 0)
    return width, min(height, marks.PAGE_HEIGHT)


def _inches(texts: Iterable[str]) -> float:
    """Estimate the length of the longest label."""
    return 0.04 + 0.07 * max((len(text[:48]) for text in texts), default=0)


def _scale(measure: str, data: Any, target: float | None) -> tuple[Normalize, Any]:
    values = data["value"]
    if target is not None:
        # Heavy-tailed values may be wild enough to leave all others without colour.
        if values[~data["heavy_tail"]].count():
            values = values[~data["heavy_tail"]]
        # Wide enough that chance departures stay pale. A ratio's colour is full at 0 and at 2.
        furthest = (values - target).abs().max()
        span = max(np.nan_to_num([furthest, 3 * data["half_width"].dropna().quantile(0.5)]))
        span = min(span, 1 if target == 1 else np.inf) or 1
        # Blue and vermilion from the colour-blind-safe palette, darkened at the ends.
        colours = ["#00436b", "#5aa7d4", "#ffffff", "#f0975a", "#8f3a00"]
        palette = LinearSegmentedColormap.from_list("off target", colours, N=255)
        return Normalize(target - span, target + span), palette
    return (LogNorm() if marks.is_logarithmic(measure, values) else Normalize()), "cividis"


def _colour_bar(ax: Axes, image: Any, measure: str, values: Any, target: float | None) -> Colorbar:
    shrink = min(2.2 / marks.inches(ax)[1], 1)
    slack = 1e-9 * (image.norm.vmax - image.norm.vmin)
    under, over = values.min() < image.norm.vmin - slack, values.max() > image.norm.vmax + slack
    extend = "neither"
    if under and over:
        extend = "both"
    elif under or over:
        extend = "min" if under else "max"
    bar = ax.figure.colorbar(
        image, ax=ax, pad=0.02, shrink=shrink, anchor=(0, 1), aspect=16, extend=extend
    )
    bar.ax.spines[:].set_linewidth(0.5)
    if measure in SHARES and target is not None:
        bar.ax.set_ylim(max(image.norm.vmin, 0), min(image.norm.vmax, 1))
    return bar


def _write_cells(ax: Axes, layout: Layout, colours: Floats) -> None:
    lightness = np.where(colours[..., 3] > 0, colours[..., :3] @ [0.3, 0.59, 0.11], 1)
    for j, cells in enumerate(layout.placed(cells_of(layout.data))):
        for i, cell in enumerate(cells):
            star = "*" if "heavy" in cell.marks else ""
            text = with_minus(f"{cell.value} ({cell.mcse}){star}") if cell.mcse else ""
            colour = "black" if lightness[i, j] > 0.5 else "white"
            ax.text(j, i, text, ha="center", va="center", size=7, color=colour, in_layout=False)


def _star_cells(ax: Axes, layout: Layout) -> None:
    """Mark the heavy-tailed cells of a map that has no room for numbers."""
    down, across = np.append(layout.data["heavy_tail"], False)[layout.places].nonzero()
    if len(down):
        star: dict[str, Any] = {"color": "white", "mec": "black", "mew": 0.3, "markersize": 5}
        ax.plot(across, down, "*", scalex=False, scaley=False, **star)


def _label(
    ax: Axes,
    along: marks.Direction,
    keys: Labels,
    labels: Sequence[Labels],
    inches: float,
    spell: Spelling,
) -> None:
    """Put the innermost key's labels beside the cells, and the others' further out, by groups."""
    if not keys:
        ax.set_xticks([])
        return
    axis = ax.xaxis if along == "x" else ax.yaxis
    inner = [spell.row(keys[-1], label[-1]) for label in labels]
    longest = _inches(label[-1] for label in labels)
    upright = along == "x" and longest > inches / len(labels)
    groups = runs([label[:-1] for label in labels])
    # Thin each group alike, so that the labels that remain are the same in all.
    step = int(np.ceil(0.125 * len(labels) / inches))
    kept = [i for members in groups for i in members[step // 2 :: step]]
    if all(len(members) < 2 * step for members in groups) and step > 1:
        kept = []
    axis.set_ticks(kept, [inner[i] for i in kept], rotation=90 if upright else 0)
    axis.set_tick_params(length=0)
    axis.set_label_text("" if keys[-1] in KEYS else spell.key(keys[-1]))
    if len(keys) == 1:
        return

    outer: Any
    if along == "x":
        outer = ax.secondary_xaxis("top").xaxis
    else:
        outer = ax.secondary_yaxis("left").yaxis
        axis.set_label_text("")
        outer.set_tick_params(pad=(72 * longest if kept else 0) + 10)
        if any(key not in KEYS for key in keys):
            outer.set_label_text(", ".join(map(spell.key, keys)))
    spelt = spell.column if along == "x" else spell.row
    texts = [", ".join(map(spelt, keys[:-1], labels[members[0]])) for members in groups]
    centres = [(members[0] + members[-1]) / 2 for members in groups]
    room = inches / (0.14 if along == "y" else min(0.075 * max(map(len, texts)), 1.5))
    marks.name_ticks(outer, centres, texts, int(room))
    outer.set_tick_params(length=0)
    outer.axes.spines[:].set_visible(False)
    if len(groups) <= _MOST_RULED:
        for members in groups[1:]:
            (ax.axvline if along == "x" else ax.axhline)(members[0] - 0.5, c="0.35", lw=0.6)
