"""The causes of the failures in a table, each known, masked, or one of some candidates."""

import numpy as np

from simstudy.contract import Mask
from simstudy.data.layouts.entries import Entries
from simstudy.data.layouts.labels import Labels, natural_order
from simstudy.data.records.causes import MAX_CAUSES
from simstudy.data.records.life_test import OR
from simstudy.errors import InputError


def read_causes(
    entries: Entries, failed: Mask, listed: tuple[str, ...] | None, by_cause: bool
) -> tuple[Labels, tuple[str, ...]]:
    """Return the failures' labels, which may name several candidates, and all single causes."""
    if not (by_cause and entries.has("cause")):
        if listed and len(listed) > 1:
            raise InputError("--set causes lists several causes, but the failures have none.")
        return Labels(np.where(failed, 0, -1), listed or ()), listed or ()
    seen = entries.labels("cause")
    codes = np.where(failed, seen.codes, -1)
    used = np.unique(codes[codes >= 0]).tolist()
    parts = {code: set(filter(None, map(str.strip, seen.names[code].split(OR)))) for code in used}
    causes = listed or tuple(sorted(set().union(*parts.values()), key=natural_order))
    if len(causes) > MAX_CAUSES or len(set(causes)) < len(causes):
        raise InputError(f"the causes must be at most {MAX_CAUSES:,} different labels.")
    labels = list(seen.names)
    for code, named in parts.items():
        if not named <= set(causes):
            entries.refuse(codes == code, "cause", f"is not among {', '.join(causes)}.")
        if "@" in labels[code]:
            reason = "holds '@', which marks a time in the names of results. Rename the cause."
            entries.refuse(codes == code, "cause", reason)
        # Every cause as a candidate is a wholly masked one.
        masked = len(named) == len(causes) > 1
        labels[code] = "" if masked else OR.join(sorted(named, key=natural_order))
    return Labels(codes, tuple(labels)), causes
