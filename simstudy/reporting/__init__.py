"""HTML reports, and the plots in them."""

from simstudy.reporting.document import report

__all__ = ["report"]
