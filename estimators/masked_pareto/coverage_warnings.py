"""Which intervals of one fitted test are known to undercover."""

from collections.abc import Mapping

import numpy as np

from simstudy.contract import Estimate, Floats, Ints
from simstudy.data.records.masked_pareto import MaskedParetoData

from ..coverage_warnings import HEAVY_PRIOR, is_heavy, with_note

#: These mark where the coverage in docs/models/masked_pareto.md falls: a count below the first,
#: or a standard error of log reliability above the second.
_ENOUGH_EVENTS = 10
_LARGEST_LOG_SE = 0.15
FEW_SEEN = (
    f"under {_ENOUGH_EVENTS} failures are seen to have this cause, so the interval may undercover"
)
FEW_TRIALS = (
    f"under {_ENOUGH_EVENTS} units were withdrawn, or spared, so the interval may undercover"
)
SKEWED = "too few failures for so low a reliability, so the interval may undercover"


def of_wald(estimates: Mapping[str, Estimate], data: MaskedParetoData) -> dict[str, Estimate]:
    """Note the Wald intervals that rest on small counts."""
    rare = [
        f"theta_{cause}"
        for cause, n in zip(data.causes, _seen(data), strict=True)
        if n < _ENOUGH_EVENTS
    ]
    results = with_note(estimates, FEW_SEEN, rare)
    if "p" in results and min(data.withdrawn[0], data.spared[0]) < _ENOUGH_EVENTS:
        results = with_note(results, FEW_TRIALS, ["p"])
    return with_note(results, SKEWED, _skewed(results, data))


def of_posterior(
    estimates: Mapping[str, Estimate], data: MaskedParetoData, a: Floats, shortest: bool
) -> dict[str, Estimate]:
    """Note the intervals that the prior can shift. Reliability takes all the causes' shifts."""
    causes = zip(data.causes, a, _seen(data), strict=True)
    names = [f"theta_{cause}" for cause, shape, seen in causes if is_heavy(shape, seen)]
    if is_heavy(a.sum(), data.failures[0]):
        names += [name for name in estimates if name.startswith("reliability")]
    results = with_note(estimates, HEAVY_PRIOR, names)
    return with_note(results, SKEWED, _skewed(results, data) if shortest else [])


def _seen(data: MaskedParetoData) -> Ints:
    """Count the failures known to have each cause. Masking hides nothing if there is only one."""
    return np.asarray(data.counts[0]) if len(data.causes) > 1 else data.failures


def _skewed(estimates: Mapping[str, Estimate], data: MaskedParetoData) -> list[str]:
    """Name the reliabilities whose log has a large standard error, -log(R) / sqrt(m)."""
    lowest = np.exp(-_LARGEST_LOG_SE * np.sqrt(data.failures[0]))
    reliabilities = (name for name in estimates if name.startswith("reliability"))
    return [name for name in reliabilities if np.any(estimates[name].estimate < lowest)]
