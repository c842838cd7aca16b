"""Judge whether each measure's MCSE means anything: by an exact law, or else by the sample."""

from collections.abc import Mapping
from enum import IntEnum
from math import isfinite

from simstudy.measures.formulas import AVERAGED, Figure, is_own_baseline
from simstudy.measures.results import LOSS
from simstudy.measures.tails import TailIndex, tail_index
from simstudy.measures.tally import ParameterTally

#: Tail index -> the probability that a replication comes from a law with such a tail.
TailMixture = Mapping[float, float]

#: Replications with too heavy a tail matter once a run is expected to hold this many.
_LEAST_EXPECTED_COUNT = 0.5


class Tail(IntEnum):
    """What is known of the tail of the values that a measure averages, from best to worst."""

    LIGHT = 0
    DOUBTFUL = 1  # it looks heavy, but not yet credibly so
    HEAVY = 2  # they have no variance, so the MCSE means nothing
    INFINITE = 3  # they have no mean either


def judge(
    tally: ParameterTally,
    figures: Mapping[str, Figure],
    replications: int,
    law: TailMixture | None = None,
    baseline_law: TailMixture | None = None,
) -> dict[str, Tail]:
    """Return the tail behind each figure. Shares and medians have none to speak of."""
    indices: dict[str, TailIndex] = {}

    def tail(series: str, power: int) -> Tail:
        known = baseline_law if series == "paired" else law
        if known is not None and not series.startswith(LOSS):
            return _by_law(known, replications, power)
        if series not in tally.tails:  # it has the errors' scale, or was tallied in format 1
            series = "error"
        if series not in indices:
            indices[series] = tail_index(tally.tails[series], tally.size_of(series))
        return _by_sample(indices[series], power)

    found = dict.fromkeys(figures, Tail.LIGHT)
    for measure, figure in figures.items():
        averaged = _averaged(tally, measure)
        if not averaged or (("paired", 2) in averaged and is_own_baseline(tally.paired)):
            continue
        overflowed = figure.n > 1 and not isfinite(figure.mcse)
        found[measure] = max(
            *(tail(series, power) for series, power in averaged),
            Tail.HEAVY if overflowed else Tail.LIGHT,
            Tail.INFINITE if tally.counts.get(LOSS + measure) else Tail.LIGHT,
        )
    return found


def _averaged(tally: ParameterTally, measure: str) -> list[tuple[str, int]]:
    if measure == "mean" and not tally.size_of("error"):
        return [("value", 1)]
    own = [(LOSS + measure, 1)] if LOSS + measure in tally.moments else []
    return AVERAGED.get(measure, own)


def _by_law(law: TailMixture, replications: int, power: int) -> Tail:
    if not law:
        return Tail.LIGHT
    # At an index of exactly twice the power the variance is infinite too, but so barely that the
    # mean over its MCSE still tends to the normal law.
    heavy = {
        index: probability
        for index, probability in law.items()
        if index < 2 * power and probability > 0
    }
    if replications * sum(heavy.values()) < _LEAST_EXPECTED_COUNT:
        return Tail.LIGHT
    return Tail.INFINITE if min(heavy) <= power else Tail.HEAVY


def _by_sample(index: TailIndex, power: int) -> Tail:
    if index.bound < 2 * power:
        return Tail.INFINITE if index.bound < power else Tail.HEAVY
    return Tail.DOUBTFUL if index.estimate < 2 * power else Tail.LIGHT
