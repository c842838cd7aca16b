"""The shapes and sizes that the poly-Weibull model may have."""

from typing import Annotated

from pydantic import AfterValidator, Field

from simstudy.contract import OneOrMore, Real

MAX_RISKS = 10
MAX_UNITS = 1_000_000


def _distinct(shapes: tuple[float, ...]) -> tuple[float, ...]:
    if len(set(shapes)) < len(shapes):
        raise ValueError(
            "The shapes must all differ: two risks of one shape cannot be told apart. "
            "Merge them into one risk."
        )
    return shapes


def _increasing(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] >= bounds[1]:
        raise ValueError("Give the lower bound first, and a higher one after it.")
    return bounds


Shape = Annotated[Real, Field(ge=0.02, le=1000)]
Shapes = Annotated[
    tuple[Shape, ...],
    OneOrMore,
    Field(min_length=1, max_length=MAX_RISKS),
    AfterValidator(_distinct),
]
ShapeBounds = Annotated[tuple[Shape, Shape], AfterValidator(_increasing)]
SHAPE_BOUNDS = (0.05, 200.0)
