"""The sums of `likelihood`, compiled. Import this module only where it is used.

A sample is the arrays ``log_time`` and ``weight``, and ``log_failure``, ``repeats`` and ``width``.
Work arrays have the risks first, so that the loops over times are vectorised.
"""

import math
from functools import partial

import numpy as np

from simstudy.contract import Floats, Ints
from simstudy.models.jit import compiled, kernel
from simstudy.models.jit.elementary import exp, log

Arrays = tuple[Floats, Floats, Floats, Floats, Floats]
_LARGEST_EXPONENT = 700.0  # The exponential of its negative is nothing beside 1.
_LEAST_HAZARD = 1e-300  # Below it, near underflow, a hazard counts as 0.
_SUMS = {"contract", "reassoc"}  # so that sums are vectorised too


@partial(compiled, fastmath=_SUMS, forceinline=True)
def _time_moments(sample: Arrays, row: int, shape: float) -> tuple[float, float, float]:
    """Return log sum t^beta, and the mean and variance of log t under the weights t^beta."""
    log_time, weight = sample[0], sample[1]
    total = first = second = 0.0
    for i in range(log_time.shape[1]):
        power = weight[row, i] * exp(shape * log_time[row, i])
        total += power
        first += power * log_time[row, i]
        second += power * log_time[row, i] * log_time[row, i]
    return math.log(total), first / total, second / total - (first / total) * (first / total)


@compiled
def _inverse_exprel(x: float) -> float:
    """Return x / (exp(x) - 1), which is 1 at 0."""
    return x / math.expm1(x) if x > 0 else 1.0


@partial(kernel, fastmath=_SUMS)
def evaluate(sample: Arrays, rows: Ints, x: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the objective at each point, with its gradient and Hessian."""
    _, _, log_failure, repeats, width = sample
    size, risks, failures = x.shape[1], x.shape[1] // 2, log_failure.shape[1]
    value, gradient = np.zeros(len(x)), np.zeros((len(x), size))
    hessian = np.zeros((len(x), size, size))
    scores = np.empty((size, failures))
    moments = np.empty((risks, 3))  # each risk's shape, and its mean and variance of log t
    slope, second_slope = np.empty(failures), np.empty(failures)
    peak, hazard = np.empty(failures), np.empty(failures)
    first, second = np.empty(failures), np.empty(failures)  # D g'(D), -D^2 g''(D) of a term g(D)
    intervals = width.shape[1]  # as many as the failures, or 0 if all times are exact

    for r, row in enumerate(rows):
        for j in range(risks):  # log p
            shape = math.exp(x[r, risks + j])
            log_total, moments[j, 1], moments[j, 2] = _time_moments(sample, row, shape)
            moments[j, 0] = shape
            offset = x[r, risks + j] - log_total
            for i in range(failures):
                scores[j, i] = shape * log_failure[row, i] + offset
            for i in range(intervals):
                if width[row, i] > 0:
                    scores[j, i] += math.log(-math.expm1(-shape * width[row, i]) / shape)
            for i in range(failures):
                peak[i] = max(peak[i], scores[j, i]) if j else scores[j, i]
        for j in range(risks):
            for i in range(failures):
                scores[j, i] = exp(scores[j, i] - peak[i])
                hazard[i] = (hazard[i] if j else 0.0) + x[r, j] * scores[j, i]
        for i in range(failures):
            peak[i] += log(hazard[i]) if hazard[i] > _LEAST_HAZARD else -math.inf
            first[i] = second[i] = repeats[row, i]
        for i in range(intervals):
            if width[row, i] > 0:
                rise = min(math.exp(peak[i]), _LARGEST_EXPONENT)
                peak[i] = math.log(-math.expm1(-rise))
                first[i] *= _inverse_exprel(rise)
                second[i] = first[i] * (_inverse_exprel(rise) + rise)
        total = 0.0
        for i in range(failures):
            total += repeats[row, i] * peak[i] if repeats[row, i] else 0.0
        for j in range(risks):
            total -= x[r, j]
        value[r] = total

        for i in range(failures):
            hazard[i] = 1 / hazard[i] if repeats[row, i] else 0.0
        for j in range(risks):
            mu, shape, centre, variance = x[r, j], moments[j, 0], moments[j, 1], moments[j, 2]
            for i in range(failures):  # the first and second derivatives of log p in log beta
                slope[i] = 1 + shape * (log_failure[row, i] - centre)
                second_slope[i] = slope[i] - 1 - shape * shape * variance
            for i in range(intervals):
                spread = min(shape * width[row, i], _LARGEST_EXPONENT)
                slope[i] += _inverse_exprel(spread) - 1
                second_slope[i] += _inverse_exprel(spread) * (1 - spread - _inverse_exprel(spread))
            by_mu = cross = curvature = 0.0
            for i in range(failures):
                ratio = scores[j, i] * hazard[i]
                scores[j, i], scores[risks + j, i] = ratio, mu * ratio * slope[i]
                by_mu += first[i] * ratio
                cross += first[i] * ratio * slope[i]
                curvature += first[i] * ratio * (slope[i] * slope[i] + second_slope[i])
            gradient[r, j], gradient[r, risks + j] = by_mu - 1, mu * cross
            hessian[r, risks + j, j], hessian[r, risks + j, risks + j] = cross, mu * curvature
        for a in range(size):
            for b in range(a + 1):
                total = 0.0
                for i in range(failures):
                    total += second[i] * scores[a, i] * scores[b, i]
                hessian[r, b, a] = hessian[r, a, b] = hessian[r, a, b] - total
    return value, gradient, hessian
