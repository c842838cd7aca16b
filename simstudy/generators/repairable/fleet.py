"""The settings that say which systems there are, and how they are observed."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, model_validator

from simstudy.contract import (
    Count,
    Floats,
    OneOrMore,
    Positive,
    Positives,
    Real,
    Settings,
    also_takes,
)
from simstudy.data.records.history import EventHistories, EventHistory, Maintenance, Windows
from simstudy.generators.causes import Masking
from simstudy.generators.covariates import Covariates
from simstudy.generators.modelled import Modelled, Samples
from simstudy.generators.random_times import Age, RandomTime, draw_entries, random_entry
from simstudy.generators.repairable.drawing import MAX_FAILURES
from simstudy.generators.repairable.observation import ObservationPlan, observed_plan, repeated
from simstudy.models.settings import Intensity, by_form

MAX_SYSTEMS = 10**6


def _efficiency(rho: float) -> float:
    if not 0 <= rho <= 1:
        raise ValueError("should be from 0, as bad as old, to 1, as good as new")
    return rho


Efficiency = Annotated[Real, AfterValidator(_efficiency)]


def _depth(value: Any) -> float:
    """Count the lists around the first number. Without a number, they count as endless."""
    if not isinstance(value, list | tuple):
        return 0
    return 1 + next((_depth(inner) for inner in value if inner not in ([], ())), np.inf)


def _shared(depth: int) -> BeforeValidator:
    """Let one system's list, which is ``depth`` deep, stand for all systems."""

    @also_takes({"type": "number"}, lambda each_system: each_system["items"])
    def listed(value: Any) -> Any:
        if not isinstance(value, list | tuple):
            return [[value]]
        return [value] if _depth(value) == depth else value

    return BeforeValidator(listed)


_Ages = Annotated[tuple[tuple[Age, ...], ...], _shared(1), Field(min_length=1)]
_Windows = Annotated[tuple[tuple[tuple[Age, Positive], ...], ...], _shared(2), Field(min_length=1)]
_Failures = Annotated[Count, Field(ge=1, le=MAX_FAILURES)]
_ENTRIES = TypeAdapter[Any](Annotated[tuple[Age, ...], OneOrMore, Field(min_length=1)])
_Entry = Annotated[
    RandomTime | Annotated[tuple[float, ...], OneOrMore],
    by_form(mapping=random_entry, other=_ENTRIES.validate_python),
]
_Systems = Annotated[Count, Field(ge=1, le=MAX_SYSTEMS)]
_Stops = Annotated[tuple[_Failures | None, ...], OneOrMore, Field(min_length=1)]
_Stop = Literal["first", "last", "failures"]


class FleetSample(Settings):
    """What one sample has of its own."""

    intensity: Intensity | None = None
    parameters: dict[str, Real] | None = None
    covariates: Covariates | None = None
    systems: _Systems | None = None
    end_time: Positives | None = None
    failures: _Stops | None = None
    stop: _Stop | None = None
    entry: _Entry | None = None
    windows: _Windows | None = None
    inspections: _Ages | None = None


class Preventive(Settings):
    """Actions that multiply the virtual age by 1 - ``rho``: ``every`` so often, or at ``times``."""

    rho: Efficiency
    every: Positive | None = None
    times: _Ages | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if (self.every is None) == (self.times is None):
            raise ValueError("give either its period, every, or its times.")
        return self


