"""The kinds of data set that can be read from a table. A new model adds a module and an entry."""

from simstudy.fitting.kinds.lifetimes import LIFETIMES
from simstudy.fitting.kinds.progressive import PROGRESSIVE
from simstudy.fitting.kinds.repairable import REPAIRABLE

#: In the order in which they are tried on a table's columns.
KINDS = (PROGRESSIVE, LIFETIMES, REPAIRABLE)

__all__ = ["KINDS", "LIFETIMES", "PROGRESSIVE", "REPAIRABLE"]
