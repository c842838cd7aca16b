"""Choose the few figures that show a study's findings."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

import pandas as pd

from simstudy.reporting.charts import lollipop, nested_loop, sweep
from simstudy.reporting.charts.sample import estimate_files, sampled
from simstudy.reporting.factors import factors
from simstudy.reporting.findings import Finding
from simstudy.reporting.pages import gallery, panels
from simstudy.reporting.pages.panels import Drawing
from simstudy.reporting.source import SummarySource, choose_measures, measure_title

_MOST_MEASURES = 4
_MOST_PARAMETERS = 4  # in one figure
_MOST_COLOURS = 8  # more estimators than this go down a heat map
_MOST_CHOICES = 2
_USUAL = ("bias", "coverage", "mse", "rejection_rate")


def highlights(
    source: SummarySource, found: Sequence[Finding], chosen: Sequence[str]
) -> list[Drawing]:
    """Return a figure for each ``chosen`` measure, or else for each of which something is found."""
    about: dict[str, Finding] = {}
    for each in found:
        if each.measure:
            about.setdefault(each.measure, each)
    present = choose_measures(source, "all")
    mattering = [name for name, each in about.items() if each.matters]
    if "mse" in mattering and "rmse" in mattering:  # they would show the same
        mattering.remove("rmse")
    measures = list(chosen) or mattering
    measures = measures or [name for name in _USUAL if name in present][:2]
    measures = measures or [name for name in choose_measures(source, None) if name != "share"][:1]
    setting = next((each.setting for each in found if each.setting), None)

    drawings: list[Drawing] = []
    for measure in measures if chosen else measures[:_MOST_MEASURES]:
        finding = about.get(measure)
        if measure != "share":
            drawings += _of_measure(source, measure, finding.parameters if finding else (), setting)
        if finding and finding.topic == "coverage" and finding.matters:
            drawings += _zip_plots(source, finding)
    if "share" in (chosen or present):
        for _, bars in islice(gallery.choice_figures(source), _MOST_CHOICES):
            drawings += bars
    return drawings


def _of_measure(
    source: SummarySource, measure: str, first: Sequence[str], setting: str | None
) -> Iterator[Drawing]:
    """Yield one figure, with a panel for the ``first`` parameters, or for any if there are none."""
    known = list(source.summary.loc[source.summary["measure"] == measure, "parameter"].unique())
    parameters = list(first or known)[:_MOST_PARAMETERS]
    part = source.where({"parameter": parameters, "measure": measure})
    design = factors(part)
    estimators = part.summary["estimator"].nunique()
    parameters.sort(key=known.index)
    if estimators > _MOST_COLOURS:
        part = part.where({"parameter": (first or known)[0]})
        yield from gallery.heat_maps(part, [measure], (["estimator"], ["scenario"]))
        return

    title, rest = measure_title(measure), ""
    if len(parameters) < len(known):
        rest = f" The figure has {len(parameters)} of the {len(known)} parameters."
    few = gallery.fits_lollipop(design, estimators)
    along = _along(design, setting)
    if along and (design[along].nunique() > 2 or not few):
        plots = [partial(sweep.sweep, source, measure, along, name) for name in parameters]
        caption = f"{title} against{sweep.caption(design, along).removeprefix('Against')}{rest}"
        yield Drawing(measure, caption, 2.9, partial(panels.side_by_side, plots))
    elif few:
        plots = [partial(lollipop.lollipop, source, measure, name) for name in parameters]
        caption = f"{title}. The thick strokes are 95% Monte Carlo intervals.{rest}"
        draw = partial(panels.side_by_side, plots, sharey=True)
        yield Drawing(measure, caption, lollipop.height(len(design), estimators), draw)
    else:
        plots = [partial(nested_loop.nested_loop, source, measure, name) for name in parameters]
        caption = f"{title}. {nested_loop.CAPTION}{rest}"
        height = nested_loop.height(len(plots), design.shape[1])
        yield Drawing(measure, caption, height, partial(panels.nested_loops, plots))


def _along(design: pd.DataFrame, setting: str | None) -> str | None:
    """Choose the setting to draw against: the one that matters most, if it can be."""
    swept = [key for key in gallery.swept(design) if design[key].notna().all()]
    return setting if setting in swept else next(iter(swept), None)


def _zip_plots(source: SummarySource, finding: Finding) -> Iterator[Drawing]:
    """Show the intervals of the case with the worst coverage, if they were kept."""
    if not estimate_files(source) or finding.scenario not in set(source.summary["scenario"]):
        return
    parameter = finding.parameters[0]
    part = source.where({"scenario": finding.scenario, "parameter": parameter})
    coverage = part.summary[part.summary["measure"] == "coverage"].sort_values("value")
    ends = list(coverage["estimator"].iloc[[0, -1]])  # the worst, and one to set it against
    yield from gallery.zip_figure(sampled(part.where({"estimator": ends})))
