"""Pictures of a life test with samples, covariates or steps, as in Meeker and Escobar (1998)."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from simstudy.contract import Curve, Floats, Ints, Panel
from simstudy.data.records.life_test import LifeTest
from simstudy.data.records.survival import survival_curve
from simstudy.fitting.adapters.reshaping import plain
from simstudy.fitting.observed.groups import MOST_GROUPS, Group, numeric, quantile, stated
from simstudy.fitting.observed.life_plots import FittedLaws, Paper, known_causes, plotted, thinned
from simstudy.fitting.observed.record import Observed
from simstudy.models.mechanism import Mechanism

#: The shares failed whose lives are drawn against a stress.
_SHARES = (0.1, 0.5, 0.9)
#: A group's fitted curve is the average of those of at most so many of its units.
_MOST_AVERAGED = 200
#: The title names the columns of a group, so that a legend has room for its values.
_COLUMN = re.compile(r"(\w+)=")


@dataclass(frozen=True)
class RegressionPlots:
    """The pictures of one fit."""

    observed: Observed
    fit: FittedLaws

    @np.errstate(all="ignore")
    def panels(self) -> list[Panel]:
        """Return probability plots, life against stress, and the residuals."""
        groups = list(self._groups().items())
        causes = known_causes(self._test) if len(self.fit.laws) > 1 else ()
        panels = [
            self._probability_plot(dict(groups[first : first + MOST_GROUPS]), cause)
            for cause in (None, *range(len(causes)))
            for first in range(0, len(groups), MOST_GROUPS)
        ]
        panels += [self._life_against_stress(sample) for sample in list(self._fitted)[:MOST_GROUPS]]
        return list(filter(None, [*panels, self._residuals()]))

    @property
    def _test(self) -> LifeTest:
        test: LifeTest = self.observed.dataset
        return test

    @cached_property
    def _fitted(self) -> dict[str, Mechanism]:
        """The samples that have all their estimates."""
        return {x: own for x, own in self.fit.samples.items() if np.isfinite(own.values).all()}

    @property
    def _steps(self) -> dict[str, Any]:
        return dict(self.fit.laws[0][0].steps)

    def _groups(self) -> dict[str, Group]:
        """Return the groups by name. Without levels, they are thirds of the main covariate."""
        test = self._test
        groups = self.observed.groups or [Group("", np.arange(len(test.time)), {}, {})]
        if len(groups) > 1 or not (name := self._stress("")):
            names = (
                " ".join([x.sample, stated(x.levels, 4)]).strip() or "all units" for x in groups
            )
            return dict(zip(map(self.observed.rename, names), groups, strict=True))
        x = (test.covariates or {})[name]
        third = np.searchsorted([quantile(x, test.leaving(), share) for share in (1 / 3, 2 / 3)], x)
        return {
            f"{name} {x[rows].min():.4g} to {x[rows].max():.4g}": groups[0]._replace(rows=rows)
            for rows in (np.flatnonzero(third == k) for k in np.unique(third))
        }

    def _probability_plot(self, groups: Mapping[str, Group], cause: int | None) -> Panel | None:
        """Draw each group's own estimate, and the fit's average over the group's units."""
        tests = {name: self._test.take(group.rows) for name, group in groups.items()}
        label = "" if cause is None else self._test.causes[cause]
        found = {
            name: survival_curve(test, np.asarray(test.cause) == label if label else None)
            for name, test in tests.items()
        }
        ages = np.concatenate([curve.time for curve in found.values()])
        drawn = [group for group in groups.values() if group.sample in self._fitted]
        if not (len(ages) and drawn):
            return None
        own = slice(None) if cause is None else slice(cause, cause + 1)
        first = {**drawn[0].conditions, **{x: steps[0][1] for x, steps in self._steps.items()}}
        laws = self._fitted[drawn[0].sample].laws[own]
        paper = Paper.of([(law.unstepped.at(first), values) for law, values in laws], ages.min())
        times = paper.times(ages.min(), max(ages.max(), self._test.time.max()))
        changes = sorted({age for steps in self._steps.values() for age, _ in steps[1:]})
        times = np.union1d(times, [age for age in changes if times[0] < age < times[-1]])
        curves, columns = [], _COLUMN.findall(next(iter(tests)))
        for name, test in tests.items():
            time, hazard = plotted(found[name], test.upper is None and not laws[0][0].discrete)
            at = np.r_[found[name].start or -np.inf, times]
            before, *fitted = self._average_hazard(groups[name].sample, test, own, at)
            hazard += np.nan_to_num(before)  # For the ages before all entries, the fit stands in.
            values = _COLUMN.sub("", name)
            curves.append(Curve(values, time, paper.height(hazard), style="points"))
            curves.append(Curve(values, times, paper.height(np.array(fitted))))
        heights = np.concatenate([np.asarray(curve.y) for curve in curves])
        curves += [
            Curve("", [age] * 2, [np.nanmin(heights), np.nanmax(heights)]) for age in changes
        ]
        title = f"Probability plot of cause {label}" if label else "Probability plot"
        if columns:
            title += f" by {', '.join(columns)}"
        if self._steps:
            title += f" under the steps of {' and '.join(self._steps)}"
        return paper.panel(f"{title}: the data as points, the fit as lines", curves)

    def _average_hazard(self, sample: str, test: LifeTest, causes: slice, times: Floats) -> Floats:
        """Return -log of the share of some units that the fit expects to outlive each time."""
        if sample not in self._fitted:
            return np.full(len(times), np.nan)
        # The rows are in the order of time, so evenly spaced units represent them all.
        units = np.cumsum(test.leaving())
        rows = np.searchsorted(
            units, (np.arange(_MOST_AVERAGED) + 0.5) / _MOST_AVERAGED * units[-1]
        )
        x = {name: v[rows].repeat(len(times)) for name, v in (test.covariates or {}).items()}
        laws = FittedLaws(self._fitted[sample].at(x).laws[causes])
        hazard = laws.cumulative_hazard(np.tile(times, len(rows))).reshape(len(rows), -1)
        return np.asarray(-np.log1p(np.expm1(-hazard).mean(axis=0)))

    def _rows(self, sample: str) -> Ints:
        return np.flatnonzero(self._test.sample == sample if sample else self._test.time < np.inf)

    def _medians(self, sample: str) -> dict[str, float]:
        test = self._test.take(self._rows(sample))
        return {
            name: quantile(x, test.leaving(), 0.5) for name, x in (test.covariates or {}).items()
        }

    def _stress(self, sample: str) -> str | None:
        """Return the column of numbers over whose range the fitted hazard changes most."""
        test, medians = self._test.take(self._rows(sample)), self._medians(sample)
        typical = np.full(2, quantile(np.fmax(test.time, _upper(test)), test.leaving(), 0.5))
        changes = {}
        for name, x in numeric(test.covariates, self.observed.labels).items():
            ends = self.fit.samples[sample].at(medians | {name: np.array([x.min(), x.max()])})
            change = np.ptp(np.log(ends.cumulative_hazard(typical)))
            if change > 0:
                changes[name] = change
        return max(changes, key=changes.__getitem__, default=None)

    def _life_against_stress(self, sample: str) -> Panel | None:
        """Draw quantiles against the main covariate.

        The others are at their medians. Each time is moved to the age that has the same cumulative
        hazard there, so that the points can be compared with the lines.
        """
        if not (name := self._stress(sample)):
            return None
        test, mechanism = plain(self._test.take(self._rows(sample))), self._fitted[sample]
        test, medians = test.take(thinned(len(test.time))), self._medians(sample)
        x, time = (test.covariates or {})[name], np.fmax(test.time, _upper(test))
        others = {key: value for key, value in medians.items() if key != name}
        if others:
            hazard = mechanism.at(test.covariates).cumulative_hazard(time)
            time = mechanism.at({**others, name: x}).inverse(hazard)
        failed, failures = (
            np.asarray(test.failed),
            "failed" if test.upper is None else "found failed",
        )
        curves = [
            Curve(label, x[rows], time[rows], style="points")
            for label, rows in ((failures, failed), ("censored", ~failed))
            if rows.any()
        ]
        asked = re.findall(
            rf"\b{name}\s*=\s*(-?\d+\.?\d*(?:e[-+]?\d+)?)\s*[,)]", self.fit.estimands
        )
        ends = np.r_[x, np.array(asked, dtype=float)]
        grid = np.linspace(ends.min(), ends.max(), 60)
        for share in _SHARES:
            life = mechanism.at({**others, name: grid}).inverse(np.full(60, -np.log1p(-share)))
            style: Any = "line" if share == 0.5 else "dashed"
            curves.append(Curve(f"{share:.0%} life", grid, life, style=style))
        title = f"Life against {name}" + (f" in the sample {sample}" if sample else "")
        if others:
            title += f", adjusted to {self.observed.rename(stated(others, 4))}"
        log_y = mechanism.model.is_positive and bool((time > 0).all())
        return Panel(title, name, "time", curves, log_y=log_y)

    def _residuals(self) -> Panel | None:
        """Cox and Snell's (1968) residuals are a censored sample of the unit exponential law."""
        test = plain(self._test.take(np.concatenate([self._rows(x) for x in self._fitted])))
        time, upper = test.time, test.upper
        if self.fit.laws[0][0].discrete:  # A failure lies within a step of the hazard.
            exact = np.asarray(test.failed) & np.isnan(_upper(test))
            time, upper = time - exact, np.where(exact, time, _upper(test))

        def hazard(times: Floats) -> Floats:
            found = np.full(len(times), np.nan)
            for label, mechanism in self._fitted.items():
                rows = np.flatnonzero(~np.isnan(times) & (test.sample == label if label else True))
                found[rows] = mechanism.at(test.take(rows).covariates).cumulative_hazard(
                    times[rows]
                )
            return found

        entry = None if test.entry is None else np.where(test.entry > 0, hazard(test.entry), 0)
        upper = None if upper is None else hazard(upper)
        curve = survival_curve(replace(test, time=hazard(time), upper=upper, entry=entry))
        residual, estimate = plotted(curve, upper is None)
        estimate += curve.start
        if not (shown := (residual > 0) & np.isfinite(residual + estimate)).any():
            return None
        line = residual[shown][[0, -1]]
        curves = [
            Curve("residuals", residual[shown], estimate[shown], style="points"),
            Curve("if the model holds", line, line),
        ]
        axes = "residual", "cumulative hazard of the residuals"
        return Panel("Cox-Snell residuals", *axes, curves, log_x=True, log_y=True)


def _upper(test: LifeTest) -> Floats:
    return np.full(len(test.time), np.nan) if test.upper is None else test.upper
