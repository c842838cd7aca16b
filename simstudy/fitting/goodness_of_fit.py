"""Test each law that is fitted to a life test, by the estimator `goodness_of_fit`."""

import logging
import math
from collections.abc import Iterable
from dataclasses import replace

from simstudy.errors import InputError
from simstudy.fitting.configuring import definitions
from simstudy.fitting.methods import Method
from simstudy.fitting.observed.record import ModelCheck, Observed
from simstudy.fitting.results import point_estimates
from simstudy.models.model import Model

log = logging.getLogger("simstudy")

_STATISTIC = "anderson_darling"
_RESAMPLES = (999, 199)
#: The units that may be refitted in all, which takes under a second for a law of two parameters.
#: Each further parameter of a law costs so many times more, and so does a numerical integral.
_MOST_UNITS, _PER_PARAMETER, _PER_INTEGRAL = 2_000_000, 20, 100


def goodness_of_fit(
    methods: Iterable[Method], observed: Observed, level: float, seed: int
) -> dict[str, ModelCheck]:
    """Return a check of each model among the general estimators, whichever method fitted it."""
    models: dict[str, tuple[Method, Model, dict[str, object]]] = {}
    for method in methods:
        if hasattr(method.plugin.target, "estimands") and (model := method.model(observed)):
            (test,) = definitions("goodness_of_fit")
            shared = method.plugin.settings.keys() & test.found.model_fields.keys() - {"resamples"}
            settings = {key: getattr(method.plugin.target, key) for key in sorted(shared)}
            models.setdefault(repr(settings), (method, model, settings))
    checks, reasons = {}, dict[str, list[str]]()
    for method, model, settings in models.values():
        label, cost = method.variant or method.name, observed.size * _cost(model)
        found: ModelCheck | str = "that would take a while; --estimator goodness_of_fit does it"
        if resamples := next((each for each in _RESAMPLES if each * cost <= _MOST_UNITS), None):
            plugin = test.configure(settings | {"resamples": resamples})
            found = _check(replace(method, plugin=plugin, variant=""), observed, level, seed)
        if isinstance(found, str):
            reasons.setdefault(found, []).append(label)
        else:
            checks[f"{_STATISTIC}_{label}" if len(models) > 1 else _STATISTIC] = found
    for reason, labels in reasons.items():
        whose = f" of {', '.join(labels)}" if len(labels) < len(models) else ""
        log.info("The goodness of fit%s is not tested: %s.", whose, reason)
    if checks and not reasons and all(check.p < 1 - level for check in checks.values()):
        which = "The law does not fit" if len(checks) == 1 else "None of these laws fits"
        log.warning(
            "%s (Anderson-Darling test), so the estimates may mislead. --report draws the fit, "
            "and --set distribution=A,B ranks other laws.",
            which,
        )
    return checks


def _cost(model: Model) -> float:
    laws, cost = [law for _, law in (model.samples or (model,))[0].laws], 0.0
    for law in laws:
        integrated = law.kind in ("density", "hazard", "quantile") or "beta_cdf" in law.formula
        cost += _PER_PARAMETER ** max(law.freedom - 2, 0) * (_PER_INTEGRAL if integrated else 1)
    return cost * len(laws)


def _check(test: Method, observed: Observed, level: float, seed: int) -> ModelCheck | str:
    """Return the test, or the reason why there is none."""
    try:
        fit = test.apply(observed, (), level, seed)
    except InputError as error:  # The test does not suit these data, but the fit stands.
        if error.__cause__ and not isinstance(error.__cause__, InputError):
            raise error.__cause__ from None  # `apply` takes any ValueError for a refusal.
        reason = str(error).removeprefix(test.name).lstrip(": ").partition(". ")[0].rstrip(".")
        return f"the test {reason}" if reason.startswith("cannot") else reason
    found = point_estimates(fit)
    statistic, p = found[_STATISTIC], found[f"p_{_STATISTIC}"]
    if math.isnan(p):
        notes = fit.estimates[_STATISTIC].notes or {}
        return next((why for why, applies in notes.items() if applies), "there is no fit")
    return ModelCheck(statistic, p, "the law does not fit" if p < 1 - level else "no clear misfit")
