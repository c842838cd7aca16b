"""`report`: one HTML page of a results folder."""

import logging
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from markupsafe import Markup

from simstudy.errors import InputError
from simstudy.reporting.factors import scenario_names
from simstudy.reporting.pages import design, page, results
from simstudy.reporting.source import (
    Names,
    SummarySource,
    choose_measures,
    open_source,
    several,
    with_jobs,
)
from simstudy.reporting.tables import html, notes
from simstudy.text import counted, read_text

log = logging.getLogger("simstudy")

_LONGEST_CONFIG = 200_000  # bytes


def report(
    dir: str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    measures: Names | None = None,
    rows: Names | None = None,
    columns: Names | None = None,
    where: Mapping[str, object] | None = None,
    figures: str | PathLike[str] | None = None,
    all_figures: bool = False,
    labels: Mapping[str, object] | None = None,
) -> Path:
    """Write one HTML file with a study's findings, figures, design, tables and provenance.

    Parameters
    ----------
    dir
        A results folder: a run's, `simstudy.summarize`'s or a gathered multirun's.
    output
        The file to write; by default ``report.html`` in that folder.
    measures, where, labels
        Those of the main table and the plots; see `simstudy.table`.
    rows, columns
        The layout of the tables, as in `simstudy.table`.
    figures
        A folder in which to save each figure as a PDF too. It implies ``all_figures``.
    all_figures
        Draw every figure that suits the study, and not only those that show its findings.

    Returns
    -------
    Path
        The file that was written.
    """
    source = open_source(dir).labelled(labels).where(where or {})
    if source.folder is None:
        raise InputError("a report needs a results folder, such as summary.attrs['output_dir'].")
    path = Path(output).expanduser() if output is not None else source.folder / "report.html"
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report is an HTML file, so {path} should end in .html.")
    chosen = [] if measures is None else choose_measures(source, measures)
    studies = list(source.summary["study"].unique())
    everything = all_figures or figures is not None
    share = 1 / len(studies)
    parts = [
        _study(source.where({"study": name}), chosen, rows, columns, share, everything)
        for name in studies
    ]
    groups = (group for part in parts for group in (part["highlights"], *part["gallery"].values()))
    count = sum(map(len, groups))
    log.info("Drawing %s.", counted(count, "figure"))
    pdf_folder = None if figures is None else Path(figures).expanduser()
    if pdf_folder:
        try:
            pdf_folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make {pdf_folder}: {error.strerror}.") from None
    text = page.render(
        "report.html",
        title=notes.names_or_count(studies, "studies"),
        manifest=source.manifest,
        partial="" if source.complete else notes.PARTIAL,
        where={key: ", ".join(map(str, several(value))) for key, value in (where or {}).items()},
        studies=parts,
        config=_config(source.folder),
        pdf_folder=pdf_folder,
    )
    return page.write(path, text)


def _study(
    source: SummarySource,
    chosen: list[str],
    rows: Names | None,
    columns: Names | None,
    share: float,
    all_figures: bool,
) -> dict[str, Any]:
    """Gather what the template shows of one study, which has this share of the report's limits."""
    # These load SciPy and matplotlib, which the other pages may not need.
    from simstudy.reporting import findings, methods
    from simstudy.reporting.pages import gallery, highlights

    source = with_jobs(source)
    present = choose_measures(source, "all")
    chosen = [name for name in chosen if name in present]
    measures = chosen or choose_measures(source, None)
    scenarios = scenario_names(source.summary).nunique()
    sizes = [
        counted(scenarios, "scenario"),
        counted(source.summary["estimator"].nunique(), "estimator"),
        notes.replications(source.summary),
        notes.intervals(source, source.summary),
    ]
    card, found = findings.find(source, html.SPELL)
    groups, remarks = gallery.plan(source, chosen, share) if all_figures else ({}, [])
    return {
        "name": source.summary["study"].iloc[0],
        "size": ", ".join(text for text in sizes if text),
        "manifest": source.manifest,
        "design": design.describe(source),
        "measures": measures,
        "scorecard": card and Markup(f"<p><b>{card.title(html.SPELL)}</b></p>{html.render(card)}"),
        "methods": Markup(methods.described(source, html.SPELL, chosen or None)),
        "spell": html.SPELL._replace(naming=source.naming),
        "listings": results.listings(source, chosen, share, rows, columns),
        "findings": found,
        "guarantee": findings.GUARANTEE,
        "highlights": highlights.highlights(source, found, chosen),
        "gallery": groups,
        "remarks": remarks,
        "failures": results.failures(source),
    }


def _config(folder: Path) -> str:
    try:
        return read_text(folder / "config.yaml", _LONGEST_CONFIG)
    except InputError:  # there is none, or it is too long to be of use on a page
        return ""
