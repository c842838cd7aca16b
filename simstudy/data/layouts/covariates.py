"""The columns that tell units or systems apart: their covariates, and their samples."""

import logging
import re

import numpy as np

from simstudy.contract import Floats
from simstudy.data.files.header import is_number
from simstudy.data.files.numbers import MISSING, NotANumberError
from simstudy.data.layouts.entries import Entries
from simstudy.data.layouts.labels import Labels, one_each, tidy
from simstudy.data.records.life_test import COLUMNS
from simstudy.errors import InputError

log = logging.getLogger("simstudy")

MAX_COVARIATES, MAX_SAMPLES = 20, 100


def as_word(text: str) -> str:
    """Return a heading or label in a form that can be part of a name.

    >>> as_word("Load (kN)"), as_word("2.5"), as_word("-10")
    ('Load_kN', '2_5', '10')
    """
    return re.sub(r"\W+", "_", text).strip("_")


def read_covariates(entries: Entries, systems: Labels | None = None) -> dict[str, Floats] | None:
    """Return name -> the value of each row, or of each of a log's ``systems``.

    A column of labels gives a 0 or 1 for all but the first. In a log, two numbers that differ by 1,
    such as the codes 1 and 2, become 0 and 1, unless a formula names them. That leaves their
    effect as it is, and makes the lower one the baseline.
    """
    options, found = entries.options, dict[str, Floats]()
    in_formulas = {heading: name for name, heading in options.in_formulas.items()}
    for heading in dict.fromkeys([*map(entries.table.name, options.covariates), *in_formulas]):
        name = in_formulas.get(heading, as_word(heading))
        values, labels = _values(entries, heading, systems, numeric=heading in in_formulas)
        distinct, said = np.unique(values), f"{heading!r} as a covariate"
        if len(distinct) == 1 and (labels or systems):
            owner = "system" if systems else "unit"
            raise InputError(f"every {owner} has the same {heading!r}, so it can have no effect.")
        if max(len(labels) - 1, 1) + len(found) > MAX_COVARIATES:
            raise InputError(f"{heading!r} makes more effects than the limit of {MAX_COVARIATES}.")
        if not (systems or name.isidentifier()):
            name = f"x_{name}"
        if labels:
            words = entries.levels[name] = tuple(as_word(labels[int(k)]) for k in distinct)
            if len(set(words)) < len(words):
                raise InputError(f"the labels of {heading!r} must differ in letters or digits.")
            pairs = zip(words[1:], distinct[1:], strict=True)
            own = {f"{name}_{word}": (values == k).astype(np.float64) for word, k in pairs}
            said += f", with the baseline at {labels[int(distinct[0])]}"
        elif heading in in_formulas:
            own, said = {name: values}, f"{heading!r} as the covariate {name} in the formula"
        elif systems:
            origin = distinct[0] if np.diff(distinct).tolist() == [1] else 0
            entries.origins[name] = float(origin)
            own, said = {name: values - origin}, f"{said}, with the baseline at {origin:g}"
        else:
            own = {name: values}
        for taken in own.keys() & {*found, *(() if systems else COLUMNS)}:
            raise InputError(
                f"the column {heading!r} would be the covariate '{taken}', and the data have "
                "that name already. Rename the column."
            )
        found |= own
        entries.understood.append(said)
    return found or None


def _values(
    entries: Entries, heading: str, systems: Labels | None, numeric: bool
) -> tuple[Floats, tuple[str, ...]]:
    """Return each unit's or system's number; or its index among the labels, and those."""
    table = entries.table
    labels: tuple[str, ...] = ()
    try:
        cells = table.numbers(heading, beside=entries.timed_columns())
    except NotANumberError as error:
        codes, labels = tidy(*table.factor(heading), heading, missing=MISSING)
        cells = np.where(codes < 0, np.nan, codes)
        if numeric:
            raise InputError(
                f"{error} A formula needs numbers. If the column holds labels, give --covariates "
                f"{heading!r}; a formula may then name {as_word(heading)}_{as_word(labels[-1])}, "
                "which is 0 or 1."
            ) from None
        if any(map(is_number, labels)):
            log.warning("%s So all of %r is taken as labels, its numbers too.", error, heading)
    return _complete(entries, heading, cells, systems), labels


def _complete(entries: Entries, heading: str, cells: Floats, systems: Labels | None) -> Floats:
    """Return the value of each row, or of each system, and refuse one that has none."""
    values = own = np.where(np.isfinite(cells), cells, np.nan)
    mend = "Give every row one, or remove the row."
    if systems is not None:
        values, clashes = one_each(own, systems)
        own, mend = values[systems.codes], "Give each system one value."
        for row in clashes[:1, 0]:
            cell = entries.table.cell(heading, row)
            raise InputError(f"{cell} differs from another row of its system. {mend}")
    for row in np.flatnonzero(np.isnan(own))[:1]:
        raise InputError(f"{entries.table.cell(heading, row)} is no value. {mend}")
    return values


def read_samples(entries: Entries, systems: Labels | None = None) -> Labels | None:
    """Return the sample of each row, or of each of a log's ``systems``. The labels are words."""
    if not entries.has("sample"):
        return None
    heading, (codes, labels) = entries.heading("sample"), entries.labels("sample")
    cells = np.where(codes < 0, np.nan, codes)
    codes = _complete(entries, heading, cells, systems).astype(np.int64)
    if not 2 <= len(labels) <= MAX_SAMPLES:
        raise InputError(
            f"--sample-column needs from 2 to {MAX_SAMPLES} labels, and {heading!r} has "
            f"{len(labels):,}. A measurement belongs in --covariates."
        )
    words = tuple(as_word(re.sub(r"^[-\u2212](?=\d)", "minus_", label)) for label in labels)
    if len(set(words) - {""}) < len(words):
        raise InputError(f"the labels of {heading!r} must differ in letters or digits.")
    changed = ((label, word) for label, word in zip(labels, words, strict=True) if label != word)
    entries.understood += [f"the sample {label!r} as {word}" for label, word in changed]
    return Labels(codes, words)
