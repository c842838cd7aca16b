"""The settings that choose a model, which all general estimators share.

Each part of the model comes from the estimator's settings, or else from the data's design.
"""

from abc import ABC
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from simstudy.contract import Fit, Floats, Label, Positive, Real, at_time
from simstudy.data.records.history import EventHistories, EventHistory
from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.errors import InputError, suggest
from simstudy.models.built_in import DISTRIBUTIONS, INTENSITIES
from simstudy.models.estimands import EstimandList, Estimands
from simstudy.models.law import Law
from simstudy.models.model import SOLE, Laws, Model
from simstudy.models.parameters import Range
from simstudy.models.regression import EFFECT, TIME_EFFECT
from simstudy.models.repairs import ONLY_MINIMAL, RepairKind
from simstudy.models.settings import (
    AnyLaw,
    Distribution,
    Intensity,
    as_distribution,
    as_law,
    require_intensity,
)
from simstudy.prose import Say

from . import prose
from .histories.report import report
from .histories.scheme import HistoryScheme
from .life_tests.scheme import LifeTestScheme
from .modelling import Facts, Terms, model_for
from .problem import Problem
from .samples import scheme_of_samples
from .scheme import Scheme
from .sides import Side

#: Which parameters are reported: a study has a truth only for those that are comparable.
Shown = Literal["all", "comparable", "none"]
#: With no more parameters than this, the derivatives of any formula are small enough to compile.
_ALWAYS_COMPILES = 5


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
#: Gives a true value by its name: one number, or one for each data set. Else `KeyError`.
TruthOf = Callable[[str], float | Floats]


def selected(data: LifeTests | EventHistories, rows: slice) -> LifeTests | EventHistories:
    """Return some data sets of a batch; the batch itself if they are all."""
    return data if len(range(len(data))[rows]) == len(data) else data.select(rows)


def true_points(model: Model, data: Any, truth_of: TruthOf, rows: slice) -> Floats:
    """Return the true point of some data sets, with NaN for a parameter that has no true value."""
    values = np.full((len(data), len(model.parameters)), np.nan)
    for name in model.comparable_with(data.design.model) if data.design else model.parameters:
        with suppress(KeyError):
            values[:, model.parameters[name].place] = truth_of(name)
    return model.parameters.to_unbounded(values[rows])


class ModelSettings(Terms):
    """The generator's family, unless these settings name another.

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
    """

    accepts: ClassVar[type] = Records

    distribution: Distribution | None = None
    intensity: Intensity | None = None
    repair: RepairKind | None = None
    frailty: Literal["gamma", "none"] | None = None
    causes: dict[Label, AnyLaw] | Literal["pooled"] | None = None
    fixed: dict[str, Real] = Field(default={})

    @property
    def needs_positive_times(self) -> bool:
        """Whether every law that its settings name is one of times above 0."""
        named = [*self.causes.values()] if isinstance(self.causes, Mapping) else []
        return all(as_distribution(law).is_positive for law in [*named, self.distribution] if law)

    def scheme(self, data: LifeTests | EventHistories) -> Scheme:
        """Return a batch with the model that is fitted to it."""
        if isinstance(data, EventHistories):
            if self.distribution:
                raise InputError(
                    "these are repairable systems, so set intensity, not distribution."
                )
            settings = self.intensity, self.causes, self.repair, self.frailty
            return history_scheme(data, *settings, self)
        for key in "intensity", "repair", "frailty":
            if getattr(self, key):
                raise InputError(f"{key} concerns repairable systems, and these are lifetimes.")
        return life_test_scheme(data, self.distribution, self.causes, self)

    def bare_problem(self, data: Any) -> Problem:
        """Return the problem of fitting the model, with nothing to report."""
        scheme = self.scheme(data)
        return Problem(scheme, Estimands((), scheme.model), self.fixed, ())


