"""Slice, copy and protect data of any shape that a generator may return.

Dicts, tuples and dataclasses are containers. Within them, arrays, lists and data frames have a row
per replication, and anything else is shared by all replications.
"""

import copy
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_IMMUTABLE = frozenset({int, float, bool, str, bytes, type(None), np.float64, np.int64})


def take(data: Any, rows: slice | int) -> Any:
    """Return some rows of a batch's data."""
    return data[rows] if _slices_itself(data) else _take_part(data, rows)


def row_counts(data: Any) -> set[int]:
    """Return the lengths of the parts that `take` would slice."""
    return (
        set() if _slices_itself(data) else {len(part) for part in _leaves(data) if _has_rows(part)}
    )


def freeze(data: Any) -> None:
    """Make a batch's arrays read-only, since all estimators share them."""
    for part in _leaves(data):
        for array in part if isinstance(part, list) else [part]:
            if isinstance(array, np.ndarray):
                array.flags.writeable = False


def read_only_view(data: Any) -> Any:
    """Return a frozen batch in containers of its own, so that a change to them harms no one."""
    if _slices_itself(data):
        return data  # such a class may cache results for all estimators, and must guard itself
    if _is_container(data):
        return _rebuilt(data, read_only_view)
    if isinstance(data, list):
        return [each if type(each) is np.ndarray else copied(each) for each in data]
    return data.copy(deep=False) if hasattr(data, "iloc") else data


def copied(data: Any) -> Any:
    """Return a deep copy of a data set, quickly in the common cases."""
    kind = type(data)
    if kind is np.ndarray and not data.dtype.hasobject:
        return data.copy()
    if kind in _IMMUTABLE:
        return data
    if kind in (tuple, list, dict) or dataclasses.is_dataclass(data):
        return _rebuilt(data, copied)
    return copy.deepcopy(data)


def _is_container(data: Any) -> bool:
    return isinstance(data, dict | tuple) or dataclasses.is_dataclass(data)


def _has_rows(part: Any) -> bool:
    is_array = isinstance(part, np.ndarray) and part.ndim > 0
    return is_array or isinstance(part, list) or hasattr(part, "iloc")


def _slices_itself(data: Any) -> bool:
    ordinary = isinstance(data, dict | tuple | str | np.generic) or _has_rows(data)
    return not ordinary and hasattr(data, "__getitem__")


def _take_part(part: Any, rows: slice | int) -> Any:
    if _has_rows(part):
        return getattr(part, "iloc", part)[rows]
    return _rebuilt(part, lambda inner: _take_part(inner, rows)) if _is_container(part) else part


def _leaves(data: Any) -> Iterator[Any]:
    if not _is_container(data):
        yield data
        return
    if not isinstance(data, dict | tuple):
        data = _attributes(data)
    for part in data if isinstance(data, tuple) else data.values():
        yield from _leaves(part)


def _attributes(data: Any) -> dict[str, Any]:
    if hasattr(data, "__dict__"):
        return dict(vars(data))  # with what __post_init__ has added
    return {field.name: getattr(data, field.name) for field in dataclasses.fields(data)}


def _rebuilt(data: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(data, dict):
        return {key: change(value) for key, value in data.items()}
    if isinstance(data, tuple | list):
        parts = [change(part) for part in data]
        return data._make(parts) if hasattr(data, "_make") else type(data)(parts)
    rebuilt = object.__new__(type(data))
    for name, value in _attributes(data).items():
        object.__setattr__(rebuilt, name, change(value))
    return rebuilt
