"""Draw the failures of many systems at once, event by event, by inverting their intensities.

At each step every system that is still running takes one standard exponential for each cause, in
the order of the systems. The earliest failure happens unless a planned event comes first. So the
stream is used in the same way whatever the repair, and however an inverse is computed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.errors import InputError
from simstudy.models.compiler.interface import END_OF_TIME
from simstudy.models.compiler.loading import Stepper
from simstudy.models.mechanism import Mechanism
from simstudy.models.parameters import to_unbounded

MAX_FAILURES = 10**6  # of one system
_MOST_ROWS = 5 * 10**7  # of all systems, which take over a gigabyte

# Newton's method under ARI.
_MOST_STEPS = 150  # enough to enclose a root, and then to close the bracket by bisection
_RESOLUTION = 1e-14  # A relative residual or bracket below this is rounding.
_LAST_STEP = 1e-6  # as a share of the gap. Convergence is quadratic, so no further one is needed.
_NEVER = 1e12  # A failure that is not enclosed by this multiple of the age never comes.

#: Planned events, in the order in which those of one time happen.
#: A system that has a MAY_END is observed at least until then, whatever its failures.
KNOWN_FAILURE, STOP, SERVICE, START, MAY_END, MUST_END = range(6)


def may_never_reach(mechanism: Mechanism, failures: Ints) -> Mask:
    """Tell where the mean function is so bounded that a failure might never come."""
    expected = mechanism.cumulative_hazard(END_OF_TIME)
    # A Poisson count whose mean is above this falls short with a chance of under 1e-13.
    return np.asarray(expected < failures + 8 * np.sqrt(failures) + 30)


class PlannedEvents(NamedTuple):
    """The planned events of all systems, by system and time. Each system's last is its MUST_END.

    ``failures`` is the failure that ends each system's observation, or 0, and ``every`` the
    period of further preventive actions.
    """

    system: Ints
    time: Floats
    kind: Ints
    failures: Ints
    every: float | None = None


class Failures(NamedTuple):
    """Failures by system and then by time."""

    system: Ints
    time: Floats
    cause: Ints


#: The systems that failed in a step, with their failures' numbers, times and any causes.
_Step = tuple[Ints, Ints, Floats, Ints | None]


class Explosion(InputError):
    """A process that has too many failures to be drawn."""


class _Group:
    """Some systems, with their laws ready for use."""

    def __init__(self, mechanism: Mechanism, systems: Ints, size: int) -> None:
        self.mechanism = mechanism.take(systems)
        self.systems, self.index = systems, _index(systems, size)
        self.laws = [
            Stepper(law, to_unbounded(values, law.bounds), len(systems))
            for law, values in self.mechanism.laws
        ]


class _Repairs:
    """What the repairs so far take off each system's age, or off each cause's intensity.

    With y the age or intensity at a failure, and q = 1 - rho, a memory without end takes off
    C_n = q C_(n-1) + rho y_n, and a memory of m failures C_n - q^m C_(n-m)
    (Doyen and Gaudoin, 2004).
    """

    def __init__(self, mechanism: Mechanism, systems: int) -> None:
        self._mechanism, self._model = mechanism, mechanism.model
        self._memory = self._model.repair.remembered if self._model.repair else 0
        rows = len(self._model.laws) if self._model.repair_type == "ari" else 1
        self.reduction, self._whole = np.zeros((2, rows, systems))
        self._earlier = np.zeros((0, rows, systems))  # a ring, which grows to the memory
        self._made = np.zeros(systems, np.int64)

    def repair(self, group: _Group, now: Floats) -> None:
        model, systems, own = self._model, group.systems, group.index
        if model.repair_type == "minimal":
            return
        rho = model.rho.of(group.mechanism.values) if model.rho else 1.0
        y = now
        if model.repair_type == "ari":
            y = np.exp([law("log_h", now) for law in group.laws])
        whole = self._whole[:, own] = (1 - rho) * self._whole[:, own] + rho * y
        if self._memory:
            slot = self._made[own] % self._memory
            if (held := len(self._earlier)) <= slot.max():
                more = min(held + 1, self._memory - held)
                self._earlier = np.pad(self._earlier, [(0, more), (0, 0), (0, 0)])
            forgotten = self._earlier[slot, :, systems].T
            self._earlier[slot, :, systems] = whole.T
            self._made[own] += 1
            whole = whole - (1 - rho) ** self._memory * forgotten
        self.reduction[:, own] = whole

    def maintain(self, systems: Ints, now: Floats) -> None:
        if len(systems) and self._model.rho_pm:
            rho = self._model.rho_pm.of(self._mechanism.take(systems).values)
            whole = (1 - rho) * self._whole[:, systems] + rho * now
            self.reduction[:, systems] = self._whole[:, systems] = whole


@np.errstate(all="ignore")
def draw_failures(
    exponentials: Callable[[tuple[int, int]], Floats],
    mechanism: Mechanism,
    events: PlannedEvents,
    factors: Floats,
    limit: int = 2 * MAX_FAILURES,
) -> Failures:
    """Run the systems to their ends. ``factors`` multiply their intensities."""
    size = len(factors)
    repairs = _Repairs(mechanism, size)
    running = np.arange(size)
    position = np.searchsorted(events.system, running)
    now, observed = np.zeros(size), np.zeros(size, bool)
    seen, actions = np.zeros((2, size), np.int64)
    may_end = ~np.isin(running, events.system[events.kind == MAY_END])
    found: list[_Step] = []
    rows = 0
    several = len(mechanism.model.laws) > 1

    def carry_out(systems: Ints) -> Ints:
        """Carry out these systems' next planned events. Return the systems that have ended."""
        kind, time = events.kind[position[systems]], events.time[position[systems]]
        if events.every:
            due = (actions[systems] + 1) * events.every
            regular = due < time
            kind, time = np.where(regular, SERVICE, kind), np.minimum(due, time)
            actions[systems] += regular
            position[systems] -= regular
        position[systems] += 1
        now[systems] = time
        observed[systems[kind == START]] = True
        observed[systems[kind == STOP]] = False
        if (known := kind == KNOWN_FAILURE).any():
            repairs.repair(_Group(mechanism, systems[known], size), time[known])
        repairs.maintain(systems[kind == SERVICE], time[kind == SERVICE])
        may_end[systems[kind == MAY_END]] = True
        enough = (kind == MAY_END) & (seen[systems] >= events.failures[systems])
        return np.asarray(systems[(kind == MUST_END) | enough])

    ended = np.zeros(size, bool)
    group = _Group(mechanism, running, size)
    while len(running):
        if group.systems is not running:
            group = _Group(mechanism, running, size)
        own = group.index
        if not observed[own].all():  # nothing is drawn outside the windows
            ended[carry_out(running[~observed[own]])] = True
            running = running[~ended[own]]
            continue
        gains = exponentials((len(mechanism.model.laws), len(running))) / factors[own]
        times = _next_failures(group, now[own], repairs.reduction[:, own], gains)
        time = times.min(axis=0)
        planned = events.time.take(position[own])
        if events.every:
            planned = np.minimum(planned, (actions[own] + 1) * events.every)
        fails, systems = time < planned, running
        if not fails.all():
            systems, time, times = running[fails], time[fails], times.compress(fails, axis=1)
            ended[carry_out(running[~fails])] = True
        failed = _index(systems, size)
        now[failed] = time
        seen[failed] += 1
        found.append((systems, seen[failed] - 1, time, times.argmin(0) if several else None))
        if len(systems):
            repairs.repair(group if systems is running else _Group(mechanism, systems, size), time)
        ended[failed] = (seen[failed] == events.failures[failed]) & may_end[failed]
        if ended[own].any():
            running = running[~ended[own]]
        rows += len(systems)
        if len(found) > limit or rows > _MOST_ROWS:
            raise Explosion("the process explodes: its failures are too many to be drawn.")
    return _by_system(found, seen)


