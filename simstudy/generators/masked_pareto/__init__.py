"""Pareto competing risks with masked causes, under progressive Type-II censoring."""

from simstudy.generators.masked_pareto.data import MaskedParetoData, ProgressiveTest
from simstudy.generators.masked_pareto.generator import GammaPrior, MaskedPareto

__all__ = ["GammaPrior", "MaskedPareto", "MaskedParetoData", "ProgressiveTest"]
