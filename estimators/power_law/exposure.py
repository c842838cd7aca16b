"""Systems that end at different times: their exposure, and the MLE of the shape.

The fleet expects alpha E(beta) failures of a cause, where E(beta) = sum of (end / T)^beta.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import exprel, logsumexp, ndtri

from simstudy.contract import Estimate, Floats, Ints
from simstudy.data.records.power_law import PowerLawData

from .closed_form import ALL_AT_END, NO_SHAPE, select

ONE_SIDED = "no failures: one-sided upper bound, which assumes no frailty"
#: `interpolate` takes this many cells for a range of beta as wide as its mean, up to a limit.
_SPACINGS_PER_MEAN = 24
_MOST_SPACINGS = 64
#: The spacing in log beta of `interpolate_widely`.
_LOG_SPACING = 0.05
#: exp overflows a little beyond this.
_LARGEST_EXPONENT = 700
#: Systems times shapes in one array: 8 MB.
_ELEMENTS_AT_ONCE = 2**20


def log_exposure(beta: Floats, log_ends: Floats) -> Floats:
    """Return log E(beta). ``log_ends`` has the systems on its last axis, which ``beta`` lacks."""
    latest = log_ends.max(axis=-1)
    weights = np.exp(beta[..., None] * (log_ends - latest[..., None]))
    return np.asarray(beta * latest + np.log(weights.sum(axis=-1)))


def exposure_slopes(beta: Floats, log_ends: Floats) -> tuple[Floats, Floats]:
    """Return the first two derivatives of `log_exposure`: a weighted mean and variance."""
    weights = np.exp(beta[..., None] * log_ends - log_exposure(beta, log_ends)[..., None])
    mean = np.sum(weights * log_ends, axis=-1)
    return mean, np.sum(weights * np.square(log_ends - mean[..., None]), axis=-1)


def exposure_with_slopes(data: PowerLawData, beta: Floats) -> tuple[Floats, Floats, Floats]:
    """Return log E(beta) and its two derivatives for each replication, whose ends are unequal.

    An observation window adds stop^beta - start^beta to E.
    """
    if data.log_windows is None:
        log_ends = np.asarray(data.log_ends)
        return log_exposure(beta, log_ends), *exposure_slopes(beta, log_ends)
    return _of_windows(beta, data.log_windows)


def _of_windows(beta: Floats, log_windows: Floats) -> tuple[Floats, Floats, Floats]:
    start, stop = log_windows[:, 0], log_windows[:, 1]
    b = beta[:, None]
    spread = np.minimum(b * (stop - start), _LARGEST_EXPONENT)
    share = 1 / exprel(spread)
    logs = b * stop + np.log(-np.expm1(-spread))
    total = logsumexp(logs, axis=1)
    weights, slopes = np.exp(logs - total[:, None]), stop + share / b
    mean = np.sum(weights * slopes, axis=1)
    curvatures = np.square(slopes - mean[:, None]) - share * (spread + share) / b**2
    return total, mean, np.sum(weights * curvatures, axis=1)


def interpolate(function: Callable[[Floats], Floats], beta: Floats, systems: int) -> Floats:
    """Evaluate a nearly linear sum over the systems at thousands of draws of beta, cheaply."""
    least, most = float(beta.min()), float(beta.max())
    mean = beta.sum() / beta.size
    spacings = min(int(_SPACINGS_PER_MEAN * (most - least) / mean), _MOST_SPACINGS) + 2
    nodes = np.arange(spacings + 1) * ((most - least) / spacings) + least
    nodes[-1] = most
    cells = ((beta - least) * (spacings / (most - least) if most > least else 0)).astype(np.int64)
    return _on_chords(nodes, evaluate(function, nodes, systems), cells, beta)


def interpolate_widely(function: Callable[[Floats], Floats], beta: Floats, systems: int) -> Floats:
    """Like `interpolate`, for draws that may span orders of magnitude: nodes are 5% apart."""
    cells = np.log(beta)
    least = cells.min()
    cells = ((cells - least) / _LOG_SPACING).astype(np.int64)
    nodes = np.exp(least + _LOG_SPACING * np.arange(cells.max() + 2))
    return _on_chords(nodes, evaluate(function, nodes, systems), cells, beta)


def _on_chords(nodes: Floats, values: Floats, cells: Ints, x: Floats) -> Floats:
    """Interpolate linearly, where the cell of each x is known."""
    slopes = (values[1:] - values[:-1]) / np.maximum(nodes[1:] - nodes[:-1], np.finfo(float).tiny)
    intercepts = values[:-1] - slopes * nodes[:-1]
    return np.asarray(intercepts.take(cells, mode="clip") + slopes.take(cells, mode="clip") * x)


def evaluate(function: Callable[[Floats], Floats], nodes: Floats, systems: int) -> Floats:
    """Evaluate a sum over the systems at a vector of shapes, in little memory."""
    if systems * len(nodes) < _ELEMENTS_AT_ONCE:
        return function(nodes)
    return np.concatenate([function(node) for node in nodes[:, None]])


def bound_without_failures(data: PowerLawData, level: float) -> Floats:
    """Return the exact upper bound on the alpha of a cause that never occurred, per replication.

    Only systems observed up to T count, so that it holds whatever the shape.
    """
    systems = data.systems if data.log_ends is None else np.sum(data.log_ends >= 0, axis=1)
    if data.log_windows is not None:  # and those only if they were observed from new
        systems = np.sum(np.isinf(data.log_windows[:, 0]) & (data.log_windows[:, 1] >= 0), axis=1)
    with np.errstate(divide="ignore"):
        return np.full(len(data), -np.log1p(-level) / systems, dtype=np.float64)


def maximise_shape(
    data: PowerLawData, log_ends: Floats, cause: int | None, level: float
) -> Estimate:
    """Return the MLE of beta, with its Wald interval, for one cause or with None for all."""
    from scipy.optimize.elementwise import find_root

    latest = log_ends.max(axis=1, keepdims=True)
    log_ends = log_ends - latest
    windows = None if data.log_windows is None else data.log_windows - latest[:, :, None]

    def slopes(beta: Floats, row: Ints | slice) -> tuple[Floats, Floats]:
        if windows is None:
            return exposure_slopes(beta, log_ends[row])
        return _of_windows(beta, windows[row])[1:]

    cells = data.system_counts.sum(axis=2) if cause is None else data.system_counts[:, :, cause]
    n = select(data.counts, cause)
    log_sums = select(data.log_sums, cause) - np.sum(cells * log_ends, axis=1)
    rows = np.flatnonzero(log_sums > 0)

    def score(ratio: Floats, row: Ints) -> Floats:
        """The score over S, at beta = ratio n / S."""
        scale = n[row] / log_sums[row]
        return np.asarray(1 / ratio - 1 - scale * slopes(ratio * scale, row)[0])

    beta = np.full(len(data), np.nan)
    if len(rows):
        # -beta times the slope of log E is between 0 and log(systems), which brackets the root.
        # A late start can bring it as low as 0, and then there is no maximum.
        bracket = (0.5, 2 + np.log(data.systems)) if windows is None else (1e-6, 100.0)
        root = find_root(score, bracket, args=(rows,))
        beta[rows] = np.where(root.status == -1, np.nan, root.x) * n[rows] / log_sums[rows]
    se = beta / np.sqrt(n * (1 + beta**2 * slopes(beta, slice(None))[1]))
    margin = -ndtri((1 - level) / 2) * se
    notes = {
        NO_SHAPE: n == 0,
        ALL_AT_END: (n > 0) & (log_sums == 0),
    }
    if windows is not None:
        notes[f"{NO_SHAPE}: the likelihood rises as it nears 0"] = (log_sums > 0) & np.isnan(beta)
    return Estimate(beta, se, beta - margin, beta + margin, notes if np.isnan(beta).any() else None)
