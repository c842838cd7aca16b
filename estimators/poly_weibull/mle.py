"""Maximum likelihood, with Wald intervals on the log scale."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from simstudy.contract import Count, Estimate, Fit, Floats, Settings, at_time
from simstudy.data.records.poly_weibull import LifetimeData
from simstudy.errors import InputError
from simstudy.models.papers.poly_weibull import MAX_UNITS, SHAPE_BOUNDS, ShapeBounds, Shapes

from ..coverage_warnings import with_note
from .likelihood import MleSolution, solve_all, solve_scales
from .panels import reliability_panel, time_grid
from .results import Results, asked_times, check_comparable, comparable, fixed_shapes, joined
from .sample import LogSample

_MAX_UNKNOWN_SHAPES = 4
FEW_FAILURES = "a risk has under {} failures, so the interval may undercover"
# The failures of a risk below which its intervals were measured to undercover: with known shapes
# and rival risks, with an unknown shape alone, and with unknown shapes and rivals.
_ENOUGH_FOR_SCALES = 30
_ENOUGH_FOR_ONE_SHAPE = 40
_ENOUGH_FOR_SHAPES = 100


class PolyWeibullMle(Settings):
    """Maximum likelihood for poly-Weibull scales, and for the shapes unless they are known.

    Attributes
    ----------
    shape, known_shapes
        Take these shapes as known; or the generator's.
    risks, shape_bounds
        The number of unknown shapes, and their bounds.
    """

    name: ClassVar[str] = "poly_weibull_mle"
    accepts: ClassVar[type] = LifetimeData
    reads: ClassVar[tuple[str, ...]] = ("count", "entry", "upper")

    shape: Shapes | None = None
    known_shapes: bool = False
    risks: Annotated[Count, Field(ge=1, le=_MAX_UNKNOWN_SHAPES)] | None = None
    shape_bounds: ShapeBounds = SHAPE_BOUNDS

    @model_validator(mode="after")
    def _known_or_not(self) -> Self:
        if self.risks and (self.shape or self.known_shapes):
            raise ValueError(
                "risks is the number of unknown shapes. Leave it out when the shapes are known."
            )
        return self

    @property
    def version(self) -> int:
        """1 with known shapes, and 2 with unknown ones."""
        return 1 if self.shape or self.known_shapes else 2

    @property
    def slice_size(self) -> int:
        """Unknown shapes take several searches for each data set."""
        return 1024 if self.shape or self.known_shapes else 512

    def check(self, data: LifetimeData) -> None:
        """Refuse data that lack the shapes asked for, or that are too large."""
        if self.known_shapes and not (self.shape or data.shape):
            raise InputError("These data do not say what the shapes are. Set shape, one per risk.")
        if self._fixed(data) is None and self._risks(data) > _MAX_UNKNOWN_SHAPES:
            raise InputError(
                f"The limit is {_MAX_UNKNOWN_SHAPES} unknown shapes. Set known_shapes or risks."
            )
        if data.time.shape[1] > MAX_UNITS:
            raise InputError(f"The limit is {MAX_UNITS:,} units, not {data.time.shape[1]:,}.")
        check_comparable(data, self._risks(data))

    @np.errstate(all="ignore")
    def estimate(self, data: LifetimeData, level: float = 0.95) -> Results:
        """Return ``theta_1``, ..., the unknown ``beta_1``, ... and perhaps ``reliability``."""
        risks = self._risks(data)
        parts = LogSample.weighted(data).split(4 * risks * data.time.shape[1])
        results = [self._solve(part, data).results(level, data.mission_time) for part in parts]
        return comparable(joined(results), data, risks)

    @np.errstate(all="ignore")
    def fit(self, data: LifetimeData, level: float = 0.95, at: Sequence[float] = ()) -> Fit:
        """Add the reliability at the times ``at``, the log-likelihood and a picture."""
        self.check(data)
        times = asked_times(at)
        solution = self._solve(LogSample.weighted(data), data)
        results = _with_coverage_warnings(solution.results(level, data.mission_time), solution)
        if (shape := self._fixed(data)) is not None:
            results |= fixed_shapes(shape)
        for time, result in zip(times, solution.reliabilities(times, level), strict=True):
            results[at_time("reliability", time)] = result
        results["log_likelihood"] = solution.explained(Estimate(solution.point.log_likelihood()))
        grid = time_grid(data, 200)
        curve = solution.reliabilities(list(grid), level)
        return Fit(results, [reliability_panel("Fitted reliability", data, grid, curve)])

    def _fixed(self, data: LifetimeData) -> Floats | None:
        shape = self.shape or (data.shape if self.known_shapes else None)
        return None if shape is None else np.array(shape, dtype=float)

    def _risks(self, data: LifetimeData) -> int:
        shape = self.shape or data.shape
        return self.risks or (len(shape) if shape else 2)

    def _solve(self, sample: LogSample, data: LifetimeData) -> MleSolution:
        if (shape := self._fixed(data)) is not None:
            return solve_scales(sample, shape)
        # Risks have no names but their rank by shape: number them as the generator does.
        risks = self._risks(data)
        named = data.shape if data.shape and len(data.shape) == risks else range(risks)
        return solve_all(sample, np.argsort(np.argsort(named)), self.shape_bounds)


def _with_coverage_warnings(results: Results, solution: MleSolution) -> Results:
    """Note the scales and shapes that rest on too few failures. The reliability keeps its level."""
    (expected,) = solution.point.expected.round()  # the failures that each risk accounts for
    several = len(expected) > 1
    if solution.known_shapes:
        enough = _ENOUGH_FOR_SCALES if several else 0
        names = [f"theta_{j}" for j, count in enumerate(expected, 1) if count < enough]
    else:  # One poorly known shape unsettles the other risks too.
        enough = _ENOUGH_FOR_SHAPES if several else _ENOUGH_FOR_ONE_SHAPE
        names = [name for name in results if name != "reliability" and expected.min() < enough]
    return with_note(results, FEW_FAILURES.format(enough), names)
