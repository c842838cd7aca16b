"""The `repairable` generator."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field, TypeAdapter, model_validator

from simstudy.contract import Batch, Floats, Label, Real, Settings
from simstudy.data.records.design import Design
from simstudy.data.records.history import EventHistories, EventHistory, Windows
from simstudy.errors import InputError
from simstudy.generators import prose
from simstudy.generators.causes import checked_causes, fitted_laws, fitted_value
from simstudy.generators.power_law import PowerLaw
from simstudy.generators.power_law.frailty import Frailty
from simstudy.generators.repairable.drawing import (
    MAX_FAILURES,
    Explosion,
    draw_failures,
    may_never_reach,
)
from simstudy.generators.repairable.fleet import Efficiency, Fleet, observed_fleet
from simstudy.generators.repairable.observation import (
    LEAST_VARIANCE,
    ObservationPlan,
    draw_histories,
    future_counts,
    planned_events,
)
from simstudy.models.built_in import INTENSITIES
from simstudy.models.formula import defined, parse
from simstudy.models.law import Law
from simstudy.models.mechanism import Mechanism
from simstudy.models.model import SOLE
from simstudy.models.regression import EFFECT
from simstudy.models.repairs import RepairKind
from simstudy.models.settings import Intensity
from simstudy.models.truths import Truths
from simstudy.prose import Say

# Without a formula for the count of failures, a trial goes through them one by one, this far.
_LONGEST_TRIAL = 10_000
_MOST_EVENTS = 10**7  # in one history
#: The most events and replications in a block. Blocks key the random streams, so they are fixed.
_BLOCK_EVENTS, _BLOCK_REPLICATIONS = 2**20, 4096
#: An awaited failure is taken to come within this multiple of its typical age.
_LATEST_MULTIPLE = 100
_ROUNDING = 1e-9  # A log intensity that changes by less is constant.
_JUST_AFTER = 1e-6  # a step, as a share of its age


class CauseIntensity(Settings):
    """The intensity of one cause."""

    intensity: Intensity
    parameters: dict[str, Real] = Field(default={})


class Repair(RepairKind):
    """A kind of repair with its true efficiency."""

    rho: Efficiency | None = None

    @model_validator(mode="after")
    def _has_its_efficiency(self) -> Self:
        if self.has_rho and self.rho is None:
            raise ValueError(
                f"{self.type} needs its efficiency, as in {{type: {self.type}, rho: 0.5}}."
            )
        if not self.has_rho and self.rho is not None:
            raise ValueError(f"{self.type} repair has no rho. Set type to ara or ari.")
        return self

    @property
    def kind(self) -> RepairKind:
        """What an estimator may know of it."""
        return RepairKind(type=self.type, memory=self.memory)


class Repairable(Fleet):
    """Repairable systems with any intensity, imperfect repair, maintenance and masked causes.

    Attributes
    ----------
    intensity, causes
        A built-in intensity or a formula; or one for each cause.
    repair
        What a repair does to the intensity.
    frailty
        The law of a random factor in each system's intensity.

    Examples
    --------
    >>> generator = Repairable(
    ...     intensity="power_law", parameters={"shape": 2, "scale": 1}, systems=2, failures=3,
    ...     repair={"type": "ara", "rho": 0.5, "memory": "all"},
    ... )
    >>> generator.generate(np.random.default_rng(1), 1).data.fleet.system
    array([0, 0, 0, 1, 1, 1])
    """

    name: ClassVar[str] = "repairable"
    version: ClassVar[int] = 1
    law_key: ClassVar[str] = "intensity"
    has_factors: ClassVar[bool] = True

    intensity: Intensity | None = None
    causes: Annotated[dict[Label, CauseIntensity] | None, AfterValidator(checked_causes)] = None
    repair: Repair = Repair()
    frailty: Frailty | None = None

    @model_validator(mode="after")
    def _can_be_drawn(self) -> Self:
        if not self._parts:  # Each sample has checked its own.
            self._check_process()
        if (events := self._total_events(0)) > _MOST_EVENTS:
            raise ValueError(
                f"a history would have about {events:.2g} events, above "
                f"the limit of {_MOST_EVENTS:,}. Lower systems, or end observation sooner."
            )
        _ = self._truths.listed
        return self

    def _check_process(self) -> None:
        if self.masking and not self.causes:
            raise ValueError("masking concerns competing causes, so give causes.")
        if self.maintenance:
            self.repair.check_maintenance()
        if self.inspections and (self.maintenance or self.repair.type != "minimal"):
            raise ValueError("counts at inspections need minimal repair, without maintenance.")
        if self._frailty:
            self._frailty.check(self.fleet_size)
        stops = self.observation_plan().awaited
        self._check_steps()
        if any(np.any(may_never_reach(each, stops) & (stops > 0)) for each in self._typical):
            raise ValueError(
                f"the mean function is bounded, so failure {stops.max()} might never come. "
                "End observation by end_time, alone or with stop: first."
            )
        if self.repair.type == "ari" and self.repair.rho:
            self._check_rising()

    @property
    def block_size(self) -> int:
        """Many systems, since they go through their events together; but not too many events."""
        return int(np.clip(_BLOCK_EVENTS / self._total_events(2), 1, _BLOCK_REPLICATIONS))

    @property
    def cautions(self) -> list[str]:
        """Warnings of settings that may not do what they seem to."""
        if self._parts:
            return list(dict.fromkeys(x for part in self._parts.values() for x in part.cautions))
        found = self._idle_covariates
        if self.end_time and any(self.failures or ()) and "stop" not in self.model_fields_set:
            found.append(
                "a system with failures is observed until that failure, whatever its end_time. "
                "Set stop to first or last to use both, or to failures to keep these draws."
            )
        if self.repair.memory != 1 and not self.repair.has_rho:
            found.append(f"repair.memory does nothing, since the repair is {self.repair.type}.")
        return found

    def generate(self, rng: np.random.Generator, size: int) -> Batch:
        """Draw ``size`` histories. The stream gives the fleet, its frailties, and its failures."""
        if self._parts:
            return self._of_samples(rng, size)
        facts = {"causes": self._labels, "reference_time": self._reference_time}
        blank = self.blank(rng, size, design=self._design, **facts)
        factors = self._mechanism.factors(blank.fleet.covariates)
        truth: dict[str, float | Floats] = dict(self._truths.listed)
        latent = {}
        if self._frailty:
            latent["frailty"], truth["fleet_variance"] = self._frailty.draw(
                rng, size, self.fleet_size
            )
            factors = factors * latent["frailty"].ravel()
        factors = np.broadcast_to(factors, size * self.fleet_size)
        data = draw_histories(
            rng, blank, self._design.plan.repeated(size), self._mechanism, factors
        )
        return Batch(data, truth, latent)

    def _of_samples(self, rng: np.random.Generator, size: int) -> Batch:
        """Draw the samples in turn."""
        drawn = {label: part.generate(rng, size) for label, part in self._parts.items()}
        data = EventHistories.of({label: each.data for label, each in drawn.items()}, self._design)
        if not self._frailty:
            return Batch(data, self._truths.listed)
        frailty = np.hstack([each.latent["frailty"] for each in drawn.values()])
        variance = np.var(frailty / frailty.mean(axis=1, keepdims=True), axis=1, ddof=1)
        return Batch(
            data, {**self._truths.listed, "fleet_variance": variance}, {"frailty": frailty}
        )

    def dataset(self, data: EventHistories, row: int, rng: np.random.Generator) -> EventHistory:
        """Return one replication."""
        return data[row : row + 1].fleet

    def truth(self, parameter: str) -> float:
        """Return the true value of a parameter or estimand, be it one of a wider or other model."""
        quantity, _, time = parameter.partition("@")
        plain = self.repair.type == "minimal" and not (self.maintenance or self.covariates)
        if quantity == "mcf" and plain and not self._parts:
            with suppress(ValueError):  # Without a number for its time, it is an unknown name.
                return self._mechanism.cumulative_hazard(float(time)).item()
        nested = {"rho": float(self.repair.type == "perfect"), "eta": 0.0, "fleet_variance": 0.0}
        try:
            return self._truths.of(parameter)
        except KeyError:
            return nested[parameter] if parameter in nested else self._power_law_truth(parameter)

    def future_counts(
        self, batch: Batch, window: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return the mean and a draw of each fleet's failures in a window after it is observed."""
        data, found = batch.data, []
        frailty = np.ravel(batch.latent.get("frailty", np.ones(len(data.replication))))
        if not self._parts:
            return future_counts(self._mechanism, data, frailty, window, rng)
        for label, part in self._parts.items():
            own = data.of_samples([label]), frailty[data.fleet.sample == label]
            found.append(future_counts(part._mechanism, *own, window, rng))
        mean, count = np.sum(found, axis=0)
        return mean, count

    @classmethod
    def describe(cls, say: Say) -> str:
        """Return the sentences on it in a paper's methods."""
        return prose.fleets(say)

    @classmethod
    def from_fit(
        cls, dataset: EventHistory, estimates: Mapping[str, float], family: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Return settings that mirror a history's design at fitted values.

        ``family`` holds the estimator's ``intensity`` or ``causes``, its ``repair`` and its
        ``estimands``, and any ``model``. An ``eta`` above 0 adds gamma frailties.
        """
        causes = dataset.causes if len(dataset.causes) > 1 else ()
        settings = fitted_laws("intensity", TypeAdapter(Intensity), family, causes, estimates)
        settings["estimands"] = family.get("estimands") or ()
        effects = settings.setdefault("covariates", {})
        for name in dataset.covariates or ():
            if name not in effects and f"{EFFECT}_{name}" in estimates:
                effects[name] = {EFFECT: fitted_value(f"{EFFECT}_{name}", estimates)}
        fleets = _add_fleets(settings, dataset)
        kind = RepairKind.model_validate(family.get("repair") or "minimal")
        settings["repair"] = dict(
            kind, rho=fitted_value("rho", estimates) if kind.has_rho else None
        )
        if "maintenance" in settings:
            settings["maintenance"]["rho"] = fitted_value("rho_pm", estimates)
        if (eta := estimates.get("eta", 0.0)) > LEAST_VARIANCE:
            settings["frailty"] = {"variance": float(eta)}
        # As in a bootstrap, observation ends at its age if the last failure might never come.
        awaited = {label: own.pop("failures") for label, own in fleets.items() if "failures" in own}
        timed = cls(**settings)
        for label, failures in awaited.items():
            last = np.max([stop or 0 for stop in failures])
            typical = timed._parts.get(label, timed)._typical
            if not any(may_never_reach(each, last).any() for each in typical):
                fleets[label]["failures"] = failures
        written = cls(**settings).model_dump(mode="json", exclude_defaults=True)
        by_failure = any("failures" in own for own in fleets.values())
        return written | ({"stop": "failures"} if by_failure else {})

    @property
    def _labels(self) -> tuple[str, ...]:
        return tuple(self.causes or ("1",))

    @property
    def _frailty(self) -> Frailty | None:
        return self.frailty if self.frailty and self.frailty.variance > 0 else None

    @property
    def _reference_time(self) -> float:
        """The time to which the power-law estimators refer their alpha."""
        return float(self.ends().max()) if self.end_time or self.windows else 1.0

    def _own_mechanism(self) -> Mechanism:
        model, values = self._model_of_laws()
        maintenance, frailty = self.maintenance, self._frailty
        model = replace(
            model, repair=self.repair.kind, maintained=bool(maintenance), frailty=bool(frailty)
        )
        further = {}
        if model.rho:
            further[model.rho] = self.repair.rho or 0.0
        if model.rho_pm and maintenance:
            further[model.rho_pm] = maintenance.rho
        if model.eta and frailty:
            further[model.eta] = frailty.variance
        values |= {parameter.name: value for parameter, value in further.items()}
        return Mechanism(model, model.parameters.point(values))

    @cached_property
    def _design(self) -> Design:
        plans = {label: part._design.plan for label, part in self._parts.items()}
        return Design(self._mechanism.model, plans or self.observation_plan(), self.estimands)

    @cached_property
    def _typical(self) -> list[Mechanism]:
        """The mechanism at each typical value of the covariates that its laws read."""
        model = self._mechanism.model
        ranges = {name: model.ranges[name] for _, law in model.laws for name in law.inputs}
        return [self._mechanism.at(each) for each in replace(model, ranges=ranges).probes]

    @cached_property
    def _truths(self) -> Truths:
        truths = Truths(self._mechanism, self.estimands)
        if self._frailty and "fleet_variance" in truths.listed:
            raise InputError("with a frailty, 'fleet_variance' is an estimand. Rename yours.")
        return truths

    def _total_events(self, more: int) -> float:
        """Return about the most events in a history, with so many more for each system."""
        return sum(x.fleet_size * (x._events + more) for x in self._parts.values() or [self])

    @cached_property
    def _events(self) -> float:
        """About how many events the busiest system has. A process that explodes is refused."""
        plan = self.observation_plan()
        end = self.ends()[(plan.failures == 0) | (self.stop == "last")].max(initial=0.0)
        count, limit = self._failures_by(end, plan)
        if not count <= limit:
            raise Explosion(
                f"the process explodes: a system would have more than {limit:,} failures by the "
                f"age {end:g}. Lower the intensity, or end observation sooner or by failures."
            )
        most = plan.failures.max()
        if plan.latest is not None:
            end = plan.latest.max()
            most = np.fmin(most, self._failures_by(end, plan)[0])
        count = max(count, most)
        if plan.every:
            actions = (end or self._typical_age(count)) / plan.every
            if actions > _LONGEST_TRIAL:
                raise InputError(
                    f"maintenance.every is so short that it makes {actions:.2g} actions."
                )
            count += actions
        return float(count)

    def _failures_by(self, end: float, plan: ObservationPlan) -> tuple[float, int]:
        """Return about how many failures the busiest system has by an age, and the most allowed."""
        factor = float(np.prod([self._covariates[name].high_factor for name in self._factored[1]]))
        if end and (self.repair.type != "minimal" or self.maintenance):
            return max(self._trial(x, end, factor, plan) for x in self._typical), _LONGEST_TRIAL
        highest = np.max([each.cumulative_hazard(end) for each in self._typical])
        return factor * float(highest), MAX_FAILURES

    @staticmethod
    def _trial(mechanism: Mechanism, end: float, factor: float, plan: ObservationPlan) -> float:
        """Count the failures of a system whose exponentials are all 1."""
        ends = np.array([end])
        windows = Windows(np.zeros(1, np.int64), np.zeros(1), ends)
        every = plan.every if plan.every and end / plan.every <= _LONGEST_TRIAL else None
        events = planned_events(
            windows, ends, None, ObservationPlan(np.zeros(1, np.int64), every=every)
        )
        try:
            factors = np.array([factor])
            return len(draw_failures(np.ones, mechanism, events, factors, _LONGEST_TRIAL).time)
        except Explosion:
            return np.inf

    def _typical_age(self, failures: float) -> float:
        """Return the age by which the slowest system expects that many failures of some cause."""
        return max(
            min(float(law.inverse(failures, values)) for law, values in each.laws)
            for each in self._typical
        )

    def _check_steps(self) -> None:
        """Under cumulative exposure, each step's mean function must reach that of the last."""
        for law, values in (pair for each in self._typical for pair in each.laws):
            for age in sorted({age for _, steps in law.steps for age, _ in steps[1:]}):
                before, after = law.cumulative_hazard([age, age * (1 + _JUST_AFTER)], values)
                if not before * (1 - _ROUNDING) <= after < np.inf:
                    raise InputError(
                        f"after the step at the age {age:g}, the mean function never reaches "
                        f"{before:.3g}, its value until then. Set exposure to hazard."
                    )

    def _check_rising(self) -> None:
        """ARI takes off a mean of earlier intensities, so only one that never falls is safe."""
        stops = self.observation_plan().awaited
        end = self.ends()[(stops == 0) | (self.stop == "last")].max(initial=0.0)
        if stops.any():
            end = max(end, _LATEST_MULTIPLE * self._typical_age(stops.max()))
        ages = end * np.union1d(np.geomspace(1e-6, 1, 200), np.linspace(0, 1, 500)[1:])
        for law, values in (pair for each in self._typical for pair in each.laws):
            logs = law.log_hazard(ages, values)
            falls = logs < np.fmax.accumulate(logs) - _ROUNDING
            if falls.any():
                raise InputError(
                    f"ari could make the intensity negative, since {law.name} falls at the age "
                    f"{ages[falls][0]:.3g}. Give an intensity that never falls, or use ara."
                )
            if stops.max() > 1 and np.ptp(logs) < _ROUNDING and not self.repair.remembered:
                raise InputError(
                    "ari with memory all makes a constant intensity die out, so the failure "
                    "that is to end observation comes ever later. Use end_time."
                )

    def _power_law_truth(self, parameter: str) -> float:
        """Return what the `plp_*` estimators aim at: the intensity before any repair.

        Their shape and scale have no truth, which is NaN, if it is no power law. Nor has anything
        that differs among the samples, or with a covariate in the laws.
        """
        if self._parts:
            truths = [part._power_law_truth(parameter) for part in self._parts.values()]
        else:
            truths = [self._as_power_law(each, parameter) for each in self._typical]
        return truths[0] if len(set(truths)) == 1 else np.nan

    def _as_power_law(self, mechanism: Mechanism, parameter: str) -> float:
        pairs, end = mechanism.laws, self._reference_time
        beta = tuple(_power_law_shape(law, values) for law, values in pairs)
        if parameter == "beta":
            return beta[0] if len(set(beta)) == 1 else np.nan
        alpha = tuple(float(law.cumulative_hazard(end, values)) for law, values in pairs)
        twin = PowerLaw.model_construct(
            beta=beta, alpha=alpha, end_time=(end,), causes=self._labels
        )
        return twin.truth(parameter)


def _add_fleets(settings: dict[str, Any], history: EventHistory) -> dict[str, dict[str, Any]]:
    """Add each sample's systems and covariates to some settings, and return where they went."""
    whole = observed_fleet(history)
    if history.samples and "maintenance" in whole:
        if len(whole["maintenance"]["times"]) > 1:
            raise InputError(
                "no study can mirror this fit: its samples would need one plan of maintenance."
            )
        settings["maintenance"] = whole["maintenance"]
    fleets = {x: settings.setdefault("samples", {}).setdefault(x, {}) for x in history.samples}
    for label, own in (fleets := fleets or {SOLE: settings}).items():
        part = history.of_sample(label) if label else history
        own |= observed_fleet(part)
        if label:
            own.pop("maintenance", None)
            del own["masking"]
        for name, x in (part.covariates or {}).items():
            own.setdefault("covariates", {}).setdefault(name, {})["values"] = x.tolist()
    settings |= {"masking": whole["masking"], "covariates": settings["covariates"] or None}
    return fleets


def _power_law_shape(law: Law, values: Floats) -> float:
    """Return the shape of a law whose mean function is written as a built-in power law, or NaN."""
    if law.has_form_of(INTENSITIES["power_law"]):
        return float(parse("shape", known=defined(law.definitions)).evaluate(law.named(values)))
    return 1.0 if law.has_form_of(INTENSITIES["constant"]) else np.nan
