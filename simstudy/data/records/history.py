"""Systems that fail, are repaired, and go on."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.records.design import Design
from simstudy.data.records.life_test import cause_candidates
from simstudy.data.records.typed import (
    hold_arrays,
    refuse_rows,
    require_counts,
    require_labels,
    require_one_each,
)
from simstudy.drawn import as_frame
from simstudy.errors import InputError, suggest
from simstudy.text import counted

if TYPE_CHECKING:
    import pandas as pd

_OPTIONAL = ("count", "lower", "windows", "maintenance", "covariates", "sample")


class Windows(NamedTuple):
    """The observation windows (start, stop] of systems, in age. The first start is an entry."""

    system: Ints
    start: Floats
    stop: Floats


class Maintenance(NamedTuple):
    """Preventive actions."""

    system: Ints
    time: Floats


@dataclass(frozen=True, eq=False)
class EventHistory:
    """The failures of one or several repairable systems.

    Attributes
    ----------
    time, cause, system : (rows,)
        When each failure happened, its cause as in a `LifeTest`, and its system, counted from 0.
    end : (systems,)
        When the observation of each system ended. Systems without failures count.
    causes
        The labels of all causes, whether they occurred or not.
    failure_truncated
        Whether a failure at a system's end is what ended observation.
    reference_time
        The time to which expected counts refer; by default the latest end.
    count, lower : (rows,)
        The failures that a row stands for; and for grouped data, the age after which they fell.
    windows
        By default each system is observed from 0 to its end.
    covariates
        Name -> its value for each system. One that changes in steps has that at the age 0.
    sample : (systems,)
        The label of each system's sample.
    samples
        The labels of all samples.
    design
        The family and plan, if the generator `repairable` drew the history.
    """

    time: Floats
    cause: NDArray[np.str_]
    system: Ints
    end: Floats
    causes: tuple[str, ...]
    failure_truncated: bool = False
    reference_time: float | None = None
    _: KW_ONLY
    count: Ints | None = None
    lower: Floats | None = None
    windows: Windows | None = None
    maintenance: Maintenance | None = None
    covariates: Mapping[str, Floats] | None = None
    design: Design | None = field(default=None, repr=False)
    sample: NDArray[np.str_] | None = None
    samples: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        hold_arrays(self, "time", "cause", "system", "end", "count", "lower", "sample")
        for name, table in ("windows", Windows), ("maintenance", Maintenance):
            if (columns := getattr(self, name)) is not None:
                object.__setattr__(self, name, table._make(map(np.asarray, columns)))

    def of_sample(self, label: str) -> "EventHistory":
        """Return one sample as a history of its own."""
        if label not in self.samples:
            raise InputError(f"there is no sample '{label}'. {suggest(label, self.samples)}")
        return EventHistories.from_datasets([self]).of_samples([label]).fleet

    def require_only(self, *known: str) -> None:
        """Refuse the optional parts that a model does not know."""
        for name in _OPTIONAL:
            if name not in known and getattr(self, name) is not None:
                raise InputError(f"this model cannot use a history's '{name}'.")

    def require_sound(self) -> None:
        """Refuse what a history that was typed by hand may hold, and no drawn one does."""
        if np.ndim(self.time) != 1 or np.ndim(self.end) != 1 or not len(self.end):
            raise InputError("a history needs a list of times, and a list of each system's `end`.")
        rows = {name: getattr(self, name) for name in ("cause", "system", "count", "lower")}
        require_one_each(rows, len(self.time), "a history", "time")
        require_one_each(self.covariates or {}, len(self.end), "a history", "end")
        self.require_numbered(self.system)
        for name in "windows", "maintenance":
            if (table := getattr(self, name)) is not None:
                require_one_each(table._asdict(), len(table.system), f"`{name}`", "system")
                self.require_numbered(table.system)
        require_counts("count", self.count)
        require_labels("cause", self.cause, self.causes)
        require_labels("sample", self.sample, self.samples)
        _check_samples(self)

    def require_numbered(self, system: Ints) -> None:
        """Refuse numbers that are not those of its systems."""
        if not np.isin(system, np.arange(len(self.end))).all():
            raise InputError(
                f"`system` counts from 0, and `end` has {counted(len(self.end), 'system')}, so it "
                f"should hold whole numbers from 0 to {len(self.end) - 1}."
            )

    def require_possible(self) -> None:
        """Refuse also times that contradict each other, unless a generator drew them."""
        self.require_sound()
        if self.design is not None:
            return
        refuse_rows(~(np.isfinite(self.end) & (self.end > 0)), "`end` must be finite and above 0")
        owner = np.asarray(self.system, int)
        inside = (self.time > 0) & (self.time <= self.end[owner])
        refuse_rows(~inside, "every failure time must be above 0 and at most its system's end")
        if self.lower is not None:
            refuse_rows(
                (self.lower < 0) | (self.lower > self.time), "`lower` must lie from 0 to `time`"
            )
        if not all(np.isfinite(x).all() for x in (self.covariates or {}).values()):
            raise InputError("Covariates must be finite.")
        if self.maintenance is not None:
            system, time = self.maintenance
            inside = (time >= 0) & (time <= self.end[system.astype(int)])
            refuse_rows(~inside, "`maintenance` must lie between 0 and its system's end")
        if self.windows is not None:
            order = np.lexsort(self.windows[::-1])
            system = self.windows.system[order].astype(int)
            start, stop = self.windows.start[order], self.windows.stop[order]
            sound = (start >= 0) & (start <= stop) & (stop <= self.end[system])
            if not sound.all() or np.any((np.diff(system) == 0) & (start[1:] < stop[:-1])):
                raise InputError("a system's `windows` must lie apart, between 0 and its end.")
            window = (
                np.searchsorted(keyed(system, start), keyed(owner, self.time), side="right") - 1
            )
            seen = (np.r_[system, -1][window] == owner) & (self.time <= np.r_[stop, 0][window])
            refuse_rows(~seen, "every failure must lie in one of its system's `windows`")

    def candidates(self) -> Mask:
        """Return which of the ``causes`` may have brought each failure; shape (rows, causes)."""
        return cause_candidates(self.cause, self.causes)

    def watched(self) -> Windows:
        """Return the windows; without any, one from 0 to each system's end."""
        whole = Windows(np.arange(len(self.end)), np.zeros(len(self.end)), self.end)
        return whole if self.windows is None else self.windows

    def columns(self) -> dict[str, NDArray[Any]]:
        """Return a row per failure, and a row without a time for a system that never failed.

        With optional parts there is a row per ``event`` instead: failure, pm, start or end.
        """
        if any(getattr(self, name) is not None for name in _OPTIONAL):
            return self._events()
        idle = np.setdiff1d(np.arange(len(self.end)), self.system)
        system = np.concatenate([self.system, idle])
        time = np.concatenate([self.time, np.full(len(idle), np.nan)])
        cause = np.concatenate([self.cause, np.full(len(idle), "")])
        order = np.lexsort((time, system))
        return {
            "system": system[order] + 1,
            "time": time[order],
            "cause": cause[order],
            "end": self.end[system[order]],
        }

    def to_frame(self) -> "pd.DataFrame":
        """Return the `columns` as a data frame."""
        return as_frame(self)

    def _events(self) -> dict[str, NDArray[Any]]:
        windows = self.watched()
        events: dict[str, Any] = {"failure": (self.system, self.time), "pm": self.maintenance}
        events["end"] = windows.system, windows.stop
        if self.windows is not None:
            events["start"] = windows.system, windows.start
        events = {name: table for name, table in events.items() if table}
        system, time = map(np.concatenate, zip(*events.values(), strict=True))
        event = np.repeat(list(events), [len(table[0]) for table in events.values()])
        found = {"system": system + 1, "time": time, "event": event}
        for name, blank in ("cause", ""), ("count", 0), ("lower", np.nan):
            if (own := getattr(self, name)) is not None:
                found[name] = np.append(own, np.full(len(time) - len(own), blank))
        if self.sample is not None:
            found["sample"] = self.sample[system]
        found |= {name: values[system] for name, values in (self.covariates or {}).items()}
        order = np.lexsort((time, system))
        return {name: column[order] for name, column in found.items()}


