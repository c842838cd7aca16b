"""exp, log and their relatives on vectors, in plain arithmetic, right to the last few bits."""

import math
from collections.abc import Sequence

from simstudy.models.compiler.vectors import Value, bits_of, fused, where

# log 2 in two parts, the first with so few digits that its whole multiples are exact.
_LOG2_HEAD, _LOG2_TAIL = 0.693359375, -2.1219444005469058e-4
_ROUNDER = 1.5 * 2.0**52 + 1023  # Adding it leaves a whole number's exponent in the lowest bits.
_LEAST, _MOST = -708.0, 709.4  # Beyond them, exp is taken as 0 and infinity.
_ROOT_HALF = bits_of(math.sqrt(0.5))
_NEGLIGIBLE = -40.0  # the log of a number that 1 absorbs


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Evaluate rising powers by Estrin's scheme, whose steps the processor can overlap."""
    terms = [x.code.constant(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [fused(x, high, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def _exp_parts(x: Value) -> tuple[Value, Value]:
    """Return 2^k and e^r - 1, where x = k log 2 + r and |r| <= log(2) / 2."""
    rounded = fused(x, 1 / math.log(2), _ROUNDER)
    k = rounded - _ROUNDER
    r = fused(k, -_LOG2_TAIL, fused(k, -_LOG2_HEAD, x))
    series = polynomial(r, [1 / math.factorial(n) for n in range(2, 14)])
    return rounded.on_bits("shl", 52), fused(r * r, series, r)


def exp(x: Value) -> Value:
    """Return e^x."""
    power, rest = _exp_parts(x)
    return where(x < _LEAST, 0, where(x > _MOST, math.inf, fused(power, rest, power)))


def expm1(x: Value) -> Value:
    """Return e^x - 1."""
    power, rest = _exp_parts(x)
    return where(x < _LEAST, -1, where(x > _MOST, math.inf, fused(power, rest, power - 1)))


def log(x: Value, less_one: Value | None = None) -> Value:
    """Return log x as k log 2 + 2 atanh(s). Near 1 it uses x - 1, if that is known better."""
    tiny = x < 1e-300
    shifted = where(tiny, x * 2.0**100, x).on_bits("add", bits_of(1) - _ROOT_HALF)
    exponent = shifted.on_bits("lshr", 52).on_bits("or", bits_of(2.0**52))
    k = exponent - where(tiny, 2.0**52 + 1123, 2.0**52 + 1023)
    excess = shifted.on_bits("and", 2**52 - 1).on_bits("add", _ROOT_HALF) - 1
    if less_one is not None:
        excess = where(k.equals(0), less_one, excess)
    s = excess / (excess + 2)
    series = polynomial(s * s, [2 / n for n in range(3, 22, 2)])
    result = fused(k, math.log(2), fused(s, fused(s * s, series, -excess), excess))
    unusual = where(x.equals(0), -math.inf, where(x > 0, x, math.nan))
    return where((x > 0) & (x < math.inf), result, unusual)


def log1p(x: Value) -> Value:
    """Return log(1 + x)."""
    return log(x + 1, x)


def log1mexp(x: Value) -> Value:
    """Return log(1 - e^x)."""
    return log(-expm1(x), -exp(x))


def softplus(x: Value) -> Value:
    """Return log(1 + e^x)."""
    return where(x > 0, x, 0) + log1p(exp(-abs(x)))


def log_softplus(x: Value) -> Value:
    """Return log(log(1 + e^x))."""
    return where(x < _NEGLIGIBLE, x, log(softplus(x)))


def log_add(x: Value, y: Value) -> Value:
    """Return log(e^x + e^y)."""
    return where(x > y, x, y) + log1p(exp(where(x.equals(y), 0, -abs(x - y))))


def log_failure(x: Value) -> Value:
    """Return log(1 - exp(-e^x))."""
    return where(x < _NEGLIGIBLE, x, log1mexp(-exp(x)))


def other_tail(x: Value) -> Value:
    """Return log(-log(1 - exp(-e^x)))."""
    return where(-exp(x) < _NEGLIGIBLE, -exp(x), log(-log_failure(x)))


def exp_excess(x: Value) -> Value:
    """Return e^x - 1 - x."""
    series = polynomial(x, [1 / math.factorial(n) for n in range(2, 20)])
    return where(abs(x) < 1, x * x * series, expm1(x) - x)


def growth(k: int, rate: Value, end: Value) -> Value:
    """Return the integral of s^k exp(rate s) from 0 to ``end``: by parts, or by its series."""
    x = rate * end
    by_parts, power = expm1(x) / rate, end
    for n in range(1, k + 1):
        by_parts, power = (power * exp(x) - n * by_parts) / rate, power * end
    series = polynomial(x, [1 / (math.factorial(n) * (n + k + 1)) for n in range(19)])
    return where(abs(x) < 1, power * series, by_parts)
