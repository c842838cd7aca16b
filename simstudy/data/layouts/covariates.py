"""Columns that describe each system, as numbers that may multiply its intensity."""

import re

import numpy as np

from simstudy.contract import Floats
from simstudy.data.files.numbers import MISSING, NotANumberError
from simstudy.data.layouts.entries import Entries
from simstudy.data.layouts.labels import Labels, tidy
from simstudy.errors import InputError

MAX_COVARIATES = 20


def read_covariates(entries: Entries, systems: Labels) -> dict[str, Floats] | None:
    """Return name -> each system's value. A column of labels gives a 0 or 1 for all but the first.

    Two numbers that differ by 1, such as the codes 1 and 2, become 0 and 1. That leaves their
    effect as it is, and makes the lower one the baseline.
    """
    if entries.design.covariates and (entries.design.systems or 0) > len(systems.names):
        raise InputError("covariates need a row for every system. Leave out --systems.")
    found: dict[str, Floats] = {}
    for given in entries.design.covariates:
        heading = entries.table.name(given)
        values, levels = _per_system(entries, heading, systems)
        name, distinct = _identifier(heading), np.unique(values)
        if len(distinct) == 1:
            raise InputError(f"every system has the same {heading!r}, so it can have no effect.")
        if len(levels) - 1 + len(found) > MAX_COVARIATES:
            raise InputError(f"{heading!r} makes more effects than the limit of {MAX_COVARIATES}.")
        if levels:
            indicators = {
                f"{name}_{_identifier(levels[int(k)])}": values == k for k in distinct[1:]
            }
            if len(indicators) < len(distinct) - 1:
                raise InputError(f"the labels of {heading!r} must differ in letters or digits.")
            found |= {key: is_level.astype(np.float64) for key, is_level in indicators.items()}
            baseline = levels[int(distinct[0])]
        else:
            origin = distinct[0] if np.diff(distinct).tolist() == [1] else 0
            found[name], baseline = values - origin, f"{origin:g}"
        entries.understood.append(f"{heading!r} as a covariate, with the baseline at {baseline}")
    return found or None


def _per_system(entries: Entries, heading: str, systems: Labels) -> tuple[Floats, tuple[str, ...]]:
    """Return each system's number; or its index among the labels, and those."""
    table = entries.table
    levels: tuple[str, ...] = ()
    try:
        cells = table.numbers(heading, beside=entries.timed_columns())
    except NotANumberError:
        codes, levels = tidy(*table.factor(heading), heading, missing=MISSING)
        cells = np.where(codes < 0, np.nan, codes)
    values, given = np.full(len(systems.names), np.nan), np.isfinite(cells)
    values[systems.codes[given]] = cells[given]
    own = values[systems.codes]
    for index in np.flatnonzero(np.isnan(own) | (given & (cells != own)))[:1]:
        fault = "differs from another row of its system" if given[index] else "is no value"
        raise InputError(f"{table.cell(heading, index)} {fault}. Give each system one value.")
    return values, levels


def _identifier(text: str) -> str:
    return re.sub(r"\W+", "_", text).strip("_")
