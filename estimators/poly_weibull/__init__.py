"""Estimators for lifetimes under competing Weibull risks whose causes are not seen."""

from .bayes import PolyWeibullBayes
from .mle import PolyWeibullMle
from .posterior import Component, Gompertz, Lomax, Posterior, Weibull
from .type2 import PolyWeibullType2

__all__ = [
    "Component",
    "Gompertz",
    "Lomax",
    "PolyWeibullBayes",
    "PolyWeibullMle",
    "PolyWeibullType2",
    "Posterior",
    "Weibull",
]