def _by_system(found: list[_Step], seen: Ints) -> Failures:
    """Sort the failures of all steps, given how many each system has had."""
    size, rows = len(seen), seen.sum()
    first = np.cumsum(seen) - seen
    failures = Failures(np.repeat(np.arange(size), seen), np.empty(rows), np.zeros(rows, np.int64))
    for systems, number, time, cause in found:
        places = first[_index(systems, size)] + number
        failures.time[places] = time
        if cause is not None:
            failures.cause[places] = cause
    return failures


def _index(systems: Ints, size: int) -> Ints | slice:
    """Return an index of these systems, which copies nothing if they are all."""
    return slice(None) if len(systems) == size else systems


def _next_failures(group: _Group, now: Floats, reduction: Floats, gains: Floats) -> Floats:
    """Return when each cause's integrated intensity will have gained so much; (causes, systems)."""
    times = np.empty(gains.shape)
    for k, law in enumerate(group.laws):
        if group.mechanism.model.repair_type == "ari":
            times[k] = _under_reduced_intensity(law, now, reduction[k], gains[k])
        else:
            times[k] = law("inverse", law("H", now - reduction[0]) + gains[k]) + reduction[0]
    # A gap below the resolution of floats must still be a gap.
    return np.maximum(times, now * (1 + 2**-52))


def _under_reduced_intensity(law: Stepper, now: Floats, reduction: Floats, gain: Floats) -> Floats:
    """Solve H(t) - H(now) - reduction (t - now) = gain by Newton's method; inf without a root."""
    target = law("H", now) + gain
    t = low = law("inverse", target).copy()
    high, settled = np.full(len(t), np.inf), (reduction == 0) | np.isinf(t)
    for _ in range(_MOST_STEPS):
        if settled.all():
            break
        gap = t - now
        short = target + reduction * gap - law("H", t)
        move = short / (np.exp(law("log_h", t)) - reduction)
        low, high = np.where(short > 0, t, low), np.where(short > 0, high, t)
        # Until the root is enclosed, the gap may grow a thousand times, and the age double.
        farthest = now + np.maximum(4 * gap, np.minimum(1000 * gap, now))
        fallback = np.where(np.isinf(high), farthest, (low + high) / 2)
        trusted = (low <= t + move) & (t + move <= np.where(np.isinf(high), fallback, high))
        settled |= np.abs(short) <= _RESOLUTION * target
        t = np.where(settled, t, np.where(trusted, t + move, fallback))
        settled |= (trusted & (np.abs(move) <= _LAST_STEP * gap)) | (high - low <= _RESOLUTION * t)
        endless = ~settled & (t > _NEVER * now) & np.isinf(high)
        if endless.any():
            t = np.where(endless, np.inf, t)
            settled |= endless
    return t
