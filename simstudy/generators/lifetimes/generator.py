"""The `lifetimes` generator."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field, TypeAdapter, model_validator

from simstudy.contract import Batch, Count, Ints, Label, Real, Settings
from simstudy.data.records.design import Design
from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.errors import InputError, naming
from simstudy.generators.causes import (
    Masking,
    checked_causes,
    draw_candidates,
    draw_causes,
    fitted_laws,
    laws_and_values,
)
from simstudy.generators.lifetimes.drawing import draw_by_unit, draw_in_order
from simstudy.generators.lifetimes.observed import observed_experiment
from simstudy.generators.lifetimes.plan import (
    MAX_UNITS,
    Experiment,
    Plan,
    censoring_of,
    uncounted_keys,
)
from simstudy.generators.random_times import RandomTime
from simstudy.models.copulas import Copula
from simstudy.models.estimands import EstimandList
from simstudy.models.mechanism import Mechanism
from simstudy.models.model import Model
from simstudy.models.quantities import SeriesSystem
from simstudy.models.settings import Distribution, as_law
from simstudy.models.truths import Truths

#: The most rows and replications in a block. Blocks key the random streams, so these never change.
_BLOCK_ROWS, _BLOCK_REPLICATIONS = 2**18, 8192


class CauseDistribution(Settings):
    """The law of one cause's latent lifetime."""

    distribution: Distribution
    parameters: dict[str, Real]


class LifeTesting(Settings):
    """Life tests with any distribution and censoring plan, and with competing causes.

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

    distribution: Distribution | None = None
    parameters: dict[str, Real] | None = None
    causes: Annotated[dict[Label, CauseDistribution] | None, AfterValidator(checked_causes)] = None
    masking: Masking | None = None
    copula: Copula | None = None
    units: Annotated[Count, Field(ge=1, le=MAX_UNITS)]
    plan: Plan | None = None
    estimands: EstimandList = ()

    @model_validator(mode="after")
    def _can_be_drawn(self) -> Self:
        for key in "masking", "copula":
            if getattr(self, key) and not self.causes:
                raise ValueError(f"{key} concerns competing causes, so give causes.")
        if self.copula and self.copula.theta < 0 and len(self.causes or ()) > 2:
            raise ValueError("a negative copula.theta gives a distribution only for two causes.")
        _ = self._design, self._truths.listed
        return self

    @property
    def version(self) -> int:
        """Version 1 gave a wrong mean for a formula that loses its digits in the tail."""
        if "mean" not in str(self.estimands):
            return 1
        model = self._mechanism.model
        u = model.parameters.to_unbounded(self._mechanism.values[None])
        with np.errstate(all="ignore"):
            return 2 if SeriesSystem(model.causes, u, 0).has_noisy_tail().any() else 1

    @property
    def block_size(self) -> int:
        """Fewer replications where one has many rows, so that a block stays near the cache."""
        plan = self.plan or Plan()
        in_order = plan.in_order and not self._mechanism.model.discrete
        rows = plan.last_failure if in_order and plan.stop == "first" else None
        fitting = _BLOCK_ROWS // ((rows or self.units) * len(self._mechanism.laws))
        return max(min(fitting, _BLOCK_REPLICATIONS), 1)

    @property
    def cautions(self) -> list[str]:
        """Warnings of settings that may not do what they seem to."""
        plan, found = self.plan or Plan(), []
        if plan.censoring and plan.censoring.share and (keys := uncounted_keys(plan)):
            found.append(
                f"plan.censoring.share leaves out the units censored by {' and '.join(keys)}, "
                "which come on top of it. To set the losses alone, give their distribution."
            )
        if plan.removals and plan.inspections == ():
            found.append("plan.removals does nothing, since there are no inspections to make them.")
        return found

    def generate(self, rng: np.random.Generator, size: int) -> Batch:
        """Draw ``size`` life tests. Under masking, the latent ``cause`` numbers the true ones."""
        tests, cause = _draw(rng, self._design.plan, self._mechanism, size)
        latent = {"cause": (cause + 1) * tests.failed} if self.masking else {}
        return Batch(replace(tests, design=self._design), self._truths.listed, latent)

    def dataset(self, data: LifeTests, row: int, rng: np.random.Generator) -> LifeTest:
        """Return one replication."""
        return data.dataset(row)

    def truth(self, parameter: str) -> float:
        """Return the true value of a parameter, or of an estimand such as ``quantile@0.1``."""
        return self._truths.of(parameter)

    @classmethod
    def from_fit(
        cls, dataset: LifeTest, estimates: Mapping[str, float], family: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Return settings that mirror a life test's design at fitted values.

        ``family`` holds the estimator's ``distribution`` or ``causes``, and its ``estimands``.
        """
        causes = dataset.causes if len(dataset.causes) > 1 else ()
        settings = fitted_laws("distribution", TypeAdapter(Distribution), family, causes, estimates)
        law = settings.get("distribution")
        experiment = observed_experiment(dataset, bool(law and as_law(law).discrete))
        settings |= {"units": experiment.units, "plan": experiment.plan}
        settings |= {"masking": experiment.masking if causes else None}
        generator = cls(**settings, estimands=family.get("estimands") or ())
        written = generator.model_dump(mode="json", exclude_defaults=True)
        return {key: value for key, value in written.items() if value != {}}

    @cached_property
    def _mechanism(self) -> Mechanism:
        laws, values = laws_and_values("distribution", self, cure=True)
        model = Model(laws)
        dependent = self.copula and not self.copula.independent
        return Mechanism(model, model.parameters.point(values), self.copula if dependent else None)

    @cached_property
    def _truths(self) -> Truths:
        return Truths(self._mechanism, self.estimands)

    @cached_property
    def _design(self) -> Design:
        plan, model = self.plan or Plan(), self._mechanism.model
        latest = plan.entry.latest if isinstance(plan.entry, RandomTime) else plan.entry or 0.0
        longest = min(float(law.limits(values)[1]) for law, values in self._mechanism.laws)
        drawn = isinstance(plan.entry, RandomTime) and plan.entry.times is None
        if plan.entry and (latest > longest or (latest == longest and not drawn)):
            raise InputError(f"no unit lives beyond {longest:g}, so plan.entry must be less.")
        if plan.censoring and (share := plan.censoring.share) is not None:
            with naming("plan.censoring"):
                censoring = censoring_of(share, self._mechanism, plan)
            plan = Plan.model_validate({**dict(plan), "censoring": censoring})
        if not plan.always_ends and (share := self._mechanism.cure_share()):
            raise InputError(
                f"the survival function levels off at {share:.6g}, so the test might never end. "
                "If that share is meant never to fail, give plan.end_time or plan.censoring; "
                "otherwise check the formula."
            )
        experiment = Experiment(self.units, plan, self.masking)
        experiment.check()
        if model.discrete:
            experiment.require_whole_ages()
        return Design(model, experiment, self.estimands)


