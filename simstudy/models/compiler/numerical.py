"""Roots, integrals and sums on vectors, for what has no closed form. Each lane adapts by itself."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from simstudy.contract import Floats
from simstudy.models.compiler import functions, jets
from simstudy.models.compiler.jets import Jet
from simstudy.models.compiler.vectors import Register, any_lane, clip, fused, iterate, where

FARTHEST = 708.0  # of an unbounded variable: exp overflows soon after
_MAX_STEPS = 300  # far more than bisection alone needs to close the bracket
#: In the log of the function, and in its variable. Newton's next step would be lost in rounding.
_RESIDUAL_TOLERANCE, _STEP_TOLERANCE = 1e-9, 1e-8
#: A Newton step must be shorter than this share of the last, or bisection may well be faster.
_CONTRACTION = 0.75
_RESOLUTION = 2e-16  # the relative width at which a bracket of floats has closed


def root(
    function: Callable[[Register], tuple[Register, Register]],
    target: Register,
    start: Register | float = 0,
) -> Register:
    """Return where a positive, rising function reaches a target. It gives its value and slope.

    This is Newton's method on the function's logarithm. A step that leaves the bracket, or is not
    much shorter than the last, gives way to bisection.
    """

    def step(x: Register, low: Register, high: Register, *more: Register) -> list[Register]:
        above, previous, left = more  # the value at high, the last step, and the steps left
        value, slope = function(x)
        # An overflow to NaN counts as above, unless a number has been seen further up.
        below = where(value.equals(value), value, where(above.equals(above), 0, math.inf)) < target
        low, high = where(below, x, low), where(below, high, x)
        above = where(below, above, value)
        excess = functions.log(value / target)
        move = -excess * value / slope
        converged = (abs(excess) < _RESIDUAL_TOLERANCE) & (abs(move) < _STEP_TOLERANCE)
        inside = (low < x + move) & (x + move < high)
        trusted = converged | (inside & (abs(move) < _CONTRACTION * previous))
        longest = 2 + abs(x)  # While one end of the bracket is far away, the steps only double.
        x = x + where(trusted, move, clip((low + high) / 2 - x, -longest, longest))
        finished = converged | (high - low < _RESOLUTION * longest)
        previous = where(trusted, abs(move), math.inf)
        return [x, low, high, above, previous, where(finished, 0, left - 1)]

    starts = map(target.code.constant, (start, -FARTHEST, FARTHEST, math.nan, math.inf))
    steps = where(target > 0, _MAX_STEPS, 0)
    return iterate(step, lambda *state: state[-1] > 0, *starts, steps)[0]


def _clenshaw_curtis(intervals: int) -> tuple[Floats, Floats]:
    """Return the nodes and weights on [0, 1] of Clenshaw and Curtis (1960)."""
    angles = np.linspace(0, np.pi, intervals + 1)
    degrees = np.arange(intervals + 1)
    integrals = [0 if k % 2 else 1 / (1 - k * k) for k in degrees]  # of Chebyshev's polynomials
    weights = np.linalg.solve(np.cos(np.outer(degrees, angles)), integrals)
    return (1 - np.cos(angles)) / 2, weights.round(15)  # LAPACK's last bits differ by machine


_NODES, _WEIGHTS = _clenshaw_curtis(16)
_COARSE_WEIGHTS = np.insert(_clenshaw_curtis(8)[1], range(1, 9), 0)  # on every second node
#: The rules may differ by this share of the integral. The finer one is then right to about its
#: square; at a kink, to about this.
_PANEL_TOLERANCE = 3e-8
_EXPONENT_ROUNDING = 1e-14  # Times the log of the integrand, it is the noise in the integrand.
_NEGLIGIBLE = 1e-20  # The integral ends where a whole panel at the present height adds this share.
_MOST_PANELS = 500
_WIDEST_SEARCH = 4.0  # of a panel, while the mass may still lie ahead and could be stepped over
_GROWTH, _FAST_GROWTH, _SHRINKAGE = 1.3, 2.2, 0.4  # of the width after a panel
_EASY = 1e-3  # A panel within this share of the tolerance allows the fast growth.
_LEAST_MASS = 1e-9  # While the integrand rises, errors count against at least this integral.


def log_integral(
    integrand: Callable[[Register], Jet],
    start: Register,
    direction: Register,
    height: Register,
    slope: Register,
) -> Jet:
    """Return the log of the integral of exp(``integrand``), from a start to either infinity.

    ``direction`` is 1 or -1; ``height`` and ``slope`` are the integrand's at the start. Panels are
    laid end to end, each as wide as two nested rules allow. The result is NaN if they never end.
    """
    code, zero = start.code, start.code.constant(0)
    falling = (slope * direction < 0) & (height > -math.inf)
    reference = where(falling | (height > 0), height, 0)  # by which it is divided, as a log
    floor = where(falling, 0, _LEAST_MASS)
    tolerance = _PANEL_TOLERANCE + _EXPONENT_ROUNDING * abs(reference)
    names = list(integrand(start).terms)

    def panel(x: Register, width: Register) -> list[Register]:
        """Return the first and last heights, the coarse sum, and the fine sum of each term."""
        with code.loop(*[zero] * (4 + len(names))) as nodes:
            number, first, _, coarse, *sums = nodes.state
            exponent = integrand(fused(direction * width, _entry(_NODES, number), x))
            jet = jets.exp(exponent - jets.constant(reference))
            # Where the value has underflowed, or overflowed on the way, it adds nothing.
            terms = [where(jet.value > 0, term, 0) for term in jet.listed(names)]
            weight = _entry(_WEIGHTS, number)
            nodes.repeat(
                any_lane(number < len(_NODES) - 1),
                number + 1,
                where(number.equals(0), terms[0], first),
                terms[0],
                fused(_entry(_COARSE_WEIGHTS, number), terms[0], coarse),
                *(fused(weight, term, total) for term, total in zip(terms, sums, strict=True)),
            )
        return nodes.state[1:]

    def step(left: Register, x: Register, width: Register, *totals: Register) -> list[Register]:
        first, last, coarse, *sums = panel(x, width)
        grown = [fused(width, each, total) for each, total in zip(sums, totals, strict=True)]
        error, allowed = width * abs(sums[0] - coarse), tolerance * (grown[0] + floor)
        accepted = error <= allowed
        x = where(accepted, fused(direction, width, x), x)
        ended = (last <= first) & (last * width < _NEGLIGIBLE * grown[0])
        empty = grown[0].equals(0) & (x * direction > FARTHEST)
        width *= where(accepted, where(error < _EASY * allowed, _FAST_GROWTH, _GROWTH), _SHRINKAGE)
        searching = (last > first) | grown[0].equals(0)
        return [
            where(accepted & (ended | empty), -1, left - 1),
            x,
            where(searching & (width > _WIDEST_SEARCH), _WIDEST_SEARCH, width),
            *(where(accepted, new, old) for new, old in zip(grown, totals, strict=True)),
        ]

    panels = where(abs(start) < math.inf, _MOST_PANELS, 0)
    width = where(falling, 1 / (1 + abs(slope) / 2), 1)
    state = iterate(step, lambda left, *_: left > 0, panels, start, width, *[zero] * len(names))
    ended, total = state[0] < 0, Jet.of(names, state[3:])
    result = jets.choose(total.value > 0, jets.log(total), jets.constant(code.constant(-math.inf)))
    return result + jets.constant(where(ended, reference, math.nan))


_NEGLIGIBLE_TERM = 1e-15  # as a share of the sum
#: An endless sum that has not ended by so many terms changes so slowly that the rest is its
#: integral to 1e-7, by the Euler-Maclaurin formula. A finite one may have many more.
_TERMS_BEFORE_INTEGRAL, _MOST_TERMS = 1024, 2**20


def log_sum(
    term: Callable[[Register], Jet], first: Register, last: Register, direction: Register
) -> Jet:
    """Return the log of the sum of exp(``term``) over the whole numbers from first to last.

    ``direction`` is 1 or -1, and ``last`` may be infinite. The result is NaN if it never ends.
    """
    code, zero = first.code, first.code.constant(0)
    opening = term(first)
    names = list(opening.terms)
    reference = where(abs(opening.value) < math.inf, opening.value, 0)
    reference = where(term(first + direction).value > reference, 0, reference)  # if it rises

    def step(left: Register, x: Register, previous: Register, *sums: Register) -> list[Register]:
        jet = jets.exp(term(x) - jets.constant(reference))
        terms = [where(jet.value > 0, each, 0) for each in jet.listed(names)]
        grown = [total + each for total, each in zip(sums, terms, strict=True)]
        # A zero may be followed by more, as where only the even numbers occur.
        negligible = (terms[0] <= previous) & (previous < _NEGLIGIBLE_TERM * grown[0])
        ended = negligible | ((last - x) * direction < 1)
        return [where(ended, -1, left - 1), x + direction, terms[0], *grown]

    endless = abs(last).equals(math.inf)
    allowed = where(endless, _TERMS_BEFORE_INTEGRAL, _MOST_TERMS)
    allowed = where(abs(first) < math.inf, where((last - first) * direction < 0, -1, allowed), 0)
    left, x, _, *sums = iterate(
        step, lambda left, *_: left > 0, allowed, first, code.constant(1), *[zero] * len(names)
    )

    def stretched(log_x: Register) -> Jet:
        return term(first + direction * functions.exp(log_x)) + jets.constant(log_x)

    start = where(endless & left.equals(0), functions.log(abs(x - first) - 0.5), math.nan)
    rest = log_integral(stretched, start, zero + 1, stretched(start).value, zero - 1)
    rest = jets.exp(rest - jets.constant(reference))
    total = Jet.of(names, sums)
    total = jets.choose(left < 0, total, total + rest)
    empty = jets.constant(code.constant(-math.inf))
    return jets.choose(total.value.equals(0), empty, jets.log(total) + jets.constant(reference))


def _entry(table: Sequence[float] | Floats, number: Register) -> Register:
    """Look a number up in a short table."""
    result = number.code.constant(0)
    for place, entry in enumerate(table):
        if entry:
            result = where(number.equals(place), float(entry), result)
    return result
