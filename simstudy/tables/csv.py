"""Print a table as CSV, for programs to read: nothing is rounded, merged or left blank."""

from collections.abc import Sequence

import pandas as pd

from simstudy.tables import escape
from simstudy.tables.layout import Layout
from simstudy.tables.source import Source


def tidy(source: Source, measures: Sequence[str]) -> str:
    """Return the summary's own rows and columns."""
    chosen = source.summary[source.summary["measure"].isin(measures)]
    return _text(chosen[list(source.columns)], source)


def wide(source: Source, layout: Layout) -> str:
    """Return the layout's rows, with columns such as ``mle:mse`` and ``mle:mse:mcse``."""
    data = layout.data.reset_index(drop=True)
    parts = [pd.DataFrame(layout.rows, columns=list(layout.row_keys)).assign(**layout.fixed)]
    extras = {"mcse": True, "exact": data["exact"].notna().any()}
    extras |= {name: data[name].any() for name in ("heavy_tail", "n_failed")}
    fields = ["value", *(name for name, wanted in extras.items() if wanted)]
    figures = data.astype({"heavy_tail": "boolean", "n_failed": "Int64"})[fields]
    for labels, places in zip(layout.columns, layout.places.T, strict=True):
        named = [
            f"{key}={text}" if key in source.settings else text
            for key, text in zip(layout.column_keys, labels, strict=True)
        ]
        names = [":".join(named) or "value", *(":".join([*named, name]) for name in fields[1:])]
        parts.append(figures.reindex(places).set_axis(names, axis=1).reset_index(drop=True))
    return _text(pd.concat(parts, axis=1), source)


def _text(frame: pd.DataFrame, source: Source) -> str:
    return escape.csv_table(frame if source.complete else frame.assign(complete=False))
