"""Slice, copy and protect data of any shape that a generator may return."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

_IMMUTABLE = frozenset({int, float, bool, str, bytes, type(None), np.float64, np.int64})


def take(data: Any, rows: slice | int) -> Any:
    """Return some rows of a batch's data."""
    if isinstance(data, dict | tuple):
        return _rebuilt(data, lambda part: _take_part(part, rows))
    if hasattr(data, "iloc"):
        return data.iloc[rows]
    if hasattr(data, "__getitem__"):
        return data[rows]
    return _rebuilt(data, lambda part: _take_part(part, rows))


def _take_part(part: Any, rows: slice | int) -> Any:
    if isinstance(part, np.ndarray):
        return part[rows] if part.ndim else part
    return take(part, rows) if isinstance(part, dict) else part


def row_counts(data: Any) -> set[int]:
    """Return the lengths of the arrays that `take` would slice."""
    if isinstance(data, np.ndarray | list):
        return {len(data)} if np.iterable(data) else {0}
    if hasattr(data, "__getitem__") and not isinstance(data, dict | tuple):
        return set()
    parts = [
        p for p in _parts(data) if isinstance(p, dict) or (isinstance(p, np.ndarray) and p.ndim)
    ]
    return set().union(*map(row_counts, parts))


def freeze(data: Any) -> None:
    """Make a batch's arrays read-only, since all estimators share them."""
    if isinstance(data, np.ndarray):
        data.flags.writeable = False
    for part in _parts(data):
        freeze(part)


def copied(data: Any) -> Any:
    """Return a deep copy of a data set, quickly in the common cases."""
    kind = type(data)
    if kind is np.ndarray and not data.dtype.hasobject:
        return data.copy()
    if kind in _IMMUTABLE:
        return data
    if kind in (tuple, list, dict) or (
        dataclasses.is_dataclass(data) and hasattr(data, "__dict__")
    ):
        return _rebuilt(data, copied)
    return copy.deepcopy(data)


def _parts(data: Any) -> list[Any]:
    if isinstance(data, dict):
        return list(data.values())
    if isinstance(data, tuple):
        return list(data)
    if dataclasses.is_dataclass(data):
        return [getattr(data, field.name, None) for field in dataclasses.fields(data)]
    return []


def _rebuilt(data: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(data, dict):
        return {key: change(value) for key, value in data.items()}
    if isinstance(data, tuple | list):
        parts = [change(part) for part in data]
        return data._make(parts) if hasattr(data, "_make") else type(data)(parts)
    rebuilt = object.__new__(type(data))
    for field in dataclasses.fields(data):
        object.__setattr__(rebuilt, field.name, change(getattr(data, field.name)))
    return rebuilt
