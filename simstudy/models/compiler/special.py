"""The normal and gamma functions on vectors."""

import math

from simstudy.models.compiler.elementary import exp, log, log1mexp, polynomial
from simstudy.models.compiler.vectors import Value, intrinsic, iterate, where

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
_LARGEST_SHAPE = 1e7  # The work grows with the root of the shape.


def log_normal_cdf(z: Value) -> Value:
    """Return log Phi(z)."""
    inverse = 1 / (abs(z) + 5)
    ratio = polynomial(1 - 10 * inverse, _NORMAL_TAIL) * inverse
    exponent = -0.5 * z * z
    tail, left = ratio * exp(exponent), z < 0
    logarithm = log(where(left, ratio, 1 - tail), where(left, ratio - 1, -tail))
    return logarithm + where(left, exponent, 0)


def log_gamma(k: int, x: Value) -> Value:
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


def power(x: Value, n: int) -> Value:
    """Return x^n for a whole n other than 0, by squaring."""
    if n < 0:
        return power(1 / x, -n)
    if n == 1:
        return x
    even = power(x * x, n // 2)
    return even * x if n % 2 else even


def log_gamma_tails(shape: Value, log_x: Value, order: int) -> tuple[list[Value], list[Value]]:
    """Return the logs of the gamma law's cdf and survival function.

    Each is a list of the value and ``order`` derivatives in the shape.
    """
    a, x = where(shape < _LARGEST_SHAPE, shape, math.nan), exp(log_x)
    low = x < a + 2
    lower, upper = _series(a, where(low, x, 0), order), _fraction(a, x, order)
    total, *slopes = (where(low, one, other) for one, other in zip(lower, upper, strict=True))

    # The nearer tail is x^a e^-x / Gamma(a) times that total, and the farther is the rest.
    near = [where(x > 1e300, -math.inf, a * log_x - x - log_gamma(0, a) + log(total))]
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


def _series(a: Value, x: Value, order: int) -> list[Value]:
    """Sum x^n / (a (a + 1) ... (a + n)), and its derivatives in a."""

    def step(base: Value, *state: Value) -> list[Value]:
        inverse = 1 / (base + 1)
        terms = [state[0] * (x * inverse)]
        for k in range(1, order + 1):  # Leibniz's rule on (a + n) term = x times the last term
            terms.append((state[k] * x - k * terms[-1]) * inverse)
        totals = [total + term for total, term in zip(state[order + 1 :], terms, strict=True)]
        return [base + 1, *terms, *totals]

    def going(_: Value, *state: Value) -> Value:
        return state[0] > 1e-17 * state[order + 1]

    first = [(-1) ** k * math.factorial(k) * power(a, -k - 1) for k in range(order + 1)]
    return iterate(step, going, a, *first, *first)[order + 2 :]


def _fraction(a: Value, x: Value, order: int) -> list[Value]:
    """Evaluate 1 / (x + 1 - a + 1 (a - 1) / (x + 3 - a + ...)), and its derivatives in a.

    It is summed from a depth at which the rest is below rounding, back to its start.
    """

    def step(n: Value, *tail: Value) -> list[Value]:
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
