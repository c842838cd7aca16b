"""Compiled sums along the lines of a lattice, on which the posterior is a smooth curve.

Nodes are listed line by line. ``ends`` marks the last of each line, and the nodes of posterior
number r are those from ``first[r]`` to ``first[r + 1]``.
"""

import math

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.jit import compiled, kernel

_HALF_WIDTH = 8  # of the finite-difference stencils, in nodes
#: A line's variance, in squared steps, is taken as at least this, for mass that is on one node.
_LEAST_VARIANCE = 0.3
#: If successive ratios of rises differ by a larger factor, a cubic through them could turn back.
_MONOTONE_RATIO = 5.0
#: A ratio of rises this near 1 is a straight line, for which the exponential's formula is 0 / 0.
_STRAIGHT = 1e-6


def _stencils() -> Floats:
    """Fit weights of w[j + d] - w[j - d] to what is exact for waves of three nodes or more.

    The first row turns the trapezoid sum up to node j into the integral. The second gives w'.
    """
    waves = 2.1 * np.cos(np.linspace(0, np.pi / 2, 40, endpoint=False))
    responses = 2 * np.sin(waves[:, None] * np.arange(1, _HALF_WIDTH + 1))
    exact = np.array([0.5 / np.tan(waves / 2) - 1 / waves, waves])
    return np.ascontiguousarray(np.linalg.lstsq(responses, exact.T)[0].T)


_STENCILS = _stencils()


@kernel
def integrate(
    weight: Floats, ends: Mask, first: Ints, below: Floats, slope: Floats, roughness: Floats
) -> None:
    """Write the mass of its line below each node and the density's slope there.

    A posterior's roughness is the amplitude of the shortest wave that its lines can hold. It is
    about the error that a lattice of twice the step would make.
    """
    for r in range(len(roughness)):
        start = first[r]
        for last in range(first[r], first[r + 1]):
            if not ends[last]:
                continue
            mass = moment = square = even = odd = 0.0
            for j in range(start, last + 1):
                correction = change = 0.0
                for d in range(1, _HALF_WIDTH + 1):
                    after = weight[np.uint64(j + d)] if j + d <= last else 0.0
                    before = weight[np.uint64(j - d)] if j - d >= start else 0.0
                    correction += _STENCILS[0, d - 1] * (after - before)
                    change += _STENCILS[1, d - 1] * (after - before)
                below[j], slope[j] = mass + weight[j] / 2 + correction, change
                z = j - start
                signed = weight[j] if z % 2 else -weight[j]
                mass += weight[j]
                moment += z * weight[j]
                square += z * z * weight[j]
                even, odd = even + signed, odd + z * signed
            below[last], start = mass, last + 1
            if mass > 0:  # The second part sees a wave that is 0 at the nodes themselves.
                centre = moment / mass
                variance = max(square / mass - centre * centre, _LEAST_VARIANCE)
                roughness[r] += math.hypot(even, (odd - centre * even) / (math.pi * variance))


@kernel
def distribution(
    y: Floats,
    curves: Floats,
    ends: Mask,
    first: Ints,
    rows: Ints,
    levels: Floats,
    out: Floats,
) -> None:
    """Add to ``out`` the cdf of y at a level, its density, and the weight at the cuts.

    ``curves`` holds for each node the mass below it, its weight, and the slope of that. There is a
    level, and a column of ``out``, for each posterior in ``rows``; -1 stands for none.
    """
    for n in range(len(rows)):
        if rows[n] < 0:
            continue
        level, start = levels[n], first[rows[n]]
        for j in range(first[rows[n]], first[rows[n] + 1]):
            under = y[np.uint64(j)] < level  # an unsigned index needs no check of its sign
            if ends[np.uint64(j)]:
                out[0, n] += curves[0, j] if under else 0.0
                start = j + 1
            elif under != (y[np.uint64(j + 1)] < level):
                inner = j > start and not ends[j + 1]
                before, after = (y[j - 1], y[j + 2]) if inner else (math.nan, math.nan)
                share, rise = _crossing(
                    before - level, y[j] - level, y[j + 1] - level, after - level
                )
                mass, height = _between(curves, j, share)
                out[0, n] += mass if under else -mass
                out[1, n] += height / abs(rise)
                out[2, n] += height


@compiled
def _crossing(before: float, left: float, right: float, after: float) -> tuple[float, float]:
    """Return where in (0, 1) a curve through the values at -1, 0, 1, 2 is 0, and its slope there.

    The curve is a cubic in s = (r^x - 1) / (r - 1), where r is the ratio of one rise to the last.
    So it is also exact for an exponential, as the logit of a small reliability is.
    """
    rise = right - left
    if not math.isfinite(rise):
        return 0.5, math.inf
    earlier, later = rise / (left - before), (after - right) / rise
    s, slope, r = -left / rise, rise, 1.0
    if earlier > 0 and later > 0 and 1 / _MONOTONE_RATIO < earlier / later < _MONOTONE_RATIO:
        r = math.sqrt(earlier * later)
        one, other = rise * (1 - r / earlier) / (1 + 1 / r), rise * (later / r - 1) / (1 + r)
        cube = (other - one) / (1 + r + 1 / r)
        square = one + cube * (1 / r - 1)
        linear = rise - square - cube
        for _ in range(3):
            slope = linear + s * (2 * square + 3 * s * cube)
            s = min(max(s - (left + s * (linear + s * (square + s * cube))) / slope, 0.0), 1.0)
    elif 0 < earlier < math.inf or 0 < later < math.inf:
        r = earlier if 0 < earlier < math.inf else later
    if abs(r - 1) < _STRAIGHT:
        return s, slope
    rate, grown = math.log(r), 1 + s * (r - 1)
    return math.log(grown) / rate, slope * rate * grown / (r - 1)


@compiled
def _between(curves: Floats, j: int, x: float) -> tuple[float, float]:
    """Return the mass below a point between two nodes, and its slope, by Hermite's quintic."""
    mass, height, slope = curves[0, j], curves[1, j], curves[2, j]
    a = curves[0, j + 1] - mass - height - slope / 2
    b, c = curves[1, j + 1] - height - slope, curves[2, j + 1] - slope
    third, fourth, fifth = 10 * a - 4 * b + c / 2, 7 * b - 15 * a - c, 6 * a - 3 * b + c / 2
    return (
        mass + x * (height + x * (slope / 2 + x * (third + x * (fourth + x * fifth)))),
        height + x * (slope + x * (3 * third + x * (4 * fourth + x * 5 * fifth))),
    )
