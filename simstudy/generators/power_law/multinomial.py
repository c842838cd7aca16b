"""NumPy's multinomial draws, for many streams side by side in the processor's vector registers.

A multinomial is a chain of binomials, so one stream is slow. Here each lane follows its own PCG64
stream through the same methods as NumPy: inversion up to a mean of 30, and above that the BTPE
method of Kachitvichyanukul and Schmeiser (1988). Where rounding could decide a draw, the lane is
given up, and NumPy draws it. So the counts are always NumPy's own.

This is compiled: import it only where it is used.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from simstudy.compiled import compiled, inlined, kernel
from simstudy.compiled.elementary import log, rough_exp
from simstudy.contract import Floats, Ints, Mask

_LANES = 64
_INVERTED_MEAN = 30
_STEPS, _MOST_STEPS = 8, 96  # of an inversion: between looks at whether all lanes are done; in all
#: Further than this from a step of the distribution function, no rounding matters.
_MARGIN = 1e-8
_HIGH, _LOW = np.uint64(0x2360ED051FC65DA4), np.uint64(0x4385DF649FCCF645)  # PCG64's multiplier
_HALF, _HALF_MASK, _ONE = np.uint64(32), np.uint64(2**32 - 1), np.uint64(1)
#: The lanes' variables. In one record the compiler can see that they do not overlap.
_WORK = np.dtype(
    # The stream's state and increment; the next system's place among the weights and the counts.
    [(name, "u8", _LANES) for name in ("high", "low", "step_high", "step_low", "source", "target")]
    # The failures and the probability left; the next system's weight, and its chance of each.
    + [(name, "f8", _LANES) for name in ("left", "rest", "weight", "all_weights", "chance")]
    # An inversion's state, and the closest that any came to a step; a gap of 0 gives the lane up.
    + [(name, "f8", _LANES) for name in ("odds", "term", "excess", "count", "gap")],
    align=True,
)


def draw(seeds: list[list[int]], length: int, totals: Ints, weights: Floats, counts: Ints) -> Mask:
    """Share out ``totals`` (rows, causes) into ``counts`` (rows, causes, systems).

    Each run of ``length`` rows has a seed, and ``weights`` broadcast to the shape of the counts.
    Returns which runs are sure.
    """
    words = np.array([np.random.SeedSequence(seed).generate_state(4, np.uint64) for seed in seeds])
    sums = weights.sum(axis=-1)
    places = np.broadcast_to(np.arange(sums.size).reshape(sums.shape), totals.shape).copy()
    given = totals.copy(), places, weights.ravel(), sums.ravel(), counts
    sure = []
    for part in np.array_split(np.arange(len(seeds)), -(-len(seeds) // _LANES)):
        work = np.zeros(1, _WORK)
        _draw(words[part], part * length, length, *given, work)
        sure += (work["gap"][0, : len(part)] > _MARGIN).tolist()
    return np.array(sure)


@cache
def follows_numpy() -> bool:
    """Try both methods once, in case a later NumPy has changed its own."""
    totals, counts = np.arange(0, 400, 4)[:, None], np.empty((100, 1, 4), np.int64)
    draw([[1, 2]], 100, totals, np.ones((1, 1, 4)), counts)
    return np.array_equal(counts, np.random.default_rng([1, 2]).multinomial(totals, [0.25] * 4))


@kernel
def _draw(
    words: Any,
    firsts: Ints,
    length: int,
    totals: Ints,
    places: Ints,
    weights: Floats,
    sums: Floats,
    counts: Ints,
    work: Any,
) -> None:
    (rows, causes, systems), out, at = counts.shape, counts.ravel(), work[0]
    live, lanes = len(firsts), -(-len(firsts) // 8) * 8
    for lane in range(live):
        _seed(at, lane, words[lane])
    for offset in range(length):
        while live and firsts[live - 1] + offset >= rows:
            live -= 1
        for k in range(causes):
            for lane in range(live):
                row = firsts[lane] + offset
                at.source[lane] = places[row, k] * systems
                at.target[lane] = (row * causes + k) * systems
                at.left[lane], at.rest[lane] = totals[row, k], 1
                at.weight[lane], at.all_weights[lane] = (
                    weights[at.source[lane]],
                    sums[places[row, k]],
                )
            for j in range(systems - 1):
                _invert(at, lanes)
                for lane in range(live):
                    if at.count[lane] < 0:
                        _btpe(at, lane)
                    drawn = at.count[lane]
                    drawn = drawn if at.chance[lane] <= 0.5 else at.left[lane] - drawn
                    out[at.target[lane] + np.uint64(j)] = drawn
                    at.left[lane] -= drawn
                    at.weight[lane] = weights[at.source[lane] + np.uint64(j + 1)]
            for lane in range(live):
                out[at.target[lane] + np.uint64(systems - 1)] = at.left[lane]
                at.left[lane] = 0  # so that a lane idles once it has no more rows


@compiled
def _invert(at: Any, lanes: int) -> None:
    """Move on to the next system's chance, and draw the count of its less likely outcome.

    The count is -1 where its mean is too large for inversion.
    """
    for lane in range(lanes):
        share = at.weight[lane] / at.all_weights[lane]
        at.chance[lane] = chance = share / at.rest[lane]
        at.rest[lane] -= share
        p, n = min(chance, 1 - chance), at.left[lane]
        inverts = (n > 0) & (chance != 0) & (n * p <= _INVERTED_MEAN)
        at.count[lane] = -1.0 if n * p > _INVERTED_MEAN else 0.0
        at.odds[lane], at.excess[lane] = (p if inverts else 0.0), (1.0 if inverts else 0.0)
    for lane in range(lanes):
        at.excess[lane] *= _uniform(at, lane, at.excess[lane] > 0)
    for lane in range(lanes):
        p = at.odds[lane]
        at.term[lane], at.odds[lane] = rough_exp(at.left[lane] * log(1 - p)), p / (1 - p)
    step = 0
    while _take_terms(at, lanes, step) and step < _MOST_STEPS:
        step += _STEPS
    for lane in range(lanes):  # NumPy starts again ten SDs out, so give up well before that.
        mean = at.left[lane] * min(at.chance[lane], 1 - at.chance[lane])
        beyond = at.count[lane] - mean
        if (beyond > 9) & (beyond * beyond > 49 * (mean + 2)):
            at.gap[lane] = 0


@inlined
def _take_terms(at: Any, lanes: int, step: int) -> bool:
    """Take some terms from each lane's uniform number. Return whether any lane has some left."""
    going = 0
    for lane in range(lanes):
        term, excess, count, gap = at.term[lane], at.excess[lane], at.count[lane], at.gap[lane]
        odds = at.odds[lane]
        first = (at.left[lane] - step) * odds
        for i in range(_STEPS):
            excess -= term
            count += 1.0 if excess > 0 else 0.0
            gap = abs(excess) if abs(excess) < gap else gap
            term *= (first - i * odds) * (1 / (step + i + 1))
        at.term[lane], at.excess[lane], at.count[lane], at.gap[lane] = term, excess, count, gap
        going += excess > 0
    return going > 0


