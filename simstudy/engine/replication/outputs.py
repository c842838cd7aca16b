"""Check what an estimator returned, and put it into arrays."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simstudy.contract import Choice, Estimate, Floats, PValue, Value, expand
from simstudy.engine.replication.drawing import MonteCarloSample
from simstudy.engine.replication.ranges import Range
from simstudy.engine.replication.vectors import flattened
from simstudy.errors import ContractError, suggest
from simstudy.measures.results import TRUTHLESS, Event, Outcome, Results, limits_from

CROSSED = "the lower limit is above the upper"
_OPTIONAL = ("se", "lower", "upper", "df", "p_value", "limit")
_P_ROUNDING = 1e-9  # a p-value that is a sum may pass 1 by rounding
_WITHOUT_TRUTH = {PValue, Value, Choice}


class NoTruthError(ContractError):
    """An estimator named an estimand that the generator does not know."""


def from_batch(returned: Any, sample: MonteCarloSample, within: Range, level: float) -> Results:
    """Convert a batched estimator's {parameter: result, or array of estimates}."""
    start, stop = within
    outcomes, events = {}, {}
    for name, value in flattened(_mapping(returned), axis=1).items():
        found = value if isinstance(value, Estimate | PValue | Value | Choice) else Estimate(value)
        if isinstance(found, Estimate):
            outcome = _batch_of_estimates(found, name, stop - start, level)
            outcome = outcome._replace(truth=_truth(sample, name, within))
        else:
            outcome = _batch_without_truth(found, name, stop - start)
        outcomes[name] = outcome
        entries, lookup = len(outcome.estimate), outcome.lookup
        for reason, where in _notes(found.notes, name).items():
            if np.shape(where) not in ((), (entries,)):
                raise ContractError(f"the note '{reason}' should have the shape ({entries},).")
            if np.any(where):
                mask = np.broadcast_to(where, entries)
                rows = np.flatnonzero(mask if lookup is None else mask[lookup])
                if len(rows):
                    events[Event(name, "note", str(reason))] = rows + start
    return _with_warnings(Results(start, stop, outcomes, events))


def _batch_of_estimates(found: Estimate, name: str, size: int, level: float) -> Outcome:
    lookup = None if found.lookup is None else _protected(np.asarray(found.lookup))
    entries = size if lookup is None else np.size(found.estimate)
    if lookup is not None and (lookup.shape != (size,) or lookup.dtype.kind != "i"):
        raise ContractError(f"the lookup of '{name}' should hold {size} integers.")
    if lookup is not None and lookup.view(f"u{lookup.itemsize}").max() >= entries:
        raise ContractError(f"the lookup of '{name}' points outside its {entries} entries.")
    if found.scale is not None and lookup is None:
        raise ContractError(f"the scale of '{name}' needs a lookup.")

    def read(field: str, entries: int) -> Floats | None:
        given = getattr(found, field)
        return None if given is None else _batch_numbers(given, entries, name, field, shared=True)

    estimate = _batch_numbers(found.estimate, entries, name, "estimate", shared=False)
    se, lower, upper, df, p_value, limit = (read(field, entries) for field in _OPTIONAL)
    if lower is None and upper is not None:
        lower = np.full_like(upper, -np.inf)
    elif upper is None and lower is not None:
        upper = np.full_like(lower, np.inf)
    elif lower is None and se is not None:
        lower, upper = limits_from(estimate, se, df, level)
    series = {}
    if p_value is not None:
        series["p_value"] = p_value if lookup is None else p_value[lookup]
    scale = read("scale", size)
    limit = limit if lookup is None else expand(limit, lookup, scale)
    return Outcome(np.nan, estimate, se, lower, upper, None, lookup, scale, series, limit=limit)


def _batch_without_truth(found: Any, name: str, size: int) -> Outcome:
    nothing = Outcome(np.nan, np.full(size, np.nan))
    if isinstance(found, Choice):
        places, labels = _batch_choices(found.label, found.among, size, name)
        return nothing._replace(series={"choice": places}, labels=labels)
    field = "p_value" if isinstance(found, PValue) else "value"
    values = _batch_numbers(getattr(found, field), size, name, field, shared=False)
    return nothing._replace(series={field: values})


