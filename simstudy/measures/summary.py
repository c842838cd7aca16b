"""Lay tallies out as the tidy summary and the table of failures."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from math import nan
from typing import TYPE_CHECKING, Any, NamedTuple

from simstudy.measures.formulas import Figure, figures, share
from simstudy.measures.heavy_tails import Tail, TailMixture, judge
from simstudy.measures.tally import Tally, merge_choices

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


#: Parameter -> measure -> figure, for the measures that come from kept estimates.
KeptFigures = Mapping[str, Mapping[str, Figure]]


class ExactTails(NamedTuple):
    """By parameter, the exact tails of an estimator and of its baseline, where they are known."""

    own: Mapping[str, TailMixture] = {}
    baseline: Mapping[str, TailMixture] = {}


NO_EXACT_TAILS = ExactTails()


def summary_rows(
    tally: Tally, kept: KeptFigures | None = None, exact_tails: ExactTails = NO_EXACT_TAILS
) -> Iterator[Row]:
    """Yield a row per parameter and measure."""
    return (row for row, _ in judged_rows(tally, kept, exact_tails))


def judged_rows(
    tally: Tally, kept: KeptFigures | None = None, exact_tails: ExactTails = NO_EXACT_TAILS
) -> Iterator[tuple[Row, Tail]]:
    """Yield each row with what is known of its tail."""
    total = tally.stop - tally.start
    if not tally.parameters:  # the estimator never got as far as naming one
        yield Row("(all)", "failure_rate", nan, *share(total, total), 0, False), Tail.LIGHT
    for name, parameter in tally.parameters.items():
        truth = nan if parameter.truth is None else parameter.truth
        found = dict(figures(parameter, total), **(kept or {}).get(name, {}))
        tails = judge(
            parameter, found, total, exact_tails.own.get(name), exact_tails.baseline.get(name)
        )
        picks = sum(parameter.choices.values())
        for label, count in parameter.choices.items() if picks else ():
            figure = share(count, picks)
            yield Row(f"{name}:{label}", "share", nan, *figure, total - picks, False), Tail.LIGHT
        for measure, (value, mcse, n) in found.items():
            tail = tails[measure]
            yield Row(name, measure, truth, value, mcse, n, total - n, tail >= Tail.HEAVY), tail


def with_all_labels(tallies: Sequence[tuple[str, Tally | None]]) -> Iterator[Tally | None]:
    """Give each (estimator, tally) a count of 0 for what that estimator chose only elsewhere."""
    labels: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for estimator, tally in tallies:
        for name, parameter in tally.parameters.items() if tally else ():
            labels[estimator, name] |= dict.fromkeys(parameter.choices, 0)
    for estimator, tally in tallies:
        parameters = {
            name: each._replace(choices=merge_choices(each.choices, labels[estimator, name]))
            for name, each in (tally.parameters if tally else {}).items()
        }
        yield tally and tally._replace(parameters=parameters)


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

    frame = pd.DataFrame(list(rows), columns=list(types))
    # Most columns have their type already, and converting is slow even then.
    for name, found in frame.dtypes.items():
        if found != (wanted := types[str(name)]):
            frame[name] = frame[name].astype(pd.api.types.pandas_dtype(wanted))
    return frame
