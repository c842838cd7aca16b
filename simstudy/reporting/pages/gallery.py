"""Choose all the figures that suit a study, within limits that keep a report small."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice

import pandas as pd
from matplotlib.axes import Axes

from simstudy.reporting.charts import heatmap, lollipop, marks, nested_loop, shares
from simstudy.reporting.charts.arranging import multiples
from simstudy.reporting.charts.sample import SAMPLE_SIZE, Sampled, estimate_files, sampled
from simstudy.reporting.columns import distinct, in_families, is_numeric
from simstudy.reporting.factors import NAMED, factors
from simstudy.reporting.pages import panels
from simstudy.reporting.pages.panels import Drawing
from simstudy.reporting.pairwise.ranks import target_of
from simstudy.reporting.source import SummarySource, choose_measures
from simstudy.reporting.tables.layout import arrange, choice_of, kinds
from simstudy.study.scenarios import spread_out

_MOST_PANELS = 120  # of the summary's plots
_MOST_ZIPS = 96
_ZIPS_ACROSS = 6  # estimators
_MOST_MAPPED = 64  # pairs of parameter and estimator in one heat map
_MOST_LOLLIPOPS = 90  # rows, with a spare one for each scenario
_MOST_SWEEPS = 3  # of estimators' settings
_MOST_OF_A_SWEEP = 2  # figures
_MOST_CHOICES = 12
_MOST_ZIPPED_SCENARIOS = 5
_MOST_SCATTERED = 4  # estimators
_HEAT_DOWN = 24  # scenarios that are listed by name down a heat map
_LONGEST_HEADING = 14  # characters of a scenario's name above a heat map's column
_POINTS_IN_A_PANEL = 1000  # for each so many, a panel counts as one more
#: A setting counts as crossed with the others if this share of the full factorial design is run,
_CROSSED = 0.75
#: or if there are at most so many curves along it, with at least so many points on average.
_FEW_CURVES = 4
_LONG_CURVE = 7
_HEAT_ACROSS = 8  # columns that still have room for their numbers
_SCALE_FREE = ("mre", "relative_bias", "coverage", "miss_below", "miss_above", "mse_ratio")

#: A parameter's figures; under None, those of all parameters together.
Groups = dict[str | None, list[Drawing]]


def plan(source: SummarySource, chosen: Sequence[str], share: float) -> tuple[Groups, list[str]]:
    """Return the figures to draw, and remarks on what is left out.

    Without ``chosen`` measures, each parameter has those that suit it. ``share`` is this study's
    part of the report's limits.
    """
    kind_of = kinds(source.summary)
    measures = list(chosen) or choose_measures(source, None)
    choices = dict(choice_figures(source)) if "share" in measures else {}
    summary = source.summary[source.summary["parameter"].map(kind_of) != "choice"]
    parameters = in_families(summary.loc[summary["measure"].isin(measures), "parameter"].unique())
    parameters = [name for name in parameters if name != "(all)"] or parameters
    scenarios, estimators = len(factors(source)), summary["estimator"].nunique()
    size = scenarios * estimators
    pairs = len(parameters) * estimators
    estimated = [name for name in parameters if kind_of[name] == "estimate"]
    together = len(estimated) > 1 and scenarios <= _HEAT_DOWN and pairs <= _MOST_MAPPED
    # Parameters share a colour scale only in measures that have no unit.
    shared = [name for name in measures if name in _SCALE_FREE]
    groups: Groups = {None: list(heat_maps(source, shared)) if together else []}

    remarks = []
    room = share * _MOST_PANELS
    drawn: dict[str, list[Drawing]] = {}
    for name in parameters:
        if drawn and room < 0:
            break
        part = source.where({"parameter": name})
        own = _worth_a_panel(part, chosen or choose_measures(part, None))
        # A plain value, such as a count of iterations, is an aside.
        drawings = list(
            islice(summary_figures(part, own, source), 1 if kind_of[name] == "value" else None)
        )
        mapped = _mapped(source, own) if size > 1 and not together and name in estimated else []
        drawn_panels = sum(each.panels or len(own) for each in drawings) + len(mapped)
        room -= drawn_panels * (1 + size / _POINTS_IN_A_PANEL)
        drawn[name] = [*drawings, *heat_maps(part, mapped)]
    if len(drawn) < len(parameters):
        remarks.append(
            f"The first {len(drawn)} of {len(parameters)} parameters are drawn. "
            "Choose others with --where parameter=NAME."
        )
    if of_estimates := {name: drawn[name] for name in estimated if name in drawn}:
        if estimate_files(source):
            remarks += _add_kept(source.where({"parameter": list(of_estimates)}), of_estimates)
        elif source.manifest.get("kind", "run") == "run":
            remarks.append("Run with keep_estimates=true to get zip plots and densities too.")
    return {name: each for name, each in (groups | drawn | choices).items() if each}, remarks


def choice_figures(source: SummarySource) -> Iterator[tuple[str, list[Drawing]]]:
    summary = source.summary
    rows, known = summary[summary["measure"] == "share"], list(summary["parameter"].unique())
    names = rows["parameter"].map({name: choice_of(name, known) for name in known})
    for name, own in islice(rows.groupby(names, sort=False), _MOST_CHOICES):
        bars = len(own.drop_duplicates([key for key in source.keys if key != "parameter"]))
        caption = "How often each label was chosen. Black strokes are 95% Monte Carlo intervals."
        draw = partial(panels.share_bars, source, str(name))
        yield (
            str(name),
            [Drawing("shares", caption, min(shares.height(bars), marks.PAGE_HEIGHT), draw)],
        )


def _worth_a_panel(source: SummarySource, measures: Sequence[str]) -> list[str]:
    largest = source.summary.groupby("measure")["value"].max()
    present = [name for name in measures if name in largest]
    # The MRE is the bias on another scale.
    spare = {"mre"} if "bias" in present and len(measures) > 3 else set()
    spare |= {"failure_rate"} if largest.get("failure_rate") == 0 else set()
    return [name for name in present if name not in spare] or present


def _mapped(source: SummarySource, measures: Sequence[str]) -> list[str]:
    """Choose the measures that are worth a heat map of their own."""
    targeted = [name for name in measures if target_of(source, name) is not None]
    targeted = [name for name in targeted if name != "mre" or "bias" not in measures]
    return targeted[:2] or [measures[0]]


def _add_kept(source: SummarySource, groups: dict[str, list[Drawing]]) -> Iterator[str]:
    """Add zip plots and densities for as many scenarios as there is room for; say which."""
    scenarios = list(source.summary["scenario"].unique())
    estimators = min(source.summary["estimator"].nunique(), _ZIPS_ACROSS)
    parameters = list(groups)[: _MOST_ZIPS // estimators]
    room = min(_MOST_ZIPS // (estimators * len(parameters)), _MOST_ZIPPED_SCENARIOS)
    chosen = spread_out(scenarios, room)
    kept = sampled(source.where({"scenario": chosen, "parameter": parameters}))
    for name in kept.summary["parameter"].unique():
        groups[name].extend(_kept_figures(kept.where({"parameter": name})))
    if len(chosen) < len(scenarios) or len(parameters) < len(groups):
        counts = {"scenarios": (chosen, scenarios), "parameters": (parameters, list(groups))}
        parts = [f"{len(a)} of {len(b)} {noun}" for noun, (a, b) in counts.items() if a != b]
        yield f"Zip plots and densities show {' and '.join(parts)}. Choose others with --where."
    if source.summary["estimator"].nunique() > estimators:
        yield f"Zip plots show at most {estimators} estimators. Choose others with --where."


def summary_figures(
    source: SummarySource, measures: Sequence[str], whole: SummarySource
) -> Iterator[Drawing]:
    """Yield the figures of one parameter's summary."""
    design = factors(source)
    estimators = source.summary["estimator"].nunique()
    (parameter,) = source.summary["parameter"].unique()

    def each(plot: Callable[..., Axes], **options: str) -> panels.Plots:
        return [partial(plot, source, name, parameter=parameter, **options) for name in measures]

    if few := fits_lollipop(design, estimators):
        yield Drawing(
            "lollipop",
            "Lollipop plot. The thick strokes are 95% Monte Carlo intervals.",
            lollipop.height(len(design), estimators) * panels.lines_of(measures),
            partial(panels.side_by_side, each(lollipop.lollipop), sharey=True),
        )
    tuned = [key for key in source.tunings if source.summary[key].nunique() > 1]
    for key in [*tuned[:_MOST_SWEEPS], *([None] if swept(design) else [])]:
        figures = multiples(source, measures, key, width=panels.WIDTH, whole=whole)
        yield from (
            Drawing.of(f"sweep-{each.along}", each) for each in islice(figures, _MOST_OF_A_SWEEP)
        )
    if design.shape[1] > 1 or not (few or swept(design)):
        height = nested_loop.height(len(measures), design.shape[1])
        draw = partial(panels.nested_loops, each(nested_loop.nested_loop))
        yield Drawing("nested-loop", nested_loop.CAPTION, height, draw)


