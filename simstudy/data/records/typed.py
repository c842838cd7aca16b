"""What life tests and histories share when a user types them: plain lists, and slips."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy.errors import InputError

_KINDS = {"cause": str, "sample": str} | dict.fromkeys(
    ("time", "end", "lower", "upper", "entry"), float
)


def hold_arrays(record: Any, *columns: str) -> None:
    """Turn the lists or series in a new, frozen record into arrays, and its labels into tuples."""
    held = vars(record)
    for name in columns:
        if not (held[name] is None or isinstance(held[name], np.ndarray)):
            held[name] = _array(name, held[name], _KINDS.get(name))
    for name in "causes", "samples":
        if not isinstance(held[name], tuple):
            held[name] = tuple(map(str, held[name]))
    if (given := held["covariates"]) is not None:
        held["covariates"] = {
            name: x if isinstance(x, np.ndarray) else _array(name, x, float)
            for name, x in given.items()
        }


def _array(name: str, values: Any, kind: type | None) -> Any:
    try:
        return np.asarray(values, kind)
    except (TypeError, ValueError):
        what = "labels" if kind is str else "numbers"
        raise InputError(f"`{name}` should be a list of {what}.") from None


def require_one_each(columns: Mapping[str, Any], size: int, whose: str, of: str) -> None:
    """Refuse a column that is there, and does not have ``size`` values."""
    for name, column in columns.items():
        if column is not None and np.shape(column) != (size,):
            raise InputError(f"{whose} needs one value of `{name}` for each `{of}`.")


def require_counts(name: str, column: Any, *, whole: bool = True, least: int = 0) -> None:
    """Refuse a column that is there, and holds other things than such numbers."""
    if column is None:
        return
    column = np.asarray(column)
    if column.dtype.kind not in "biuf" or not np.isfinite(column).all():
        raise InputError(f"`{name}` should hold finite numbers.")
    if whole and column.dtype.kind == "f" and (column % 1).any():
        raise InputError(f"`{name}` should hold whole numbers.")
    if np.any(column < least):
        raise InputError(f"`{name}` cannot be {f'below {least}' if least else 'negative'}.")


def require_labels(name: str, column: Any, labels: tuple[str, ...]) -> None:
    """Refuse a ``cause`` or a ``sample`` whose labels are not listed, or not once and as text."""
    if not all(isinstance(x, str) for x in labels) or len(set(labels)) < len(labels):
        raise InputError(f"`{name}s` should list each label once, as text.")
    if not labels and column is not None and np.any(np.asarray(column, str) != ""):
        raise InputError(f"list the label of each `{name}` in `{name}s`, or leave `{name}` out.")


def refuse_rows(where: Any, fault: str) -> None:
    """Raise an error about the first row at fault, if there is one."""
    if np.any(where):
        raise InputError(f"{fault} (at index {np.argmax(where)}).")
