"""The `lifetimes` generator."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self
from zlib import crc32

import numpy as np
from pydantic import AfterValidator, Field, TypeAdapter, model_validator

from simstudy.contract import Batch, Count, Floats, Ints, Label, Real, Settings
from simstudy.data.records.design import Design
from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.errors import InputError, naming
from simstudy.generators import prose
from simstudy.generators.causes import (
    Masking,
    checked_causes,
    draw_candidates,
    draw_causes,
    fitted_laws,
)
from simstudy.generators.covariates import CovariatesOfLives
from simstudy.generators.lifetimes.drawing import draw_by_unit, draw_in_order, draw_selected
from simstudy.generators.lifetimes.observed import (
    observed_experiments,
    observed_masking,
    observed_samples,
)
from simstudy.generators.lifetimes.plan import MAX_UNITS, Experiment, Plan
from simstudy.generators.lifetimes.relative import (
    AnyPlan,
    RelativePlan,
    censoring_of,
    uncounted_keys,
)
from simstudy.generators.modelled import Modelled, Samples
from simstudy.generators.random_times import RandomTime
from simstudy.models.copulas import Copula
from simstudy.models.estimands import Estimands
from simstudy.models.mechanism import Mechanism
from simstudy.models.predictions import Prediction
from simstudy.models.quantities import SeriesSystem
from simstudy.models.settings import Distribution, as_law
from simstudy.prose import Say

#: The most rows and replications in a block. Blocks key the random streams, so these never change.
_BLOCK_ROWS, _BLOCK_REPLICATIONS = 2**18, 8192


class CauseDistribution(Settings):
    """The law of one cause's latent lifetime."""

    distribution: Distribution
    parameters: dict[str, Real] = Field(default={})


Units = Annotated[Count, Field(ge=1, le=MAX_UNITS)]


class LifeSample(Settings):
    """What one sample has of its own."""

    distribution: Distribution | None = None
    parameters: dict[str, Real] | None = None
    covariates: CovariatesOfLives | None = None
    units: Units | None = None
    plan: AnyPlan | None = None