def fits_lollipop(design: pd.DataFrame, estimators: int) -> bool:
    return len(design) * (estimators + 1) <= _MOST_LOLLIPOPS


def swept(design: pd.DataFrame) -> list[str]:
    """Return the settings that a curve can run along, those with the most values first."""
    numeric = [key for key in design.columns if is_numeric(design[key]) and key != "seed"]
    crossed = [key for key in numeric if _is_crossed(design, key)]
    return sorted(crossed, key=lambda key: -design[key].nunique())


def heat_maps(
    source: SummarySource, measures: Sequence[str], sides: tuple[list[str], list[str]] | None = None
) -> Iterator[Drawing]:
    """Yield a heat map for each measure, of all the source's parameters together."""
    rows, columns = sides or _heat_sides(source)
    for measure in measures:
        layout = arrange(source, [measure], rows, columns)
        width, height = heatmap.size(layout)
        caption = f"Heat map: {source.naming.of_value('measure', measure).text}."
        if target_of(source, measure) is not None:
            caption += " Cells whose 95% Monte Carlo interval holds the target are white."
        if layout.data["heavy_tail"].any():
            caption += " A star marks a heavy tail: the true value may be infinite,"
            caption += " and has no interval."
        if (layout.places < 0).any():
            caption += " Grey cells have no value."
        draw = partial(panels.heat_map, source, measure, rows, columns, width)
        yield Drawing(f"heatmap-{measure}", caption, height, draw)


