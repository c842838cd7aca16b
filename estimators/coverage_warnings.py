"""Notes on the rows of a fit whose intervals are known to cover less often than their level.

A study measures coverage itself, so only ``fit`` adds them. The models' pages give the figures
behind each rule: it marks data for which a 95% interval covered less than about 92%.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from simstudy.contract import Estimate

from .notes import annotated

HEAVY_PRIOR = "the prior weighs heavily, so the interval may undercover"
#: A shift of this many standard errors leaves a 95% interval 93%.
_HARMFUL_SHIFT = 0.4


def with_note(
    estimates: Mapping[str, Estimate], note: str, names: Iterable[str]
) -> dict[str, Estimate]:
    """Add the note to those of the named estimates that have an interval."""
    results = dict(estimates)
    for name in names:
        result = results[name]
        if np.any(np.asarray(result.lower, float) < np.asarray(result.upper, float)):
            results[name] = annotated(result, {note: np.array([True])})
    return results


def is_heavy(prior_shape: float, failures: float) -> bool:
    """Whether a gamma prior, which counts as ``prior_shape`` failures, can shift a rate by much.

    The rate's standard error is worth sqrt(failures). Less than one failure's worth did no harm in
    any design.
    """
    return bool(prior_shape >= max(1, _HARMFUL_SHIFT * np.sqrt(failures)))
