"""Say what is known of why a cell differs, or is inconclusive."""

import math

from simstudy.tools.audit.papers import Paper, chosen
from simstudy.tools.audit.verdicts import LIMIT, Finding, distance

INFINITE = (
    "The true value is infinite, so two simulations need not agree. Our row is not marked as "
    "heavy-tailed, which the verdict undefined also requires."
)
CHANCE = "The printed value agrees with the exact one, so the gap is chance in our run."
NOT_EXACT = "The printed value is also far from the exact one. No cause is recorded."
NO_FIGURE = "Too few replications gave a result, so we have no figure with a standard error."
NO_SPREAD = "All our replications gave the same result, so our MCSE is 0. Run more of them."
IMPOSSIBLE = "The measure cannot take the printed value."
HEAVY = "Our figure is heavy-tailed, so its MCSE cannot tell agreement from disagreement."
TOO_WIDE = "The tolerance is so wide that agreement says nothing."
UNKNOWN = "No cause is recorded."


def explain(finding: Finding, paper: Paper) -> str:
    """Return the paper's first explanation that fits, or else what the numbers themselves show."""
    if finding.impossible:
        return IMPOSSIBLE
    if finding.verdict == "inconclusive":
        if finding.heavy_tail:
            return HEAVY
        return NO_FIGURE if math.isnan(finding.value + finding.mcse) else TOO_WIDE
    for explanation in paper.explanations:
        if chosen(explanation.cells, finding.cell.labels):
            return explanation.text
    if finding.undone:
        return f"Run as stated, without {', '.join(finding.undone)}."
    if finding.mcse == 0:
        return NO_SPREAD
    if math.isinf(finding.exact):
        return INFINITE
    if math.isnan(finding.exact):
        return UNKNOWN
    # Against an exact value only the paper's noise counts.
    theirs = finding.mcse * math.sqrt(finding.used / finding.cell.replications)
    agrees = distance(finding.cell.printed, finding.exact, theirs) <= LIMIT
    return CHANCE if agrees else NOT_EXACT
