"""`solve`: the smallest value of a setting at which a measure reaches a target."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.engine.plan.manifest import varying_columns
from simstudy.engine.plan.planning import fingerprint, plan, safe_name
from simstudy.engine.replication.tasks import setups_of
from simstudy.engine.runs.running import warn_of_failures
from simstudy.errors import InputError
from simstudy.measures.losses import BUILT_IN
from simstudy.study import StudySource, load_study
from simstudy.study.plugins.fingerprint import digest
from simstudy.study.scenarios import flatten
from simstudy.study.schema import RunOptions, validate
from simstudy.tools.solve.answers import answer_row, column_of
from simstudy.tools.solve.question import (
    checked_goal,
    checked_range,
    estimator_and_parameter,
    is_whole,
)
from simstudy.tools.solve.rounds import Family, run_rounds, without_repeats
from simstudy.tools.solve.search import Search

__all__ = ["solve"]

CAP, _LEAST_CAP = 1_000_000, 1000  # replications of a scenario


def solve(
    study: StudySource,
    over: Mapping[str, Sequence[float]],
    until: str | Mapping[str, float],
    *,
    estimator: str | None = None,
    parameter: str | None = None,
    tolerance: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: bool = True,
    **run_keys: Any,
) -> pd.DataFrame:
    """Find, for each scenario, the smallest value of a setting at which a measure reaches a target.

    Parameters
    ----------
    study, overrides, progress
        As for `simstudy.run`.
    over
        A generator's setting and its range, such as ``{"n": (10, 300)}``. Only whole numbers are
        tried, unless the range or the study gives the setting as a float.
    until
        A measure and its target, such as ``"rmse<=0.1"`` or ``"rejection_rate>=0.8"``. With
        ``"bias=0.05"`` or ``{"bias": 0.05}``, the answer is the first crossing in either direction.
    estimator, parameter
        Whose measure; needed only if several have it.
    tolerance
        The search ends when the answer's interval is no longer than twice this. By default that is
        when one whole number is left, or at 1% of the answer.
    **run_keys
        Those of `simstudy.run`. ``replications`` is the most to spend on a scenario, a million by
        default.

    Returns
    -------
    pandas.DataFrame
        A row per scenario. The answer is in the column that is named after the setting, say ``n``,
        and its 95% interval in ``n_lower`` and ``n_upper``. ``status`` is "found", "stopped at the
        cap", "met from the start", "not reached" or "not crossed". ``failure_rate`` is the share of
        replications that the measure leaves out at the answer. ``attrs["output_dir"]`` is an
        ordinary results folder, with a scenario for each value that was tried.
    """
    options, overrides = _checked_options(run_keys, tolerance), overrides or {}
    setting, low, high = checked_range(over)
    base = load_study(study, {**overrides, f"generator.{setting}": high}).under(options)
    measure, relation, goal = checked_goal(until, base)
    family = Family(base, setting, is_whole(study, overrides, setting, (low, high)))
    if measure in BUILT_IN:
        family = family.measuring(measure)
    search = Search(goal, low, high, family.whole, options.replications or CAP, tolerance)
    ends = {each.name: (low, high) for each in base.scenarios}
    options = options.model_copy(update={"only": None, "replications": None})

    with without_repeats():
        estimator, parameter = estimator_and_parameter(
            family.at(ends), options, measure, estimator, parameter
        )
        family = family.narrowed(estimator, measure)
        ends = {each.name: (low, high) for each in family.study.scenarios}
        about = {"estimator": estimator, "parameter": parameter, "measure": measure}
        if options.output_dir is None:
            condition = goal.target if goal.either_way else [relation, goal.target]
            folder = _own_folder(family, ends, options, [about, condition])
            options = options.model_copy(update={"output_dir": folder})
        summary, curves = run_rounds(family, search, about, options, progress)

    warn_of_failures(summary)
    settings = varying_columns({each.name: flatten(each.settings) for each in base.scenarios})
    answers = pd.DataFrame(
        {"scenario": name, **{key: column[name] for key, column in settings.items()}}
        | {**about, "target": goal.target}
        | answer_row(setting, search.answer(points), points)
        for name, points in curves.items()
    )
    if family.whole:
        answers = answers.astype({column_of(setting): "Int64"})
    answers.attrs = {"output_dir": summary.attrs["output_dir"], "over": (setting, low, high)}
    answers.attrs["relation"] = relation
    return answers


def _checked_options(run_keys: Mapping[str, Any], tolerance: float | None) -> RunOptions:
    options = validate(RunOptions, run_keys)
    for key in "shards", "target_mcse", "redo":
        if getattr(options, key):
            raise InputError(f"solve decides what to run, so it takes no '{key}'.")
    if (options.replications or CAP) < _LEAST_CAP:
        raise InputError(
            f"replications is the most that a search may spend; give it {_LEAST_CAP:,} or more."
        )
    if tolerance is not None and not tolerance > 0:
        raise InputError(f"the tolerance should be a positive number, not {tolerance}.")
    return options


def _own_folder(
    family: Family, ends: Mapping[str, Sequence[float]], options: RunOptions, question: object
) -> Path:
    """Name the folder by all that decides the search's path, which is not where it stops."""
    study = family.at(ends).under(RunOptions(replications=1))
    mark = digest(fingerprint(plan(study, setups_of(study), options)), question)[:10]
    return Path("results", f"{safe_name(study.name)}-solve-{mark}")
