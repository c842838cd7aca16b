"""Estimators for power-law processes with competing or hierarchical causes."""

from .methods import PlpBarLev, PlpCmle, PlpJeffreys, PlpMle, PlpReference

__all__ = ["PlpBarLev", "PlpCmle", "PlpJeffreys", "PlpMle", "PlpReference"]