@dataclass(frozen=True, eq=False)
class EventHistories:
    """A batch of histories, which are ragged, as one fleet.

    Attributes
    ----------
    fleet
        All their systems, one history after another, with every table by system and then by time.
    replication : (systems,)
        The history that each system belongs to.
    """

    fleet: EventHistory
    replication: Ints

    def __len__(self) -> int:
        return int(self.replication[-1]) + 1

    def __getitem__(self, rows: slice | Ints) -> "EventHistories":
        """Return some of the histories; one may be named many times."""
        return self.of_systems(*members(self.replication, np.arange(len(self))[rows]))

    select = __getitem__  # as for life tests

    def of_samples(self, labels: Sequence[str]) -> "EventHistories":
        """Return the histories with only these samples; with one, as histories without samples."""
        systems = np.flatnonzero(np.isin(np.asarray(self.fleet.sample), labels))
        some = self.of_systems(systems, self.replication[systems])
        facts: dict[str, Any] = {"samples": tuple(labels)}
        if len(labels) == 1:
            facts = {"samples": (), "sample": None}
        design = self.design and self.design.of_samples(labels)
        return replace(some, fleet=replace(some.fleet, design=design, **facts))

    def group_size_of(self, label: str) -> int:
        """Return 1: unlike the units of a life test, systems are never tested in groups."""
        return 1

    def of_systems(self, systems: Ints, replication: Ints) -> "EventHistories":
        """Return the histories that some systems make up."""
        fleet = self.fleet
        failures, system = members(fleet.system, systems)
        parts: dict[str, Any] = {"system": system, "end": fleet.end[systems]}
        if fleet.sample is not None:
            parts["sample"] = fleet.sample[systems]
        for name in "time", "cause", "count", "lower":
            if (column := getattr(fleet, name)) is not None:
                parts[name] = column[failures]
        for name in "windows", "maintenance":
            if (table := getattr(fleet, name)) is not None:
                kept, system = members(table.system, systems)
                parts[name] = type(table)(system, *(column[kept] for column in table[1:]))
        if fleet.covariates:
            parts["covariates"] = {name: x[systems] for name, x in fleet.covariates.items()}
        return EventHistories(replace(fleet, **parts), replication)

    @property
    def design(self) -> Design | None:
        """The family and plan that the histories share, if they were drawn."""
        return self.fleet.design

    @property
    def causes(self) -> tuple[str, ...]:
        """The labels of all causes."""
        return self.fleet.causes

    @property
    def samples(self) -> tuple[str, ...]:
        """The labels of all samples."""
        return self.fleet.samples

    @property
    def covariates(self) -> Mapping[str, Floats] | None:
        """Those of each system."""
        return self.fleet.covariates

    @classmethod
    def of(cls, samples: Mapping[str, "EventHistories"], design: Design | None) -> "EventHistories":
        """Return the histories that have these samples, one after another."""
        fleets = [each.fleet for each in samples.values()]
        given = {name for x in fleets for name in _OPTIONAL if getattr(x, name) is not None}
        common: dict[str, Any] = {
            "failure_truncated": any(each.failure_truncated for each in fleets),
            "reference_time": max(each.reference_time or 0 for each in fleets) or None,
        }
        whole = cls._joined([replace(_filled(x, given), **common) for x in fleets]).fleet
        sample = np.repeat(list(samples), [len(each.end) for each in fleets])
        whole = replace(whole, design=design, sample=sample, samples=tuple(samples))
        replication = np.concatenate([each.replication for each in samples.values()])
        order = np.argsort(replication, kind="stable")
        return cls(whole, replication).of_systems(order, replication[order])

    @classmethod
    def from_datasets(cls, datasets: Sequence[EventHistory]) -> "EventHistories":
        """Join histories of one design."""
        for each in datasets:
            each.require_sound()
        return cls._joined(datasets)

    @classmethod
    def _joined(cls, datasets: Sequence[EventHistory]) -> "EventHistories":
        if len(set(map(_shared_facts, datasets))) != 1:
            raise InputError("the histories of a batch must share their causes and columns.")
        first, sizes = datasets[0], [len(each.end) for each in datasets]
        offsets = np.cumsum([0, *sizes[:-1]])

        def joined(name: str) -> Any:
            if getattr(first, name) is None:
                return None
            return np.concatenate([getattr(each, name) for each in datasets])

        def renumbered(tables: list[Any]) -> Any:
            """Join tables whose first column is the system."""
            parts = [
                (t[0].astype(int) + offset, *t[1:])
                for t, offset in zip(tables, offsets, strict=True)
            ]
            return [np.concatenate(column) for column in zip(*parts, strict=True)]

        system, time = renumbered([(each.system, each.time) for each in datasets])
        order = np.lexsort((time, system))
        rows = {name: joined(name) for name in ("cause", "count", "lower")}
        more: dict[str, Any] = {name: r[order] for name, r in rows.items() if r is not None}
        for name, table in ("windows", Windows), ("maintenance", Maintenance):
            if getattr(first, name) is not None:
                columns = renumbered([getattr(each, name) for each in datasets])
                more[name] = table(*(c[np.lexsort(columns[::-1])] for c in columns))
        if first.covariates:
            values: list[Any] = [each.covariates for each in datasets]
            more["covariates"] = {k: np.concatenate([v[k] for v in values]) for k in values[0]}
        fleet = EventHistory(
            time=time[order],
            system=system[order],
            end=joined("end"),
            causes=first.causes,
            failure_truncated=first.failure_truncated,
            reference_time=first.reference_time,
            design=first.design,
            sample=joined("sample"),
            samples=tuple(first.samples),
            **more,
        )
        return cls(fleet, np.repeat(np.arange(len(datasets)), sizes))


