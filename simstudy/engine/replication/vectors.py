"""Turn a vector of results or of truths into a parameter per element: coef_1, or coef_age."""

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from simstudy.contract import Choice, Estimate, PValue, Value
from simstudy.errors import ContractError

_SCALARS = frozenset({float, np.float64, int, np.int64, str, bool, type(None)})
#: The fields of each kind of result that may be vectors. The first decides whether they are.
_FIELDS = {
    Estimate: ("estimate", "se", "lower", "upper", "df", "p_value", "limit"),
    PValue: ("p_value",),
    Value: ("value",),
    Choice: ("label",),
}


def flattened(returned: Any, axis: int = 0) -> Any:
    """Return an estimator's results in a dict of their own, with the vectors taken apart.

    ``axis`` is that of the elements: 1 if there is a row per replication.

    >>> flattened({"b": np.array([5.0, 7.0]), "c": 1})
    {'b_1': np.float64(5.0), 'b_2': np.float64(7.0), 'c': 1}
    """
    if type(returned) is not dict and not isinstance(returned, Mapping):
        return returned
    flat = {}
    for name, result in returned.items():
        fields = _FIELDS.get(type(result))
        main = getattr(result, fields[0]) if fields else result
        if type(main) in _SCALARS or isinstance(main, tuple) or _dimensions(main) != axis + 1:
            flat[name] = result
            continue
        for element, part in _elements(name, result, main, axis):
            if element in flat or element in returned:
                raise ContractError(f"two of its results have the name '{element}'.")
            flat[element] = part
    return flat


def plain_truths(truths: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of one replication's truths, with the elements of its vectors added."""
    if set(map(type, truths.values())) <= _SCALARS:
        return truths.copy()
    with suppress(ContractError):  # no estimator need ask for them
        listed = {name: list(v) if isinstance(v, tuple) else v for name, v in truths.items()}
        return truths | flattened(listed)  # type: ignore[no-any-return]
    return truths.copy()


def batch_truths(truths: Mapping[str, Any], size: int) -> dict[str, Any]:
    """Return a batch's truths, each as a number or an array with one per replication."""
    flat = {}
    for name, truth in truths.items():
        shape = () if isinstance(truth, float) else np.shape(truth)
        named = hasattr(truth, "iloc") and truth.axes[-1].dtype.kind not in "iu"
        if not shape or (shape == (size,) and not named):
            flat[name] = truth
        elif shape[:-1] in ((), (1,), (size,)):
            for element, part in _elements(name, truth, truth, len(shape) - 1):
                flat[element] = part.item() if np.size(part) == 1 else part
    return flat


def _elements(name: str, result: Any, main: Any, axis: int) -> Iterator[tuple[str, Any]]:
    labels = _labels(main) or [str(at + 1) for at in range(np.shape(main)[axis])]

    def split(values: Any) -> list[Any]:
        if type(values) in _SCALARS or _dimensions(values) <= axis:
            return [values] * len(labels)
        parts = list(np.asanyarray(values).T)
        own = (_labels(main) and _labels(values)) or labels
        if len(parts) != len(labels) or sorted(own) != sorted(labels):
            raise ContractError(f"the parts of '{name}' should all have the same elements.")
        return parts if own == labels else [parts[own.index(label)] for label in labels]

    names = [f"{name}_{label}" for label in labels]
    if main is result:
        yield from zip(names, split(main), strict=True)
        return
    fields = {field: split(getattr(result, field)) for field in _FIELDS[type(result)]}
    given = result.notes if isinstance(result.notes, Mapping) else {}
    notes = {reason: split(where) for reason, where in given.items()}
    for at, element in enumerate(names):
        own_notes = {reason: parts[at] for reason, parts in notes.items()} or result.notes
        parts = {field: values[at] for field, values in fields.items()}
        yield element, dataclasses.replace(result, **parts, notes=own_notes)


def _labels(vector: Any) -> list[str] | None:
    """Return a Series' index or a frame's columns, unless they only count from 0."""
    if not hasattr(vector, "iloc"):
        return None
    labels = vector.axes[-1].tolist()
    return None if labels == list(range(len(labels))) else list(map(str, labels))


def _dimensions(values: Any) -> int:
    try:
        return np.ndim(values)
    except ValueError:  # ragged; it is refused when it is read as numbers
        return -1
