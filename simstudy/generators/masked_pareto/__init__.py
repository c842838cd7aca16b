"""Pareto competing risks with masked causes, under progressive Type-II censoring."""

from simstudy.generators.masked_pareto.data import MaskedParetoData, ProgressiveTest

__all__ = ["MaskedParetoData", "ProgressiveTest"]
