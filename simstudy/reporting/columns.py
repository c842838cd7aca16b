"""Label, order and count the values in a summary's columns."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simstudy.contract import Ints


def label(value: Any) -> str:
    """Print a setting's value: 10.0 as 10, a missing one as "none"."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if pd.isna(value) is True:
        return "none"
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def labels(column: "pd.Series[Any]") -> "pd.Series[str]":
    codes, texts = level_codes(column)
    return pd.Series(np.array(texts, dtype=object)[codes], index=column.index, dtype="str")


def is_numeric(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind in "fiu"


def level_codes(column: "pd.Series[Any]") -> tuple[Ints, list[str]]:
    """Return each entry's place among the levels, and their labels. Only numbers are sorted."""
    codes, levels = pd.factorize(column, sort=is_numeric(column), use_na_sentinel=False)
    return codes, [label(level) for level in levels]


def in_families(parameters: Iterable[str]) -> list[str]:
    """Put each parameter with its kin, though only a later scenario may have it.

    >>> in_families(["beta_1", "alpha_1", "beta_2"])
    ['beta_1', 'beta_2', 'alpha_1']
    """
    families: dict[str, list[str]] = {}
    for name in dict.fromkeys(parameters):
        families.setdefault(name.partition("_")[0], []).append(name)
    return [name for family in families.values() for name in family]


def without_setting(estimator: str, column: str) -> str:
    """Take a swept setting out of an estimator's label.

    >>> without_setting("ridge/lam=2/scaled=true", "estimators.ridge.lam")
    'ridge/scaled=true'
    """
    parts = estimator.split("/")
    for count in range(1, len(parts)):
        stem = f"estimators.{'/'.join(parts[:count])}."
        if column.startswith(stem):
            named = f"{column.removeprefix(stem)}="
            return "/".join(parts[:count] + [p for p in parts[count:] if not p.startswith(named)])
    return estimator


def distinct(frame: pd.DataFrame, keys: Sequence[str]) -> int:
    """Count the combinations of these columns' values."""
    return len(frame.drop_duplicates(keys)) if keys else 1


def with_informative(frame: pd.DataFrame, keys: list[str], candidates: Iterable[str]) -> list[str]:
    """Add to the keys, one by one, each candidate that tells more rows apart."""
    for name in candidates:
        if name not in keys and distinct(frame, [*keys, name]) > distinct(frame, keys):
            keys = [*keys, name]
    return keys