class ModelEstimator(ModelSettings):
    """An estimator of a model's parameters and estimands.

    Attributes
    ----------
    estimands
        The derived estimands; by default the generator's.
    window
        For `fit`: forecast the failures in this much time after each unit or system was last seen.
    side
        "lower" or "upper" gives that bound alone.
    """

    estimands: EstimandList | None = None
    window: Positive | None = None
    side: Side = "both"

    @classmethod
    def describe(cls, say: Say) -> str:
        """Return its phrase in a paper's methods."""
        interval = cls.model_fields["interval"].default
        return prose.method(getattr(cls, "name", ""), say, interval)

    def problem(self, data: Any, at: Sequence[float] = (), shown: Shown = "comparable") -> Problem:
        """Return what is to be estimated, with the model's curves at the times ``at``."""
        scheme, design = self.scheme(data), data.design
        model, wanted = scheme.model, self.estimands
        if wanted is None:
            wanted = design.estimands if design else ()
        for curve in ("intensity", "mtbf") if model.repair else ("reliability",):
            wanted = _with_times(wanted, curve, at)
        if self.window and not model.repair:
            wanted = _with_times(wanted, "future_failures", [self.window])
        estimands = Estimands(wanted, model)
        if model.repair_type != "minimal" and estimands.uses("replacement_period"):
            raise InputError(f"{ONLY_MINIMAL}. Give this estimator other estimands.")
        names = [] if shown == "none" else list(model.parameters)
        if design:
            estimands.require_apart_from(design.model.parameters)
            if shown == "comparable":
                names = model.comparable_with(design.model)
        if not (problem := Problem(scheme, estimands, self.fixed, names)).free:
            raise InputError("fixed: every parameter is held. Leave at least one to estimate.")
        return problem

    def posed(
        self,
        data: Any,
        rows: slice = ALL,
        truth_of: TruthOf | None = None,
        at: Sequence[float] = (),
        shown: Shown = "comparable",
    ) -> Problem:
        """Return the `problem` of some data sets. In a study, components get the truth's order."""
        problem = self.problem(selected(data, rows), at, shown)
        if truth_of and problem.exchangeable:
            return replace(problem, pattern=true_points(problem.model, data, truth_of, rows))
        return problem

    def report(
        self, problem: Problem, fit: Fit, points: Floats, level: float, rng: Any, pictures: bool
    ) -> Fit:
        """Add a history's forecast and pictures to its fit.

        The first of the ``points`` is the estimate, and the others a sample of its uncertainty.
        """
        if not problem.model.repair:
            return fit
        scheme, points = problem.scheme, problem.full(points)
        return report(scheme, problem.estimands, fit, points, self.window, level, rng, pictures)

    @np.errstate(all="ignore")
    def check(self, data: Any) -> None:
        """Refuse settings that do not suit the data, or that leave nothing to report."""
        self.check_settings(problem := self.problem(data), data)
        if not (problem.bounds or problem.estimands.predictions):
            raise InputError(
                "its parameters are not the generator's, so they have no true values. "
                "Give the generator estimands to compare, such as [mean, quantile@0.1]."
            )

    def check_settings(self, problem: Problem, data: Any) -> None:
        """Refuse a family that does not suit the data, and a prediction that has no truth."""
        require_laws(problem, data)
        for prediction in problem.estimands.predictions.values():
            prediction.check(data)
        if data.design and (self.estimands or self.window):
            drawn = Estimands(data.design.estimands, data.design.model).predictions
            for name in problem.estimands.predictions.keys() - drawn:
                raise InputError(f"the generator draws {name}, so list it among its estimands.")


def require_laws(problem: Problem, data: Any) -> None:
    """Refuse a formula that is too large, or no law. The generator has checked that its own is."""
    sound = [*DISTRIBUTIONS.values(), *INTENSITIES.values()]
    if data.design:
        sound += [cause.law for cause in data.design.model.causes]
    for law in dict.fromkeys(cause.law for cause in problem.model.causes):
        # Nothing says at which values a formula with covariates should be a law.
        if law not in sound and not law.covariates:
            law.check()
    if any(len(cause.parameters) > _ALWAYS_COMPILES for cause in problem.model.causes):
        first = problem.scheme.select(slice(1))
        first.likelihood.derivatives(first.starts({})[0], np.zeros(1, np.int64))


def _with_times(estimands: Any, function: str, at: Sequence[float]) -> Any:
    names = [at_time(function, time) for time in at]
    if isinstance(estimands, Mapping):
        return {**estimands, **{name: name for name in names}}
    return (*estimands, *names)


