"""From estimates to performance measures: results -> tallies that merge -> summary rows."""

from simstudy.measures.formulas import MEASURES

__all__ = ["MEASURES"]
