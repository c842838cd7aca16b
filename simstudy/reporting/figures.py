"""Draw a study's figures, within limits that keep a report small."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from markupsafe import Markup

from simstudy.errors import InputError
from simstudy.reporting import gallery, page
from simstudy.reporting.charts.factors import factors
from simstudy.reporting.charts.sample import estimate_files, sampled
from simstudy.reporting.charts.selection import target_of
from simstudy.reporting.gallery import Plate
from simstudy.tables.source import Source, in_families

_MOST_PANELS = 120  # of the summary's plots
_MOST_ZIPS = 96
_MOST_MAPPED = 64  # pairs of parameter and estimator in one heat map
_SCALE_FREE = ("mre", "relative_bias", "coverage", "miss_below", "miss_above", "mse_ratio")


@dataclass(frozen=True)
class Group:
    """The figures under one heading: a parameter's, or (with ``None``) those of them all."""

    parameter: str | None
    plates: list[Plate]


@dataclass
class Press:
    """Turns plates into numbered pictures, and saves them as PDF if it has a folder."""

    folder: Path | None
    count: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        if self.folder:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"cannot make {self.folder}: {error.strerror}.") from None

    def __call__(self, plate: Plate, parameter: str | None) -> tuple[int, Markup]:
        self.count += 1
        with page.figure(gallery.WIDTH, plate.height) as canvas, warnings.catch_warnings():
            warnings.filterwarnings("ignore", page.MISSING_GLYPHS)
            plate.draw(canvas)
            picture = page.embed(canvas, f"{parameter or 'All parameters'}. {plate.caption}")
            if self.folder:
                name = re.sub(r"[^A-Za-z0-9.]+", "-", f"{parameter or 'all'}-{plate.name}")
                path = self.folder / f"{self.count:02}-{name[:80].strip('-')}.pdf"
                try:
                    canvas.savefig(path, dpi=300, metadata={"CreationDate": None})
                except OSError as error:
                    raise InputError(f"cannot write {path}: {error.strerror}.") from None
        return self.count, picture


def plan(source: Source, measures: Sequence[str], share: float) -> tuple[list[Group], list[str]]:
    """Return the figures to draw, and remarks on what is left out.

    ``share`` is this study's part of the report's limits.
    """
    summary = source.summary
    parameters = in_families(summary.loc[summary["measure"].isin(measures), "parameter"].unique())
    parameters = [name for name in parameters if name != "(all)"] or parameters
    scenarios, estimators = len(factors(source)), summary["estimator"].nunique()
    size = scenarios * estimators
    together = (
        len(parameters) > 1 and scenarios <= 24 and len(parameters) * estimators <= _MOST_MAPPED
    )
    groups, remarks = [], []
    if together:
        # Parameters share a colour scale only in measures that have no unit.
        shared = [name for name in measures if name in _SCALE_FREE]
        groups.append(Group(None, list(gallery.heat_plates(source, shared))))

    room = share * _MOST_PANELS
    drawn: dict[str, Group] = {}
    for name in parameters:
        if drawn and room < 0:
            break
        part = source.where({"parameter": name})
        own = _worth_a_panel(part, measures)
        plates = list(gallery.summary_plates(part, own))
        mapped = _mapped(source, own) if size > 1 and not together else []
        # A panel of many scenarios counts as several.
        room -= (len(plates) * len(own) + len(mapped)) * (1 + size / 1000)
        drawn[name] = Group(name, [*plates, *gallery.heat_plates(part, mapped)])
    if len(drawn) < len(parameters):
        remarks.append(
            f"The first {len(drawn)} of {len(parameters)} parameters are drawn. "
            "Choose others with --where parameter=NAME."
        )
    if estimate_files(source):
        remarks += _add_kept(source, drawn)
    elif source.manifest.get("kind", "run") == "run":
        remarks.append("Run with keep_estimates=true to get zip plots and densities too.")
    return [group for group in [*groups, *drawn.values()] if group.plates], remarks


def _worth_a_panel(source: Source, measures: Sequence[str]) -> list[str]:
    largest = source.summary.groupby("measure")["value"].max()
    present = [name for name in measures if name in largest]
    # The MRE is the bias on another scale.
    spare = {"mre"} if "bias" in present and len(measures) > 3 else set()
    spare |= {"failure_rate"} if largest.get("failure_rate") == 0 else set()
    return [name for name in present if name not in spare] or present


def _mapped(source: Source, measures: Sequence[str]) -> list[str]:
    """Choose the measures that are worth a heat map of their own."""
    targeted = [name for name in measures if target_of(source, name) is not None]
    return [name for name in targeted if name != "mre" or "bias" not in measures][:2] or [
        measures[0]
    ]


def _add_kept(source: Source, groups: dict[str, Group]) -> Iterator[str]:
    """Add zip plots and densities for as many scenarios as there is room for; say which."""
    scenarios = list(source.summary["scenario"].unique())
    estimators = min(source.summary["estimator"].nunique(), 6)
    parameters = list(groups)[: _MOST_ZIPS // estimators]
    room = min(_MOST_ZIPS // (estimators * len(parameters)), 5)
    chosen = gallery.spread_out(scenarios, room)
    kept = sampled(source.where({"scenario": chosen, "parameter": parameters}))
    for name in kept.summary["parameter"].unique():
        groups[name].plates.extend(gallery.kept_plates(kept.where({"parameter": name})))
    if len(chosen) < len(scenarios) or len(parameters) < len(groups):
        counts = {"scenarios": (chosen, scenarios), "parameters": (parameters, list(groups))}
        parts = [f"{len(a)} of {len(b)} {noun}" for noun, (a, b) in counts.items() if a != b]
        yield f"Zip plots and densities show {' and '.join(parts)}. Choose others with --where."
    if source.summary["estimator"].nunique() > estimators:
        yield f"Zip plots show at most {estimators} estimators. Choose others with --where."