def from_plain(
    returned: Sequence[Any], sample: MonteCarloSample, within: Range, level: float
) -> Results:
    """Convert a plain function's {parameter: result or number}, one per replication."""
    start, stop = within
    if set(map(type, returned)) != {dict}:
        returned = [_mapping(each) for each in returned]
    outcomes: dict[str, Outcome] = {}
    noted: dict[Event, list[int]] = {}
    for name in _mapping({name: None for each in returned for name in each}):
        values: list[Any] = [each.get(name) for each in returned]
        kinds = set(map(type, values))
        if kinds & {Estimate, *_WITHOUT_TRUTH}:
            outcome = _plain_results(values, kinds, name, level)
            for number, each in enumerate(values, start):
                if notes := getattr(each, "notes", None):
                    for reason in (r for r, where in _notes(notes, name).items() if np.any(where)):
                        noted.setdefault(Event(name, "note", str(reason)), []).append(number)
        else:
            outcome = Outcome(np.nan, _plain_numbers(values, name, "estimate"))
        # Each replication must fare as if it had been worked on alone.
        truth: float | Floats = np.nan
        try:
            truth = truth if kinds <= _WITHOUT_TRUTH else _truth(sample, name, within)
        except NoTruthError:
            if not np.isnan(outcome.estimate).all():  # NaN may be a failed result of any kind
                raise
        if kinds & {type(None), *_WITHOUT_TRUTH}:
            estimates = [
                name in each and type(each[name]) not in _WITHOUT_TRUTH for each in returned
            ]
            truth = np.where(estimates, truth, np.nan)
        outcomes[name] = outcome._replace(truth=truth)
    events = {event: np.array(at) for event, at in noted.items()}
    return _with_warnings(Results(start, stop, outcomes, events))


def _plain_results(values: list[Any], kinds: set[type], name: str, level: float) -> Outcome:
    if not kinds <= {Estimate, *_WITHOUT_TRUTH}:
        values = [
            v if type(v) is Estimate or type(v) in _WITHOUT_TRUTH else Estimate(v) for v in values
        ]
    given = {}
    for field in "estimate", *_OPTIONAL, "value":
        column = [getattr(each, field, None) for each in values]
        if set(map(type, column)) != {type(None)}:
            given[field] = column
    columns = {field: _plain_numbers(column, name, field) for field, column in given.items()}
    nothing = np.full(len(values), np.nan)
    estimate, se = columns.get("estimate", nothing), columns.get("se")
    lower = upper = None
    if given.keys() & {"se", "lower", "upper"}:
        has = {
            field: np.array([each is not None for each in given[field]])
            if field in given
            else False
            for field in ("lower", "upper", "df")
        }
        lower = np.where(has["lower"], columns.get("lower", nothing), -np.inf)
        upper = np.where(has["upper"], columns.get("upper", nothing), np.inf)
        df = np.where(has["df"], columns["df"], np.inf) if "df" in columns else None
        implied = limits_from(estimate, nothing if se is None else se, df, level)
        lower, upper = np.where(has["lower"] | has["upper"], (lower, upper), implied)
    series = {field: column for field, column in columns.items() if field in TRUTHLESS}
    labels: Sequence[str] = ()
    if Choice in kinds:
        picked, among = ([getattr(v, field, None) for v in values] for field in ("label", "among"))
        series["choice"], labels = _plain_choices(picked, among, name)
    limit = columns.get("limit")
    return Outcome(np.nan, estimate, se, lower, upper, series=series, labels=labels, limit=limit)


def _with_warnings(results: Results) -> Results:
    """Add a warning where a result cannot be meant, and take out what is no p-value."""
    for name, outcome in results.outcomes.items():
        se, lower, upper, lookup = outcome.se, outcome.lower, outcome.upper, outcome.lookup
        invalid = {}
        if se is not None:
            invalid["the standard error is negative"] = se < 0
        if lower is not None and upper is not None:
            invalid[CROSSED] = lower > upper
        for reason, where in invalid.items():
            if where.any():
                rows = np.flatnonzero(where if lookup is None else where[lookup])
                results.events[Event(name, "warning", reason)] = rows + results.start
        p = outcome.series.get("p_value")
        if p is not None and (odd := (p < 0) | (p > 1 + _P_ROUNDING)).any():
            event = Event(name, "note", "the p-value is not between zero and one")
            results.events[event] = np.flatnonzero(odd) + results.start
            series = {**outcome.series, "p_value": np.where(odd, np.nan, p)}
            results.outcomes[name] = outcome._replace(series=series)
    return results


