"""Each performance measure and its Monte Carlo standard error (MCSE), from a tally.

The measures follow Morris, White and Crowther (2019). Where their MCSE assumes normal errors, ours
uses the sample's fourth moments.
"""

from collections.abc import Iterator
from math import inf, isfinite, nan, sqrt
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from simstudy.measures.moments import Joint, Moments, Pairs
    from simstudy.measures.tally import ParameterTally

MEASURES = {
    "mean": "mean of the estimates or values",
    "sd": "standard deviation of the values",
    "share": "share of the replications in which this was chosen",
    "bias": "mean of estimate minus truth",
    "mre": "mean of estimate over truth; its target is 1",
    "relative_bias": "mean of error over truth",
    "mse": "mean squared error",
    "rmse": "root mean squared error",
    "empirical_se": "standard deviation of the errors",
    "model_se": "root mean square of the reported standard errors",
    "coverage": "share of intervals that hold the truth",
    "miss_below": "share of intervals wholly below the truth",
    "miss_above": "share of intervals wholly above the truth",
    "width": "mean width of the intervals",
    "mean_lower": "mean lower limit",
    "mean_upper": "mean upper limit",
    "rejection_rate": "share of p-values below 1 - level, or of intervals without the null value",
    "failure_rate": "share of the run in which no estimate came back",
    "mse_ratio": "mean squared error over that of the baseline estimator",
    "mae": "mean absolute error",
    "interval_score": "mean width, plus 2 / (1 - level) times the mean distance of a miss",
    "precision_factor": "mean square root of the upper over the lower limit",
    "relative_precision": "percent by which 1 / variance exceeds that of the baseline estimator",
    "relative_error_model_se": "percent by which the model SE exceeds the empirical SE",
    "median_bias": "median of estimate minus truth",
    "median_absolute_error": "median of the absolute errors",
    "bias_eliminated_coverage": "share of intervals that hold the truth plus the bias",
}
#: These are tallied only if a study asks for them.
ON_REQUEST = frozenset(
    {"mae", "interval_score", "precision_factor", "relative_precision", "relative_error_model_se"}
)
#: These come from kept estimates.
FROM_KEPT = frozenset({"median_bias", "median_absolute_error", "bias_eliminated_coverage"})
PAIRED = ("mse_ratio", "relative_precision")
SHARES = frozenset(
    {"coverage", "miss_below", "miss_above", "bias_eliminated_coverage"}
    | {"rejection_rate", "failure_rate", "share"}
)
#: These cannot be negative.
SPREADS = frozenset(
    {"mse", "rmse", "empirical_se", "model_se", "width", "mse_ratio", "median_absolute_error"}
    | {"sd", "mae", "interval_score", "precision_factor"}
)
#: The series in a tally's ``tails`` that each measure averages, and to what power.
AVERAGED = {
    "mean": [("estimate", 1)],
    "bias": [("error", 1)],
    "mre": [("relative", 1)],
    "relative_bias": [("relative", 1)],
    "mse": [("error", 2)],
    "rmse": [("error", 2)],
    "empirical_se": [("error", 2)],
    "model_se": [("variance", 2)],
    "width": [("width", 1)],
    "mean_lower": [("lower", 1)],
    "mean_upper": [("upper", 1)],
    "mse_ratio": [("error", 2), ("paired", 2)],
    "sd": [("value", 2)],
    "mae": [("error", 1)],
    "relative_precision": [("error", 2), ("paired", 2)],
    "relative_error_model_se": [("error", 2), ("variance", 2)],
}

_ROUNDING = 1e-13  # relative; variances that agree so closely are of the same estimates


class Figure(NamedTuple):
    """A measure's value, its MCSE, and the number of replications behind it."""

    value: float
    mcse: float
    n: int


def share(hits: int, n: int) -> Figure:
    return Figure(hits / n, sqrt(hits * (n - hits) / n**3), n)


def is_own_baseline(paired: "Pairs | None") -> bool:
    """Tell whether the squared errors are the baseline's, so that their ratio is 1 for certain."""
    if paired is None:
        return False
    mine, theirs, _ = paired
    return mine.mean == theirs.mean and (mine.m2 == theirs.m2 or not isfinite(mine.m2))