class LifeTesting(Modelled):
    """Life tests with any distribution and plan; with causes, samples and covariates.

    Attributes
    ----------
    distribution
        A built-in law, or a formula.
    causes, masking, copula
        Competing risks with a law for each; how their causes are hidden; their dependence.
    units, plan
        The size of the test, and how it is censored. Without a plan all units fail.
    samples
        Independent tests. Each has these settings wherever it gives none of its own.

    Examples
    --------
    >>> generator = LifeTesting(
    ...     distribution="weibull", parameters={"shape": 2, "scale": 1}, units=10,
    ...     plan={"failures": 4, "removals": "early"},
    ... )
    >>> generator.generate(np.random.default_rng(1), 100).data.removed[0]
    array([6, 0, 0, 0])
    """

    name: ClassVar[str] = "lifetimes"
    law_key: ClassVar[str] = "distribution"

    distribution: Distribution | None = None
    causes: Annotated[dict[Label, CauseDistribution] | None, AfterValidator(checked_causes)] = None
    masking: Masking | None = None
    copula: Copula | None = None
    covariates: CovariatesOfLives | None = None
    units: Units | None = None
    plan: AnyPlan | None = None
    samples: Samples[LifeSample] | None = None

    @model_validator(mode="after")
    def _can_be_drawn(self) -> Self:
        for key in "masking", "copula":
            if getattr(self, key) and not self.causes:
                raise ValueError(f"{key} concerns competing causes, so give causes.")
        if self.copula and self.samples:
            raise ValueError("a copula cannot go with samples. Use a covariate in their place.")
        if not (self.units or self.samples):
            raise ValueError("the setting 'units' is missing.")
        if self.copula and self.copula.theta < 0 and len(self.causes or ()) > 2:
            raise ValueError("a negative copula.theta gives a distribution only for two causes.")
        _ = self._design, self._truths.listed
        return self

    @property
    def version(self) -> int:
        """2 where an estimand holds the mean of a formula that loses its digits; otherwise 1."""
        model = self._mechanism.model
        if model.samples or model.ranges or not Estimands(self.estimands, model).uses("mean"):
            return 1
        u = model.parameters.to_unbounded(self._mechanism.values[None])
        with np.errstate(all="ignore"):
            return 2 if SeriesSystem(model.causes, u, 0).has_noisy_tail().any() else 1

    @property
    def block_size(self) -> int:
        """Fewer replications where one has many rows, so that a block stays near the cache."""
        return max(min(_BLOCK_ROWS // self._rows, _BLOCK_REPLICATIONS), 1)

    @property
    def _rows(self) -> int:
        """The rows of one test, times its causes."""
        if self._parts:
            return sum(part._rows for part in self._parts.values())
        experiment, plan = self._design.plan, self._plan
        in_order = plan.in_order and experiment.in_order and not self._mechanism.model.discrete
        rows = plan.last_failure if in_order and plan.stop == "first" else None
        return int(rows or experiment.units) * len(self._laws)

    @property
    def cautions(self) -> list[str]:
        """Warnings of settings that may not do what they seem to."""
        if self._parts:
            return list(dict.fromkeys(x for part in self._parts.values() for x in part.cautions))
        plan, found = self._plan, self._idle_covariates
        if plan.censoring and plan.censoring.share and (keys := uncounted_keys(plan)):
            found.append(
                f"plan.censoring.share leaves out the units censored by {' and '.join(keys)}, "
                "which come on top of it. To set the losses alone, give their distribution."
            )
        if plan.removals and plan.inspections == ():
            found.append("plan.removals does nothing, since there are no inspections to make them.")
        prolonging = "minimum_failures" if plan.minimum_failures else "stop: last"
        if (plan.minimum_failures or plan.stop == "last") and plan.latest_end == plan.end_time:
            found.append(
                f"plan.{prolonging} cannot carry the test past end_time, since no inspection "
                "comes after that. Add later inspections."
            )
        return found

    def generate(self, rng: np.random.Generator, size: int) -> Batch:
        """Draw the samples in turn. Under masking, the latent ``cause`` numbers the true ones."""
        parts = self._parts or {"": self}
        drawn = {
            x: _draw(rng, each._design.plan, each._mechanism, size) for x, each in parts.items()
        }
        tests = _together({label: own for label, (own, _) in drawn.items()})
        cause = np.hstack([own for _, own in drawn.values()])
        latent = {"cause": (cause + 1) * tests.failed} if self.masking else {}
        tests = replace(tests, design=self._design)
        return Batch(tests, self._truths.listed | self._futures(tests, rng), latent)

    def _futures(self, tests: LifeTests, rng: np.random.Generator) -> dict[str, Any]:
        """Draw what is to be predicted, each from a stream that is keyed on its name."""
        found = {}
        key = int(rng.integers(2**63)) if self._predictions else 0
        for name, prediction in self._predictions.items():
            prediction.check(tests)
            lots = np.random.default_rng([key, crc32(name.encode())]).random(len(tests))
            found[name] = prediction.given(tests, self._mechanism).quantile(lots)
        return found

    @cached_property
    def _predictions(self) -> dict[str, Prediction]:
        return Estimands(self.estimands, self._mechanism.model).predictions

    def dataset(self, data: LifeTests, row: int, rng: np.random.Generator) -> LifeTest:
        """Return one replication."""
        return data.dataset(row)

    def truth(self, parameter: str) -> float:
        """Return the true value of a parameter, or of an estimand such as ``quantile@0.1``."""
        return self._truths.of(parameter)

    @classmethod
    def describe(cls, say: Say) -> str:
        """Return the sentences on it in a paper's methods."""
        return prose.life_tests(say)

    @classmethod
    def from_fit(
        cls, dataset: LifeTest, estimates: Mapping[str, float], family: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Return settings that mirror a life test's design at fitted values.

        ``family`` holds the estimator's settings, and its ``model`` if that has covariates or
        samples. Each sample has a plan of its own; without samples, each level of the covariates.
        """
        causes = dataset.causes if len(dataset.causes) > 1 else ()
        settings = fitted_laws("distribution", TypeAdapter(Distribution), family, causes, estimates)
        law = settings.get("distribution")
        experiments = observed_samples(dataset, bool(law and as_law(law).discrete))
        for label, experiment in experiments.items():
            own = settings.setdefault("samples", {}).setdefault(label, {}) if label else settings
            own |= {"units": experiment.units, "plan": experiment.plan}
            for name, each in experiment.covariates.items():
                given = own.setdefault("covariates", {})
                level = label and not each.varies
                given[name] = (
                    each.range[0] if level else given.get(name, {}) | {"values": each.values}
                )
        settings |= {"masking": observed_masking(dataset) if causes else None}
        generator = cls(**settings, estimands=family.get("estimands") or ())
        written = generator.model_dump(mode="json", exclude_defaults=True)
        return {key: value for key, value in written.items() if value != {}}

    def _own_mechanism(self) -> Mechanism:
        model, values = self._model_of_laws(cure=True)
        dependent = self.copula and not self.copula.independent
        return Mechanism(model, model.parameters.point(values), self.copula if dependent else None)

    @cached_property
    def _design(self) -> Design:
        plans = {label: part._design.plan for label, part in self._parts.items()}
        return Design(self._mechanism.model, plans or self._experiment(), self.estimands)

    @cached_property
    def _plan(self) -> Plan:
        if isinstance(self.plan, RelativePlan):
            return self.plan.resolved(self.units or 0, self._mechanism, self._covariates)
        return self.plan or Plan()

    def _experiment(self) -> Experiment:
        plan, model = self._plan, self._mechanism.model
        experiment = Experiment(self.units or 0, plan, self.masking, self._covariates)
        typical = [self._mechanism.at(conditions) for conditions in model.probes]
        latest = plan.entry.latest if isinstance(plan.entry, RandomTime) else plan.entry or 0.0
        longest = min(float(law.limits(values)[1]) for x in typical for law, values in x.laws)
        drawn = isinstance(plan.entry, RandomTime) and plan.entry.times is None
        if plan.entry and (latest > longest or (latest == longest and not drawn)):
            raise InputError(f"no unit lives beyond {longest:g}, so plan.entry must be less.")
        if plan.censoring and plan.censoring.share is not None:
            with naming("plan.censoring"):
                censoring = censoring_of(plan.censoring, self._mechanism, experiment)
            plan = Plan.model_validate({**dict(plan), "censoring": censoring})
        if not plan.always_ends and (share := max(each.cure_share() for each in typical)):
            raise InputError(
                f"the survival function levels off at {share:.6g}, so the test might never end. "
                "If that share is meant never to fail, give plan.end_time or plan.censoring; "
                "otherwise check the formula."
            )
        experiment = replace(experiment, plan=plan)
        experiment.check()
        if model.discrete:
            experiment.check_discrete()
        return experiment


def redraw(
    rng: np.random.Generator, tests: LifeTests, rows: Ints, mechanism: Mechanism
) -> LifeTests:
    """Draw a test under the plan of each of ``rows``; the mechanism has a point for each.

    The units keep their covariates. Tests without a design have their plan read off their records.
    """
    if tests.samples:
        samples = {x: redraw(rng, tests.of_samples([x]), rows, mechanism) for x in tests.samples}
        return LifeTests.of(samples, tests.design)
    if tests.design:
        experiment = tests.design.plan
        random = [name for name, each in experiment.covariates.items() if each.is_random]
        kept = _by_unit(tests.select(rows), random, experiment.units) if random else {}
        drawn, _ = _draw(rng, experiment, mechanism, len(rows), kept)
        return replace(drawn, design=tests.design)
    parts = []
    for original in np.unique(rows):
        like = np.flatnonzero(rows == original)
        levels = observed_experiments(tests.dataset(original), mechanism.model.discrete)
        each_level = [_draw(rng, each, mechanism.take(like), len(like))[0] for each in levels]
        parts.append(LifeTests.joined(each_level) if len(levels) > 1 else each_level[0])
    if len(parts) == 1:
        return parts[0]
    each = [part.dataset(row) for part in parts for row in range(len(part))]
    return LifeTests.from_datasets(each).select(np.argsort(np.argsort(rows, kind="stable")))


def _by_unit(tests: LifeTests, names: list[str], units: int) -> dict[str, Floats]:
    """Return some covariates of each unit. One that was never seen borrows another's."""
    seen = tests.own_rows().sum(axis=1, keepdims=True).clip(min=1)
    rows, covariates = np.arange(units) % seen, tests.covariates or {}
    return {name: np.take_along_axis(covariates[name], rows, axis=1) for name in names}


def _together(samples: Mapping[str, LifeTests]) -> LifeTests:
    return LifeTests.of(samples) if len(samples) > 1 else samples[""]


def _draw(
    rng: np.random.Generator,
    experiment: Experiment,
    mechanism: Mechanism,
    size: int,
    kept: Mapping[str, Floats] | None = None,
) -> tuple[LifeTests, Ints]:
    """Return tests, and each row's true cause.

    The stream gives any covariates that are not ``kept`` first, and the causes after all else.
    """
    x: dict[str, Any] = dict(kept or {})
    for name, each in experiment.covariates.items():
        if not each.varies:
            x[name] = each.range[0]
        elif name not in x:
            x[name] = each.draw(rng, size, experiment.units, name).reshape(size, -1)
    if experiment.in_order and not mechanism.model.discrete:  # whose failures may tie
        draw = draw_selected if experiment.plan.selection else draw_in_order
        tests = draw(rng, experiment, mechanism.at(x), size)
        life = tests.time
    else:
        tests, life = draw_by_unit(rng, experiment, mechanism.at(x), size)
    if x:
        x |= tests.covariates or {}
        x |= {
            name: each.at(tests.time) for name, each in experiment.covariates.items() if each.steps
        }
        columns = {name: np.broadcast_to(x[name], life.shape) for name in experiment.covariates}
        tests = replace(tests, covariates=columns)
    if not (causes := mechanism.model.labels):
        return tests, np.zeros(0, np.int64)
    cause = draw_causes(rng, mechanism.at(x).log_hazards(life))
    candidates = draw_candidates(rng, cause, len(causes), experiment.masking)
    return replace(tests, causes=causes, candidates=candidates | ~tests.failed[..., None]), cause
