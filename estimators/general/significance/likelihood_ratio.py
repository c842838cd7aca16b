"""The likelihood-ratio test of a smaller model within the one that is fitted."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import chdtrc

from simstudy.contract import Fit, Floats
from simstudy.errors import InputError, naming
from simstudy.models.model import Model
from simstudy.models.parameters import POSITIVE
from simstudy.models.regression import EFFECT
from simstudy.prose import Say

from ...notes import annotated
from .. import prose
from ..base import ModelSettings, require_laws, selected
from ..point import Resamples
from ..problem import Problem
from .base import Best, ModelTest, Tested, best_of, by_bootstrap
from .nesting import on_bounds

WORSE = "the larger model fits worse, so its search missed the maximum or the models are not nested"
UNIDENTIFIED = (
    "a parameter has no effect under the hypothesis, so the chi-square law fails: set resamples"
)
AT_EDGE = "an estimate is at an edge, where the chi-square law may fail; resamples need no such law"

#: A statistic this near 0 is 0, since a search stops about so far short of a bound.
_ZERO = 1e-5


class LikelihoodRatio(ModelTest):
    """The likelihood-ratio test of a smaller model, by chi-square or by a bootstrap.

    Attributes
    ----------
    hypothesis
        The settings in which the smaller model differs, such as ``{fixed: {shape: 1}}``.
    resamples
        Take the p-value from so many data sets that are drawn under the hypothesis.
    """

    name: ClassVar[str] = "likelihood_ratio"
    reads: ClassVar[tuple[str, ...]] = ("weights",)

    hypothesis: ModelSettings
    resamples: Resamples | None = None

    @classmethod
    def describe(cls, say: Say) -> str:
        """Return its phrase in a paper's methods."""
        return prose.likelihood_ratio(say)

    def smaller(self, model: Model) -> ModelSettings:
        """Return the hypothesis's model. Its ``fixed`` and ``define`` add to the larger one's."""
        own = {key: getattr(self, key) for key in ModelSettings.model_fields}
        given = {key: value for key, value in self.hypothesis if value is not None}
        regression, define = model.regression, dict(self.hypothesis.define or {})
        of_laws = {name for cause in model.causes for name in cause.law.parameters}
        for name in define.keys() & model.parameters.keys() - of_laws:
            raise InputError(f"define: {name} is one sample's or cause's own. Pool it by separate.")
        positive = {x for x, each in model.parameters.items() if each.bounds == POSITIVE} & of_laws
        for name, value in self.hypothesis.fixed.items():  # At 0 its logarithm would be infinite.
            if value == 0 and name in positive:
                define[name] = "0"
        held = {name: x for name, x in self.hypothesis.fixed.items() if name not in define}
        given["fixed"] = self.fixed | held
        if define:
            bounds = {name: ends for name, ends in regression.bounds if name not in define}
            given["define"] = dict(regression.definitions) | define
            given["bounds"] = bounds | given.get("bounds", {})
        if (kept := self.hypothesis.covariates) is not None:
            kinds = {kind for kind, name in regression.effects if name in kept}
            own["effects"] = "hazard" if kinds == {EFFECT} else own["effects"] if kinds else None
        return ModelSettings(**own | given)

    def problems(self, data: Any) -> tuple[Problem, Problem]:
        """Return the larger model's, and the smaller one's."""
        larger = self.bare_problem(data)
        with naming("hypothesis"):
            return larger, self.smaller(larger.model).bare_problem(data)

    @np.errstate(all="ignore")
    def check(self, data: Any) -> None:
        """Refuse a hypothesis that is not nested in the model, or that no chi-square law suits."""
        larger, smaller = self.problems(data)
        require_laws(larger, data)
        with naming("hypothesis"):
            require_laws(smaller, data)
            if len(bounds := on_bounds(smaller, larger)) > 1 and not self.resamples:
                raise InputError(
                    f"it puts {' and '.join(bounds)} on bounds, where the statistic's law depends "
                    "on the parameters. Set resamples."
                )

    def fit(self, data: Any, rng: Any = None, pictures: bool = False) -> Fit:
        """Also say from which law the p-value comes."""
        larger, smaller = self.problems(data)
        degrees = len(larger.free) - len(smaller.free)
        law = f"chi-square({degrees})"
        if on_bounds(smaller, larger):
            law = f"an equal mixture of chi-square({degrees - 1}) and {law}"
        source = f"{self.resamples:,} resamples" if self.resamples else law
        row = super().fit(data, rng).estimates[self.name]
        return Fit({self.name: annotated(row, {f"p is from {source}": True})})

    def tested(self, data: Any, rng: np.random.Generator, rows: slice) -> dict[str, Tested]:
        """With a parameter on a bound, mix two chi-square laws equally (Self and Liang, 1987)."""
        larger, smaller = self.problems(selected(data, rows))
        top, null = best_of(larger), best_of(smaller)
        statistic = _statistic(top, null)
        notes = {WORSE: null.value - top.value > _ZERO}
        for why, where in *top.notes.items(), *null.notes.items():
            notes[why] = notes.get(why, False) | where
        if self.resamples:

            def statistics(drawn: Problem) -> dict[str, Floats]:
                again = self.bare_problem(drawn.scheme.data)
                return {self.name: _statistic(best_of(again), best_of(drawn))}

            tests, settings = (
                {self.name: Tested(statistic, statistic, notes)},
                self.smaller(larger.model),
            )
            return by_bootstrap(tests, settings, statistics, data, rows, self.resamples, rng)
        degrees = len(larger.free) - len(smaller.free)
        p = chdtrc(degrees, statistic)
        if on_bounds(smaller, larger):
            p = (p + (chdtrc(degrees - 1, statistic) if degrees > 1 else statistic == 0)) / 2
        notes |= {UNIDENTIFIED: null.ridge, AT_EDGE: (top.at_edge | null.at_edge) & ~np.isnan(p)}
        return {self.name: Tested(statistic, np.where(null.ridge, np.nan, p), notes)}


def _statistic(larger: Best, smaller: Best) -> Floats:
    gain = larger.value - smaller.value
    return np.select([np.abs(gain) <= _ZERO, gain > 0], [0, 2 * gain], np.nan)
