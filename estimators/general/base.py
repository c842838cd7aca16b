"""The settings that choose a model, which all general estimators share."""

from abc import ABC
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

from pydantic import Field

from simstudy.contract import Fit, Floats, Label, Positive, Real, Settings, at_time
from simstudy.data.records.history import EventHistories, EventHistory
from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.errors import InputError
from simstudy.models.built_in import DISTRIBUTIONS, INTENSITIES
from simstudy.models.estimands import EstimandList, Estimands
from simstudy.models.model import Model
from simstudy.models.repairs import ONLY_MINIMAL, RepairKind
from simstudy.models.settings import AnyLaw, Distribution, Intensity

from .choosing import history_scheme, life_test_scheme
from .histories.account import account
from .histories.scheme import HistoryScheme
from .problem import Problem
from .scheme import Scheme

#: Which parameters are reported: a study has a truth only for those that are comparable.
Shown = Literal["all", "comparable", "none"]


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
    causes: dict[Label, AnyLaw] | Literal["pooled"] | None = None
    fixed: dict[str, Real] = Field(default={})
    estimands: EstimandList | None = None
    window: Positive | None = None

    def scheme(self, data: LifeTests | EventHistories) -> Scheme:
        """Return a batch with the model that is fitted to it."""
        if isinstance(data, EventHistories):
            if self.distribution:
                raise InputError(
                    "these are repairable systems, so set intensity, not distribution."
                )
            return history_scheme(data, self.intensity, self.causes, self.repair, self.frailty)
        for key in "intensity", "repair", "frailty", "window":
            if getattr(self, key):
                raise InputError(f"{key} concerns repairable systems, and these are lifetimes.")
        return life_test_scheme(data, self.distribution, self.causes)

    def problem(self, data: Any, at: Sequence[float] = (), shown: Shown = "comparable") -> Problem:
        """Return what is to be estimated, with the model's curves at the times ``at``."""
        scheme, design = self.scheme(data), data.design
        model, wanted = scheme.model, self.estimands
        if wanted is None:
            wanted = design.estimands if design else ()
        if model.repair_type != "minimal" and "replacement_period" in str(wanted):
            raise InputError(f"{ONLY_MINIMAL}. Give this estimator other estimands.")
        for curve in ("intensity", "mtbf") if model.repair else ("reliability",):
            wanted = _with_times(wanted, curve, at)
        estimands = Estimands(wanted, model)
        names = [] if shown == "none" else list(model.parameters)
        if design:
            estimands.require_apart_from(design.model.parameters)
            if shown == "comparable":
                names = model.comparable_with(design.model)
        return Problem(scheme, estimands, self.fixed, names)

    def account(
        self, problem: Problem, fit: Fit, points: Floats, level: float, rng: Any, pictures: bool
    ) -> Fit:
        """Add a history's forecast and pictures to its fit.

        The first of the ``points`` is the estimate, and the others a sample of its uncertainty.
        """
        if not isinstance(scheme := problem.scheme, HistoryScheme):
            return fit
        points = problem.full(points)
        return account(scheme, problem.estimands, fit, points, self.window, level, rng, pictures)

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
    sound = [*DISTRIBUTIONS.values(), *INTENSITIES.values()]
    if data.design:
        sound += [law for _, law in data.design.model.laws]
    for law in dict.fromkeys(law for _, law in model.laws):
        if law not in sound:
            law.check()


def _with_times(estimands: Any, function: str, at: Sequence[float]) -> Any:
    names = [at_time(function, time) for time in at]
    if isinstance(estimands, Mapping):
        return {**estimands, **{name: name for name in names}}
    return (*estimands, *names)
