"""Read a user's table as it was really saved, or say what makes it ambiguous."""

from simstudy.data.files.sources import read_table
from simstudy.data.files.table import ReadOptions, Table

__all__ = ["ReadOptions", "Table", "read_table"]
