"""A user's life test: its summary, and probability plots of the laws that were fitted to it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from simstudy.contract import Curve, Floats, Mask, Panel
from simstudy.data.records.life_test import OR, LifeTest
from simstudy.data.records.survival import survival_curve
from simstudy.fitting.adapters import reshaping
from simstudy.fitting.observed.record import Fitted, Observed
from simstudy.models.law import Law
from simstudy.text import amount, counted

# More than these would swell the page.
_MOST_POINTS, _MOST_CAUSES = 1000, 12
# The shares failed at which a probability axis may be labelled.
_TAIL = (*(10.0**-power for power in range(12, 1, -1)), 0.003, 0.03)
_SHARES = np.sort([*_TAIL, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999, 0.9999])


@dataclass(frozen=True)
class ObservedTest(Observed):
    """A life test as it was read."""

    dataset: LifeTest

    @property
    def size(self) -> int:
        """A drawn test may have a row for each unit."""
        return int(reshaping.units(reshaping.plain(self.dataset)).sum())

    def without_causes(self) -> LifeTest:
        return replace(self.dataset, cause=None, causes=())

    def panels(self, fitted: Fitted, level: float) -> Sequence[Panel]:
        return list(probability_plots(self.dataset, fitted.laws))


def observe_test(test: LifeTest) -> ObservedTest:
    """Return a test with its summary."""
    rows = reshaping.plain(test)
    units, failed = reshaping.units(rows), np.asarray(rows.failed)

    def total(among: Mask | slice = slice(None)) -> float:
        return float(units[among].sum())

    details = []
    if rows.upper is not None:
        details.append(f"{amount(total(~np.isnan(rows.upper)))} within intervals")
    if len(test.causes) > 1 and rows.cause is not None:
        details.append(f"by {len(test.causes):,} causes")
        masked = failed & ((rows.cause == "") | (np.char.find(rows.cause, OR) >= 0))
        if masked.any():
            details.append(f"{amount(total(masked))} masked")
    text = counted(total(), "unit" if test.group_size == 1 else "group")
    if test.group_size > 1:
        text += f" of {test.group_size:,}"
    text += f", {counted(total(failed), 'failure')}"
    if details:
        text += f" ({', '.join(details)})"
    text += f", {amount(total(~failed))} censored" if not failed.all() else ", none censored"
    if rows.entry is not None:
        text += f", {amount(total(rows.entry > 0))} entered late"
    return ObservedTest(test, text)


@dataclass(frozen=True)
class ProbabilityPlot(Panel):
    """A panel whose vertical axis shows ``marks``, each a label at a height."""

    marks: Mapping[float, str] = field(default_factory=dict)


class FittedLaws(NamedTuple):
    """A fit's law and its values for each cause, or for all causes together.

    ``limits`` gives the lower and upper limits of the reliability at some times, if the fit can.
    """

    laws: Sequence[tuple[Law, Floats]]
    limits: Callable[[Floats], Floats] | None = None

    def cumulative_hazard(self, times: Floats) -> Floats:
        """Return that of all causes."""
        return np.asarray(sum(law.cumulative_hazard(times, values) for law, values in self.laws))


def probability_plots(test: LifeTest, fits: Mapping[str, FittedLaws]) -> Iterator[Panel]:
    """Yield a plot of all failures, and one for each cause if all causes and times are known."""
    several = len(test.causes) > 1
    title = "Probability plot of all causes" if several else "Probability plot"
    yield from _plot(title, test, fits, None)
    failed = np.ones(len(test.time), bool) if test.failed is None else test.failed
    cause = np.asarray(test.cause)
    if not several or test.upper is not None or not np.isin(cause[failed], test.causes).all():
        return
    by_cause = {name: fit for name, fit in fits.items() if len(fit.laws) > 1}
    for k, label in enumerate(test.causes[:_MOST_CAUSES]):
        own = {name: FittedLaws([fit.laws[k]]) for name, fit in by_cause.items()}
        yield from _plot(f"Probability plot of cause {label}", test, own, cause == label)


@np.errstate(all="ignore")
def _plot(
    title: str, test: LifeTest, fits: Mapping[str, FittedLaws], counted: Mask | None
) -> Iterator[Panel]:
    """Draw on the paper on which the first fit is straight; on Weibull's, if that is a sum."""
    curve = survival_curve(test, counted)
    if not fits or not len(curve.time):
        return
    first = next(iter(fits.values()))

    log_x = curve.time[0] > 0 and all(law.is_positive for law, _ in first.laws)

    def height(hazard: Floats) -> Floats:
        (law, values), *others = first.laws
        heights = hazard if others else law.inverse(hazard, values)
        if others or log_x:
            heights = np.log(heights)
        return np.where((hazard > 0) & np.isfinite(hazard) & np.isfinite(heights), heights, np.nan)

    survival, label = curve.survival, "Turnbull"
    if test.upper is None:  # The middle of each step, so that the last failure has a place too.
        survival, label = (survival + np.r_[1, survival[:-1]]) / 2, "Kaplan-Meier"
    # Units that entered late say nothing of the ages before, for which the fit stands in.
    hazard = first.cumulative_hazard(np.array([curve.start or -np.inf])) - np.log(survival)
    ranks = [spaced(1, len(hazard), _MOST_POINTS // 2) for spaced in (np.geomspace, np.linspace)]
    shown = np.unique(np.concatenate(ranks).round().astype(int)) - 1
    curves = [Curve(label, curve.time[shown], height(hazard[shown]), style="points")]

    latest = max(curve.time[-1], test.time.max())
    if log_x:
        times = np.geomspace(curve.time[0] / 1.1, latest * 1.1, 60)
    else:
        times = curve.time[0] + (latest - curve.time[0]) * np.linspace(-0.05, 1.05, 60)
    if first.laws[0][0].discrete:
        times = np.unique(times.round())
    for name, fit in fits.items():
        upper = lower = None
        if fit is first and fit.limits:
            upper, lower = (height(-np.log(limit)) for limit in fit.limits(times))
        style = "line" if fit is first else "dashed"
        curves.append(Curve(name, times, height(fit.cumulative_hazard(times)), lower, upper, style))  # type: ignore[arg-type]
    heights = height(-np.log1p(-_SHARES))
    shares = zip(heights, _SHARES, strict=True)
    marks = {y: f"{100 * share:.6g}%" for y, share in shares if not np.isnan(y)}
    yield ProbabilityPlot(title, "time", "share failed", curves, log_x=log_x, marks=marks)
