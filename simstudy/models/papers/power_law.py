"""Quantities derived from the shapes and expected counts, and their names."""

import math
from dataclasses import dataclass

import numpy as np

from simstudy.contract import Floats, at_time
from simstudy.data.records.causes import SYSTEM

TIMED = ("intensity", "mtbf", "reliability")
#: The best replacement period, of the whole system. Its ``time`` is the ratio of the costs.
PERIOD = "replacement_period"
NEVER = "never replace: the intensity does not rise enough for a replacement to pay"
# Newton's method for the log period is quadratic, so this last step leaves only rounding.
_LAST_STEP = 1e-9
_MAX_STEPS = 100


@dataclass(frozen=True)
class Estimand:
    """A quantity of a leaf, a node or the system: a monotone function of a sum over its leaves.

    >>> Estimand.parse("intensity_1.1@5.0")
    Estimand(quantity='intensity', node='1.1', time=5.0)
    >>> Estimand("reliability", time=4).name
    'reliability@4'
    """

    quantity: str
    node: str = SYSTEM
    time: float | None = None

    @classmethod
    def parse(cls, name: str) -> "Estimand":
        """Read a name; `ValueError` if it is not that of a derived estimand."""
        if name == "mu" or (name.startswith("mu_") and name != "mu_"):
            return cls("mu", name[3:])
        head, _, tail = name.rpartition("@")
        quantity, _, node = head.partition("_")
        try:
            time = float(tail)
        except ValueError:
            time = math.nan
        if head == PERIOD and 0 < time < math.inf:
            return cls(PERIOD, SYSTEM, time)
        if quantity not in TIMED or not 0 < time < math.inf:
            raise ValueError(
                f"'{name}' is not a derived estimand. Write mu, mu_CAUSE, or intensity, mtbf or "
                "reliability with an optional cause and a time above 0, as in intensity_1.1@5; "
                "or replacement_period@RATIO, for a repair that costs RATIO replacements."
            )
        return cls(quantity, node, time)

    @property
    def name(self) -> str:
        """The name of the parameter in results."""
        name = self.quantity if self.node == SYSTEM else f"{self.quantity}_{self.node}"
        return name if self.time is None else at_time(name, self.time)

    def log_terms(self, log_alpha: Floats, beta: Floats, end_time: float) -> Floats:
        """Return the logarithm of each leaf's term of the sum, elementwise.

        A replacement period is no sum. It comes as one term, for all leaves along the last axis.
        """
        if self.quantity == PERIOD:
            return math.log(end_time) + _log_period(log_alpha, beta, self.time or 0.0)[..., None]
        if self.time is None:
            return log_alpha if self.quantity == "alpha" else math.log(end_time) - log_alpha / beta
        log_mean = log_alpha + beta * (math.log(self.time) - math.log(end_time))
        if self.quantity == "reliability":
            return log_mean
        return log_mean + np.log(beta) - math.log(self.time)

    def value(self, log_sum: Floats) -> Floats:
        """Return the quantity, given the logarithm of the sum."""
        if self.quantity == "reliability":
            return np.exp(-np.exp(log_sum))
        return np.exp(-log_sum if self.quantity == "mtbf" else log_sum)

    def slope(self, log_sum: Floats) -> Floats:
        """Return the absolute derivative of `value`."""
        if self.quantity == "reliability":
            return np.exp(log_sum - np.exp(log_sum))
        return self.value(log_sum)


@np.errstate(all="ignore")
def _log_period(log_alpha: Floats, beta: Floats, ratio: float) -> Floats:
    """Solve sum((beta - 1) alpha exp(beta x)) = 1 / ratio for x; inf if no shape is above 1.

    The cost rate (1 + ratio H(t)) / t is least there, at x = log(t / T). Terms with smaller powers
    are negative and the others positive, so there is one root.
    """
    log_alpha, beta = np.broadcast_arrays(log_alpha, beta)
    logs = log_alpha + np.log(ratio * np.abs(beta - 1))
    rising = beta > 1
    x = np.where(rising, -logs / beta, np.inf).min(axis=-1)  # where one term alone would do
    x = np.where(np.isnan(logs).any(axis=-1), np.nan, x)
    if beta.shape[-1] == 1:
        return x
    low, high = np.full(x.shape, -np.inf), np.full(x.shape, np.inf)
    settled = ~np.isfinite(x)
    for _ in range(_MAX_STEPS):
        terms = logs + beta * x[..., None]
        # Newton's method on the logarithm of the positive terms over the negative ones.
        above = np.logaddexp.reduce(np.where(rising, terms, -np.inf), axis=-1, keepdims=True)
        below = np.logaddexp.reduce(np.where(rising, -np.inf, terms), -1, keepdims=True, initial=0)
        shares = np.where(rising, np.exp(terms - above), -np.exp(terms - below))
        step = (below - above)[..., 0] / np.sum(shares * beta, axis=-1)
        low, high = np.where(step > 0, x, low), np.where(step > 0, high, x)
        small = np.abs(step) < _LAST_STEP
        trusted = small | ((low < x + step) & (x + step < high))
        x = np.where(settled, x, np.where(trusted, x + step, (low + high) / 2))
        settled = settled | small
        if settled.all():
            break
    return x
