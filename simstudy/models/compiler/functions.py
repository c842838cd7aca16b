"""The elementary, normal and gamma functions on vectors, right to the last few bits."""

import math
from collections.abc import Sequence

from simstudy.models.compiler.vectors import Register, bits_of, fused, intrinsic, iterate, where

# log 2 in two parts, the first with so few digits that its whole multiples are exact
# (Cody and Waite, 1980).
_LOG2_HEAD, _LOG2_TAIL = 0.693359375, -2.1219444005469058e-4
_ROUNDER = 1.5 * 2.0**52 + 1023  # Adding it leaves a whole number's exponent in the lowest bits.
_HALF_PI_HEAD, _HALF_PI_TAIL = 1.5707963267341256, 6.077100506506192e-11  # likewise
_WHOLE = 1.5 * 2.0**52  # Adding it and taking it away rounds to a whole number.
_LEAST, _MOST = -708.0, 709.4  # Beyond them, exp is taken as 0 and infinity.
_ROOT_HALF = bits_of(math.sqrt(0.5))
_TINY = 1e-300  # Below it a number may be subnormal, so `log` first scales it by 2^100.
_NEGLIGIBLE = -40.0  # the log of a number that 1 absorbs


def polynomial(x: Register, coefficients: Sequence[float]) -> Register:
    """Evaluate rising powers by Estrin's scheme, whose steps the processor can overlap."""
    terms = [x.code.constant(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [fused(x, high, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def _exp_parts(x: Register) -> tuple[Register, Register]:
    """Return 2^k and e^r - 1, where x = k log 2 + r and |r| <= log(2) / 2."""
    rounded = fused(x, 1 / math.log(2), _ROUNDER)
    k = rounded - _ROUNDER
    r = fused(k, -_LOG2_TAIL, fused(k, -_LOG2_HEAD, x))
    series = polynomial(r, [1 / math.factorial(n) for n in range(2, 14)])
    return rounded.on_bits("shl", 52), fused(r * r, series, r)


def exp(x: Register) -> Register:
    """Return e^x."""
    power, rest = _exp_parts(x)
    return where(x < _LEAST, 0, where(x > _MOST, math.inf, fused(power, rest, power)))


def expm1(x: Register) -> Register:
    """Return e^x - 1."""
    power, rest = _exp_parts(x)
    return where(x < _LEAST, -1, where(x > _MOST, math.inf, fused(power, rest, power - 1)))


def log(x: Register, less_one: Register | None = None) -> Register:
    """Return log x as k log 2 + 2 atanh(s). Near 1 it uses x - 1, if that is known better."""
    tiny = x < _TINY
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


def log1p(x: Register) -> Register:
    """Return log(1 + x)."""
    return log(x + 1, x)


def log1mexp(x: Register) -> Register:
    """Return log(1 - e^x)."""
    return log(-expm1(x), -exp(x))


def softplus(x: Register) -> Register:
    """Return log(1 + e^x)."""
    return where(x > 0, x, 0) + log1p(exp(-abs(x)))


def log_softplus(x: Register) -> Register:
    """Return log(log(1 + e^x))."""
    return where(x < _NEGLIGIBLE, x, log(softplus(x)))


def log_add(x: Register, y: Register) -> Register:
    """Return log(e^x + e^y)."""
    return where(x > y, x, y) + log1p(exp(where(x.equals(y), 0, -abs(x - y))))


def log_failure(x: Register) -> Register:
    """Return log(1 - exp(-e^x))."""
    return where(x < _NEGLIGIBLE, x, log1mexp(-exp(x)))


def other_tail(x: Register) -> Register:
    """Return log(-log(1 - exp(-e^x)))."""
    return where(-exp(x) < _NEGLIGIBLE, -exp(x), log(-log_failure(x)))


def exp_excess(x: Register) -> Register:
    """Return e^x - 1 - x."""
    series = polynomial(x, [1 / math.factorial(n) for n in range(2, 20)])
    return where(abs(x) < 1, x * x * series, expm1(x) - x)


def growth(k: int, rate: Register, end: Register) -> Register:
    """Return the integral of s^k exp(rate s) from 0 to ``end``: by parts, or by its series."""
    x = rate * end
    by_parts, power = expm1(x) / rate, end
    for n in range(1, k + 1):
        by_parts, power = (power * exp(x) - n * by_parts) / rate, power * end
    series = polynomial(x, [1 / (math.factorial(n) * (n + k + 1)) for n in range(19)])
    return where(abs(x) < 1, power * series, by_parts)


def sine(x: Register, quarters: int = 0) -> Register:
    """Return sin(x + quarters pi / 2), from the series about the nearest multiple of pi."""
    turns = x * (1 / math.pi) + quarters / 2 + _WHOLE - _WHOLE
    halves = turns * 2 - quarters
    r = fused(halves, -_HALF_PI_TAIL, fused(halves, -_HALF_PI_HEAD, x))
    series = polynomial(r * r, [(-1) ** n / math.factorial(2 * n + 1) for n in range(12)])
    even = (turns * 0.5 + _WHOLE - _WHOLE).equals(turns * 0.5)
    return where(even, r * series, -r * series)


def arctan(x: Register) -> Register:
    """Return the arc tangent, from the series at a quarter of the angle."""
    beyond = abs(x) > 1
    z = where(beyond, 1 / x, x)
    for _ in range(2):
        z = z / (1 + intrinsic("sqrt", fused(z, z, 1)))
    angle = 4 * z * polynomial(z * z, [(-1) ** n / (2 * n + 1) for n in range(12)])
    return where(beyond, where(x > 0, math.pi / 2, -math.pi / 2) - angle, angle)


def arcsinh(x: Register) -> Register:
    """Return the inverse hyperbolic sine."""
    size = abs(x)
    inverse = 1 / size
    result = log1p(size + size / (inverse + intrinsic("sqrt", fused(inverse, inverse, 1))))
    return where(x < 0, -result, result)


# (z + 5) Phi(-z) exp(z^2 / 2) for z >= 0, interpolated at Chebyshev's points of (z - 5) / (z + 5).
_NORMAL_TAIL = (
    0.769193049750063, -0.6653825028900568, 0.49530561596998063, -0.31353315667128584,
    0.16502036617018967, -0.06911863870695671, 0.02079506680331947, -0.002993376760347635,
    -0.0007978694284287859, 0.0005448989774454378, -5.937558516344277e-05,
    -4.976236467508187e-05, 1.6680843519646194e-05, 3.979457180806132e-06,
    -2.768861633384181e-06, -3.337060351091711e-07, 4.3345610196177315e-07,
    3.87533092545406e-08, -6.740161180882785e-08, -7.0680456762835304e-09,
    9.268659041926676e-09, 1.3221029721513332e-09, -7.842796372949199e-10,
    -1.419192206432849e-10,
)  # fmt: skip
_BERNOULLI = {2: 1 / 6, 4: -1 / 30, 6: 1 / 42, 8: -1 / 30, 10: 5 / 66, 12: -691 / 2730, 14: 7 / 6}
_SHIFT = 12  # From here on, Stirling's series with those terms is exact to rounding.
_HUGE = 1e300  # Beyond it the upper tail is taken as 0, before x itself overflows.
_LAST_TERM = 1e-17  # as a share of a series' sum, which then absorbs it
_LARGEST_SHAPE = 3e7  # Beyond it, rounding spoils the second derivatives.


def log_normal_cdf(z: Register) -> Register:
    """Return log Phi(z)."""
    inverse = 1 / (abs(z) + 5)
    ratio = polynomial(1 - 10 * inverse, _NORMAL_TAIL) * inverse
    exponent = -0.5 * z * z
    tail, left = ratio * exp(exponent), z < 0
    logarithm = log(where(left, ratio, 1 - tail), where(left, ratio - 1, -tail))
    return logarithm + where(left, exponent, 0)


def log_gamma(k: int, x: Register) -> Register:
    """Return the k-th derivative of log Gamma(x), for x > 0."""
    z, steps = x + _SHIFT, [x + n for n in range(_SHIFT)]
    series = [b * math.factorial(n + k - 2) / math.factorial(n) for n, b in _BERNOULLI.items()]
    correction = polynomial(1 / (z * z), series) / power(z, k + 1)
    if k == 0:
        stirling = (z - 0.5) * log(z) - z + math.log(math.tau) / 2 + correction
        result = stirling - log(math.prod(steps[1:], start=x))
    else:
        leading = -log(z) if k == 1 else math.factorial(k - 2) / power(z, k - 1)
        poles = sum((1 / power(step, k) for step in steps), start=0.5 / power(z, k))
        result = (-1) ** k * (leading + math.factorial(k - 1) * poles + correction)
    return where(x > 0, result, math.nan)


def power(x: Register, n: int) -> Register:
    """Return x^n for a whole n other than 0, by squaring."""
    if n < 0:
        return power(1 / x, -n)
    if n == 1:
        return x
    even = power(x * x, n // 2)
    return even * x if n % 2 else even


def log_gamma_tails(
    shape: Register, log_x: Register, order: int
) -> tuple[list[Register], list[Register]]:
    """Return the logs of the gamma law's cdf and survival function.

    Each is a list of the value and ``order`` derivatives in the shape. The lower tail is summed as
    a series, and the upper as a continued fraction (Abramowitz and Stegun, 1964, section 6.5).
    """
    a, x = where(shape < _LARGEST_SHAPE, shape, math.nan), exp(log_x)
    low = x < a + 2
    lower, upper = _series(a, where(low, x, 0), order), _fraction(a, x, order)
    total, *slopes = (where(low, one, other) for one, other in zip(lower, upper, strict=True))

    # The nearer tail is x^a e^-x / Gamma(a) times that total, and the farther is the rest.
    near = [where(x > _HUGE, -math.inf, a * log_x - x - log_gamma(0, a) + log(total))]
    far = [log1mexp(near[0])]
    odds = exp(near[0] - far[0])
    if order >= 1:
        relative = slopes[0] / total
        near.append(log_x - log_gamma(1, a) + relative)
        far.append(-odds * near[1])
    if order >= 2:
        near.append(slopes[1] / total - relative * relative - log_gamma(2, a))
        far.append(-odds * (near[2] + near[1] * near[1]) - far[1] * far[1])
    pairs = list(zip(near, far, strict=True))
    return [where(low, n, f) for n, f in pairs], [where(low, f, n) for n, f in pairs]


def _series(a: Register, x: Register, order: int) -> list[Register]:
    """Sum x^n / (a (a + 1) ... (a + n)), and its derivatives in a."""

    def step(base: Register, *state: Register) -> list[Register]:
        inverse = 1 / (base + 1)
        terms = [state[0] * (x * inverse)]
        for k in range(1, order + 1):  # Leibniz's rule on (a + n) term = x times the last term
            terms.append((state[k] * x - k * terms[-1]) * inverse)
        totals = [total + term for total, term in zip(state[order + 1 :], terms, strict=True)]
        return [base + 1, *terms, *totals]

    def going(_: Register, *state: Register) -> Register:
        return state[0] > _LAST_TERM * state[order + 1]

    first = [(-1) ** k * math.factorial(k) * power(a, -k - 1) for k in range(order + 1)]
    return iterate(step, going, a, *first, *first)[order + 2 :]


def _fraction(a: Register, x: Register, order: int) -> list[Register]:
    """Evaluate 1 / (x + 1 - a + 1 (a - 1) / (x + 3 - a + ...)), and its derivatives in a.

    It is summed from a depth at which the rest is below rounding, back to its start.
    """

    def step(n: Register, *tail: Register) -> list[Register]:
        factor = n * (a - n)
        inverse = 1 / (x + 2 * n - 1 - a + factor * tail[0])
        result = [inverse]
        if order >= 1:
            slope = (n * tail[0] + factor * tail[1] - 1) * inverse
            result.append(-slope * inverse)
        if order >= 2:
            curvature = (2 * n * tail[1] + factor * tail[2]) * inverse
            result.append((2 * slope * slope - curvature) * inverse)
        return [n - 1, *result]

    whole = 2.0**52  # Adding it drops the fraction.
    depth = where(x >= a + 2, 12 + 110 / x + 4 * intrinsic("sqrt", a) + whole - whole, 0)
    zeros = [a.code.constant(0)] * (order + 1)
    return iterate(step, lambda n, *_: n > 0, depth, *zeros)[1:]
