"""Repairable systems whose causes of failure are power-law processes."""

from simstudy.data.records.history import EventHistory
from simstudy.data.records.power_law import PowerLawData
from simstudy.generators.power_law.generator import PowerLaw

FailureLog = EventHistory

__all__ = ["FailureLog", "PowerLaw", "PowerLawData"]
