"""Estimators for masked Pareto competing risks under progressive Type-II censoring."""

from .bayes import ParetoBayes
from .mle import ParetoMLE

__all__ = ["ParetoBayes", "ParetoMLE"]
