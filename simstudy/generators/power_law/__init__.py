"""Repairable systems whose causes of failure are power-law processes."""

from simstudy.generators.power_law.data import FailureLog, PowerLawData

__all__ = ["FailureLog", "PowerLawData"]
