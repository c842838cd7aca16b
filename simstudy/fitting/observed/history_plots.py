"""The numbers behind the pictures of a repairable log. Long logs are thinned evenly."""

from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np

from simstudy.contract import Curve, Floats, Ints, Panel
from simstudy.data.records.causes import ancestors
from simstudy.data.records.history import EventHistory
from simstudy.fitting.observed.mean_cumulative import MeanCumulative, mean_cumulative
from simstudy.fitting.observed.model_checks import by_cause

# More than these could not be told apart in a small figure, and would swell the page.
_MOST_POINTS = 2000
_MOST_DUANE_POINTS = 200
_MOST_SYSTEMS = 500
_MOST_COLOURS = 6
_MOST_DUANE_PLOTS = 12

Fits = Mapping[str, Mapping[str, float]]


def events_by_cause(log: EventHistory) -> Panel:
    """Mark each failure in the row of its cause."""
    place = np.full(log.time.size, np.nan)
    for position, (_, rows) in enumerate(by_cause(log), 1):
        place[rows] = position
    shown = _thinned(log.time.size)
    curves = [
        _window_lines(np.arange(len(log.causes)), 0.0, log.end.max()),
        Curve("failure", log.time[shown], place[shown], style="points"),
    ]
    return Panel(_title("Failures by cause", shown.size, log), "time", "cause", curves)


def events_by_system(log: EventHistory) -> Panel:
    """Mark each failure on its system's line, which stops at that system's end."""
    shown = np.zeros(log.time.size, dtype=bool)
    shown[_thinned(int(np.searchsorted(log.system, _MOST_SYSTEMS)))] = True
    groups = {"failure": np.flatnonzero(shown)}
    if 1 < len(log.causes) <= _MOST_COLOURS:
        groups = {f"cause {cause}": rows[shown[rows]] for cause, rows in by_cause(log)}
    system, start, stop = log.watched()
    drawn = system < _MOST_SYSTEMS
    curves = [_window_lines(system[drawn], start[drawn], stop[drawn])]
    if log.maintenance is not None:
        owner, time = (each[log.maintenance.system < _MOST_SYSTEMS] for each in log.maintenance)
        rows = _thinned(len(time))
        curves.append(Curve("maintenance", time[rows], owner[rows] + 1, style="points"))
    for label, rows in groups.items():
        curves.append(Curve(label, log.time[rows], log.system[rows] + 1, style="points"))
    return Panel(_title("Failures by system", int(shown.sum()), log), "time", "system", curves)


def mean_against_fits(
    log: EventHistory, curve: MeanCumulative, fits: Fits, level: float | None
) -> Panel:
    """Set the mean cumulative function, with limits at ``level`` if any, beside each fit's."""
    shown = curve.at(np.r_[0, curve.time[_thinned(curve.time.size)], log.end.max()])
    lower, upper = shown.limits(level) if level else (None, None)
    curves = [Curve("observed", shown.time, shown.mean, lower, upper, style="step")]
    times = log.end.max() * np.linspace(0, 1, 200) ** 2
    for name, estimates in fits.items():
        mean = sum(_fitted_mean(log, estimates, cause, times) for cause in log.causes)
        if np.isfinite(mean).all():
            curves.append(Curve(name, times, mean, style="dashed"))
    return Panel("Mean cumulative function", "time", "failures per system", curves)


def duane_plots(log: EventHistory, fits: Fits) -> Iterator[Panel]:
    """Yield cumulative failures on log scales, where a power law is a line (Duane, 1964).

    Causes with one parent share a plot.
    """
    estimates = next((fit for fit in fits.values() if f"alpha_{log.causes[0]}" in fit), {})
    families: dict[str, list[tuple[str, Ints]]] = {}
    for cause, rows in by_cause(log):
        if rows.size:
            families.setdefault(ancestors(cause)[-1], []).append((cause, rows))
    groups = (
        (parent, family[first : first + _MOST_COLOURS])
        for parent, family in families.items()
        for first in range(0, len(family), _MOST_COLOURS)
    )
    for parent, group in islice(groups, _MOST_DUANE_PLOTS):
        curves = []
        for cause, rows in group:
            count = None if log.count is None else log.count[rows]
            curve = mean_cumulative(log.time[rows], log.system[rows], log.end, count, log.windows)
            steps = np.arange(curve.time.size)
            if steps.size > _MOST_DUANE_POINTS:  # evenly on the log scale
                ranks = np.geomspace(1, steps.size, _MOST_DUANE_POINTS)
                steps = np.unique(ranks.round().astype(int)) - 1
            curves.append(
                Curve(f"cause {cause}", curve.time[steps], curve.mean[steps], style="points")
            )
            span = np.array([curve.time[0], log.end.max()])
            curves.append(Curve(f"cause {cause}", span, _fitted_mean(log, estimates, cause, span)))
        title = f"Duane plot of the causes under {parent}" if parent else "Duane plot"
        if len(group) == 1 < len(log.causes):
            title = f"Duane plot of cause {group[0][0]}"
        yield Panel(title, "time", "cumulative failures per system", curves, log_x=True, log_y=True)


@np.errstate(all="ignore")
def _fitted_mean(
    log: EventHistory, estimates: Mapping[str, float], cause: str, times: Floats
) -> Floats:
    alpha = estimates.get(f"alpha_{cause}", np.nan)
    beta = estimates.get(f"beta_{cause}", estimates.get("beta", np.nan))
    if alpha == 0:
        return np.zeros(times.size)
    mean: Floats = alpha * (times / (log.reference_time or log.end.max())) ** beta
    return mean


def _window_lines(rows: Ints, start: Floats | float, stop: Floats | float) -> Curve:
    """Return lines from the starts to the stops, in rows counted from 0; NaN lifts the pen."""
    x = np.column_stack([np.broadcast_to(each, rows.shape) for each in (start, stop, np.nan)])
    return Curve("", x.ravel(), np.repeat(rows + 1, 3))


def _thinned(size: int) -> Ints:
    return np.linspace(0, size - 1, min(size, _MOST_POINTS)).round().astype(np.int64)


def _title(title: str, shown: int, log: EventHistory) -> str:
    return title if shown == log.time.size else f"{title} ({shown:,} of {log.time.size:,} shown)"
