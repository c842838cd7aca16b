"""Check what an estimator returned, and put it into arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simstudy.contract import Choice, Estimate, Floats, PValue, Value
from simstudy.engine.replication import arrays
from simstudy.engine.replication.drawing import Sample
from simstudy.engine.replication.ranges import Range
from simstudy.engine.replication.vectors import flattened
from simstudy.errors import ContractError, suggest
from simstudy.measures.intervals import limits_from
from simstudy.measures.results import TRUTHLESS, Event, Outcome, Results

CROSSED = "the lower limit is above the upper"
_OPTIONAL = ("se", "lower", "upper", "df", "p_value")
_WITHOUT_TRUTH = {PValue, Value, Choice}


class NoTruthError(ContractError):
    """An estimator named an estimand that the generator does not know."""


def from_batch(returned: Any, sample: Sample, within: Range, level: float) -> Results:
    """Convert a batched estimator's {parameter: result, or array of estimates}."""
    start, stop = within
    outcomes, events = {}, {}
    for name, value in flattened(_mapping(returned), axis=1).items():
        found = value if isinstance(value, Estimate | PValue | Value | Choice) else Estimate(value)
        if isinstance(found, Estimate):
            outcome = _batch_of_estimates(found, name, stop - start, level)
            outcomes[name] = outcome = outcome._replace(truth=_truth(sample, name, within))
        else:
            outcomes[name] = outcome = _batch_without_truth(found, name, stop - start)
        entries, lookup = len(outcome.estimate), outcome.lookup
        for reason, where in _notes(found.notes, name).items():
            if np.shape(where) not in ((), (entries,)):
                raise ContractError(f"the note '{reason}' should have the shape ({entries},).")
            if np.any(where):
                mask = np.broadcast_to(where, entries)
                if len(rows := np.flatnonzero(mask if lookup is None else mask[lookup])):
                    events[Event(name, "note", str(reason))] = rows + start
    return _with_doubts(Results(start, stop, outcomes, events))


def _batch_of_estimates(found: Estimate, name: str, size: int, level: float) -> Outcome:
    lookup = None if found.lookup is None else arrays.own(np.asarray(found.lookup))
    entries = size if lookup is None else np.size(found.estimate)
    if lookup is not None and (lookup.shape != (size,) or lookup.dtype.kind != "i"):
        raise ContractError(f"the lookup of '{name}' should hold {size} integers.")
    if lookup is not None and lookup.view(f"u{lookup.itemsize}").max() >= entries:
        raise ContractError(f"the lookup of '{name}' points outside its {entries} entries.")
    if found.scale is not None and lookup is None:
        raise ContractError(f"the scale of '{name}' needs a lookup.")

    def read(field: str, entries: int) -> Floats | None:
        given = getattr(found, field)
        return None if given is None else arrays.of_batch(given, entries, name, field, shared=True)

    estimate = arrays.of_batch(found.estimate, entries, name, "estimate", shared=False)
    se, lower, upper, df, p_value = (read(field, entries) for field in _OPTIONAL)
    if lower is None and upper is not None:
        lower = np.full_like(upper, -np.inf)
    elif upper is None and lower is not None:
        upper = np.full_like(lower, np.inf)
    elif lower is None and se is not None:
        lower, upper = limits_from(estimate, se, df, level)
    series = {} if p_value is None else {"p_value": p_value if lookup is None else p_value[lookup]}
    return Outcome(np.nan, estimate, se, lower, upper, None, lookup, read("scale", size), series)


def _batch_without_truth(found: Any, name: str, size: int) -> Outcome:
    nothing = Outcome(np.nan, np.full(size, np.nan))
    if isinstance(found, Choice):
        places, labels = arrays.choices_of_batch(found.label, found.among, size, name)
        return nothing._replace(series={"choice": places}, labels=labels)
    field = "p_value" if isinstance(found, PValue) else "value"
    values = arrays.of_batch(getattr(found, field), size, name, field, shared=False)
    return nothing._replace(series={field: values})


def from_plain(returned: Sequence[Any], sample: Sample, within: Range, level: float) -> Results:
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
            outcome = Outcome(np.nan, arrays.of_plain(values, name, "estimate"))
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
    return _with_doubts(Results(start, stop, outcomes, events))


def _plain_results(values: list[Any], kinds: set[type], name: str, level: float) -> Outcome:
    if not kinds <= {Estimate, *_WITHOUT_TRUTH}:
        values = [
            v if type(v) is Estimate or type(v) in _WITHOUT_TRUTH else Estimate(v) for v in values
        ]
    given = {
        field: column
        for field in ("estimate", *_OPTIONAL, "value")
        if set(map(type, column := [getattr(each, field, None) for each in values])) != {type(None)}
    }
    columns = {field: arrays.of_plain(column, name, field) for field, column in given.items()}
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
        series["choice"], labels = arrays.choices_of_plain(picked, among, name)
    return Outcome(np.nan, estimate, se, lower, upper, series=series, labels=labels)


def _with_doubts(results: Results) -> Results:
    """Add a warning where a result cannot be meant, and take out what is no p-value."""
    for name, outcome in results.outcomes.items():
        se, lower, upper, lookup = outcome.se, outcome.lower, outcome.upper, outcome.lookup
        doubts = {}
        if se is not None:
            doubts["the standard error is negative"] = se < 0
        if lower is not None and upper is not None:
            doubts[CROSSED] = lower > upper
        for reason, where in doubts.items():
            if where.any():
                rows = np.flatnonzero(where if lookup is None else where[lookup])
                results.events[Event(name, "warning", reason)] = rows + results.start
        p = outcome.series.get("p_value")
        if p is not None and (odd := (p < 0) | (p > 1 + 1e-9)).any():  # a sum may pass 1 a little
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


def _truth(sample: Sample, name: str, within: Range) -> float | Floats:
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
