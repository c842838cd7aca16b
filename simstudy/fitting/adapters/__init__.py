"""The families of models that can be fitted to a table. A new one adds an `Adapter` here."""

from simstudy.fitting.adapters.general import ANY_INTENSITY, ANY_LAW
from simstudy.fitting.adapters.life_tests import LIFETIMES, PROGRESSIVE
from simstudy.fitting.adapters.power_law import REPAIRABLE

__all__ = ["ADAPTERS", "LIFETIMES", "PROGRESSIVE", "REPAIRABLE"]

ADAPTERS = (REPAIRABLE, LIFETIMES, PROGRESSIVE, ANY_LAW, ANY_INTENSITY)
