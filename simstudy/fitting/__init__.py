"""Fit a user's own data by the estimators that the studies test."""

from simstudy.fitting.api import fit

__all__ = ["fit"]
