"""A law: a cumulative hazard H(t; parameters) with its hazard h, and the check that it is one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simstudy.contract import Floats
from simstudy.errors import InputError, suggest
from simstudy.models.compiler import loading
from simstudy.models.compiler.interface import LawDefinition, LawKernel
from simstudy.models.formula import OPERATIONS, Node, parse
from simstudy.models.parameters import to_bounded


@dataclass(frozen=True)
class Law(LawDefinition):
    """The distribution of a lifetime, or the mean function of a repairable system.

    ``theta`` stands for parameters and ``u`` for their unbounded forms. Either has the shape
    (p,), and then times have any shape; or (n, p), and then times are one number or (n, ...).

    Examples
    --------
    >>> from simstudy.models.parameters import POSITIVE
    >>> law = Law("square", "cumulative_hazard", "a * t^2", ("a",), (POSITIVE,))
    >>> law.cumulative_hazard(3, [[1], [2]]).round(12)
    array([ 9., 18.])
    """

    def is_same_as(self, other: "Law") -> bool:
        """Tell whether two laws differ at most in name. Their parameters' order counts."""
        return replace(self, name=other.name) == other

    def checked(self, values: Mapping[str, float]) -> Floats:
        """Return the parameters in order; `InputError` unless they make this a law."""
        for name in values:
            if name not in self.parameters:
                advice = suggest(name, self.parameters, slips_only=True)
                raise InputError(f"'{name}' is not a parameter of {self.name}. {advice}")
        for name, (low, high) in zip(self.parameters, self.bounds, strict=True):
            if name not in values:
                hints = {"e": " For a power of e, write exp(...).", "pi": " Write pi in digits."}
                problem = f"the parameter '{name}' of {self.name} needs a value."
                raise InputError(problem + hints.get(name, ""))
            if not low < values[name] < high:
                raise InputError(
                    f"the parameter '{name}' of {self.name} is {values[name]:g}, "
                    f"and must lie strictly between its bounds, {low:g} and {high:g}."
                )
        theta = np.array([values[name] for name in self.parameters], dtype=float)
        _require_law(self, [theta])
        return theta

    def check(self) -> None:
        """Raise `InputError` if this is a law at none of several trial values."""
        _require_law(self, _trial_values(self))

    def cumulative_hazard(self, t: ArrayLike, theta: ArrayLike) -> Floats:
        """Return H(t)."""
        return loading.value(self, LawKernel("H"), t, theta)

    def log_hazard(self, t: ArrayLike, theta: ArrayLike) -> Floats:
        """Return log h(t)."""
        return loading.value(self, LawKernel("log_h"), t, theta)

    def hazard(self, t: ArrayLike, theta: ArrayLike) -> Floats:
        """Return h(t)."""
        with np.errstate(over="ignore"):
            return np.exp(self.log_hazard(t, theta))

    def inverse(self, cumulative: ArrayLike, theta: ArrayLike) -> Floats:
        """Return the time at which H reaches a value, or infinity if it never does."""
        return loading.value(self, LawKernel("inverse"), cumulative, theta)

    def terms(
        self, t: ArrayLike, u: ArrayLike, order: int = 2, time: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the terms of H and of log h, along a new first axis: see `LawKernel`."""
        cumulative, log_hazard = np.split(
            loading.run(self, LawKernel("both", order, time), t, u), 2
        )
        return cumulative, log_hazard


# Unbounded times: steps of 2% from 1e-13 to 1e13, and longer ones from 1e-300 to 1e300.
_GRID = np.concatenate([np.arange(-690, -30), np.arange(-1500, 1500) / 50, np.arange(30, 691)])
_ROUNDING = 1e-9  # A formula may leave its range, or fall, by this much.
#: Where a formula is above this, all has happened: survival is below rounding, or the count vast.
_EXHAUSTED = {"survival": 1 - _ROUNDING, "cdf": 1 - _ROUNDING, "cumulative_hazard": 25, "mean": 1e9}
_EXTREME_LOG_TIME = 100  # No data lie beyond it, so a NaN there does no harm.
_FEWEST_NUMBERS = 4  # on the grid, so that a quarter of them can be looked at
#: Values have levelled off if they keep this share over so many points at an end of the grid.
_LEVEL, _END_POINTS = 0.999, 200


def _trial_values(law: LawDefinition) -> list[Floats]:
    """Return parameters of moderate size, in rising and in falling order."""
    spread = np.linspace(-1, 1.1, len(law.parameters))
    points = [centre + tilt * spread for centre in (0.4, -0.7, 1.5) for tilt in (0.2, 1, -1)]
    return list(to_bounded(points, law.bounds))


def _require_law(law: LawDefinition, candidates: Sequence[Floats]) -> None:
    """Raise `InputError` unless a typed formula is a law for one of these parameters."""
    if law.name.isidentifier():  # a built-in, which is a law for all of them
        return
    with np.errstate(all="ignore"):
        if all(_fault(law, theta) for theta in candidates):
            theta = candidates[0]
            values = ", ".join(f"{n} = {v:.4g}" for n, v in zip(law.parameters, theta, strict=True))
            what = "mean function" if law.kind == "mean" else "distribution"
            raise InputError(
                f"{law.kind} '{law.name}' is no {what}: with {values}, {_fault(law, theta)}. "
                "Check the formula, its bounds and its support."
            )


def _fault(law: LawDefinition, theta: Floats) -> str | None:
    """Name a time on the grid at which the formula is no law, if there is one."""
    t = np.unique(to_bounded(_GRID[:, None], [law.support]))
    t = t[(law.support[0] < t) & (t < law.support[1])]
    shown = _formula_values(law, t, theta)
    probability = law.kind in ("survival", "cdf")
    # This rises from 0: to 1 if it is a probability, and to infinity if it is a cumulative hazard.
    rising = 1 - shown if law.kind == "survival" else shown
    top = 1 if probability else np.inf

    def at(places: Any) -> str:
        """Describe the one of these places whose time is the least extreme."""
        index = min(np.atleast_1d(places), key=lambda each: abs(np.log(t[each])))
        return f"{shown[index]:.6g} at t = {t[index]:.6g}"

    known = np.flatnonzero(~np.isnan(rising))
    wrong = np.flatnonzero((rising < -_ROUNDING) | (rising > top + _ROUNDING))
    if len(wrong):
        return f"it is {at(wrong)}, {'outside [0, 1]' if probability else 'below 0'}"

    # Where nothing has happened yet, or everything has, an overflow does no harm.
    early = np.flatnonzero(rising < _ROUNDING).max(initial=-1)
    late = np.flatnonzero(rising > _EXHAUSTED[law.kind]).min(initial=len(t))
    between = np.arange(len(t))[max(early - 3, 0) : late + 2]
    gaps = between[np.isnan(rising[between]) & (np.abs(np.log(t[between])) < _EXTREME_LOG_TIME)]
    if len(gaps) or len(known) < _FEWEST_NUMBERS:
        return f"it is {at(gaps if len(gaps) else np.arange(len(t)))}, which is not a number"

    highest = np.maximum.accumulate(rising[known])
    falls = known[rising[known] < highest * (1 - _ROUNDING) - _ROUNDING]
    if len(falls):
        peak = known[np.argmax(rising[known[known < falls[0]]])]
        lowest = falls[np.argmax(rising[falls] <= (rising[peak] + rising[falls].min()) / 2)]
        verb = "rises" if law.kind == "survival" else "falls"
        return f"it {verb} from {at(peak)} to {at(lowest)}"

    # A limit may be reached too slowly to be seen, so it is wrong only if the values have settled.
    first, last = known[0], known[-1]
    inward = min(_END_POINTS, len(known) // 4)
    if rising[first] > max(_ROUNDING, _LEVEL * rising[known[inward]]):
        return f"it is {at(first)}, but must start at {int(law.kind == 'survival')}"
    if law.kind == "mean":
        return None if rising[last] > 0 else f"it is still {at(last)}"
    left = 1 - rising if probability else np.exp(-rising)
    if left[last] > max(_ROUNDING, _LEVEL * left[known[-inward]]):
        end = {"survival": "fall to 0", "cdf": "rise to 1"}.get(law.kind, "grow without limit")
        return f"it is {at(last)}, but must {end}"
    return None


def _formula_values(law: LawDefinition, t: Floats, theta: Floats) -> Floats:
    """Evaluate the formula by its kernel, and literally where that finds no cumulative hazard."""
    values = {"t": t, **dict(zip(law.parameters, theta, strict=True))}

    def literal(node: Node) -> Any:
        if not node.operands:
            return values[node.name] if node.name else node.constant
        return OPERATIONS[node.operation].value(*map(literal, node.operands))

    cumulative = loading.value(law, LawKernel("H"), t, theta)
    by_kind = {"survival": np.exp(-cumulative), "cdf": -np.expm1(-cumulative)}
    compiled = by_kind.get(law.kind, cumulative)
    return np.where(np.isnan(compiled), literal(parse(law.formula)), compiled)
