"""Check what `solve` is asked, and find out whose measure is meant."""

import re
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from math import isfinite
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from simstudy.contract import b_life
from simstudy.engine.runs.preparing import prepare
from simstudy.engine.runs.running import execute
from simstudy.errors import InputError, suggest
from simstudy.measures.formulas import MEASURES, SHARES, SPREADS
from simstudy.reporting.source import NEEDS, several
from simstudy.study import Study, StudySource, load_study
from simstudy.study.scenarios import flatten, with_variants
from simstudy.study.schema import RunOptions
from simstudy.tools.solve.search import Goal, Scale

_TRIAL = 20  # replications
_SIDES = {">=": 1, "<=": -1}
#: The value that a perfect estimator has, for measures that may err to either side of it.
_IDEALS = {"bias": 0, "relative_bias": 0, "median_bias": 0, "relative_error_model_se": 0, "mre": 1}


def checked_range(over: Mapping[str, Sequence[float]]) -> tuple[str, float, float]:
    """Return the generator's setting, and its least and greatest value."""
    key, ends = _only(over, "one setting and its range, such as {'n': (10, 300)}")
    key = key.removeprefix("study.").removeprefix("generator.")
    if key.startswith("estimators."):
        raise InputError(f"only a generator's setting can be solved for. Put '{key}' in the grid.")
    pair = list(ends) if isinstance(ends, tuple | list) else []
    if len(pair) != 2 or not all(map(_is_number, pair)) or pair[0] >= pair[1]:
        raise InputError(
            f"the range of {key} should be two numbers, the smaller first: not {ends}."
        )
    return key, pair[0], pair[1]


def checked_goal(until: str | Mapping[str, float], study: Study) -> tuple[str, str, Goal]:
    """Return the measure, its relation to the target (=, <= or >=), and the goal."""
    measure, relation, target = _condition(until)
    if measure not in (known := [*MEASURES, *study.measures]):
        hint = "Power is rejection_rate." if measure == "power" else suggest(measure, known)
        raise InputError(f"unknown measure '{measure}'. {hint}")
    if measure in SHARES and not 0 < target < 1:
        raise InputError(f"{measure} is a share, so its target lies between 0 and 1, as 0.8.")
    if measure in SPREADS and target <= 0:
        raise InputError(f"{measure} is positive, so its target should be too.")
    scale: Scale = "probit" if measure in SHARES else "log" if measure in SPREADS else "linear"
    if relation in _SIDES:
        return measure, relation, Goal(target, scale, _SIDES[relation])
    side = _better_side(measure, target)
    return measure, relation, Goal(target, scale, side, either_way=True, ideal=_IDEALS.get(measure))


def _condition(until: str | Mapping[str, float]) -> tuple[str, str, float]:
    if not isinstance(until, str):
        measure, target = _only(until, "one measure and its target, such as 'rmse<=0.1'")
        if not _is_number(target):
            raise InputError(
                f"the target of {measure} should be a number, not {target!r}. "
                "For an inequality, give text such as 'rmse<=0.1'."
            )
        return measure, "=", target
    if parts := re.fullmatch(r"\s*([^<>=]+?)\s*([<>]?=)(.+)", until):
        with suppress(ValueError):
            if isfinite(target := float(parts[3])):
                return parts[1], parts[2], int(target) if parts[3].isdecimal() else target
    raise InputError(
        f"until needs a measure, then <=, >= or =, then a number, not '{until}'. "
        "In a shell, put it in quotes: --until 'rmse<=0.1'."
    )


def _better_side(measure: str, target: float) -> int:
    """Return 1 if the measure is by its nature better above the target, -1 if below, or else 0."""
    if measure in _IDEALS:
        return int(np.sign(_IDEALS[measure] - target))
    if measure in ("rejection_rate", "share"):
        return 1 if target >= 0.5 else 0  # a small rate may be a test's size as well as its power
    if measure in ("coverage", "bias_eliminated_coverage", "relative_precision"):
        return 1
    is_loss = measure not in MEASURES
    return -1 if is_loss or measure in SHARES | SPREADS else 0


def is_whole(
    source: StudySource, overrides: Mapping[str, Any], setting: str, ends: Sequence[float]
) -> bool:
    """Tell whether the setting is a count: neither its range nor the study has it as a float."""
    values: list[Any] = list(ends)
    for changes in {}, {f"generator.{setting}": ends[1]}:
        with suppress(InputError):  # the study need not give the setting
            study = load_study(source, {**overrides, **changes})
            for each in study.scenarios:
                checked = (
                    each.generator.model_dump() if isinstance(each.generator, BaseModel) else {}
                )
                values += [flatten(settings).get(setting) for settings in (each.entry, checked)]
    # A built-in may hold one number as a list, with an entry for each cause.
    numbers = (each for value in values for each in several(value) if isinstance(each, Real))
    return all(isinstance(each, Integral) for each in numbers)


def estimator_and_parameter(
    study: Study, options: RunOptions, measure: str, estimator: str | None, parameter: str | None
) -> tuple[str, str]:
    """Try the study in a scratch folder; return the estimator and parameter with the measure."""
    labels = list(study.estimators)
    if estimator is not None:
        labels = with_variants([estimator], study.estimators)
        if labels[0] not in study.estimators:
            hint = suggest(estimator, study.estimators)
            raise InputError(f"there is no estimator '{estimator}'. {hint}")
    with tempfile.TemporaryDirectory() as scratch:
        keys = {"replications": _TRIAL, "output_dir": Path(scratch)}
        trial = execute(prepare(study, options.model_copy(update=keys)), progress=False)
    trial = trial[trial["estimator"].isin(labels)]
    rows = trial[trial["measure"] == measure]
    if rows.empty:
        who = "no estimator gives" if estimator is None else f"'{estimator}' gives no"
        instead = f"Choose from: {', '.join(trial['measure'].unique())}."
        raise InputError(f"{who} {measure}. {NEEDS.get(measure, instead)}")
    if parameter is not None:
        names = list(rows["parameter"].unique())
        parameter = parameter if parameter in names else b_life(parameter)
        if parameter not in names:
            raise InputError(f"there is no {measure} of '{parameter}'. {suggest(parameter, names)}")
        rows = rows[rows["parameter"] == parameter]
    return _sole(rows, "estimator", measure), _sole(rows, "parameter", measure)


def _sole(rows: pd.DataFrame, key: str, measure: str) -> str:
    first, *rest = rows[key].unique()
    if rest:
        names = ", ".join([first, *rest][:20])
        raise InputError(f"several {key}s have a {measure}: {names}. Choose one with --{key}.")
    return str(first)


def _only(given: Mapping[str, Any], wanted: str) -> tuple[str, Any]:
    if not isinstance(given, Mapping) or len(given) != 1:
        raise InputError(f"give {wanted}; found {given!r:.60}.")
    return next(iter(given.items()))


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and isfinite(value)
