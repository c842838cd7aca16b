"""The labels of causes and systems, in an order that does not depend on the rows'."""

import logging
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from simstudy.contract import Floats, Ints

log = logging.getLogger("simstudy")

_DIGITS = re.compile(r"[0-9]+")
_WHOLE_WITH_POINT = re.compile(r"[0-9]+\.0")


class Labels(NamedTuple):
    """The distinct ``names`` in natural order, and each row's index among them (-1 if empty)."""

    codes: Ints
    names: tuple[str, ...]


def natural_order(label: str) -> tuple[str, str]:
    """Return a key that sorts each run of digits by its value. A dot is no decimal point.

    >>> sorted(["1.10", "b", "1.2", "A"], key=natural_order)
    ['1.2', '1.10', 'A', 'b']
    """
    return _DIGITS.sub(lambda digits: digits[0].zfill(20), label.casefold()), label


def one_each(values: Floats, labels: Labels) -> tuple[Floats, Ints]:
    """Return each label's first value that is not NaN, and the pairs of rows that disagree."""
    rows = np.flatnonzero(~np.isnan(values))
    stated, places = np.unique(labels.codes[rows], return_index=True)
    first = np.zeros(len(labels.names), np.int64)
    first[stated] = rows[places]
    value = np.full(len(labels.names), np.nan)
    value[stated] = values[first[stated]]
    differing = rows[values[rows] != value[labels.codes[rows]]]
    return value, np.column_stack([first[labels.codes[differing]], differing])


def tidy(codes: Ints, texts: Sequence[str], what: str, missing: Collection[str]) -> Labels:
    """Order a column's distinct texts, and merge those that are spellings of one label."""
    texts = ["" if text.lower() in missing else text for text in texts]
    # A column of whole numbers with gaps comes back from pandas or a spreadsheet as 1.0, 2.0.
    if all(_WHOLE_WITH_POINT.fullmatch(text) for text in texts if text):
        texts = [text.removesuffix(".0") for text in texts]

    uses = np.bincount(codes, minlength=len(texts)).tolist()
    commonest: dict[str, str] = {}
    # The commonest spelling comes last and stays; among equally common ones, the plainest.
    for *_, text in sorted((n, t.isascii(), -len(t), t) for n, t in zip(uses, texts, strict=True)):
        commonest[_folded(text)] = text
    merged = [commonest[_folded(text)] for text in texts]
    if changed := [pair for pair in zip(texts, merged, strict=True) if pair[0] != pair[1]]:
        log.warning("The %s %r counts as %r, being spelt alike.", what, *min(changed))

    names = tuple(sorted(set(merged) - {""}, key=natural_order))
    index = {name: place for place, name in enumerate(names)}
    return Labels(np.array([index.get(text, -1) for text in merged], np.int64)[codes], names)


def _folded(text: str) -> str:
    """Drop letter case, the width of characters and a final full stop."""
    return unicodedata.normalize("NFKC", text).casefold().removesuffix(".") or text
