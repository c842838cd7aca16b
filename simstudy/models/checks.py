"""Test on a grid of times whether a formula is a law, and name a point where it is not."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simstudy.contract import Floats
from simstudy.errors import InputError
from simstudy.models.compiler import loading
from simstudy.models.compiler.interface import LawDefinition, LawKernel
from simstudy.models.parameters import REAL, UNIT, Range, to_bounded

# Unbounded times: steps of 2% from 1e-13 to 1e13, and longer ones from 1e-300 to 1e300.
_GRID = np.concatenate([np.arange(-690, -30), np.arange(-1500, 1500) / 50, np.arange(30, 691)])
_ROUNDING = 1e-9  # A formula may leave its range, or fall, by this much.
#: Where a formula is above this, all has happened: survival is below rounding, or the count vast.
_EXHAUSTED = {"survival": 1 - _ROUNDING, "cdf": 1 - _ROUNDING, "cumulative_hazard": 25, "mean": 1e9}
_EXTREME_LOG_TIME = 100  # No data lie beyond it, so a NaN there does no harm.
_FEWEST_NUMBERS = 4  # on the grid, so that a quarter of them can be looked at
#: Values have levelled off if they keep this share over so many points at an end of the grid.
_LEVEL, _END_POINTS = 0.999, 200
_MASS_TOLERANCE = 1e-5  # It allows for constants such as 3.14159.
_LARGEST_COUNT = 1e9  # at which a pmf is looked at: its gamma functions lose digits beyond
_LEVELS = np.geomspace(1e-12, 25, 3000)  # of H, at which a quantile function is looked at
_END_SHARE = 1e-6  # of the median: a quantile function has reached an end if it is this near


def trial_values(law: LawDefinition) -> list[Floats]:
    """Return parameters of moderate size, in rising and in falling order."""
    spread = np.linspace(-1, 1.1, len(law.parameters))
    points = [centre + tilt * spread for centre in (0.4, -0.7, 1.5) for tilt in (0.2, 1, -1)]
    return list(to_bounded(points, law.bounds))


def require_law(law: LawDefinition, candidates: Sequence[Floats], *, may_level_off: bool) -> None:
    """Raise `InputError` unless a typed formula is a law for one of these parameters."""
    if law.is_built_in and not law.definitions:
        return
    with np.errstate(all="ignore"):
        if all(_fault(law, theta, may_level_off) for theta in candidates):
            theta = candidates[0]
            values = ", ".join(f"{name} = {value:.4g}" for name, value in law.named(theta).items())
            what = {"mean": "mean function", "intensity": "intensity"}.get(law.kind, "distribution")
            fault = _fault(law, theta, may_level_off)
            raise InputError(
                f"{law.kind} '{law.name}' is no {what}: with {values}, {fault}. "
                "Check the formula, its bounds and its support."
            )


def _fault(law: LawDefinition, theta: Floats, may_level_off: bool) -> str | None:
    """Name a point on the grid at which the formula is no law, if there is one."""
    if law.effects or law.steps:  # These make a law of any law.
        return _fault(law.baseline, theta[: len(law.baseline.parameters)], may_level_off)
    if law.discrete and law.kind != "pmf":
        return _fault(law.continuous, theta, may_level_off)
    start, end = map(float, law.limits(theta))
    if not start < end:
        return f"its support, from {start:g} to {end:g}, is empty"
    may_level_off &= end == np.inf  # Nothing outlives a support's end.
    if law.kind == "quantile":
        return _fault_of_quantiles(law, theta, (start, end))
    t = _times((start, end))
    if law.kind == "pmf":
        return _fault_of_rate(law, theta, np.unique(np.ceil(t[np.abs(t) < _LARGEST_COUNT])))
    literal, cumulative = _literal(law, t, theta), loading.value(law, LawKernel("H"), t, theta)
    if law.kind in _EXHAUSTED:
        # The kernel keeps more digits, but finds no H where the formula is out of its range.
        by_kind = {"survival": np.exp(-cumulative), "cdf": -np.expm1(-cumulative)}
        compiled = by_kind.get(law.kind, cumulative)
        shown = np.where(np.isnan(compiled), literal, compiled)
        return _fault_of_curve(law.kind, t, shown, may_level_off)
    if fault := _fault_of_rate(law, theta, t):
        return fault
    if law.kind == "density":
        fault = _fault_of_curve("cdf", t, -np.expm1(-cumulative), may_level_off=False)
    else:
        kind = "mean" if law.is_intensity else "cumulative_hazard"
        fault = _fault_of_curve(kind, t, cumulative, may_level_off)
    return fault and f"its integral {fault.removeprefix('it ')}"


def _times(support: Range) -> Floats:
    """Return the grid within a support."""
    if support == REAL:
        return np.concatenate([-np.exp(_GRID[::-1]), np.exp(_GRID)])
    t = np.unique(to_bounded(_GRID[:, None], [support]))
    return t[(support[0] < t) & (t < support[1])]


def _extremity(t: Floats) -> Floats:
    return np.asarray(np.abs(np.log(np.abs(t))))


def _fault_of_rate(law: LawDefinition, theta: Floats, t: Floats) -> str | None:
    """Look for a hazard, density or pmf below 0, and for a total that is not 1."""
    rate = _literal(law, t, theta)
    mass = np.nan_to_num(rate * np.gradient(t), posinf=0)  # about each point of the grid
    if mass.min() < -_ROUNDING:
        wrong = np.flatnonzero(mass < -_ROUNDING)
        place = wrong[_extremity(t[wrong]).argmin()]
        return f"it is {rate[place]:.6g} at t = {t[place]:.6g}, below 0"
    if law.kind not in ("density", "pmf"):
        return None
    total = float(loading.value(law, LawKernel("mass"), t[mass.argmax()], theta))
    start, end = law.limits(theta)
    what = f"its integral from {start:g} to {end:g}"
    if law.kind == "pmf":
        what = f"its sum from {start + 1:g} to {end:g}"
    if not np.isfinite(total):
        return f"{what} is not finite, and must be 1"
    return f"{what} is {total:.6g}, not 1" if abs(total - 1) > _MASS_TOLERANCE else None


def _fault_of_quantiles(law: LawDefinition, theta: Floats, support: Range) -> str | None:
    """A quantile function must rise from one end of the support to the other."""
    u = -np.expm1(-_LEVELS)
    t, (start, end) = loading.value(law, LawKernel("inverse"), _LEVELS, theta), support
    literal = _literal(law, u, theta)
    middle = np.searchsorted(u, 0.5)
    near = _END_SHARE * abs(t[middle] - t[0])
    outside = np.isnan(t) | (literal < start - near) | (literal > end + near)
    falls = np.append(False, np.diff(t) < -_ROUNDING * np.abs(t[1:]))
    for wrong, what in (outside, "outside the support"), (falls, "where it falls"):
        if wrong.any():
            place = min(np.flatnonzero(wrong), key=lambda each: abs(each - middle))
            return f"it is {literal[place]:.6g} at u = {u[place]:.6g}, {what}"
    for probability, reached, wanted in zip(
        UNIT, _literal(law, np.array(UNIT), theta), support, strict=True
    ):
        if np.isfinite(reached) and abs(reached - wanted) > near:
            return f"it is {reached:.6g} at u = {probability:g}, but the support ends at {wanted:g}"
    return None


def _fault_of_curve(kind: str, t: Floats, shown: Floats, may_level_off: bool) -> str | None:
    """Look at a survival function, a cdf, a cumulative hazard or a mean function."""
    probability = kind in ("survival", "cdf")
    # This rises from 0: to 1 if it is a probability, and to infinity if it is a cumulative hazard.
    rising = 1 - shown if kind == "survival" else shown
    top = 1 if probability else np.inf

    def at(places: Any) -> str:
        """Describe the one of these places whose time is the least extreme."""
        index = min(np.atleast_1d(places), key=lambda each: _extremity(t[each]))
        return f"{shown[index]:.6g} at t = {t[index]:.6g}"

    known = np.flatnonzero(~np.isnan(rising))
    wrong = np.flatnonzero((rising < -_ROUNDING) | (rising > top + _ROUNDING))
    if len(wrong):
        return f"it is {at(wrong)}, {'outside [0, 1]' if probability else 'below 0'}"

    # Where nothing has happened yet, or everything has, an overflow does no harm.
    early = np.flatnonzero(rising < _ROUNDING).max(initial=-1)
    late = np.flatnonzero(rising > _EXHAUSTED[kind]).min(initial=len(t))
    between = np.arange(len(t))[max(early - 3, 0) : late + 2]
    gaps = between[np.isnan(rising[between]) & (_extremity(t[between]) < _EXTREME_LOG_TIME)]
    if len(gaps) or len(known) < _FEWEST_NUMBERS:
        return f"it is {at(gaps if len(gaps) else np.arange(len(t)))}, which is not a number"

    highest = np.maximum.accumulate(rising[known])
    falls = known[rising[known] < highest * (1 - _ROUNDING) - _ROUNDING]
    if len(falls):
        peak = known[np.argmax(rising[known[known < falls[0]]])]
        lowest = falls[np.argmax(rising[falls] <= (rising[peak] + rising[falls].min()) / 2)]
        verb = "rises" if kind == "survival" else "falls"
        return f"it {verb} from {at(peak)} to {at(lowest)}"

    # A limit may be reached too slowly to be seen, so it is wrong only if the values have settled.
    first, last = known[0], known[-1]
    inward = min(_END_POINTS, len(known) // 4)
    if rising[first] > max(_ROUNDING, _LEVEL * rising[known[inward]]):
        return f"it is {at(first)}, but must start at {int(kind == 'survival')}"
    if kind == "mean" or may_level_off:
        return None if rising[last] > 0 else f"it is still {at(last)}"
    left = 1 - rising if probability else np.exp(-rising)
    if left[last] > max(_ROUNDING, _LEVEL * left[known[-inward]]):
        end = {"survival": "fall to 0", "cdf": "rise to 1"}.get(kind, "grow without limit")
        return f"it is {at(last)}, but must {end}"
    return None


def _literal(law: LawDefinition, variable: Floats, theta: Floats) -> Floats:
    """Evaluate the formula as it is written."""
    return np.asarray(law.tree.evaluate(law.named(theta) | {law.variable: variable}))
