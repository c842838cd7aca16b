"""Repairable systems whose causes of failure are power-law processes."""

from simstudy.generators.power_law.data import FailureLog, PowerLawData
from simstudy.generators.power_law.generator import PowerLaw

__all__ = ["FailureLog", "PowerLaw", "PowerLawData"]
