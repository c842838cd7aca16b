"""Repairable systems with any intensity, imperfect repair and maintenance.

The general estimators draw with this code for their bootstraps and forecasts.
"""

from simstudy.generators.repairable.drawing import Explosion
from simstudy.generators.repairable.generator import Repairable
from simstudy.generators.repairable.observation import (
    LEAST_VARIANCE,
    continued,
    observed_plan,
    redraw,
)

__all__ = ["LEAST_VARIANCE", "Explosion", "Repairable", "continued", "observed_plan", "redraw"]