def _mapping(returned: Any) -> Mapping[str, Any]:
    if not isinstance(returned, Mapping):
        found = " ".join(repr(returned).split())
        raise ContractError(
            f"it should return a dict of estimand -> number or Estimate; found {found:.60}."
        )
    if odd := [name for name in returned if not isinstance(name, str)]:
        raise ContractError(f"an estimand's name should be text; found {odd[0]!r}.")
    return returned


def _truth(sample: MonteCarloSample, name: str, within: Range) -> float | Floats:
    try:
        return sample.truth(name, within)
    except KeyError:
        known, stem = sample.truths(within[0]), name.removesuffix("_1")
        if stem in known and np.isscalar(known[stem]):
            raise ContractError(
                f"the estimate of '{stem}' should be one number, as its truth is; found a vector."
            ) from None
        raise NoTruthError(
            f"the generator gives no truth for the estimand '{name}'. "
            f"{suggest(name, known)} If it has none, return it as a "
            "simstudy.PValue, Value or Choice."
        ) from None


def _notes(notes: Any, name: str) -> Mapping[str, Any]:
    if notes is not None and not isinstance(notes, Mapping):
        raise ContractError(
            f"the notes of '{name}' should be a dict of reason -> where it applies."
        )
    return notes or {}


def _batch_numbers(values: Any, entries: int, name: str, field: str, *, shared: bool) -> Floats:
    """Return a batched estimator's numbers. If they may be ``shared``, one stands for all."""
    try:
        array = _real(values)
    except (TypeError, ValueError, OverflowError):
        raise ContractError(f"the {field} of '{name}' should be an array of numbers.") from None
    if array.ndim == 0 and shared:
        return np.full(entries, array)
    _require_shape(array, entries, name, field)
    return _protected(array)


def _plain_numbers(values: list[Any], name: str, field: str) -> Floats:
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


def _batch_choices(
    given: Any, among: Sequence[Any] | None, entries: int, name: str
) -> tuple[Floats, tuple[str, ...]]:
    """Return each replication's position among the labels, NaN for none, and the labels."""
    array = np.asarray(given, dtype=object if isinstance(given, list) else None)
    _require_shape(array, entries, name, "label")
    if array.dtype.hasobject:
        return _plain_choices(array.tolist(), [among] * entries, name)
    distinct, rows = np.unique(array, return_inverse=True)
    places, labels = _plain_choices(distinct.tolist(), [among] * len(distinct), name)
    return places[rows], labels


def _plain_choices(
    given: list[Any], amongs: list[Sequence[Any] | None], name: str
) -> tuple[Floats, tuple[str, ...]]:
    """As `_batch_choices`, where each label comes with its own list of those allowed."""
    places: dict[str, int] = {}
    found = np.full(len(given), np.nan)
    last = None
    allowed: list[str] = []
    for row, (label, among) in enumerate(zip(given, amongs, strict=True)):
        if among is not last:
            last = among
            allowed = [] if among is None else [_label_text(each) for each in among]
            for each in allowed:
                places.setdefault(each, len(places))
        if label is None or (isinstance(label, float | np.floating) and np.isnan(label)):
            continue
        text = _label_text(label)
        if allowed and text not in allowed:
            if not (isinstance(label, int | np.integer) and -1 <= label < len(allowed)):
                raise ContractError(f"'{name}' cannot be {text}. {suggest(text, allowed)}")
            if label == -1:
                continue
            text = allowed[label]
        found[row] = places.setdefault(text, len(places))
    return found, tuple(places)


def _protected(array: NDArray[Any]) -> NDArray[Any]:
    """Return an array that the estimator's next call cannot change. Read-only ones are shared."""
    # Strided arrays would be summed in another order.
    return array.copy() if array.flags.writeable else np.ascontiguousarray(array)


def _label_text(label: Any) -> str:
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, tuple):
        return "+".join(map(_label_text, label)) or "(none)"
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
