"""`fit`: from a table to estimates, a report and a study."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.contract import Fit
from simstudy.data.files import ReadOptions
from simstudy.data.layouts.options import LayoutOptions, Where, conditions, listed
from simstudy.data.records.history import EventHistory
from simstudy.data.records.life_test import LifeTest
from simstudy.drawn import Drawn
from simstudy.engine.store.files import read_if_there
from simstudy.errors import InputError
from simstudy.fitting import calibration, configuring, options
from simstudy.fitting.answer import Answer
from simstudy.fitting.conditions import with_conditions
from simstudy.fitting.configuring import choose_and_read, fits_power_law, say_models
from simstudy.fitting.formulas import Names
from simstudy.fitting.given import choose_and_take, refuse_table_options
from simstudy.fitting.goodness_of_fit import goodness_of_fit
from simstudy.fitting.methods import Method
from simstudy.fitting.mirroring import assumed_plan, generator_settings
from simstudy.fitting.options import File
from simstudy.fitting.ranking import ranked
from simstudy.fitting.reading import open_table, understood
from simstudy.fitting.remarks import collected_remarks, warnings_last
from simstudy.fitting.results import DataAnalysis
from simstudy.fitting.study_file import OPENING, study_text
from simstudy.text import for_shell

log = logging.getLogger("simstudy")


class NotWrittenError(InputError):
    """The fit succeeded, but not its calibration, report or study. ``table`` is the result."""

    table: pd.DataFrame


def fit(
    source: File | pd.DataFrame | LifeTest | EventHistory | Drawn,
    estimator: object = None,
    *,
    end_time: float | str | date | None = None,
    failure_truncated: bool = False,
    systems: int | None = None,
    at: float | Iterable[float] = (),
    window: float | None = None,
    settings: Mapping[str, Any] | None = None,
    level: float = 0.95,
    seed: int = 1,
    columns: Mapping[str, str | None] | None = None,
    failed_values: object = (),
    gaps: bool | None = None,
    inspections: bool = False,
    units: int | None = None,
    covariates: str | Sequence[str] = (),
    where: Where = None,
    start: str | date | None = None,
    unit: str | None = None,
    report: File | None = None,
    study: File | None = None,
    calibrate: bool | int = False,
    **reading: Any,
) -> pd.DataFrame:
    """Fit a life test or the log of repairable systems.

    Parameters
    ----------
    source
        A CSV, workbook, Parquet, Stata, SPSS or R file, a data frame, or a shipped data set's name.
        Or a `LifeTest` or an `EventHistory`, which is fitted as it stands.
    estimator
        A name, ``module:attribute``, a function or an object, or a list of them. The default is
        ``mle``, or ``plp_reference`` for a plain log if the settings name no model.
    end_time, failure_truncated
        When the observation of repairable systems ended, if no column says: at this time or date,
        or at each system's last failure.
    systems
        The number of systems, with those that have no row because they never failed.
    at
        Times at which to estimate intensity, MTBF, reliability and the mean cumulative function.
    window
        Forecast the failures in this much time after each system's end, or each survivor's age.
    settings
        Settings of the estimators and facts about the data, such as ``{"tau": 1}``.
    level, seed
        The level of all intervals, and the seed of estimators that sample and of ``calibrate``.
    columns
        The table's own names for the columns, such as ``{"time": "Hours"}``. None ignores one.
        ``"sample"`` names the column that labels the samples.
    failed_values
        The words or codes that mark failures, where they are not the usual ones.
    gaps
        Whether a log's times are those between failures. By default their heading says.
    inspections, units
        Whether failures were only found at their times; and the number of units in a life test,
        with the survivors that are not listed.
    covariates
        The columns that may multiply a unit's lifetime or a system's intensity. A column that a
        formula names is a covariate without this.
    where
        The rows to use: ``{"type": "CM"}``, or texts such as ``"site!=north"``.
    start, unit
        For times that are dates: the date of age 0, and "hours", "days", ...
    report, study
        Where to write an HTML report, and a study file at the fitted values.
    calibrate
        Measure each interval's coverage at the fitted values. A number sets the replications.
    **reading
        ``decimal``, ``delimiter``, ``encoding``, ``sheet``, ``day_first``, and the columns to
        ``ignore``; see `ReadOptions`.

    Returns
    -------
    pandas.DataFrame
        Columns ``estimator, parameter, at, estimate, se, lower, upper, note``; with ``calibrate``
        also ``coverage, coverage_mcse, no_interval, replications``. Tests of the model have the
        estimator "checks". ``attrs`` holds a ``summary`` of the data, the ``reading`` of its
        columns and the ``remarks`` that were logged as warnings; any ``verdict`` on several models;
        and with ``calibrate`` the ``plan`` that was assumed for a life test.

    Raises
    ------
    InputError
        For bad input. If only the calibration, report or study failed, its ``table`` is the result.

    Examples
    --------
    >>> log = pd.DataFrame({"time": [2, 5, 7]})
    >>> fit(log, "plp_mle", end_time=8).set_index("parameter").estimate["alpha_1"].item()
    3.0
    """
    how = ReadOptions.of(fit, reading)
    times = options.sorted_times(at)
    options.check_level_and_seed(level, seed)
    replications = options.replications(calibrate)
    report_path = options.output_path(report, "--report", ".html", ".htm")
    study_path = options.output_path(study, "--study", ".yaml", ".yml")
    given = dict(settings or {}) | ({} if window is None else {"window": window})
    shipped = options.shipped_dataset(source)
    if shipped and end_time is None and not failure_truncated:
        end_time = shipped.end_time
    layout = LayoutOptions(
        end_time=end_time,
        failure_truncated=failure_truncated,
        systems=systems,
        start=start,
        unit=unit,
        columns=columns or {},
        failed_values=listed(failed_values),
        gaps=gaps,
        inspections=inspections,
        units=units,
        covariates=listed(covariates),
    )
    estimators = configuring.definitions(estimator)
    if shipped and not estimators and not configuring.names_a_model(settings or {}):
        estimators = configuring.definitions(shipped.estimator)

    with collected_remarks() as remarks:
        with warnings_last():
            if isinstance(source, LifeTest | EventHistory | Drawn):
                refuse_table_options(layout, {"where": where, **reading})
                chosen, observed = choose_and_take(source, estimators, given)
                name, columns_read = f"the {type(observed.dataset).__name__}", "its own fields"
            else:
                table_source, named = (
                    shipped.path if shipped else source,
                    Names.of(given, estimators),
                )
                entries = open_table(table_source, layout, conditions(where), how, named)
                chosen, observed = choose_and_read(
                    entries, estimators, given, shipped.settings if shipped else {}
                )
                name = shipped.name if shipped else Path(entries.table.source).name
                columns_read = understood(entries)
                del entries  # The cells as text take far more memory than the data set.
            log.info("%s: %s.\nRead %s.", name, observed.summary, columns_read)
            say_models(chosen, given)
        chosen = [with_conditions(method, observed, times) for method in chosen]
        if shipped and shipped.remark and end_time == shipped.end_time:
            log.info("%s", shipped.remark)
        fits: dict[str, Fit] = {}
        for _, group in groupby(chosen, lambda method: method.plugin.name):
            fits_of_models = {
                method.name: method.apply(observed, times, level, seed, pictures=bool(report_path))
                for method in group
            }
            fits |= ranked(fits_of_models)
        chosen.sort(key=lambda method: list(fits).index(method.name))
        timed = any("@" in key for each in fits.values() for key in each.estimates)
        if times and not (timed or any(method.holds_times for method in chosen)):
            log.warning("Nothing that %s estimates depends on --at.", " or ".join(fits))
        simplest = any(fits_power_law(method, observed.dataset) for method in chosen)
        tests = observed.tests(level, simplest)
        asked = any(method.plugin.name == "goodness_of_fit" for method in chosen)
        if isinstance(observed.dataset, LifeTest) and not asked:
            settled = (method.settled(fits[method.name]) for method in chosen)
            tests = goodness_of_fit(settled, observed, level, seed)
        model_free = observed.model_free(times, level)
        analysis = DataAnalysis(name, observed, level, chosen, fits, tests, model_free)
        table = analysis.table()
        refusal = None
        truth = {}
        try:
            if study_path:
                truth = generator_settings(analysis, times)
            if calibrate:
                log.info("Calibrating: fitting data sets drawn at the fitted values.")
                table = calibration.calibrate(analysis, times, seed, replications)
                if table.attrs["plan"]:
                    log.info("The data sets assumed %s.", table.attrs["plan"])
        except InputError as error:
            refusal = NotWrittenError(error)

    answer = Answer(analysis, table)
    table.attrs |= {
        "verdict": answer.verdict(),
        "comparison": answer.comparison(),
        "summary": observed.summary,
        "reading": columns_read,
        "citation": shipped.source if shipped else "",
        "level": level,
        "limits": _limits(chosen),
        "remarks": remarks,
    }
    try:
        if report_path:
            _write_report(answer, report_path)
        if study_path and truth:
            _write_study(analysis, truth, study_path)
    except InputError as error:
        refusal = NotWrittenError(error)
    if refusal:
        refusal.table = table
        raise refusal
    return table


def _limits(methods: Iterable[Method]) -> str:
    """Say what the columns of limits hold, as in "intervals" or "lower bounds"."""
    sides = dict.fromkeys(method.plugin.settings.get("side") for method in methods)
    return " and ".join(f"{side} bounds" if side else "intervals" for side in sides)


def _write_report(answer: Answer, path: Path) -> None:
    from simstudy.fitting.report import report_html
    from simstudy.reporting.pages.page import write

    log.info("Wrote %s.", write(path, report_html(answer)))


def _write_study(analysis: DataAnalysis, truth: Mapping[str, Any], path: Path) -> None:
    from simstudy.reporting.pages.page import write

    if not (read_if_there(path) or OPENING.encode()).startswith(OPENING.encode()):
        raise InputError(f"{path} was not written by simstudy. Move it, or name another file.")
    write(path, study_text(analysis, truth, path))
    if plan := assumed_plan(truth):
        log.info("The study assumes %s.", plan)
    log.info("Wrote %s. Run it with: simstudy run %s", path, for_shell(path))
