"""Draw a report's figures: several plots, under one title and one legend."""

import re
import warnings
from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass
from math import ceil, prod
from pathlib import Path

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.errors import InputError
from simstudy.reporting.charts import marks, words
from simstudy.reporting.charts.estimates import densities, zip_plot
from simstudy.reporting.charts.files import save
from simstudy.reporting.charts.heatmap import heatmap
from simstudy.reporting.charts.multiples import Multiples
from simstudy.reporting.charts.sample import Sampled
from simstudy.reporting.charts.scatter import estimate_against_se, method_against_method
from simstudy.reporting.charts.shares import shares
from simstudy.reporting.charts.style import MISSING_GLYPHS, figure
from simstudy.reporting.pages import page
from simstudy.reporting.source import SummarySource
from simstudy.reporting.tables.sheet import PAPER_TEXT

WIDTH = 9.6  # inches
_PANELS_ACROSS = 4
#: Plots that lack only their axes.
Plots = Sequence[Callable[..., Axes]]
_MOST_SHRINKING = 6  # times, that a zip plot may shrink to share its row's scale


@dataclass(frozen=True)
class Drawing:
    """A figure that is yet to be drawn. ``name`` is part of its file's name."""

    name: str
    caption: str
    height: float
    draw: Callable[[Figure], object]
    width: float = WIDTH
    panels: int = 0  # if it has other panels than one for each measure

    @classmethod
    def of(cls, name: str, drawing: Multiples) -> "Drawing":
        width, height = drawing.size
        return cls(
            name,
            drawing.caption(PAPER_TEXT),
            height,
            drawing.draw,
            width,
            prod(drawing.shape),
        )

    def svg(self, parameter: str | None, number: str, folder: Path | None) -> Markup:
        """Draw the figure for the page, and save it as a PDF too if there is a folder."""
        with figure(self.width, self.height) as canvas, warnings.catch_warnings():
            warnings.filterwarnings("ignore", MISSING_GLYPHS)
            self.draw(canvas)
            picture = page.embed(
                canvas, f"{parameter}. {self.caption}" if parameter else self.caption
            )
            if folder:
                name = re.sub(r"[^A-Za-z0-9.]+", "-", f"{parameter or 'all'}-{self.name}")
                path = folder / f"{number:0>2}-{name[:80].strip('-')}.pdf"
                save(canvas, path)
        return picture


def lines_of(plots: Sized) -> int:
    return ceil(len(plots) / _PANELS_ACROSS)


def side_by_side(plots: Plots, canvas: Figure, sharey: bool = False) -> None:
    lines = lines_of(plots)
    across = ceil(len(plots) / lines)
    canvas.set_figwidth(min(WIDTH, 2.6 + 3 * across))
    panels = canvas.subplots(lines, across, sharey=sharey, squeeze=False).ravel()
    for plot, ax in zip(plots, panels, strict=False):
        plot(ax=ax)
    for ax in panels[len(plots) :]:
        ax.remove()
    _share_heading(canvas)


def nested_loops(plots: Plots, canvas: Figure) -> None:
    panels = canvas.subplots(len(plots), squeeze=False).ravel()
    for plot, ax in zip(plots, panels, strict=True):
        plot(ax=ax, stairs=ax is panels[-1])
    canvas.align_ylabels()
    _share_heading(canvas)


def heat_map(
    source: SummarySource,
    measure: str,
    rows: list[str],
    columns: list[str],
    width: float,
    canvas: Figure,
) -> None:
    canvas.set_figwidth(width)
    heatmap(source, measure, rows=rows, columns=columns, ax=canvas.subplots())


def zip_grid(source: Sampled, scenarios: list[str], estimators: list[str], canvas: Figure) -> None:
    canvas.set_figwidth(min(WIDTH, 2.4 + 2.2 * len(estimators)))
    grid = canvas.subplots(len(scenarios), len(estimators), squeeze=False)
    for scenario, panels in zip(scenarios, grid, strict=True):
        for estimator, ax in zip(estimators, panels, strict=True):
            _or_blank(zip_plot, source, ax, scenario=scenario, estimator=estimator)
            ax.set_title(
                words.spelling(source).row("estimator", estimator)
                if scenario == scenarios[0]
                else ""
            )
            ax.set_ylabel("")
        drawn = [ax for ax in panels if ax.lines]
        limits = np.array([ax.get_xlim() for ax in drawn])
        for ax in drawn:
            ax.tick_params(labelleft=ax is drawn[0])
            if ax is not drawn[len(drawn) // 2] or scenario != scenarios[-1]:
                ax.set_xlabel("")
            # One scale for the row, but not at the price of shrinking a panel to nothing.
            if np.ptp(limits) < _MOST_SHRINKING * np.ptp(limits, axis=1).min():
                ax.set_xlim(limits.min(), limits.max())
        panels[0].set_ylabel("Centile")
        if len(scenarios) > 1 or scenario != "default":
            name = _folded(scenario)
            panels[-1].text(1.04, 0.5, name, transform=panels[-1].transAxes, va="center")
    marks.share_legend(canvas)


def density_row(source: Sampled, scenarios: list[str], canvas: Figure) -> None:
    canvas.set_figwidth(min(WIDTH, 2.6 + 3 * len(scenarios)))
    panels = canvas.subplots(1, len(scenarios), squeeze=False).ravel()
    for scenario, ax in zip(scenarios, panels, strict=True):
        _or_blank(densities, source, ax, scenario=scenario)
        ax.set_title(_folded(scenario), size="medium")
        ax.set_ylabel("Density" if ax is panels[0] else "")
    marks.share_legend(canvas)


def scatter_row(
    source: Sampled, scenario: str, estimators: list[str], has_se: bool, canvas: Figure
) -> None:
    count = has_se + len(estimators[1:])
    canvas.set_figwidth(min(WIDTH, 1.6 + 2.8 * count))
    panels = canvas.subplots(1, count, squeeze=False).ravel()
    if has_se:
        _or_blank(estimate_against_se, source, panels[0], scenario=scenario)
        panels[0].set_title("")
    for other, ax in zip(estimators[1:], panels[int(has_se) :], strict=True):
        cell = {"first": estimators[0], "second": other, "scenario": scenario}
        _or_blank(method_against_method, source, ax, **cell)
    marks.share_legend(canvas)


def share_bars(source: SummarySource, choice: str, canvas: Figure) -> None:
    canvas.set_figwidth(0.75 * WIDTH)
    shares(source, choice, ax=canvas.subplots())


def _or_blank(plot: Callable[..., Axes], source: Sampled, ax: Axes, **cell: str) -> None:
    """Draw a panel, or say that its estimator gave nothing to draw."""
    try:
        plot(source, ax=ax, **cell)
    except InputError:
        ax.text(0.5, 0.5, "no results", transform=ax.transAxes, ha="center", color="0.4")
        ax.set(xticks=[], yticks=[])


def _folded(scenario: str) -> str:
    """Give each of a grid's settings a line of its own."""
    parts = re.split("/(?=[^/]+=)", scenario, maxsplit=4)
    return "\n".join(words.short(part, 24) for part in parts)


def _share_heading(canvas: Figure) -> None:
    """Replace the panels' legends with one, and their titles too if those are equal."""
    titles = {ax.get_title() for ax in canvas.axes}
    if len(titles) == 1:
        for ax in canvas.axes:
            ax.set_title("")
        canvas.suptitle(titles.pop())
    marks.share_legend(canvas)
