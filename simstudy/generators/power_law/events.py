"""Draw the ends of failure-truncated systems, and failure times given their statistics."""

import numpy as np
from scipy.special import softmax

from simstudy.contract import Floats, Ints
from simstudy.data.records.history import EventHistory
from simstudy.data.records.power_law import PowerLawData

#: The most failures in a data set whose times are drawn.
MAX_EVENTS = 20_000_000
# Newton's method for an end time stops when the mean function is right to this relative error.
_TOLERANCE = 1e-10
_MAX_STEPS = 100


def draw_until_failure(
    rng: np.random.Generator, failures: Ints, alpha: Floats, beta: Floats, size: int
) -> tuple[Floats, Ints, Ints]:
    """Observe each system until its given number of failures, of any cause.

    Returns
    -------
    log_ends, last_causes : (size, systems)
    system_counts : (size, systems, causes)
    """
    # The system's mean function at its n-th failure is Gamma(n, 1).
    log_totals = np.log(rng.standard_gamma(failures, (size, len(failures))))
    log_ends = _invert_mean_function(log_totals, np.log(alpha), beta)
    log_means = np.log(alpha) + beta * log_ends[..., None]
    # The last failure picks its cause by intensity, the earlier ones by mean function.
    last = rng.multinomial(1, softmax(log_means + np.log(beta), axis=-1))
    earlier = rng.multinomial(failures - 1, softmax(log_means, axis=-1))
    return log_ends, last.argmax(axis=-1), earlier + last


def _invert_mean_function(log_totals: Floats, log_alpha: Floats, beta: Floats) -> Floats:
    """Solve log(sum(alpha exp(beta x))) = log_totals for x."""
    log_shares = log_alpha[:, None, None] - log_totals
    slopes = beta[:, None, None]
    # The left side is convex and increasing, so Newton's steps from above never overshoot.
    x: Floats = np.min(-log_shares / slopes, axis=0)
    for _ in range(_MAX_STEPS):
        shares = np.exp(log_shares + slopes * x)
        total = shares.sum(axis=0)
        x -= np.log(total) * total / (slopes * shares).sum(axis=0)
        if total.max() < 1 + _TOLERANCE:
            break
    return x


def draw_log(rng: np.random.Generator, data: PowerLawData, planned_ends: Floats) -> EventHistory:
    """Draw failure times that have exactly the statistics of a batch of one.

    Given n and S, the values log(end / time) of a cause are S times a flat Dirichlet vector.
    """
    if (total := int(data.counts.sum())) > MAX_EVENTS:
        raise ValueError(
            f"A data set has {total:,} failures, and times are drawn for at most {MAX_EVENTS:,}. "
            "Lower alpha or systems, or use batched estimators, which need no times."
        )
    per_system = data.system_counts[0].copy()
    last_causes = np.full(data.systems, -1) if data.last_causes is None else data.last_causes[0]
    ended = np.flatnonzero(last_causes >= 0)
    per_system[ended, last_causes[ended]] -= 1

    system, cause = np.divmod(
        np.repeat(np.arange(per_system.size), per_system.ravel()), len(data.causes)
    )
    spacings = rng.standard_exponential(len(cause))
    terms = spacings / np.bincount(cause, spacings)[cause] * data.log_sums[0, cause]
    system = np.concatenate([system, ended])
    cause = np.concatenate([cause, last_causes[ended]])
    terms = np.concatenate([terms, np.zeros(len(ended))])

    floats = np.finfo(float)
    end = planned_ends.copy()
    if data.log_ends is not None:
        with np.errstate(over="ignore"):
            reached = data.end_time * np.exp(data.log_ends[0, ended])
        end[ended] = reached.clip(floats.tiny, floats.max)
    time = np.maximum(end[system] * np.exp(-terms), floats.tiny)
    order = np.lexsort((time, system))
    return EventHistory(
        time[order],
        np.array(data.causes)[cause[order]],
        system[order],
        end,
        data.causes,
        failure_truncated=data.last_causes is not None,
        reference_time=data.end_time,
    )
