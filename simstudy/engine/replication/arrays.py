"""Read one field of what an estimator returned as an array, or say what is wrong with it."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simstudy.contract import Floats
from simstudy.errors import ContractError, suggest


def of_batch(values: Any, entries: int, name: str, field: str, *, shared: bool) -> Floats:
    """Return a batched estimator's numbers. If they may be ``shared``, one stands for all."""
    try:
        array = _real(values)
    except (TypeError, ValueError, OverflowError):
        raise ContractError(f"the {field} of '{name}' should be an array of numbers.") from None
    if array.ndim == 0 and shared:
        return np.full(entries, array)
    _require_shape(array, entries, name, field)
    return own(array)


def of_plain(values: list[Any], name: str, field: str) -> Floats:
    """Return a plain estimator's numbers, one from each call."""
    try:
        array = _real(values)
        if array.ndim == 1:
            return array
    except (TypeError, ValueError, OverflowError):
        pass
    shape = f"an array of shape {values[0].shape}" if hasattr(values[0], "shape") else None
    advice = "For an interval, return Estimate(estimate, lower=..., upper=...)."
    raise ContractError(
        f"the {field} of '{name}' should be one number or a vector; found "
        f"{shape or repr(values[0]):.60}. "
        + ("For a label, return Choice(label)." if isinstance(values[0], str) else advice)
    )


def choices_of_batch(
    given: Any, among: Sequence[Any] | None, entries: int, name: str
) -> tuple[Floats, tuple[str, ...]]:
    """Return each replication's position among the labels, NaN for none, and the labels."""
    array = np.asarray(given, dtype=object if isinstance(given, list) else None)
    _require_shape(array, entries, name, "label")
    if array.dtype.hasobject:
        return choices_of_plain(array.tolist(), [among] * entries, name)
    distinct, rows = np.unique(array, return_inverse=True)
    places, labels = choices_of_plain(distinct.tolist(), [among] * len(distinct), name)
    return places[rows], labels


def choices_of_plain(
    given: list[Any], amongs: list[Sequence[Any] | None], name: str
) -> tuple[Floats, tuple[str, ...]]:
    """Likewise, where each label comes with its own list of those that may be picked."""
    places: dict[str, int] = {}
    found, last, allowed = np.full(len(given), np.nan), None, list[str]()
    for row, (label, among) in enumerate(zip(given, amongs, strict=True)):
        if among is not last:
            last, allowed = among, [] if among is None else [_text(each) for each in among]
            for each in allowed:
                places.setdefault(each, len(places))
        if label is None or (isinstance(label, float | np.floating) and np.isnan(label)):
            continue
        text = _text(label)
        if allowed and text not in allowed:
            if not (isinstance(label, int | np.integer) and -1 <= label < len(allowed)):
                raise ContractError(f"'{name}' cannot be {text}. {suggest(text, allowed)}")
            if label == -1:
                continue
            text = allowed[label]
        found[row] = places.setdefault(text, len(places))
    return found, tuple(places)


def own(array: NDArray[Any]) -> NDArray[Any]:
    """Return an array that the estimator's next call cannot change. Read-only ones are shared."""
    # Strided arrays would be summed in another order.
    return array.copy() if array.flags.writeable else np.ascontiguousarray(array)


def _text(label: Any) -> str:
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, tuple):
        return "+".join(map(_text, label)) or "(none)"
    text = str(int(label) if isinstance(label, float) and label.is_integer() else label)
    return text.encode(errors="backslashreplace").decode()


def _require_shape(array: NDArray[Any], entries: int, name: str, field: str) -> None:
    if array.shape != (entries,):
        raise ContractError(
            f"the {field} of '{name}' should have one value per replication, the shape "
            f"({entries},); found {array.shape}."
        )


def _real(values: Any) -> Floats:
    """Return floats, with NaN for None and for what is masked."""
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    if isinstance(values, np.ma.MaskedArray):
        return _real(np.where(np.ma.getmaskarray(values), np.nan, values.data))
    with warnings.catch_warnings(action="ignore"):  # a list's masked items become NaN, noisily
        if np.iscomplexobj(values):
            raise TypeError
        return np.asarray(values, dtype=np.float64)
