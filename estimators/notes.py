"""Add notes to an estimate, and keep those that it has."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from simstudy.contract import Estimate


def annotated(estimate: Estimate, notes: Mapping[str, Any]) -> Estimate:
    """Return the estimate with further notes, each with the data sets that it concerns."""
    return replace(estimate, notes={**(estimate.notes or {}), **notes})
