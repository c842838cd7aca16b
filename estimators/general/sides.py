"""One-sided bounds, each of which is a limit of a two-sided interval at another level."""

from dataclasses import replace
from typing import Literal

import numpy as np

from simstudy.contract import Estimate

Side = Literal["both", "lower", "upper"]

_LEAST_LEVEL = 1e-9  # of the interval that stands for a bound at 50%


def two_sided(level: float, side: Side) -> float:
    """Return the level of the interval that has the bound as a limit."""
    return level if side == "both" else max(abs(2 * level - 1), _LEAST_LEVEL)


def one_sided(result: Estimate, level: float, side: Side) -> Estimate:
    """Keep the bound of an interval at the `two_sided` level, and make the other limit infinite."""
    if side == "both" or result.lower is None:
        return result
    bound = np.asarray(result.lower if (side == "lower") == (level >= 0.5) else result.upper)
    endless = np.where(np.isnan(bound), np.nan, np.inf)
    if side == "lower":
        return replace(result, lower=bound, upper=endless)
    return replace(result, lower=-endless, upper=bound)
