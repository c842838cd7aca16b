"""The built-in `estimators` package, under a name that a user's estimators.py cannot hide."""

from pathlib import Path

__path__ = [str(Path(__file__).resolve().parent.parent / "estimators")]
