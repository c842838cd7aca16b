"""Read a user's table as it was really saved, or say what makes it ambiguous."""

from simstudy.reading.options import ReadOptions
from simstudy.reading.sources import read_table
from simstudy.reading.table import Table

__all__ = ["ReadOptions", "Table", "read_table"]
