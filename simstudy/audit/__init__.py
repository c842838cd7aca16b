"""Compare a paper's printed tables with simulation, cell by cell.

``published/`` holds a CSV of printed cells and a YAML description for each paper; see `Paper`.
"""

from simstudy.audit.reproducing import reproduce
from simstudy.audit.verdicts import counts

__all__ = ["counts", "reproduce"]
