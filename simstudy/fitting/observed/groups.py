"""Divide a record into groups of like units or systems, for its pictures and for ``--at``."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simstudy.contract import Floats, Ints

#: Covariates divide the data into at most as many groups as a picture has colours.
MOST_GROUPS = 8
#: With fewer units than this in the average group, a covariate is taken as continuous.
_LEAST_UNITS = 3
#: A covariate and its value, within an estimand.
CONDITION = re.compile(r"(\w+)\s*=([^,()]+)(?=[,)]|$)")


class Group(NamedTuple):
    """The ``rows`` of one sample that have the same ``levels`` of some covariates.

    The ``conditions`` are those levels, and the other covariates' medians over all rows.
    """

    sample: str
    rows: Ints
    levels: Mapping[str, float]
    conditions: Mapping[str, float]


def indicators(column: str, labels: Sequence[str]) -> list[str]:
    """Return the covariates that stand for a column of labels."""
    return [f"{column}_{label}" for label in labels[1:]]


def numeric(
    covariates: Mapping[str, Floats] | None, labels: Mapping[str, Sequence[str]]
) -> dict[str, Floats]:
    """Return the covariates that are columns of numbers, without the `indicators`."""
    spelt = {name for each in labels.items() for name in indicators(*each)}
    return {name: x for name, x in (covariates or {}).items() if name not in spelt}


def groups_of(
    sample: NDArray[np.str_] | None,
    samples: Sequence[str],
    covariates: Mapping[str, Floats],
    labels: Mapping[str, Sequence[str]],
    units: Floats | Ints,
) -> list[Group]:
    """Divide the rows by sample, and then by each column that has few enough values.

    ``labels`` are those of each column of text. There are no groups if nothing tells rows apart.
    """
    if not (samples or covariates):
        return []
    columns = [indicators(*each) for each in labels.items()]
    columns += [[name] for name in numeric(covariates, labels)]
    values = [np.column_stack([covariates[name] for name in each]) for each in columns]
    codes = [np.unique(x[:, ::-1], axis=0, return_inverse=True)[1].ravel() for x in values]
    key = np.zeros(len(units), int)
    if sample is not None:
        key = pd.Index(samples).get_indexer(pd.Index(sample))
    most = max(min(MOST_GROUPS, units.sum() / _LEAST_UNITS), len(samples), 2)
    levelled: list[str] = []
    for names, own in sorted(zip(columns, codes, strict=True), key=lambda pair: pair[1].max()):
        distinct, finer = np.unique(key * (own.max() + 1) + own, return_inverse=True)
        if len(distinct) <= most:
            key, levelled = finer, levelled + names
    groups, medians = [], {name: quantile(x, units, 0.5) for name, x in covariates.items()}
    for rows in (np.flatnonzero(key == k) for k in np.unique(key)):
        levels = {name: float(covariates[name][rows[0]]) for name in levelled}
        label = "" if sample is None else str(sample[rows[0]])
        groups.append(Group(label, rows, levels, medians | levels))
    return groups


def quantile(x: Floats, units: Floats | Ints, share: float) -> float:
    """Return the least value that this share of the units do not exceed."""
    order = np.argsort(x)
    return float(x[order[np.searchsorted(units[order].cumsum(), share * units.sum())]])


def stated(conditions: Mapping[str, float], digits: int = 10) -> str:
    """Write conditions as an estimand takes them."""
    return ", ".join(f"{name}={value:.{digits}g}" for name, value in conditions.items())