def _heat_sides(source: SummarySource) -> tuple[list[str], list[str]]:
    """Choose a heat map's rows and columns; the scenarios go down unless they are named."""
    design, summary = factors(source), source.summary
    inner = [key for key in ("parameter", "estimator") if summary[key].nunique() > 1]
    if "parameter" in inner:
        many = len(summary[inner].drop_duplicates()) > _HEAT_ACROSS
        short = len(design) <= _HEAT_ACROSS and design.index.str.len().max() <= _LONGEST_HEADING
        return (inner, ["scenario"]) if many and short else ([], inner)
    if design.shape[1] > 1 and len(design) > _HEAT_DOWN:
        *rows, innermost = sorted(design.columns, key=lambda key: design[key].nunique())
        if innermost != NAMED:
            return [key for key in rows if key != NAMED], [*inner, innermost]
    return [], ["estimator"]


def zip_figure(source: Sampled) -> Iterator[Drawing]:
    """Yield the zip plots of one parameter, if it has intervals."""
    summary = source.summary
    scenarios = list(summary["scenario"].unique())
    with_intervals = summary.loc[summary["measure"] == "coverage", "estimator"].unique()
    if estimators := list(with_intervals[:_ZIPS_ACROSS]):
        yield Drawing(
            "zip",
            "Zip plots: intervals from those that hold the truth best to those that miss it. The "
            f"black line is the coverage, with its 95% Monte Carlo interval.{_sample_size(source)}",
            0.8 + 1.5 * len(scenarios),
            partial(panels.zip_grid, source, scenarios, estimators),
        )


def _sample_size(source: SummarySource) -> str:
    more = source.summary["n_used"].max() > SAMPLE_SIZE
    return f" Drawn from {SAMPLE_SIZE:,} replications of each." if more else ""


def _kept_figures(source: Sampled) -> Iterator[Drawing]:
    """Yield the figures of one parameter's kept estimates."""
    summary, sample = source.summary, _sample_size(source)
    scenarios = list(summary["scenario"].unique())
    yield from zip_figure(source)
    caption = f"Densities of the estimates; the dashed upright is the truth.{sample}"
    yield Drawing("densities", caption, 2.6, partial(panels.density_row, source, scenarios))
    first = summary[summary["scenario"] == scenarios[0]]
    rivals = list(first.loc[first["measure"] == "bias", "estimator"].unique())[:_MOST_SCATTERED]
    has_se = bool((first["measure"] == "model_se").any())
    if has_se or len(rivals) > 1:
        shown = ["standard errors against estimates"] if has_se else []
        if len(rivals) > 1:
            shown.append(f"other estimators against {rivals[0]}")
        caption = f"Single replications of scenario {scenarios[0]}: {', and '.join(shown)}."
        draw = partial(panels.scatter_row, source, scenarios[0], rivals, has_se)
        yield Drawing("scatter", caption, 2.7, draw)


def _is_crossed(design: pd.DataFrame, key: str) -> bool:
    """Say whether most combinations of the other factors occur at each value of this one.

    A few long curves, such as a search leaves, need not have their values in common.
    """
    combinations = distinct(design, [other for other in design.columns if other != key])
    values = design[key].nunique()
    curves = combinations <= _FEW_CURVES and len(design) >= _LONG_CURVE * combinations
    return values > 1 and (curves or len(design) >= _CROSSED * combinations * values)
