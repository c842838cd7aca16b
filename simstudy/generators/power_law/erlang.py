"""Draw Gamma(n, 1) for small whole n, exactly, from about one uniform number each.

NumPy's general sampler would be most of the cost of a replication. This is rejection from a table,
after Ahrens (1993): strips of equal area cover the density, and most of each lies wholly under it.
"""

import math
from functools import cache

import numpy as np
from scipy.special import gammaincc, gammainccinv, gammaln

from simstudy.contract import Floats, Ints

_STRIPS = 1024
_AREA = 1 / (_STRIPS - 12)  # the strips overshoot the density, by the area of fewer than 12
# Larger shapes, and fewer draws, do not repay a table. The draws depend on both limits.
_TABLED_SHAPES = 64
_LEAST_SIZE = 4096
_LOG_GAMMA = gammaln(np.arange(_TABLED_SHAPES))


def draw_erlang(rng: np.random.Generator, shapes: Ints) -> Floats:
    """Draw Gamma(shape, 1) for each of a vector of shapes; 0 where the shape is 0."""
    if len(shapes) < _LEAST_SIZE or (most := int(shapes.max())) >= _TABLED_SHAPES:
        return rng.standard_gamma(shapes)
    starts, widths, sure, stretch = _table(most // 8 * 8 + 8)
    # One uniform number gives both the strip and, by its fractional part, a height in it.
    heights = rng.random(len(shapes))
    heights *= _STRIPS
    strips = heights.astype(np.intp)
    heights -= strips
    strips += shapes * _STRIPS
    # Below the sure height the point is under the density, and its height serves as its position.
    values: Floats = stretch.take(strips, mode="clip")
    values *= heights
    values += starts.take(strips, mode="clip")
    rest = np.flatnonzero(heights >= sure.take(strips, mode="clip"))
    strips = strips[rest]
    values[rest] = _settle(rng, shapes[rest], starts[strips], widths[strips], heights[rest] * _AREA)
    return values


def _settle(
    rng: np.random.Generator, shapes: Ints, starts: Floats, widths: Floats, areas: Floats
) -> Floats:
    """Accept or reject the points above the sure height. A rejected one is drawn by NumPy."""
    values = np.maximum(starts + widths * rng.random(len(shapes)), 1e-300)
    density = np.exp((shapes - 1) * np.log(values) - values - _LOG_GAMMA[shapes])
    accepted = areas < density * np.abs(widths)
    # A strip without width stands for the tail beyond its start.
    tail = np.flatnonzero(widths == 0)
    tail = tail[areas[tail] < gammaincc(shapes[tail], starts[tail])]
    values[tail], accepted[tail] = gammainccinv(shapes[tail], areas[tail]), True
    values[~accepted] = rng.standard_gamma(shapes[~accepted])
    return values


@cache
def _table(shapes: int) -> Floats:
    """Return the start, signed width, sure height and width over that of every shape's strips."""
    return np.concatenate([_strips(shape) for shape in range(shapes)], axis=1)


@cache
def _strips(shape: int) -> Floats:
    if shape == 0:
        return np.tile([[0.0], [0.0], [1.0], [0.0]], _STRIPS)
    log_scale = math.lgamma(shape)

    def density(x: float) -> float:
        return math.exp((shape - 1) * math.log(x) - x - log_scale) if x > 0 else 0.0

    strips = []
    mode = shape - 1.0
    tail_start = float(gammainccinv(shape, _AREA))
    for direction in (-1, 1):  # outwards from the mode, so a strip is highest at its start
        x = mode
        height = density(mode) if mode else 1.0
        while (direction < 0 and x > 0) or (direction > 0 and x < tail_start):
            width = direction * _AREA / height
            sure = density(x + width) / height
            strips.append((x, width, sure, width / sure if sure else 0.0))
            x, height = x + width, height * sure
    strips.append((x, 0.0, 0.0, 0.0))
    table = np.tile([[1e6], [0.0], [0.0], [0.0]], _STRIPS)  # spare strips: tails without any mass
    table[:, : len(strips)] = np.transpose(strips)
    return table
