"""Print a number to the digits that its Monte Carlo standard error supports."""

from math import floor, inf, isfinite, isnan, log10
from typing import NamedTuple

_MOST_DIGITS = 8
#: An MCSE below this share of its value is rounding error, not Monte Carlo error.
_ROUNDING = 1e-14
_SMALLEST_MCSE = 1e-300  # below it, powers of ten underflow
#: An MCSE whose leading digits are below this would round to 1, so it gets a second digit.
_TWO_DIGITS_BELOW = 1.95
#: Numbers with more digits than these, after or before the point, get an exponent.
_MOST_DECIMALS = 7
_MOST_WHOLE_DIGITS = 6
_LARGEST_FIXED = 1e9  # beyond it, a number gets an exponent even if decimals are asked for


class Printed(NamedTuple):
    """A value, its MCSE and the exact value ("" if unknown) as text."""

    value: str
    mcse: str
    exact: str


def printed(value: float, mcse: float, exact: float = float("nan")) -> Printed:
    """Round all three at the MCSE's first digit, or at its second if the first is 1.

    >>> printed(1.240137, 0.00162, 1.24)
    Printed(value='1.2401', mcse='0.0016', exact='1.2400')
    >>> printed(31_415_926.5, 420_000)
    Printed(value='3.14e7', mcse='0.04e7', exact='')
    """
    known = "" if isnan(exact) else plain(exact)
    if mcse < _ROUNDING * abs(value) < inf:
        mcse = 0
    if not (isfinite(value) and isfinite(mcse) and mcse > _SMALLEST_MCSE):
        return Printed(plain(value), plain(mcse, 2), known)
    last = floor(log10(mcse / _TWO_DIGITS_BELOW))
    first = floor(log10(max(abs(value), mcse)))
    if first - last >= _MOST_DIGITS:
        return Printed(plain(value, _MOST_DIGITS), plain(mcse, 1), known)
    power = 0 if last >= -_MOST_DECIMALS and first < _MOST_WHOLE_DIGITS else first

    def text(number: float) -> str:
        scaled = round(float(number) / 10.0**power, power - last)
        return f"{scaled:z.{max(power - last, 0)}f}" + (f"e{power}" if power else "")

    # An exact value of quite another magnitude would be a long row of digits.
    comparable = abs(exact) < 10.0 ** min(first + 3, 308)
    return Printed(text(value), text(mcse), text(exact) if comparable else known)


def fixed(value: float, mcse: float, exact: float = float("nan"), *, decimals: int) -> Printed:
    """Round all three to so many decimals, but never an MCSE to nothing.

    >>> fixed(1.240137, 0.00162, decimals=3), fixed(1.240137, 0.00162, decimals=2).mcse
    (Printed(value='1.240', mcse='0.002', exact=''), '0.002')
    """

    def text(number: float) -> str:
        return f"{number:z.{decimals}f}" if abs(number) < _LARGEST_FIXED else plain(number, 3)

    vanishes = mcse > _ROUNDING * abs(value) and float(text(mcse)) == 0
    error = plain(mcse, 1) if vanishes else text(mcse)
    return Printed(text(value), error, "" if isnan(exact) else text(exact))


def plain(number: float, digits: int = 5) -> str:
    """Print a number that has no error to go by.

    >>> plain(0.5), plain(1.234567e-9), plain(float("inf")), plain(float("nan"))
    ('0.5', '1.2346e-9', 'inf', 'n/a')
    """
    if isnan(number):
        return "n/a"
    mantissa, _, power = f"{number:z.{digits}g}".partition("e")
    return f"{mantissa}e{int(power)}" if power else mantissa


def percent(share: float) -> str:
    """Print a share to two digits, but never round it to all.

    >>> percent(0.0123), percent(0.997), percent(1), percent(12.3)
    ('1.2%', 'over 99%', '100%', '1,230%')
    """
    number = 100 * share
    text = f"{number:,.0f}" if 10 <= number < 1e6 else plain(number, 2)
    return "over 99%" if text == "100" and share < 1 else f"{text}%"


def with_minus(text: str) -> str:
    """Turn printed numbers' hyphens into minus signs."""
    return text.replace("-", "\N{MINUS SIGN}")


def decimals(text: str) -> int:
    """Count the characters after a printed number's whole part, to line up decimal points."""
    return len(text.lstrip("-0123456789")) if text[-1:].isdigit() and " " not in text else 0
