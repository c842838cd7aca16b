"""exp, log and squares in plain arithmetic, so that the compiler can vectorise their loops.

A call to the C library keeps a loop scalar, and exp and log are most of a kernel's work.
"""

import math

import numpy as np

from simstudy.models.jit import inlined

# log 2 in two parts, the first with so few digits that its whole multiples are exact
# (Cody and Waite, 1980).
_LOG2_HEAD, _LOG2_TAIL = 0.693359375, -2.1219444005469058e-4
_LEAST, _MOST = -708, 709  # Between them, e^x is a normal float.
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest whole number in the lowest bits.
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
#: The polynomial that meets 2^r at the seven Chebyshev points of |r| <= 1 / 2.
_POWER_OF_TWO = (
    1.0,
    0.6931472067,
    0.24022650922,
    0.05550327227,
    0.00961805668,
    0.00134004282,
    0.00015461445,
)
_ATANH_SERIES = tuple(1 / power for power in range(19, 0, -2))


@inlined
def exp(x: float) -> float:
    """Return e^x as 2^k e^r with |r| <= log(2) / 2; 0 below -708 and infinity above 709."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    r = x - k * _LOG2_HEAD - k * _LOG2_TAIL
    total = 0.0
    for coefficient in _EXP_SERIES:
        total = total * r + coefficient
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return 0.0 if x < _LEAST else math.inf if x > _MOST else total * power


@inlined
def rough_exp(x: float) -> float:
    """Return e^x to eight digits, sooner than `exp`: few of its steps wait for each other."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    r = x * (1 / math.log(2)) - (rounded - _ROUNDER)
    c, r2 = _POWER_OF_TWO, r * r
    low, high = (c[0] + c[1] * r) + (c[2] + c[3] * r) * r2, (c[4] + c[5] * r) + c[6] * r2
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return 0.0 if x < _LEAST else math.inf if x > _MOST else (low + high * (r2 * r2)) * power


@inlined
def log(x: float) -> float:
    """Return log x as k log 2 + 2 atanh(s) with |s| < 0.18, for finite x > 1e-307 only."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (k << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    total = 0.0
    for coefficient in _ATANH_SERIES:
        total = total * (s * s) + coefficient
    return float(np.int32(k)) * math.log(2) + 2 * s * total


@inlined
def square(x: float) -> float:
    """Return x^2. numba compiles ``**`` once per process, with the options of its first user.

    Whether a power is fused with the next addition would then depend on what had run before.
    """
    return x * x
