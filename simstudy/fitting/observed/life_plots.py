"""Probability plots of the laws that were fitted to a life test."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from simstudy.contract import Curve, Floats, Ints, Mask, Panel
from simstudy.data.records.life_test import LifeTest
from simstudy.data.records.survival import Survival, survival_curve
from simstudy.models.law import Law
from simstudy.models.mechanism import Mechanism

# More than these would swell the page.
_MOST_POINTS, _MOST_CAUSES = 1000, 12
ESTIMANDS = "estimands"
# The shares failed at which a probability axis may be labelled.
_TAIL = (*(10.0**-power for power in range(12, 1, -1)), 0.003, 0.03)
_SHARES = np.sort([*_TAIL, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999, 0.9999])


@dataclass(frozen=True)
class ProbabilityPlot(Panel):
    """A panel whose vertical axis shows ``marks``, each a label at a height."""

    marks: Mapping[float, str] = field(default_factory=dict)


class FittedLaws(NamedTuple):
    """A fit's law and its values for each cause, or for all causes together.

    ``limits`` gives the lower and upper limits of the reliability at some times, if the fit can.
    A regression is drawn from each sample's mechanism, out to the conditions in its ``estimands``.
    ``ages`` are those of the quantiles and reliabilities that were asked for.
    """

    laws: Sequence[tuple[Law, Floats]]
    limits: Callable[[Floats], Floats] | None = None
    samples: Mapping[str, Mechanism] = {}
    estimands: str = ""
    ages: Sequence[float] = ()

    def cumulative_hazard(self, times: Floats) -> Floats:
        """Return that of all causes."""
        return np.asarray(sum(law.cumulative_hazard(times, values) for law, values in self.laws))


class Paper(NamedTuple):
    """The paper on which a law is straight; Weibull's, for several causes or a discrete law."""

    laws: Sequence[tuple[Law, Floats]]
    log_x: bool

    @classmethod
    def of(cls, laws: Sequence[tuple[Law, Floats]], earliest: float) -> "Paper":
        """Return that for failures from some time on. Time is on a log scale if it can be."""
        return cls(laws, earliest > 0 and all(law.is_positive for law, _ in laws))

    def height(self, hazard: Floats) -> Floats:
        """Return where a cumulative hazard lies."""
        (law, values), *others = self.laws
        heights = hazard if others or law.discrete else law.inverse(hazard, values)
        if others or self.log_x:
            heights = np.log(heights)
        return np.where((hazard > 0) & np.isfinite(hazard) & np.isfinite(heights), heights, np.nan)

    def times(self, earliest: float, latest: float) -> Floats:
        """Return those at which to draw a fit."""
        if self.log_x:
            times = np.geomspace(earliest / 1.1, latest * 1.1, 60)
        else:
            times = earliest + (latest - earliest) * np.linspace(-0.05, 1.05, 60)
        if not self.laws[0][0].discrete:
            return times
        return np.unique(times.round().clip(min=earliest))

    def panel(self, title: str, curves: Sequence[Curve]) -> ProbabilityPlot:
        """Return the plot of some curves."""
        shares = zip(self.height(-np.log1p(-_SHARES)), _SHARES, strict=True)
        marks = {y: f"{100 * share:.6g}%" for y, share in shares if not np.isnan(y)}
        return ProbabilityPlot(title, "time", "share failed", curves, self.log_x, marks=marks)


def thinned(size: int) -> Ints:
    """Return the ranks of the points to draw, which include the first few."""
    ranks = [spaced(1, max(size, 1), _MOST_POINTS // 2) for spaced in (np.geomspace, np.linspace)]
    return np.unique(np.concatenate(ranks).round().astype(np.int64))[:size] - 1


def plotted(curve: Survival, exact: bool) -> tuple[Floats, Floats]:
    """Return the times of a curve's points, and its cumulative hazard there.

    At ``exact`` times that is the middle of each step, so that the last failure has a place too.
    """
    survival, shown = curve.survival, thinned(len(curve.time))
    if exact:
        survival = (survival + np.r_[1, survival][:-1]) / 2
    return curve.time[shown], -np.log(survival[shown])


def known_causes(test: LifeTest) -> Sequence[str]:
    """Return the causes that can have plots of their own, if all causes and times are known."""
    failed = np.ones(len(test.time), bool) if test.failed is None else test.failed
    several = len(test.causes) > 1 and test.upper is None
    known = several and np.isin(np.asarray(test.cause)[failed], test.causes).all()
    return test.causes[:_MOST_CAUSES] if known else ()


def probability_plots(test: LifeTest, fits: Mapping[str, FittedLaws]) -> Iterator[Panel]:
    """Yield a plot of all failures, and one for each of the `known_causes`."""
    title = "Probability plot of all causes" if len(test.causes) > 1 else "Probability plot"
    yield from _plot(title, test, fits, None)
    by_cause = {name: fit for name, fit in fits.items() if len(fit.laws) > 1}
    for k, label in enumerate(known_causes(test)):
        own = {name: FittedLaws([fit.laws[k]]) for name, fit in by_cause.items()}
        counted = np.asarray(test.cause) == label
        yield from _plot(f"Probability plot of cause {label}", test, own, counted)


def _plot(
    title: str, test: LifeTest, fits: Mapping[str, FittedLaws], counted: Mask | None
) -> list[Panel]:
    """Draw on the paper of the first fit."""
    curve = survival_curve(test, counted)
    if not fits or not len(curve.time):
        return []
    first = next(iter(fits.values()))
    paper = Paper.of(first.laws, curve.time[0])
    with np.errstate(all="ignore"):
        time, hazard = plotted(curve, test.upper is None and not first.laws[0][0].discrete)
        # Units that entered late say nothing of the ages before, for which the fit stands in.
        hazard += first.cumulative_hazard(np.array([curve.start or -np.inf]))
        label = "Kaplan-Meier" if test.upper is None else "Turnbull"
        curves = [Curve(label, time, paper.height(hazard), style="points")]
        ages = [age for fit in fits.values() for age in fit.ages if age > 0 or not paper.log_x]
        times = paper.times(
            min([curve.time[0], *ages]), max([curve.time[-1], test.time.max(), *ages])
        )
        for name, fit in fits.items():
            upper = lower = None
            if fit is first and fit.limits:
                upper, lower = (paper.height(-np.log(limit)) for limit in fit.limits(times))
            heights = paper.height(fit.cumulative_hazard(times))
            curves.append(
                Curve(name, times, heights, lower, upper, "line" if fit is first else "dashed")
            )
        if ages:
            marked = [(np.array(fit.ages), fit) for fit in fits.values() if fit.ages]
            heights = np.concatenate([paper.height(fit.cumulative_hazard(x)) for x, fit in marked])
            curves.append(
                Curve(ESTIMANDS, np.concatenate([x for x, _ in marked]), heights, style="points")
            )
        return [paper.panel(title, curves)]
