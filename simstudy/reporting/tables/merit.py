"""Which of two values of a measure is the better."""

import numpy as np
import pandas as pd

from simstudy.reporting.tables.source import Source

_TARGETS = {"bias": 0, "relative_bias": 0, "median_bias": 0, "mre": 1, "relative_error_model_se": 0}
_COVERAGES = ("coverage", "bias_eliminated_coverage")
#: These describe an estimator; no value of theirs is better than another.
_NEUTRAL = ("mean", "sd", "share", "model_se", "mean_lower", "mean_upper")
#: Which way the measures with no ideal value of their own improve: all others are losses.
_GAINS = ("rejection_rate", "relative_precision")


def target_of(source: Source, measure: str) -> float | None:
    """Return the value against which a measure is read, where there is one."""
    known: dict[str, float] = {**_TARGETS, "mse_ratio": 1, "relative_precision": 0}
    if level := source.manifest.get("level"):
        known |= dict.fromkeys(_COVERAGES, level) | {"rejection_rate": round(1 - level, 12)}
        known |= dict.fromkeys(["miss_below", "miss_above"], (1 - level) / 2)
    return known.get(measure)


def ideals(source: Source, rows: pd.DataFrame) -> "pd.Series[float]":
    """Return the best value that each row could have, or NaN if that is not known.

    A loss has -inf and a gain inf. A rejection rate is a size where the null value is the truth,
    and a power where it is not; a p-value alone does not tell which.
    """

    def ideal(measure: str) -> float:
        if measure in _NEUTRAL:
            return np.nan
        if measure in (*_TARGETS, *_COVERAGES, "miss_below", "miss_above"):
            return np.nan if (target := target_of(source, measure)) is None else target
        return np.inf if measure in _GAINS else -np.inf

    found = rows["measure"].map({name: ideal(name) for name in rows["measure"].unique()})
    null = rows["parameter"].map(source.manifest.get("null_values") or {}).astype(float)
    tests = rows["measure"] == "rejection_rate"
    size = 1 - (source.manifest.get("level") or np.nan)
    found = found.astype(float).mask(tests & (null == rows["truth"]), size)
    return found.mask(tests & (null.isna() | rows["truth"].isna()))


def shortfalls(source: Source, rows: pd.DataFrame) -> "pd.Series[float]":
    """Return a number for each row that is the smaller the better its value; or NaN."""
    ideal, value = ideals(source, rows), rows["value"]
    distance = (value - ideal).abs().mask(np.isinf(ideal), -np.sign(ideal) * value)
    # Rounded, so that coverages of 0.94 and 0.96 are equally far from 0.95.
    return distance.map(lambda number: float(f"{number:.9g}")).astype(float)


def contests(source: Source, rows: pd.DataFrame) -> "pd.Series[int]":
    """Number the groups of rows that differ in the estimator alone."""
    keys = [key for key in source.keys if key != "estimator"]
    return rows.groupby(keys, sort=False).ngroup()
