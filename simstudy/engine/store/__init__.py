"""The results folder. `Folder` holds its whole protocol: claim it, add work, publish."""

from simstudy.engine.store.folder import Folder, load, read_manifest

__all__ = ["Folder", "load", "read_manifest"]