class Fleet(Modelled):
    """Systems and their observation. A setting that is a list has one entry, or one per system.

    Attributes
    ----------
    systems
        By default 1, or as many as the lists have entries.
    end_time, failures
        Observation ends at this age, or instead at this failure; None leaves a system to its age.
    stop
        A system that has both stops at the ``first`` or the ``last``, or by its ``failures`` alone.
    entry
        The age at which observation begins.
    windows
        The pairs of ages between which a system is observed, in place of ``end_time``,
        ``failures`` and ``entry``.
    inspections
        The ages at which the failures since the last are counted, without their times.
    samples
        Independent fleets. Each has these settings wherever it gives none of its own.
    maintenance, masking
        When preventive actions are taken, and their effect; how causes are hidden.
    """

    systems: _Systems | None = None
    end_time: Positives | None = None
    failures: _Stops | None = None
    stop: _Stop = "failures"
    entry: _Entry | None = None
    windows: _Windows | None = None
    inspections: _Ages | None = None
    maintenance: Preventive | None = None
    masking: Masking | None = None
    samples: Samples[FleetSample] | None = None

    @property
    def fleet_size(self) -> int:
        """The number of systems."""
        if self._parts:
            return sum(part.fleet_size for part in self._parts.values())
        return self.systems or max(map(len, self._lists().values()), default=1)

    def ends(self) -> Floats:
        """Return the age at which each system's observation ends, where no failure ends it."""
        ends = [own[-1][1] for own in self.windows] if self.windows else self.end_time
        return np.full(self.fleet_size, ends or np.inf, dtype=float)

    def observation_plan(self) -> ObservationPlan:
        """Return what the records would not show of how the systems are observed."""
        failures = np.full(self.fleet_size, [stop or 0 for stop in self.failures or [0]])
        every = self.maintenance.every if self.maintenance else None
        inspections = self._table(Maintenance, self.inspections) if self.inspections else None
        earliest = self.ends() if self.stop == "last" else None
        latest = self.ends() if self.stop == "first" and self.end_time else None
        return ObservationPlan(failures, self.masking, every, inspections, earliest, latest)

    def blank(self, rng: np.random.Generator, size: int, **facts: Any) -> EventHistories:
        """Return histories without failures. The stream gives the entries, then the covariates."""
        systems = self.fleet_size
        end = np.tile(np.where(self.observation_plan().awaited, np.inf, self.ends()), size)
        if self.windows:
            facts["windows"] = repeated(self._table(Windows, self.windows), systems, size)
        elif isinstance(self.entry, RandomTime) or any(self.entry or ()):
            entry = draw_entries(rng, self.entry, (size, systems)).ravel()
            facts["windows"] = Windows(np.arange(len(end)), np.minimum(entry, end), end)
        if self.maintenance and self.maintenance.times:
            actions = self._table(Maintenance, self.maintenance.times)
            facts["maintenance"] = repeated(actions, systems, size)
        if self.covariates:
            drawn = {name: x.draw(rng, size, systems, name) for name, x in self._covariates.items()}
            facts["covariates"] = drawn
        fleet = EventHistory(np.zeros(0), np.zeros(0, str), np.zeros(0, np.int64), end, **facts)
        return EventHistories(fleet, np.repeat(np.arange(size), systems))

    def _table(self, table: Any, lists: Sequence[Sequence[Any]]) -> Any:
        lists = [sorted(own) for own in lists] * (self.fleet_size // len(lists))
        system = np.repeat(np.arange(len(lists)), [len(own) for own in lists])
        rows = np.array([row for own in lists for row in own], dtype=float)
        return table(system, *rows.reshape(len(system), len(table._fields) - 1).T)

    def _lists(self) -> dict[str, Sequence[Any]]:
        keys = "end_time", "failures", "entry", "windows", "inspections"
        given = {key: getattr(self, key) for key in keys}
        given["maintenance.times"] = self.maintenance and self.maintenance.times
        return {key: value for key, value in given.items() if isinstance(value, tuple)}

    @model_validator(mode="after")
    def _keys_combine(self) -> Self:
        if self._parts:  # Each has checked its own.
            if any("sample" in part._covariates for part in self._parts.values()):
                raise ValueError("the data have their own 'sample'. Rename the covariate.")
            return self
        for key, values in self._lists().items():
            if len(values) not in (1, self.fleet_size):
                raise ValueError(
                    f"{key} has {len(values)} entries but the number of systems is "
                    f"{self.fleet_size}. Give one, or one for each system."
                )
        if self.windows:
            self._check_windows(self.windows)
        if self.stop == "last" and not (self.end_time and any(self.failures or ())):
            raise ValueError("stop: last chooses between end_time and failures, so give both.")
        timed = self.observation_plan().awaited == 0
        if np.isinf(self.ends()[timed]).any():
            raise ValueError("give end_time, or the failures at which observation ends.")
        entry = self.entry.earliest if isinstance(self.entry, RandomTime) else self.entry or 0.0
        if np.any((self.ends() <= entry)[timed]):
            raise ValueError("entry must come before end_time, which is an age too.")
        if self.inspections and any(self.failures or ()):
            raise ValueError("with inspections no failure can end observation. Remove failures.")
        return self

    def _check_windows(self, windows: Sequence[Sequence[tuple[float, float]]]) -> None:
        if self.end_time or self.failures or self.entry:
            raise ValueError("windows replace end_time, failures and entry. Set those to null.")
        for system, own in enumerate(windows, 1):
            ages = np.ravel(own)
            if not len(own) or np.any(np.diff(ages) < 0) or np.any(ages[::2] == ages[1::2]):
                raise ValueError(
                    f"the windows of system {system} are empty, overlap or are out of order. "
                    "List pairs [start, stop] from the earliest to the latest."
                )


def observed_fleet(history: EventHistory) -> dict[str, Any]:
    """Return the settings of a history's observation plan, with any times of ``maintenance``."""
    fleet = EventHistories.from_datasets([history]).fleet
    plan, systems, windows = observed_plan(fleet), len(fleet.end), fleet.watched()

    def by_system(table: Any) -> Any:
        rows = np.column_stack(table[1:]) if len(table) > 2 else table[1]
        cuts = np.searchsorted(table.system, np.arange(1, systems))
        return _one_if_equal([own.tolist() for own in np.split(rows, cuts)])

    settings: dict[str, Any] = {"systems": systems, "masking": plan.masking}
    if np.array_equal(windows.system, np.arange(systems)):
        settings["end_time"] = _one_if_equal(windows.stop.tolist())
        if windows.start.any():
            settings["entry"] = _one_if_equal(windows.start.tolist())
        if plan.failures.any():
            settings["failures"] = [stop or None for stop in plan.failures.tolist()]
    else:
        settings["windows"] = by_system(windows)
    if plan.inspections is not None:
        settings["inspections"] = by_system(plan.inspections)
    if fleet.maintenance is not None and len(fleet.maintenance.time):
        settings["maintenance"] = {"times": by_system(fleet.maintenance)}
    return settings


def _one_if_equal(values: list[Any]) -> list[Any]:
    return values[:1] if all(value == values[0] for value in values) else values
