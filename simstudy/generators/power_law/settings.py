"""The settings of the power-law generator, and what follows from them alone."""

from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from simstudy.contract import Count, Floats, Label, OneOrMore, Positives, Settings
from simstudy.data.records.causes import cause_tree
from simstudy.generators.power_law.frailty import Frailty

MAX_EXPECTED_COUNT = 1e9
#: The most systems times causes.
MAX_PROCESSES = 2_000_000
SHAPES = (0.01, 1e6)

_Failures = Annotated[Count, Field(ge=1, le=10**9)]


class PowerLawSettings(Settings):
    """Processes, systems and how they are observed.

    Attributes
    ----------
    beta, alpha
        For each cause, the shape, and the failures that one system expects by the latest
        ``end_time``.
    end_time
        When observation ends: one time, or one per system.
    causes
        Labels, 1, 2, ... by default. Dots make a tree.
    systems
        By default 1, or as many as ``end_time`` or ``failures`` lists.
    min_events
        Draw only data sets in which every cause has this many failures, all systems together.
    failures
        Observe each system until this failure instead: one number, or one per system, where None
        leaves a system to its ``end_time``.
    frailty
        The law of a random factor in each system's intensities.
    """

    beta: Positives
    alpha: Positives
    end_time: Positives
    causes: Annotated[tuple[Label, ...], OneOrMore] | None = None
    systems: Annotated[Count, Field(ge=1)] | None = None
    min_events: Annotated[Count, Field(le=10**6)] = 0
    failures: Annotated[tuple[_Failures | None, ...], OneOrMore, Field(min_length=1)] | None = None
    frailty: Frailty | None = None

    @property
    def labels(self) -> tuple[str, ...]:
        """The labels of the causes."""
        numbered = (str(k + 1) for k in range(len(self.beta)))
        return tuple(numbered if self.causes is None else self.causes)

    @property
    def fleet_size(self) -> int:
        """The number of systems."""
        return self.systems or max(len(self.end_time), len(self.failures or ()))

    @property
    def reference_time(self) -> float:
        """T, the time that alpha refers to."""
        return max(self.end_time)

    @property
    def active_frailty(self) -> Frailty | None:
        """The frailty, unless its variance is 0."""
        return self.frailty if self.frailty and self.frailty.variance > 0 else None

    @property
    def failure_truncated(self) -> bool:
        """Whether a failure ends the observation of any system."""
        return any(self.failures or ())

    @property
    def common_end(self) -> bool:
        """Whether all systems are time-truncated at one time."""
        return min(self.end_time) == max(self.end_time) and not self.failure_truncated

    def planned_ends(self) -> Floats:
        """Return the end time of each system."""
        return np.full(self.fleet_size, self.end_time, dtype=np.float64)

    def exposure(self) -> Floats:
        """Return (end / T)^beta, of shape (systems, causes): the expected counts over alpha."""
        ratios = np.array(self.end_time)[:, None] / self.reference_time
        return np.broadcast_to(ratios ** np.array(self.beta), (self.fleet_size, len(self.beta)))

    @cached_property
    def expected_counts(self) -> tuple[float, ...]:
        """The failures of each cause that all systems together expect by their end times."""
        totals = self.exposure().sum(axis=0).tolist()
        return tuple(alpha * total for alpha, total in zip(self.alpha, totals, strict=True))

    @model_validator(mode="after")
    def _lengths_agree(self) -> Self:
        for key, values in [("alpha", self.alpha), ("causes", self.labels)]:
            if len(values) != len(self.beta):
                raise ValueError(
                    f"beta has length {len(self.beta)} but {key} has length {len(values)}. "
                    "Give one value for each cause in both."
                )
        cause_tree(self.labels)
        lengths = {"end_time": len(self.end_time), "failures": len(self.failures or [0])}
        for key, length in lengths.items():
            if length not in (1, self.fleet_size):
                raise ValueError(
                    f"{key} has {length} values but the number of systems is {self.fleet_size}. "
                    "Give one value, or one for each system."
                )
        return self

    @model_validator(mode="after")
    def _is_within_limits(self) -> Self:
        if not SHAPES[0] <= min(self.beta) <= max(self.beta) <= SHAPES[1]:
            raise ValueError(f"Every beta must be between {SHAPES[0]} and {SHAPES[1]:,.0f}.")
        if self.fleet_size * len(self.beta) > MAX_PROCESSES:
            raise ValueError(f"systems times causes is above the limit of {MAX_PROCESSES:,}.")
        if max(self.expected_counts) > MAX_EXPECTED_COUNT:
            raise ValueError(
                f"A cause expects {max(self.expected_counts):.3g} failures in all systems "
                f"together, above the limit of {MAX_EXPECTED_COUNT:,.0f}. Lower alpha or systems."
            )
        return self

    @model_validator(mode="after")
    def _can_be_drawn(self) -> Self:
        frailty = self.active_frailty
        if self.failure_truncated and (frailty or self.min_events):
            other = "frailty" if frailty else "min_events"
            raise ValueError(f"failures cannot be combined with {other}. Remove one of the two.")
        if frailty:
            frailty.check(self.fleet_size)
            if self.min_events and (frailty.scaling == "iid" or not self.common_end):
                raise ValueError(
                    "min_events would favour frail fleets and so change the law of the frailties. "
                    "Set min_events to 0, or use one end_time and frailty.scaling: normalised."
                )
        return self