def redraw(
    rng: np.random.Generator, tests: LifeTests, rows: Ints, mechanism: Mechanism
) -> LifeTests:
    """Draw a test under the plan of each of ``rows``; the mechanism has a point for each.

    Tests without a design have their plan read off their records.
    """
    if tests.design:
        drawn, _ = _draw(rng, tests.design.plan, mechanism, len(rows))
        return replace(drawn, design=tests.design)
    parts = []
    for original in np.unique(rows):
        like = np.flatnonzero(rows == original)
        experiment = observed_experiment(tests.dataset(original), mechanism.model.discrete)
        parts.append(_draw(rng, experiment, mechanism.take(like), len(like))[0])
    if len(parts) == 1:
        return parts[0]
    each = [part.dataset(row) for part in parts for row in range(len(part))]
    return LifeTests.from_datasets(each).select(np.argsort(np.argsort(rows, kind="stable")))


def _draw(
    rng: np.random.Generator, experiment: Experiment, mechanism: Mechanism, size: int
) -> tuple[LifeTests, Ints]:
    """Return tests, and each row's true cause. The stream gives the causes after all else."""
    if experiment.plan.in_order and not mechanism.model.discrete:  # whose failures may tie
        tests = draw_in_order(rng, experiment, mechanism, size)
        life = tests.time
    else:
        tests, life = draw_by_unit(rng, experiment, mechanism, size)
    if not (causes := mechanism.model.labels):
        return tests, np.zeros(0, np.int64)
    cause = draw_causes(rng, mechanism.log_hazards(life))
    candidates = draw_candidates(rng, cause, len(causes), experiment.masking)
    return replace(tests, causes=causes, candidates=candidates | ~tests.failed[..., None]), cause