def members(groups: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """Return where the ``chosen`` groups lie in a sorted array, and whose each position is.

    >>> members(np.array([0, 0, 1, 2, 2]), np.array([2, 1, 2]))
    (array([3, 4, 2, 3, 4]), array([0, 0, 1, 2, 2]))
    """
    first = np.searchsorted(groups, chosen)
    sizes = np.searchsorted(groups, chosen, "right") - first
    owner = np.repeat(np.arange(len(chosen)), sizes)
    return np.arange(len(owner)) + (first - np.cumsum(sizes) + sizes)[owner], owner


def keyed(system: Ints, time: Floats) -> NDArray[np.complex128]:
    """Return numbers that sort by system and then by time, as complex numbers do."""
    keys = system.astype(np.complex128)
    keys.imag = time
    return keys


def _filled(history: EventHistory, names: set[str]) -> EventHistory:
    """Give a history those optional parts that it lacks, in forms that change nothing."""
    neutral: dict[str, Any] = {
        "count": np.ones(len(history.time), np.int64),
        "lower": history.time,
        "windows": history.watched(),
        "maintenance": Maintenance(np.zeros(0, np.int64), np.zeros(0)),
    }
    return replace(history, **{x: neutral[x] for x in names if getattr(history, x) is None})


def _check_samples(history: EventHistory) -> None:
    labels = () if history.sample is None else history.sample
    if set(labels) != set(history.samples) or len(labels) not in (0, len(history.end)):
        raise InputError(
            "a history needs a `sample` for each system, and `samples` must list just those labels."
        )


def _shared_facts(history: EventHistory) -> tuple[Any, ...]:
    given = [getattr(history, name) is not None for name in _OPTIONAL]
    facts = tuple(history.causes), history.failure_truncated, history.reference_time
    return *facts, tuple(history.samples), *given, *sorted(history.covariates or ())
