"""Progressive tests: ``time[, cause], removed``, a row per failure; an empty cause is masked."""

import logging
from typing import Annotated

import numpy as np

from simstudy.contract import Label, OneOrMore, Positive, Settings
from simstudy.errors import InputError
from simstudy.fitting.kinds.kind import Kind, Observed
from simstudy.fitting.labels import Labels
from simstudy.fitting.records import Records
from simstudy.generators.masked_pareto import MaskedPareto, MaskedParetoData, ProgressiveTest
from simstudy.generators.masked_pareto.generator import MAX_CAUSES, MAX_UNITS
from simstudy.text import counted

log = logging.getLogger("simstudy")


class ProgressiveSettings(Settings):
    """What the table does not hold; as in `ProgressiveTest`."""

    tau: Positive | None = None
    mission_time: Positive | None = None
    causes: Annotated[tuple[Label, ...], OneOrMore] | None = None
    fixed_removals: bool = False


def _read(records: Records, settings: ProgressiveSettings) -> Observed:
    records.design.refuse_watch_options("a progressive test")
    if not len(records):
        raise InputError(f"{records.table.source} has no rows of data.")
    time, removed = records.times("time"), records.numbers("removed")
    if settings.tau is None:
        raise InputError(
            "the Pareto scale, the earliest time at which a unit can fail, is never guessed. "
            "Give it as --set tau=VALUE."
        )
    records.refuse(
        np.isnan(time), "time", "is empty. Every row of a progressive test is a failure."
    )
    records.refuse(time < settings.tau, "time", f"is a failure before tau ({settings.tau:g}).")
    records.refuse(
        (removed != np.floor(removed)) | (removed > MAX_UNITS),
        "removed",
        f"must be the number of units withdrawn after this failure, from 0 to {MAX_UNITS:,}.",
    )
    seen = _causes(records, settings)
    order = np.lexsort((seen.codes, removed, time))
    dataset = ProgressiveTest(
        time[order],
        np.array([*seen.names, ""])[seen.codes[order]],
        removed[order].astype(np.int64),
        settings.causes or seen.names or ("1",),
        settings.tau,
        settings.mission_time,
        settings.fixed_removals,
    )
    return Observed(
        dataset,
        f"{counted(len(time), 'failure')} of {counted(len(time) + int(removed.sum()), 'unit')}, "
        f"by {counted(len(dataset.causes), 'cause')}, {np.sum(seen.codes < 0) or 'none'} masked",
    )


def _causes(records: Records, settings: ProgressiveSettings) -> Labels:
    if not records.has("cause"):
        return Labels(np.zeros(len(records), np.int64), ("1",))
    seen = records.labels("cause")
    listed = settings.causes or seen.names
    if len(listed) > MAX_CAUSES or len(set(listed)) < len(listed):
        raise InputError(f"the causes must be at most {MAX_CAUSES} different labels.")
    for code, name in enumerate(seen.names):
        if "|" in name:
            reason = "names several causes. This model knows one or none: leave the cell empty."
            records.refuse(seen.codes == code, "cause", reason)
        if name not in listed:
            records.refuse(seen.codes == code, "cause", f"is not among {', '.join(listed)}.")
    if not listed:
        log.warning("Every cause is masked, so all count as one. Name them with --set causes=1,2.")
    return seen


PROGRESSIVE = Kind(
    name="a progressive test",
    accepts=MaskedParetoData,
    generator=MaskedPareto,
    estimator="pareto_mle",
    roles=("time", "cause", "removed", "start"),
    settings=ProgressiveSettings,
    recognises=lambda records: records.has("removed") and not records.has("system"),
    read=_read,
)
