"""Lay tallies out as the tidy summary and the table of failures."""

from collections.abc import Iterator, Mapping, Sequence
from math import nan
from typing import TYPE_CHECKING, Any, NamedTuple

from simstudy.measures.formulas import SECOND_MOMENTS, Figure, figures, share
from simstudy.measures.tails import is_heavy
from simstudy.measures.tally import Tally

if TYPE_CHECKING:
    import pandas as pd


class Row(NamedTuple):
    """A row of the summary, without the columns that say whose it is."""

    parameter: str
    measure: str
    truth: float
    value: float
    mcse: float
    n_used: int
    n_failed: int
    heavy_tail: bool


_SUMMARY = {
    **dict.fromkeys(["study", "scenario", "estimator", "parameter", "measure"], "str"),
    **dict.fromkeys(["truth", "value", "mcse"], "float64"),
    **dict.fromkeys(["n_used", "n_failed"], "int64"),
    "heavy_tail": "bool",
}
_FAILURES = {
    **dict.fromkeys(["scenario", "estimator", "parameter", "kind", "reason"], "str"),
    "count": "int64",
    "replications": "object",
}
#: Column names that a scenario's setting may not take.
RESERVED = frozenset({*_SUMMARY, "exact", "complete", "job"})


def summary_rows(
    tally: Tally, medians: Mapping[str, Mapping[str, Figure]] | None = None
) -> Iterator[Row]:
    """Yield a row per parameter and measure; ``medians`` adds figures by parameter."""
    total = tally.stop - tally.start
    if not tally.parameters:  # the estimator never got as far as naming one
        yield Row("(all)", "failure_rate", nan, *share(total, total), 0, False)
    for name, parameter in tally.parameters.items():
        truth = nan if parameter.truth is None else parameter.truth
        heavy = is_heavy(parameter.tails["error"], parameter.moments["error"].n)
        found = {**figures(parameter, total), **(medians or {}).get(name, {})}
        for measure, (value, mcse, n) in found.items():
            flag = heavy and measure in SECOND_MOMENTS
            if measure == "mse_ratio":
                flag = heavy or is_heavy(parameter.tails["paired"], n)
            yield Row(name, measure, truth, value, mcse, n, total - n, flag)


def failure_rows(tally: Tally) -> Iterator[tuple[Any, ...]]:
    for event, (reason, count, examples) in tally.incidents.items():
        yield event.parameter, event.kind, reason, count, list(examples)


def summary_frame(rows: Sequence[tuple[Any, ...]]) -> "pd.DataFrame":
    """Build the summary from (study, scenario, estimator, *Row) tuples."""
    return _frame(rows, _SUMMARY)


def failures_frame(rows: Sequence[tuple[Any, ...]]) -> "pd.DataFrame":
    """Build the table of failures from (scenario, estimator, *failure row) tuples."""
    return _frame(rows, _FAILURES)


def _frame(rows: Sequence[tuple[Any, ...]], types: Mapping[str, str]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(list(rows), columns=list(types)).astype(dict(types))
