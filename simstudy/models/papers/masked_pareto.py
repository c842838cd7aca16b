"""The shapes and sizes that the masked Pareto model may have."""

from typing import Annotated

from pydantic import Field

from simstudy.contract import OneOrMore, Positive

MAX_CAUSES = 100
MAX_FAILURES = 100_000
MAX_UNITS = 10_000_000

PerCause = Annotated[
    tuple[Annotated[Positive, Field(ge=1e-9, le=1e9)], ...],
    OneOrMore,
    Field(min_length=1, max_length=MAX_CAUSES),
]
