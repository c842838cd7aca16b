"""Which intervals of a point estimator's fit are known to undercover."""

from collections.abc import Mapping

import numpy as np

from simstudy.contract import Estimate

from ..coverage_warnings import with_note
from .histories.scheme import HistoryScheme
from .problem import Problem

FEW_FAILURES = "few failures for each parameter, so the interval may undercover"
FEW_SYSTEMS = "a frailty with under 20 systems, so the interval may undercover"
LOOSE_RHO = "a Wald interval for a loosely held rho of ari may undercover"


def with_coverage_warnings(
    results: Mapping[str, Estimate], problem: Problem, interval: str
) -> dict[str, Estimate]:
    """Add the notes to one data set's results."""
    scheme, enough = problem.scheme, 10 if interval == "profile" else 20
    few = scheme.failures[0] < enough * len(problem.free)
    noted = with_note(results, FEW_FAILURES, results if few else ())
    if not isinstance(scheme, HistoryScheme):
        return noted
    if scheme.model.frailty and len(scheme.histories.fleet.end) < 20:
        noted = with_note(noted, FEW_SYSTEMS, results)
    wald = interval.endswith("wald") and scheme.model.repair_type == "ari" and "rho" in results
    if wald and np.asarray(results["rho"].se) > 0.05:
        noted = with_note(noted, LOOSE_RHO, ["rho"])
    return noted
