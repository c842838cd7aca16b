"""Print a table as CSV, for programs to read: nothing is merged, left blank or rounded unasked."""

from collections.abc import Sequence

import pandas as pd

from simstudy.reporting.source import SummarySource
from simstudy.reporting.tables import escape
from simstudy.reporting.tables.layout import Layout
from simstudy.reporting.tables.style import Style


def tidy(source: SummarySource, measures: Sequence[str], style: Style) -> str:
    """Return the summary's own rows and columns."""
    chosen = source.summary[source.summary["measure"].isin(measures)]
    return _text(styled(chosen[list(source.columns)], style), source)


def wide(source: SummarySource, layout: Layout, style: Style) -> str:
    """Return the layout's rows, with columns such as ``mle:mse`` and ``mle:mse:mcse``."""
    data = styled(layout.data, style).reset_index(drop=True)
    parts = [pd.DataFrame(layout.rows, columns=list(layout.row_keys)).assign(**layout.fixed)]
    extras = {"mcse": style.mcse, "exact": data["exact"].notna().any()}
    extras |= {name: data[name].any() for name in ("heavy_tail", "n_failed")}
    fields = ["value", *(name for name, wanted in extras.items() if wanted)]
    figures = data.astype({"heavy_tail": "boolean", "n_failed": "Int64"})[fields]
    for labels, places in zip(layout.columns, layout.places.T, strict=True):
        named = [
            f"{key}={text}" if key not in source.keys else text
            for key, text in zip(layout.column_keys, labels, strict=True)
        ]
        names = [":".join(named) or "value", *(":".join([*named, name]) for name in fields[1:])]
        parts.append(figures.reindex(places).set_axis(names, axis=1).reset_index(drop=True))
    return _text(pd.concat(parts, axis=1), source)


def styled(rows: pd.DataFrame, style: Style) -> pd.DataFrame:
    """Round the values, and leave out their MCSEs, if the style says so."""
    if style.decimals is not None:
        rows = rows.round(dict.fromkeys(["value", "exact"], int(style.decimals)))
    return rows if style.mcse else rows.drop(columns="mcse")


def _text(frame: pd.DataFrame, source: SummarySource) -> str:
    return escape.csv_table(frame if source.complete else frame.assign(complete=False))
