"""The settings that choose a model, which all general estimators share."""

from abc import ABC
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

from pydantic import Field

from simstudy.contract import Fit, Floats, Label, Positive, Real, Settings, at_time
from simstudy.errors import InputError
from simstudy.generators.repairable import RepairKind
from simstudy.laws.built_in import DISTRIBUTIONS, INTENSITIES
from simstudy.laws.estimands import EstimandList
from simstudy.laws.settings import Distribution, Intensity
from simstudy.records.history import EventHistories, EventHistory
from simstudy.records.life_test import LifeTest, LifeTests

from .histories.account import account
from .histories.family import history_model
from .histories.model import HistoryModel
from .life_tests.family import life_test_model
from .model import Model
from .problem import Problem, Shown


class Records(ABC):  # noqa: B024
    """A batch of any kind of records for which there is a model."""

    @staticmethod
    def from_datasets(datasets: Sequence[Any]) -> Any:
        """Stack data sets of one kind."""
        if isinstance(datasets[0], EventHistory):
            return EventHistories.from_datasets(datasets)
        if not isinstance(datasets[0], LifeTest):
            raise TypeError
        return LifeTests.from_datasets(datasets)


Records.register(LifeTests)
Records.register(EventHistories)


ALL = slice(None)


def selected(data: LifeTests | EventHistories, rows: slice) -> LifeTests | EventHistories:
    """Return some data sets of a batch; the batch itself if they are all."""
    return data if len(range(len(data))[rows]) == len(data) else data.select(rows)


class ModelEstimator(Settings):
    """An estimator that fits the generator's family, unless its own settings name another.

    Attributes
    ----------
    distribution
        The law of the lifetimes, or of each cause that ``causes`` leaves out.
    intensity, repair, frailty
        For event histories: the law likewise, the kind of repair, and "gamma" or "none".
    causes
        Cause -> its law; or "pooled", for one law of the time to failure of any cause.
    fixed
        Parameter -> the value at which it is held.
    estimands
        The derived estimands; by default the generator's.
    window
        For `fit` of a history: forecast the failures in this much time after each system's end.
    """

    accepts: ClassVar[type] = Records

    distribution: Distribution | None = None
    intensity: Intensity | None = None
    repair: RepairKind | None = None
    frailty: Literal["gamma", "none"] | None = None
    causes: dict[Label, Intensity] | Literal["pooled"] | None = None
    fixed: dict[str, Real] = Field(default={})
    estimands: EstimandList | None = None
    window: Positive | None = None

    def model(self, data: Any, at: Sequence[float] = ()) -> Model:
        """Return a batch's model, with its curves at the times ``at`` among its estimands."""
        estimands = self.estimands
        if estimands is None:
            estimands = data.design.estimands if data.design else ()
        if isinstance(data, EventHistories):
            if self.distribution:
                raise InputError(
                    "these are repairable systems, so set intensity, not distribution."
                )
            estimands = _with_times(_with_times(estimands, "intensity", at), "mtbf", at)
            family = self.intensity, self.causes, self.repair, self.frailty
            return history_model(data, *family, estimands)
        for key in "intensity", "repair", "frailty", "window":
            if getattr(self, key):
                raise InputError(f"{key} concerns repairable systems, and these are lifetimes.")
        estimands = _with_times(estimands, "reliability", at)
        return life_test_model(data, self.distribution, self.causes, estimands)

    def problem(self, data: Any, at: Sequence[float] = (), shown: Shown = "comparable") -> Problem:
        """Return the model with its ``fixed`` parameters held."""
        return Problem(self.model(data, at), self.fixed, shown)

    def account(
        self, problem: Problem, fit: Fit, points: Floats, level: float, rng: Any, pictures: bool
    ) -> Fit:
        """Add a history's forecast and pictures to its fit.

        The first of the ``points`` is the estimate, and the others a sample of its uncertainty.
        """
        if not isinstance(model := problem.model, HistoryModel):
            return fit
        return account(model, fit, problem.full(points), self.window, level, rng, pictures)

    def check(self, data: Any) -> None:
        """Refuse a family that does not suit the data, or that leaves nothing to report."""
        problem = self.problem(data)
        require_laws(problem.model, data)
        if not problem.bounds:
            raise InputError(
                "its parameters are not the generator's, so they have no true values. "
                "Give the generator estimands to compare, such as [mean, quantile@0.1]."
            )


def require_laws(model: Model, data: Any) -> None:
    """Refuse a formula that is no law. The generator has checked its own."""
    sound = (*DISTRIBUTIONS.values(), *INTENSITIES.values(), *getattr(data.design, "laws", ()))
    for law in dict.fromkeys(model.laws):
        if law not in sound:
            law.check()


def _with_times(estimands: Any, function: str, at: Sequence[float]) -> Any:
    names = [at_time(function, time) for time in at]
    if isinstance(estimands, Mapping):
        return {**estimands, **{name: name for name in names}}
    return (*estimands, *names)
