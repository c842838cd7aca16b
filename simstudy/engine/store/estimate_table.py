"""Results as rows of the table of estimates, and back."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.contract import Floats
from simstudy.engine.replication.ranges import Range
from simstudy.measures.results import TRUTHLESS, Outcome, Results, positions

_OF_ESTIMATES = ("truth", "estimate", "se", "lower", "upper")
SCHEMA = pa.schema(
    {
        "scenario": pa.string(),
        "replication": pa.int64(),
        "estimator": pa.string(),
        "parameter": pa.string(),
        **dict.fromkeys((*_OF_ESTIMATES, "p_value", "value"), pa.float64()),
        "choice": pa.string(),
        "limit": pa.float64(),
    }
)


def estimates_table(scenario: str, estimator: str, results: Results) -> pa.Table:
    """Return a row for each result that the estimator returned."""
    numbers = np.arange(results.start, results.stop)
    tables = [SCHEMA.empty_table()]
    for name, outcome in results.outcomes.items():
        reported, others = outcome.expanded().reported, map(outcome.series.get, TRUTHLESS)
        values = outcome.truth, *reported, *others, outcome.limit
        columns = [np.broadcast_to(np.nan if v is None else v, numbers.shape) for v in values]
        given = ~(np.isnan(columns[0]) & np.isnan(columns[1])) | outcome.answered()
        labels = [pa.repeat(text, int(given.sum())) for text in (scenario, estimator, name)]
        *numeric, picked, limit = (column[given] for column in columns)
        *floats, limits = (pa.array(column, mask=np.isnan(column)) for column in (*numeric, limit))
        places = pa.array(positions(picked), mask=np.isnan(picked))
        choice = pa.array(outcome.labels, pa.string()).take(places)
        arrays = [labels[0], numbers[given], *labels[1:], *floats, choice, limits]
        tables.append(pa.table(arrays, schema=SCHEMA))
    return pa.concat_tables(tables)


def without_empty_columns(table: pa.Table) -> pa.Table:
    """Leave out the columns of the kinds of result that a study does not have."""
    optional = *TRUTHLESS, "limit"
    return table.drop_columns([name for name in optional if table[name].null_count == len(table)])


def by_parameter(table: pa.Table) -> Iterator[tuple[str, pa.Table]]:
    for name in pc.unique(table["parameter"]).to_pylist():
        yield name, table.filter(pc.equal(table["parameter"], name))


def results_of(table: pa.Table, within: Range) -> Results:
    """Turn one cell's rows of a range back into results, without their events."""
    return Results(*within, {name: _outcome(rows, within) for name, rows in by_parameter(table)})


def _outcome(table: pa.Table, within: Range) -> Outcome:
    rows = table["replication"].to_numpy() - within[0]

    def spread(column: pa.Array) -> Floats:
        values = np.full(within[1] - within[0], np.nan)
        values[rows] = column.to_numpy(zero_copy_only=False)
        return values

    choice = table["choice"].combine_chunks().dictionary_encode()
    columns = {name: table[name] for name in (*_OF_ESTIMATES, *TRUTHLESS, "limit")}
    columns["choice"] = choice.indices
    given = {
        name: spread(column)
        for name, column in columns.items()
        if column.null_count < len(table) or name in ("truth", "estimate")
    }
    series = {name: given.pop(name) for name in TRUTHLESS if name in given}
    return Outcome(**given, series=series, labels=choice.dictionary.to_pylist())  # type: ignore[arg-type]
