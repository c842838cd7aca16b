"""Choose the few figures that show a study's findings."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

from simstudy.reporting.charts import lollipop
from simstudy.reporting.charts.arranging import multiples
from simstudy.reporting.charts.sample import estimate_files, sampled
from simstudy.reporting.factors import factors
from simstudy.reporting.findings import Finding
from simstudy.reporting.pages import gallery, panels
from simstudy.reporting.pages.panels import Drawing
from simstudy.reporting.source import SummarySource, choose_measures

_MOST_MEASURES = 4
_MOST_PARAMETERS = 4  # in one figure
_MOST_ROWS = 4  # of panels, for several parameters
_MOST_LINES = 12  # more estimators than this go down a heat map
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
    measures = list(chosen) or list(about)[:_MOST_MEASURES]
    measures = measures or [name for name in _USUAL if name in present][:2]
    measures = measures or [name for name in choose_measures(source, None) if name != "share"][:1]

    drawings: list[Drawing] = []
    for measure in measures:
        finding = about.get(measure)
        if measure == "mse" and "mse_ratio" in present and not chosen:  # the baseline's is flat
            measure = "mse_ratio"
        if measure != "share":
            drawings += _of_measure(source, measure, finding.parameter if finding else None)
        if finding and finding.topic == "coverage":
            drawings += _zip_plots(source, finding)
    if "share" in (chosen or present):
        for _, bars in islice(gallery.choice_figures(source), _MOST_CHOICES):
            drawings += bars
    return drawings


def _of_measure(source: SummarySource, measure: str, first: str | None) -> Iterator[Drawing]:
    """Yield one figure: of several parameters if it has room, and surely of the ``first``."""
    known = source.summary.loc[source.summary["measure"] == measure, "parameter"].unique()
    parameters = sorted(known, key=lambda name: name != first)[:_MOST_PARAMETERS]
    part = source.where({"parameter": parameters, "measure": measure})
    design, estimators = factors(part), part.summary["estimator"].nunique()
    if estimators > _MOST_LINES:
        part = part.where({"parameter": parameters[0]})
        yield from gallery.heat_maps(part, [measure], (["estimator"], ["scenario"]))
    elif len(design) == 1 or gallery.swept(design) or not gallery.fits_lollipop(design, estimators):
        figures = multiples(part, measure, width=panels.WIDTH, whole=source)
        drawn = next(figures)
        if next(figures, None) or drawn.shape[0] > _MOST_ROWS:
            part = part.where({"parameter": parameters[0]})
            drawn = next(multiples(part, measure, width=panels.WIDTH, whole=source))
        yield Drawing.of(measure, drawn)
    else:
        shown = [name for name in known if name in parameters]
        plots = [partial(lollipop.lollipop, source, measure, name) for name in shown]
        title = source.naming.of_value("measure", measure).text
        caption = f"{title}. The thick strokes are 95% Monte Carlo intervals."
        if len(shown) < len(known):
            caption += f" The figure has {len(shown)} of the {len(known)} parameters."
        draw = partial(panels.side_by_side, plots, sharey=True)
        yield Drawing(measure, caption, lollipop.height(len(design), estimators), draw)


def _zip_plots(source: SummarySource, finding: Finding) -> Iterator[Drawing]:
    """Show the intervals of the case with the worst coverage, if they were kept."""
    if not estimate_files(source) or finding.place not in set(source.summary["scenario"]):
        return
    part = source.where({"scenario": finding.place, "parameter": finding.parameter})
    coverage = part.summary[part.summary["measure"] == "coverage"].sort_values("value")
    ends = list(coverage["estimator"].iloc[[0, -1]])  # the worst, and one to set it against
    yield from gallery.zip_figure(sampled(part.where({"estimator": ends})))
