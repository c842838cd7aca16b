"""The results folder: its manifest, its stored work, and the tables made from that."""

from simstudy.store.manifest import read_manifest
from simstudy.store.tables import load

__all__ = ["load", "read_manifest"]
