"""The rule that compares a printed cell with a simulated one, and what is known of a mismatch."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import pandas as pd

from simstudy.errors import InputError, suggest
from simstudy.measures.formulas import ON_REQUEST, SHARES, SPREADS
from simstudy.tools.audit.cells import PrintedCell
from simstudy.tools.audit.papers import Paper, chosen
from simstudy.tools.audit.plans import AuditPlan

#: A cell differs beyond this many standard errors. Under normality chance alone does that to one
#: cell in 16,000, so a paper of some hundred cells seldom has a false alarm.
Z_LIMIT = 4
VERDICTS = ("match", "undefined", "differs", "inconclusive")
#: Agreement says nothing if the tolerance is above this for a share, or above this part of the
#: scale of any other figure.
WIDEST_FOR_SHARES = 0.1
WIDEST_PART = 0.5

# What a measure needs of a study, where an estimator's point estimates are not enough.
_NEEDS = {
    "mse_ratio": "'baseline' in the study",
    "rejection_rate": "'null_values' in the study, or a p-value",
    **dict.fromkeys([*ON_REQUEST, "bias_eliminated_coverage"], "it among the study's 'measures'"),
}

# Why a cell differs or is inconclusive, where the paper's description does not say.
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


def distance(printed: Decimal, value: float, error: float) -> float:
    """Return the gap between two numbers that rounding does not account for, in units of error.

    >>> round(distance(Decimal("0.95"), 0.961, 0.002), 6)
    3.0
    """
    gap = abs(value - float(printed)) - _half_unit(printed)
    if gap <= 0:
        return 0.0
    return gap / error if error else gap * math.inf


def _half_unit(printed: Decimal) -> float:
    return 0.5 * 10.0 ** int(printed.as_tuple().exponent)


@dataclass(frozen=True)
class AuditedCell:
    """A printed cell beside our figure for it."""

    study: str
    cell: PrintedCell
    value: float
    mcse: float
    exact: float  # NaN if unknown
    heavy_tail: bool
    used: int  # the replications behind our figure
    corrections: tuple[str, ...]  # those that it relies on
    undone: tuple[str, ...]  # those that it would rely on, had they been made

    @property
    def z(self) -> float:
        return distance(self.cell.printed, self.value, self._error)

    @property
    def tolerance(self) -> float:
        """The smallest difference that could be detected."""
        return Z_LIMIT * self._error + _half_unit(self.cell.printed)

    @property
    def impossible(self) -> bool:
        """Whether the measure cannot take the printed value."""
        measure, printed = self.cell.measure, self.cell.printed
        if measure in SHARES:
            return not 0 <= printed <= 1
        return measure in SPREADS and printed < 0

    @property
    def verdict(self) -> str:
        if self.impossible:
            return "differs"
        if self.heavy_tail:
            return "undefined" if math.isinf(self.exact) else "inconclusive"
        if self.z > Z_LIMIT:
            return "differs"
        return "match" if self.tolerance <= self._widest_tolerance else "inconclusive"

    @property
    def _error(self) -> float:
        """The standard error of the difference; the paper's is ours at its own size."""
        return self.mcse * math.sqrt(1 + self.used / self.cell.replications)

    @property
    def _widest_tolerance(self) -> float:
        if self.cell.measure in SHARES:
            return WIDEST_FOR_SHARES
        scale = abs(self.value)
        if self.cell.measure not in SPREADS:  # a bias near 0 is judged against the errors' spread
            scale = max(scale, self.mcse * math.sqrt(self.used))
        return WIDEST_PART * scale or math.inf  # a constant 0 has no scale, and needs none


def audit_cells(plan: AuditPlan, summary: pd.DataFrame) -> list[AuditedCell]:
    """Find each printed cell's row in the study's summary."""
    rows: defaultdict[tuple[str, str], dict[str, dict[str, Any]]] = defaultdict(dict)
    for row in summary.to_dict("records"):
        parameters = rows[row["scenario"], row["estimator"]]
        parameters.setdefault(row["parameter"], {})[row["measure"]] = row
    audited_cells = []
    for cell in plan.cells:
        row = _row(cell, rows[cell.scenario, cell.estimator])
        bearing = plan.paper.bearing_on(cell.labels)
        audited = AuditedCell(
            study=plan.study.name,
            cell=cell,
            value=row["value"],
            mcse=row["mcse"],
            exact=row["exact"],
            heavy_tail=bool(row["heavy_tail"]),
            used=row["n_used"],
            corrections=tuple(name for name in bearing if name not in plan.undone),
            undone=tuple(name for name in bearing if name in plan.undone),
        )
        audited_cells.append(audited)
    return audited_cells


def _row(cell: PrintedCell, parameters: Mapping[str, Mapping[str, Any]]) -> Any:
    whose = f"{cell.origin}: in scenario {cell.scenario}, '{cell.estimator}' gives no"
    if cell.parameter not in parameters:
        hint = suggest(cell.parameter, parameters)
        raise InputError(f"{whose} parameter '{cell.parameter}'. {hint}")
    measures = parameters[cell.parameter]
    if cell.measure not in measures:
        hint = f"It gives: {', '.join(measures)}."
        if cell.measure in _NEEDS:
            hint = f"That needs {_NEEDS[cell.measure]}."
        raise InputError(f"{whose} {cell.measure} of {cell.parameter}. {hint}")
    return measures[cell.measure]


def tabulate(audited_cells: Iterable[AuditedCell]) -> pd.DataFrame:
    """Return the reproduction table."""
    return pd.DataFrame(
        {
            "study": audited.study,
            "table": audited.cell.labels["table"],
            "scenario": audited.cell.scenario,
            "estimator": audited.cell.estimator,
            "parameter": audited.cell.parameter,
            "measure": audited.cell.measure,
            "published": float(audited.cell.printed),
            "value": audited.value,
            "mcse": audited.mcse,
            "exact": audited.exact,
            "z": audited.z,
            "verdict": audited.verdict,
            "corrections": ", ".join(audited.corrections),
            "tolerance": audited.tolerance,
        }
        for audited in audited_cells
    )


def counts(reproduction: pd.DataFrame) -> pd.DataFrame:
    """Count a reproduction table's cells, and those with each verdict, by study."""
    tallies = {verdict: reproduction["verdict"] == verdict for verdict in VERDICTS}
    frame = pd.DataFrame({"cells": 1, **tallies})
    return frame.groupby(reproduction["study"], sort=False).sum()


def explain(audited: AuditedCell, paper: Paper) -> str:
    """Return the paper's first explanation that fits, or else what the numbers themselves show."""
    if audited.impossible:
        return IMPOSSIBLE
    if audited.verdict == "inconclusive":
        if audited.heavy_tail:
            return HEAVY
        return NO_FIGURE if math.isnan(audited.value + audited.mcse) else TOO_WIDE
    for explanation in paper.explanations:
        if chosen(explanation.cells, audited.cell.labels):
            return explanation.text
    if audited.undone:
        return f"Run as stated, without {', '.join(audited.undone)}."
    if audited.mcse == 0:
        return NO_SPREAD
    if math.isinf(audited.exact):
        return INFINITE
    if math.isnan(audited.exact):
        return UNKNOWN
    # Against an exact value only the paper's noise counts.
    theirs = audited.mcse * math.sqrt(audited.used / audited.cell.replications)
    agrees = distance(audited.cell.printed, audited.exact, theirs) <= Z_LIMIT
    return CHANCE if agrees else NOT_EXACT
