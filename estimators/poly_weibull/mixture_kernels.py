"""The loops over mixture terms, compiled. Import this module only where it is used."""

from math import atan2, cos, exp, inf, log, log1p, pi, sin, sqrt
from typing import Any

import numpy as np

from simstudy.contract import Floats, Ints
from simstudy.models.jit import compiled, kernel

# With hazards scaled as `coefficients` asks, the posterior multiplies a coefficient by between
# about (e m)^-n and 1. Up to this n, one that underflows cannot matter, and logs are not needed.
_PLAIN_FAILURES = 150
# The Laplace inversion of Abate and Whitt (1995): the aliasing error is exp(-2 * _DAMPING), and
# Euler summation averages the last _AVERAGED + 1 partial sums.
_DAMPING = 11.5
_AVERAGED = 14
# A weight, or the log of a ratio of terms, that is lost in the rounding of a sum near 1.
_NEGLIGIBLE_WEIGHT = 1e-17
_NEGLIGIBLE_LOG = 40


@kernel
def multiply_in_logs(log_w: Floats, log_hazard: Floats, below: Ints, sizes: Ints) -> None:
    """Multiply a polynomial by ``sum_j hazard[k, j] * lambda_j`` for each failure k, in place.

    ``sizes[k]`` is the number of terms once failure k is in. New terms must hold -inf.
    """
    last = below.shape[1]
    for k in range(len(log_hazard)):
        for term in range(sizes[k] - 1, -1, -1):
            total = log_w[term] + log_hazard[k, last]
            for j in range(last):
                if below[term, j] >= 0:
                    other = log_w[below[term, j]] + log_hazard[k, j]
                    high, low = max(total, other), min(total, other)
                    total = high + log1p(exp(low - high)) if low > high - _NEGLIGIBLE_LOG else high
            log_w[term] = total


@kernel
def coefficients(log_hazard: Floats, failures: Ints, below: Ints, sizes: Ints) -> Floats:
    """Return each row's log coefficients W; shape (R, terms).

    ``log_hazard`` has shape (R, failures, m), with each h_j scaled by (a_j + n) / B_j.
    """
    last = below.shape[1]
    log_w = np.full((len(failures), len(below)), -inf)
    w, hazard = np.empty(len(below) + 1), np.empty(last + 1)  # w[-1] stays 0, for `below` of -1
    for row, n in enumerate(failures):
        if n > _PLAIN_FAILURES:
            log_w[row, 0] = 0.0
            multiply_in_logs(log_w[row], log_hazard[row, :n], below, sizes[1:])
            continue
        w[:] = 0.0
        w[0], log_unit = 1.0, 0.0
        for k in range(n):
            high = -inf
            for j in range(last + 1):
                high = max(high, log_hazard[row, k, j])
            for j in range(last + 1):
                hazard[j] = exp(log_hazard[row, k, j] - high)
            log_unit += high
            for term in range(sizes[k + 1] - 1, -1, -1):
                total = w[term] * hazard[last]
                for j in range(last):
                    total += w[below[term, j]] * hazard[j]
                w[term] = total
        for term in range(sizes[n]):
            if w[term] > 0:
                log_w[row, term] = log(w[term]) + log_unit
    return log_w


@kernel
def invert_at_one(
    weights: Floats, counts: Ints, failures: Ints, a: Floats, scale: Floats, rows: Ints
) -> Floats:
    """Return F(1), f(1) and f'(1) of X = sum_j scale_j G_j; shape (3, len(rows)).

    In each term the G_j are independent Gamma(a_j + i_j, 1), so X has the Laplace transform
    sum_i weight_i prod_j z_j^(a_j + i_j), with z_j = 1 / (1 + scale_j s). ``scale`` has one row
    for each of ``rows``, which picks from the other arrays.
    """
    risks = a.shape[1]
    result = np.zeros((3, len(rows)))
    kept, index = np.empty(len(counts)), np.empty((len(counts), risks), dtype=np.uint32)
    powers = np.ones((failures.max() + 1) * risks, dtype=np.complex128)  # z_j^i at i * risks + j
    for place, row in enumerate(rows):
        n = failures[row]
        terms = _gather(weights[row], counts, n, kept, index)
        # No term is narrower than a gamma of the total shape, whose transform has died out by here.
        plain = 12 + int(2 * sqrt(a[row].sum() + n))
        share, binomial = 1.0, 0.5**_AVERAGED
        for k in range(plain + _AVERAGED + 1):
            s = complex(_DAMPING, pi * k)
            log_size, angle = _DAMPING, pi * (k % 2)
            for j in range(risks):
                u, v = scale[place, j] * s.real, scale[place, j] * s.imag
                excess = u * (2 + u) + v * v
                log_size -= a[row, j] * log1p(excess) / 2
                angle -= a[row, j] * atan2(v, 1 + u)
                z = complex((1 + u) / (1 + excess), -v / (1 + excess))
                power = 1 + 0j
                for i in range(1, n + 1):
                    power *= z
                    powers[i * risks + j] = power
            polynomial = 0j
            for term in range(terms):
                product = powers[index[term, 0]]
                for j in range(1, risks):
                    product *= powers[index[term, j]]
                polynomial += complex(kept[term] * product.real, kept[term] * product.imag)
            value = polynomial * complex(cos(angle), sin(angle))
            value *= exp(log_size) * (share if k else 0.5)
            result[0, place] += (value / s).real
            result[1, place] += value.real
            result[2, place] += (value * s).real
            if k >= plain:
                share -= binomial
                binomial *= (_AVERAGED - (k - plain)) / (k - plain + 1)
    return result


@compiled
def _gather(weights: Floats, counts: Ints, failures: int, kept: Floats, index: Any) -> int:
    """List the terms that matter, with the places of their powers, and return how many."""
    last = counts.shape[1]
    terms = 0
    for term in range(len(weights)):
        if weights[term] > _NEGLIGIBLE_WEIGHT:
            rest = failures
            for j in range(last):
                index[terms, j] = counts[term, j] * (last + 1) + j
                rest -= counts[term, j]
            index[terms, last] = rest * (last + 1) + last
            kept[terms] = weights[term]
            terms += 1
    return terms
