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
    (test,) = definitions("goodness_of_fit")
    models: dict[str, tuple[Method, Model, dict[str, object]]] = {}
    for method in methods:
        if hasattr(method.plugin.target, "estimands") and (model := method.model(observed)):
            shared = method.plugin.settings.keys() & test.found.model_fields.keys() - {"resamples"}
            settings = {key: getattr(method.plugin.target, key) for key in sorted(shared)}
            models.setdefault(repr(settings), (method, model, settings))
    checks = {}
    for method, model, settings in models.values():
        label = "" if len(models) == 1 else f"_{method.variant or method.name}"
        cost = observed.size * _cost(model)
        resamples = next((each for each in _RESAMPLES if each * cost <= _MOST_UNITS), None)
        if not resamples:
            reason = "not tested, as that would take a while: use --estimator goodness_of_fit"
            checks[_STATISTIC + label] = ModelCheck(math.nan, math.nan, reason)
            continue
        plugin = test.configure(settings | {"resamples": resamples})
        check = _check(replace(method, plugin=plugin, variant=""), observed, level, seed)
        checks[_STATISTIC + label] = check
    if checks and all(check.p < 1 - level for check in checks.values()):
        which = "The law does not fit" if len(checks) == 1 else "None of these laws fits"
        log.warning(
            "%s (Anderson-Darling test), so the estimates may mislead. --report draws the fit, "
            "and --set distribution=A,B ranks other laws.",
            which,
        )
    return checks


def _cost(model: Model) -> float:
    laws = [law for _, law in (model.samples or (model,))[0].laws]
    integrated = any(
        law.kind in ("density", "hazard", "quantile") or "beta_cdf" in law.formula for law in laws
    )
    further = max(sum(law.freedom for law in laws) - 2, 0)
    return float(_PER_PARAMETER**further * (_PER_INTEGRAL if integrated else 1))


def _check(test: Method, observed: Observed, level: float, seed: int) -> ModelCheck:
    try:
        fit = test.apply(observed, (), level, seed)
    except InputError as error:  # The test does not suit these data, but the fit stands.
        reason = str(error).removeprefix(test.name).lstrip(": ").partition(". ")[0]
        reason = f"it {reason}" if reason.startswith("cannot") else reason
        return ModelCheck(math.nan, math.nan, f"not tested: {reason.rstrip('.')}")
    found = point_estimates(fit)
    statistic, p = found[_STATISTIC], found[f"p_{_STATISTIC}"]
    if math.isnan(p):
        notes = fit.estimates[_STATISTIC].notes or {}
        reason = next((why for why, applies in notes.items() if applies), "there is no fit")
        return ModelCheck(math.nan, math.nan, f"not tested: {reason}")
    return ModelCheck(statistic, p, "the law does not fit" if p < 1 - level else "no clear misfit")
