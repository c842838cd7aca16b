"""A configured estimator, applied to a user's data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simstudy.contract import Choice, Estimate, Fit, Floats, PValue, Settings, Value, at_time
from simstudy.engine.replication.vectors import flattened
from simstudy.errors import InputError, PluginError, naming
from simstudy.fitting.adapters.adapter import Adapter, CannotExpressError
from simstudy.fitting.observed.life_plots import FittedLaws
from simstudy.fitting.observed.record import Observed
from simstudy.measures.results import limits_from
from simstudy.models.mechanism import Mechanism
from simstudy.models.model import Model
from simstudy.study.plugins import Plugin, call_with
from simstudy.study.plugins.signatures import parameters


@dataclass(frozen=True)
class Method:
    """A configured estimator, with its adapter and what the user said of the data.

    Among several models that are ranked, its ``variant`` says which it fits. It ``holds_times``
    if those of ``--at`` are among its estimands, with their samples and conditions.
    """

    plugin: Plugin
    adapter: Adapter
    facts: Settings
    variant: str = ""
    holds_times: bool = False

    @property
    def name(self) -> str:
        """What the results call it."""
        return f"{self.plugin.name}/{self.variant}" if self.variant else self.plugin.name

    @property
    def settings(self) -> dict[str, Any]:
        """Those that differ from their defaults. Minimal repair, which is then {}, has its name."""
        settings = dict(self.plugin.settings)
        if self.adapter.general and "repair" in settings:
            settings["repair"] = _named_repair(settings["repair"])
        return settings

    @property
    def always_draws(self) -> bool:
        """Whether its ``fit`` works out pictures even where none are wanted."""
        fit = getattr(self.plugin.target, "fit", None) if self.plugin.batched else None
        return fit is not None and "pictures" not in parameters(fit)

    @property
    def reads(self) -> tuple[str, ...]:
        """The optional parts of a record that it can use, such as counts."""
        target = self.plugin.target  # A plain function may have its settings bound.
        asked_for = () if self.plugin.batched else ("covariates", "sample")
        return (*getattr(getattr(target, "func", target), "reads", ()), *asked_for)

    def dataset(self, observed: Observed, *, drawable: bool = False) -> Any:
        """Return the data set of its model; if ``drawable``, in the form that its generator has."""
        record = observed.dataset
        if self.plugin.settings.get("causes") == "pooled":
            record = observed.without_causes()
        with naming(self.name):
            if observed.weighted and "weights" not in self.reads:
                raise CannotExpressError("weights that are not whole", "mle")
            observed.check(self.settings)
            return self.adapter.dataset(record, self.facts, () if drawable else self.reads)

    def batch(self, observed: Observed) -> Any:
        """Return the data as a batch of one."""
        also = {"also": self.reads} if self.reads and not self.adapter.general else {}
        accepts: Any = self.adapter.accepts
        return observed.mark(accepts.from_datasets([self.dataset(observed)], **also))

    def apply(
        self,
        observed: Observed,
        at: Sequence[float],
        level: float,
        seed: int | np.random.Generator,
        *,
        pictures: bool = False,
    ) -> Fit:
        """Fit one data set. A batched estimator sees it as a batch of one."""
        target = self.plugin.target
        times = () if self.holds_times else tuple(at)
        offered = {"level": level, "rng": np.random.default_rng(seed), "at": times}
        if not self.plugin.batched:
            returned = call_with(target, self.dataset(observed), **offered)
            return as_fit(returned, self.name, level, batched=False)
        try:
            data = self.batch(observed)
            if hasattr(target, "check"):  # Given a design, it would ask for a truth of each row.
                target.check(self.batch(observed.without_design()) if observed.drawn else data)
            fit = getattr(target, "fit", target.estimate)
            returned = call_with(fit, data, pictures=pictures, **offered)
            return as_fit(returned, self.name, level, batched=True)
        except ValueError as error:
            reason = str(error)
            raise InputError(reason if self.name in reason else f"{self.name}: {reason}") from error

    def settled(self, fit: Fit) -> "Method":
        """Return the estimator of the model that this one chose, or itself if it chooses none."""
        target = self.plugin.target
        for label, candidate in getattr(target, "candidates", {}).items():
            notes = fit.estimates[f"{target.criterion}_{label}"].notes or {}
            if np.any(notes.get("this model is chosen", False)):
                settings = candidate.model_dump(mode="json", exclude_defaults=True)
                return replace(
                    self, plugin=replace(self.plugin, target=candidate, settings=settings)
                )
        return self

    def model(self, observed: Observed) -> Model | None:
        """Return the model that it fits, if it is a general estimator."""
        target = self.plugin.target
        general = self.adapter.general and hasattr(target, "scheme")
        return target.scheme(self.batch(observed)).model if general else None

    def laws(
        self, observed: Observed, values: Mapping[str, float], level: float
    ) -> FittedLaws | None:
        """Return the laws at their estimates, if it is a general estimator that found any."""
        target = self.plugin.target
        if not (model := self.model(observed)):
            return None
        values = {**dict.fromkeys(model.parameters, np.nan), **values, **target.fixed}
        models = model.samples or (model,)
        samples = {each.sample: Mechanism(each, each.parameters.point(values)) for each in models}
        whole = [each for each in samples.values() if np.isfinite(each.values).all()]
        if not whole:
            return None

        def limits(times: Floats) -> Floats:
            quick = target.model_copy(update={"interval": "log_wald"})
            rows = quick.fit(self.batch(observed), level, None, times.tolist()).estimates
            found = [rows[at_time("reliability", time)] for time in times]
            return np.array([[each.lower, each.upper] for each in found], dtype=float)[:, :, 0].T

        is_mle = getattr(target, "name", "") == "mle" and target.correction is None
        asked = str(self.plugin.settings.get("estimands", ""))
        return FittedLaws(whole[0].laws, limits if is_mle else None, samples, asked, _ages(values))


def _ages(estimates: Mapping[str, float]) -> list[float]:
    """Return the ages to which the estimands of a whole unit refer."""
    ages = []
    for name, estimate in estimates.items():
        quantity, _, argument = name.partition("@")
        if quantity in ("quantile", "reliability", "hazard") and argument:
            ages.append(estimate if quantity == "quantile" else float(argument))
    return [age for age in ages if np.isfinite(age)]


def _named_repair(repair: Any) -> Any:
    if isinstance(repair, list):
        return list(map(_named_repair, repair))
    return "minimal" if repair == {} else repair


def as_fit(returned: object, name: str, level: float, *, batched: bool) -> Fit:
    """Return the results of the estimator ``name`` as a `Fit` of nothing but `Estimate`."""
    fit = returned if isinstance(returned, Fit) else Fit(returned)  # type: ignore[arg-type]
    if not isinstance(fit.estimates, Mapping):
        raise PluginError(f"{name} returned {type(returned).__name__}, not a dict of parameters.")
    results = flattened(fit.estimates, axis=int(batched))
    rows = (row for key, result in results.items() for row in _rows(key, result, level))
    return replace(fit, estimates=dict(rows))


def _rows(name: str, result: Any, level: float) -> Iterator[tuple[str, Estimate]]:
    match result:
        case PValue(number, notes) | Value(number, notes):
            yield name, Estimate(number, notes=notes)
        case Choice(label, among, notes):
            chosen = np.ravel(label)[0]
            if among is not None and isinstance(chosen, np.integer) and chosen not in among:
                chosen = among[int(chosen)] if chosen >= 0 else None
            yield name, Estimate(np.nan, notes={str(chosen): chosen is not None, **(notes or {})})
        case Estimate():
            result = result.expanded()
            if result.se is not None and result.lower is None and result.upper is None:
                estimate, se = (np.ravel(x).astype(float) for x in (result.estimate, result.se))
                df = None if result.df is None else np.ravel(result.df).astype(float)
                lower, upper = limits_from(estimate, se, df, level)
                result = replace(result, lower=lower, upper=upper)
            yield name, result
            if result.p_value is not None:
                yield f"p_{name}", Estimate(result.p_value)
        case _:
            yield name, Estimate(result)
