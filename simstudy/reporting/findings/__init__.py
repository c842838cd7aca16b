"""What a study found, in sentences, as far as Monte Carlo error allows."""

from collections.abc import Iterator

from simstudy.reporting.findings import best, effects, failures, targets
from simstudy.reporting.findings.finding import Cases, Finding
from simstudy.reporting.significance import FAMILYWISE_RATE
from simstudy.reporting.source import SummarySource, with_jobs
from simstudy.reporting.tables import terminal
from simstudy.reporting.tables.formats import line_width

__all__ = ["GUARANTEE", "Finding", "as_text", "find"]

GUARANTEE = f"the chance of any false one is at most {FAMILYWISE_RATE:.0%}"
_MOST_IN_BRIEF = 5  # unless more of them matter


def find(source: SummarySource) -> list[Finding]:
    """Return one study's findings: those that matter, the slight ones, then what was not found."""
    cases = Cases(source)
    found = [
        *targets.bias(cases),
        *targets.coverage(cases),
        *targets.size(cases),
        *best.mse(cases),
        *best.power(cases, targets.too_large(cases)),
        *effects.of_settings(cases),
        *failures.failures(cases),
        *failures.heavy_tails(cases),
    ]
    return sorted(found, key=_importance)


def _importance(found: Finding) -> tuple[bool, ...]:
    return not found.matters, not found.detected, found.topic in targets.CONSERVATIVE_TOPICS


def as_text(source: SummarySource, *, brief: bool, width: int | None = None) -> str:
    """Return each study's findings for the terminal. ``brief`` leaves out what matters least."""
    width = line_width(width)
    studies = source.summary["study"].unique()
    several = len(studies) > 1
    lines = []
    for study in studies:
        own = source.where({"study": study}) if several else source
        if found := find(with_jobs(own)):
            title = f"Findings of {study}" if several else "Findings"
            if not source.complete:
                title += " so far"
            lines += ["", *terminal.wrap(f"{title} ({GUARANTEE}):", width)]
            lines += _brief(found, width) if brief else _in_full(found, width)
    return "".join(f"{line}\n" for line in lines[1:])


def _brief(found: list[Finding], width: int) -> Iterator[str]:
    """Give the first few. What heavy tails mean stands under the table already."""
    shown = [each for each in found if each.topic not in targets.CONSERVATIVE_TOPICS]
    for place, each in enumerate(shown if len(shown) >= _MOST_IN_BRIEF else found):
        if each.matters or place < _MOST_IN_BRIEF:
            evidence = "" if each.topic == "heavy tails" else each.evidence
            yield from terminal.wrap(f"{each.claim} {evidence} {each.also}".rstrip(), width, "- ")


def _in_full(found: list[Finding], width: int) -> Iterator[str]:
    for each in found:
        yield from terminal.wrap(f"{each.claim} {each.evidence}", width, "- ")
        for detail in each.details:
            yield from terminal.wrap(detail, width, "    - ")
