"""Which law each cause has, and where that law's parameters lie in a point."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

from simstudy.errors import InputError, suggest
from simstudy.laws.law import Law
from simstudy.laws.settings import as_law


def chosen_laws(
    labels: Sequence[str], causes: Any, common: Any, drawn: Mapping[str, Law], advice: str
) -> tuple[Law, ...]:
    """Give each cause its law from the setting ``causes``, else ``common``, else the design's.

    Without ``labels`` there is one law, which ``drawn`` has under "". ``advice`` says what to set
    if a cause is left without a law.
    """
    own = causes if isinstance(causes, Mapping) else {}
    for cause in own:
        if cause not in labels:
            raise InputError(f"causes: the data have no cause '{cause}'. {suggest(cause, labels)}")
    laws = []
    for cause in labels or ("",):
        setting = own.get(cause, common)
        if (law := drawn.get(cause) if setting is None else as_law(setting)) is None:
            raise InputError(f"nothing says which law to fit. {advice}")
        laws.append(law)
    return tuple(laws)


def law_slices(laws: Sequence[Law]) -> list[slice]:
    """Return each law's part of a point. Any other parameters follow the last."""
    ends = accumulate((len(law.parameters) for law in laws), initial=0)
    return [slice(*pair) for pair in pairwise(ends)]


def held_within(fixed: Mapping[int, float], own: slice) -> dict[int, float]:
    """Return the held values that lie in one law's part of a point, by their places in that part.

    >>> held_within({0: 1.5, 3: 0.2}, slice(2, 4))
    {1: 0.2}
    """
    return {j - own.start: value for j, value in fixed.items() if own.start <= j < own.stop}