@compiled
def _btpe(at: Any, lane: int) -> None:
    """Draw from under a triangle, two parallelograms and two exponential tails, until accepted."""
    n, p = at.left[lane], min(at.chance[lane], 1 - at.chance[lane])
    q, peak = 1 - p, n * p + p
    mode = np.floor(peak)
    radius = np.floor(2.195 * math.sqrt(n * p * q) - 4.6 * q) + 0.5
    middle, height = mode + 0.5, 0.134 + 20.5 / (15.3 + mode)
    start, stop = middle - radius, middle + radius
    before, after = (peak - start) / (peak - start * p), (stop - peak) / (stop * q)
    left_rate, right_rate = before * (1 + before / 2), after * (1 + after / 2)
    body = radius * (1 + 2 * height)
    with_left = body + height / left_rate
    whole = with_left + height / right_rate
    while True:
        u = _uniform(at, lane, True) * whole
        v = _uniform(at, lane, True)
        if u <= radius:
            at.count[lane] = np.floor(middle - radius * v + u)
            return
        if u <= body:
            x = start + (u - radius) / height
            v = v * height + 1 - abs(mode - x + 0.5) / radius
        elif u <= with_left:
            x, v = start + math.log(v) / left_rate, v * (u - body) * left_rate
        else:
            x, v = stop - math.log(v) / right_rate, v * (u - with_left) * right_rate
        y = np.floor(x)
        if v > 1 or y < 0 or y > n:
            continue
        ratio, i = 1.0, min(y, mode)
        while i < max(y, mode):
            ratio *= (n - i) * p / ((i + 1) * q)
            i += 1
        ratio = ratio if y > mode else 1 / ratio
        # Far from the mode NumPy goes by Stirling's formula, which errs by under this share.
        doubt = 0.2 / (y + 1) + 0.2 / (n - y + 1) if abs(y - mode) > 20 else _MARGIN
        if abs(v - ratio) <= doubt * ratio:
            at.gap[lane] = 0
        if v <= ratio:
            at.count[lane] = y
            return


@compiled
def _seed(at: Any, lane: int, words: Any) -> None:
    at.step_high[lane] = words[2] << _ONE | words[3] >> np.uint64(63)
    at.step_low[lane] = words[3] << _ONE | _ONE
    at.low[lane] = at.step_low[lane] + words[1]
    at.high[lane] = at.step_high[lane] + words[0] + np.uint64(at.low[lane] < words[1])
    _uniform(at, lane, True)
    at.gap[lane] = 1


@inlined
def _uniform(at: Any, lane: int, advance: bool) -> float:
    """Return the next number of a lane's stream, whose state of 128 bits has two words."""
    high, low, step_low = at.high[lane], at.low[lane], at.step_low[lane]
    upper, lower = low >> _HALF, low & _HALF_MASK
    middle = upper * (_LOW & _HALF_MASK) + (lower * (_LOW & _HALF_MASK) >> _HALF)
    other = lower * (_LOW >> _HALF) + (middle & _HALF_MASK)
    carried = upper * (_LOW >> _HALF) + (middle >> _HALF) + (other >> _HALF)
    new_low = low * _LOW + step_low
    new_high = carried + high * _LOW + low * _HIGH + at.step_high[lane]
    new_high += np.uint64(new_low < step_low)
    at.high[lane], at.low[lane] = (new_high if advance else high), (new_low if advance else low)
    mixed, turn = new_high ^ new_low, new_high >> np.uint64(58)
    turned = mixed >> turn | mixed << (np.uint64(64) - turn & np.uint64(63))
    return float(np.int64(turned >> np.uint64(11))) * 2.0**-53
