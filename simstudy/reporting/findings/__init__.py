"""What a study found, as far as Monte Carlo error allows: a scorecard, and a few sentences."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from simstudy.reporting.findings.scorecard import FAILED, scorecard
from simstudy.reporting.findings.sentences import MOST_SENTENCES, Finding, Writer
from simstudy.reporting.findings.verdicts import Verdicts
from simstudy.reporting.significance import FAMILYWISE_RATE
from simstudy.reporting.source import SummaryOrDir, SummarySource, open_source, with_jobs
from simstudy.reporting.tables import terminal
from simstudy.reporting.tables.formats import (
    SPELLINGS,
    Displayed,
    Format,
    line_width,
    paragraph,
    render,
    require_prose,
)
from simstudy.reporting.tables.sheet import Spelling, TableSheet

__all__ = ["GUARANTEE", "Finding", "as_text", "find", "findings"]

GUARANTEE = f"the chance of any false one is at most {FAMILYWISE_RATE:.0%}"
_MOST_ROWS_IN_BRIEF, _MOST_LINES_IN_BRIEF = 12, 24


def find(source: SummarySource, spell: Spelling) -> tuple[TableSheet | None, list[Finding]]:
    """Return one study's scorecard, and its sentences in a format's spelling."""
    verdicts = Verdicts(source)
    found = Writer(verdicts, spell._replace(naming=source.naming)).findings()
    return scorecard(verdicts), found[:MOST_SENTENCES]


def findings(
    summary_or_dir: SummaryOrDir,
    format: Format = "table",
    *,
    where: Mapping[str, object] | None = None,
    labels: Mapping[str, object] | None = None,
    width: int | None = None,
) -> str:
    """Return a study's scorecard and findings. See `simstudy.table` for the arguments."""
    require_prose(format, width)
    source = open_source(summary_or_dir).labelled(labels).where(where or {})
    nothing = paragraph("These results have no estimate and no test to judge.", format, width)
    text = as_text(source, format, width) or nothing
    return Displayed(text, lambda: as_text(source, "html")) if format == "table" else text


def as_text(
    source: SummarySource,
    format: Format = "table",
    width: int | None = None,
    *,
    brief: bool = False,
) -> str:
    """Return each study's findings. If ``brief``, they follow a table and must fit a screen."""
    studies = source.summary["study"].unique()
    parts = []
    for study in studies:
        own = with_jobs(source.where({"study": study}) if len(studies) > 1 else source)
        card, found = find(own, SPELLINGS[format])
        if card and brief:
            card = _shortened(card) if own.summary["scenario"].nunique() > 1 else None
        text = render([card], format, width) if card else ""
        if text and not (brief and text.count("\n") > _MOST_LINES_IN_BRIEF):
            parts.append(text)
        title = f"Findings of {study}" if len(studies) > 1 else "Findings"
        title = f"{title}{'' if source.complete else ' so far'} ({GUARANTEE}):"
        if found and format == "table":
            parts.append("".join(f"{line}\n" for line in _listed(title, found, line_width(width))))
        elif found:
            parts.append(paragraph(" ".join(each.text for each in found), format))
    return "\n".join(parts)


def _listed(title: str, found: list[Finding], width: int) -> Iterator[str]:
    yield from terminal.wrap(title, width)
    for each in found:
        yield from terminal.wrap(each.text, width, "- ")


def _shortened(card: TableSheet) -> TableSheet | None:
    """Keep the first parameters, as far as they fit. The failures have been listed already."""
    if card.columns[-1] == (FAILED,):
        card = replace(card, columns=card.columns[:-1], cells=card.cells[:-1])
    if len(card.rows) <= _MOST_ROWS_IN_BRIEF:
        return card
    count = [row[0] for row in card.rows].index(card.rows[_MOST_ROWS_IN_BRIEF][0])
    if not count:
        return None
    rest = " 'simstudy show --findings' has the other parameters."
    cells = [column[:count] for column in card.cells]
    return replace(card, rows=card.rows[:count], cells=cells, title=lambda s: card.title(s) + rest)