def life_test_scheme(tests: LifeTests, distribution: Any, causes: Any, terms: Terms) -> Scheme:
    """Return life tests with their model. ``causes`` may give each its law, or be "pooled"."""
    if causes == "pooled":
        tests = replace(tests, causes=(), candidates=None)

    def laws(true: Model | None) -> Laws:
        advice = "Set distribution, for example to weibull."
        found = _laws(tests.causes, causes, distribution, true, advice, as_distribution)
        for _, law in found:
            if law.is_intensity:
                raise InputError(
                    f"{law.name} is an intensity of repairable systems, not a lifetime's law."
                )
        return found

    def scheme(model: Model, tests: LifeTests) -> LifeTestScheme:
        if model.discrete:
            _require_whole_times(tests)
        return LifeTestScheme(model, tests)

    model = model_for(terms, _facts(tests, laws, TIME_EFFECT))
    return scheme_of_samples(model, tests, scheme)


def _facts(data: Any, laws: Callable[[Model | None], Laws], effect: str) -> Facts:
    true, ranges = data.design.model if data.design else None, {}
    for label in data.samples or (SOLE,):
        if true:
            ranges[label] = true.of_sample(label).ranges
        else:
            ranges[label] = _ranges((data.of_samples([label]) if label else data).covariates)
    return Facts(true, ranges, laws, effect)


def _ranges(covariates: Mapping[str, Floats] | None) -> dict[str, Range]:
    return {name: (float(x.min()), float(x.max())) for name, x in (covariates or {}).items()}


def _require_whole_times(tests: LifeTests) -> None:
    for times in tests.time, tests.upper, tests.entry:
        if times is not None and (fractional := np.floor(times) < times).any():
            raise InputError(
                f"the law is discrete, so times must be whole, and {times[fractional][0]:g} is not."
            )
    if tests.group_size > 1 and tests.removed is not None:
        raise InputError("under a discrete law, give withdrawn groups rows of their own.")


def history_scheme(
    histories: EventHistories,
    intensity: Any,
    causes: Any,
    repair: RepairKind | None,
    frailty: str | None,
    terms: Terms,
) -> Scheme:
    """Return event histories with their model. Repair, frailty and factors are common to all."""
    fleet, design = histories.fleet, histories.design
    labels = fleet.causes if len(fleet.causes) > 1 and causes != "pooled" else ()
    if len(fleet.causes) == 1 and isinstance(causes, Mapping):  # it has a label, but no suffix
        intensity, causes = _own_laws(causes, fleet.causes).get(fleet.causes[0], intensity), None
    for name, x in (fleet.covariates or {}).items():
        if len(x) != len(fleet.end) or not np.isfinite(x).all():
            raise InputError(f"the covariate {name} needs a finite value for each system.")

    def laws(true: Model | None) -> Laws:
        advice = "Set intensity, for example to power_law."
        return _laws(
            labels, causes, intensity, true, advice, lambda x: require_intensity(as_law(x))
        )

    def finish(model: Model) -> Model:
        return replace(
            model,
            repair=repair or (design and design.model.repair) or RepairKind(),
            maintained=fleet.maintenance is not None
            and bool(design or len(fleet.maintenance.time)),
            frailty=frailty == "gamma" if frailty else bool(design and design.model.frailty),
        )

    facts = _facts(histories, laws, EFFECT)._replace(factors=True)
    model = model_for(terms, facts, finish)
    grouped = fleet.lower is not None and bool(design or (fleet.lower < fleet.time).any())
    if grouped and not model.is_poisson:
        raise InputError(
            "grouped counts do not say when repairs were made, so they need minimal repair, "
            "without maintenance."
        )
    return scheme_of_samples(model, histories, HistoryScheme)


def _laws(
    labels: Sequence[str],
    causes: Any,
    common: Any,
    model: Model | None,
    advice: str,
    read: Callable[[Any], Law],
) -> Laws:
    """Give each cause its law from the setting ``causes``, else ``common``, else a true model's."""
    own, true = (
        _own_laws(causes, labels),
        {cause: law.origin for cause, law in model.laws} if model else {},
    )
    laws = []
    for label in labels or (SOLE,):
        setting = own.get(label, common)
        if (law := true.get(label) if setting is None else read(setting)) is None:
            raise InputError(f"nothing says which law to fit. {advice}")
        laws.append((label, law))
    return tuple(laws)


def _own_laws(causes: Any, labels: Sequence[str]) -> Mapping[str, Any]:
    own = causes if isinstance(causes, Mapping) else {}
    for cause in own:
        if cause not in labels:
            raise InputError(f"causes: the data have no cause '{cause}'. {suggest(cause, labels)}")
    return own