def figures(tally: "ParameterTally", replications: int) -> Iterator[tuple[str, Figure]]:
    """Yield every measure that the tally can give, but for the shares of choices."""
    found = {key: moments for key, moments in tally.moments.items() if moments.n}
    counts = tally.counts
    if error := found.get("error"):
        yield "mean", _mean(found["estimate"])
        yield "bias", _mean(error)
        if not counts["zero_truths"] and "relative" in found:
            relative = _mean(found["relative"])
            yield "mre", relative._replace(value=1 + relative.value)
            yield "relative_bias", relative
        yield "mse", _mean(error.squared())
        yield "rmse", _root_mean(error.squared())
        if error.n > 1:
            yield "empirical_se", _sd(error)
    elif values := found.get("value"):
        yield "mean", _mean(values)
        if values.n > 1:
            yield "sd", _sd(values)
    if "variance" in found:
        yield "model_se", _root_mean(found["variance"])
    if intervals := counts.get("intervals"):
        yield "coverage", share(intervals - counts["missed"], intervals)
        yield "miss_below", share(counts["below"], intervals)
        yield "miss_above", share(counts["above"], intervals)
    for measure, key in ("width", "width"), ("mean_lower", "lower"), ("mean_upper", "upper"):
        if key in found:
            yield measure, _mean(found[key])
    if counts.get("tests"):
        yield "rejection_rate", share(counts["rejected"], counts["tests"])
    elif "p_value" in found:
        yield "rejection_rate", share(counts["significant"], found["p_value"].n)
    given = tally.moments["error"].n + counts.get("answers", 0)
    yield "failure_rate", share(replications - given, replications)
    if tally.paired and tally.paired.second.mean > 0:
        yield "mse_ratio", _mse_ratio(tally.paired)
    yield from _on_request(tally)


def _on_request(tally: "ParameterTally") -> Iterator[tuple[str, Figure]]:
    for key, loss in tally.moments.items():
        kind, _, measure = key.partition(":")
        if kind == "loss" and (n := loss.n + tally.counts[key]):
            yield measure, _mean(loss) if n == loss.n else Figure(inf, nan, n)
    for measure, joint in tally.joints.items():
        if joint.n > 1 and joint.sums[2, 0] > 0:
            if measure == "relative_precision":
                yield measure, _relative_precision(joint)
            else:
                yield measure, _relative_error_model_se(joint)


def _mean(moments: "Moments") -> Figure:
    return Figure(moments.mean, moments.mcse, moments.n)


def _root_mean(squares: "Moments") -> Figure:
    root = sqrt(squares.mean)
    return Figure(root, squares.mcse / (2 * root) if root else squares.mcse, squares.n)


def _sd(error: "Moments") -> Figure:
    # With the sample's own kurtosis: the usual formula assumes 3, and is far off for skewed errors.
    kurtosis = error.n * (error.m4 / error.m2) / error.m2 if error.m2 else 1
    return Figure(error.sd, error.sd / 2 * sqrt(max(kurtosis - 1, 0) / error.n), error.n)


def _mse_ratio(paired: "Pairs") -> Figure:
    a, b, cross = paired
    if is_own_baseline(paired):
        return Figure(1.0, 0.0, a.n)
    # Delta method: the ratio's error is that of the mean of a - ratio * b, over the mean of b.
    ratio = a.mean / b.mean
    spread = max(a.m2 - 2 * ratio * cross + ratio * ratio * b.m2, 0)
    return Figure(ratio, sqrt(spread / (a.n * (a.n - 1))) / b.mean if a.n > 1 else nan, a.n)


def _relative_precision(errors: "Joint") -> Figure:
    """The baseline's variance, of y, over this estimator's, of x."""
    n = errors.n
    m = (errors.sums / n).tolist()  # m[i][j] is the central moment of x^i y^j
    ratio = m[0][2] / m[2][0]
    # Delta method: the ratio's error is that of the mean of y^2 - ratio * x^2, over that of x^2.
    spread = m[0][4] - 2 * ratio * m[2][2] + ratio * ratio * m[4][0]
    if abs(ratio - 1) < _ROUNDING and spread <= _ROUNDING * m[4][0]:  # it is the baseline
        return Figure(0.0, 0.0, n)
    return Figure(100 * (ratio - 1), 100 * sqrt(max(spread, 0) / (n - 1)) / m[2][0], n)


def _relative_error_model_se(series: "Joint") -> Figure:
    """The root of the mean reported variance, y, over the standard deviation of the errors, x."""
    n = series.n
    m = (series.sums / n).tolist()
    reported = float(series.means[1])
    ratio = reported / m[2][0]
    # As above, with y - ratio * x^2. A root has half the relative error.
    spread = m[0][2] - 2 * ratio * m[2][1] + ratio * ratio * (m[4][0] - m[2][0] * m[2][0])
    relative = sqrt(max(spread, 0) / (n - 1)) / reported / 2 if reported else 0.0
    root = sqrt(ratio * (n - 1) / n)
    return Figure(100 * (root - 1), 100 * root * relative, n)
