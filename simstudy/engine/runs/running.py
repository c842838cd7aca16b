"""`run`: validate, claim the folder, do the missing work, and publish."""

import logging
from collections.abc import Mapping, Sequence
from os import PathLike
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, Never

from simstudy.engine.runs.preparing import Prepared, prepare
from simstudy.engine.workers.environment import working
from simstudy.engine.workers.progress import Progress
from simstudy.engine.workers.scheduler import Scheduler
from simstudy.engine.workers.signals import stoppable
from simstudy.engine.workers.watchdog import watched
from simstudy.study import StudySource, load_study
from simstudy.study.measures import losses_of
from simstudy.study.schema import RunOptions, validate
from simstudy.text import duration

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("simstudy")
_MOST_NAMED = 5


def run(
    study: StudySource = "plp_competing",
    *,
    overrides: Mapping[str, Any] | None = None,
    progress: bool = True,
    replications: float | None = None,
    seed: int | None = None,
    level: float | None = None,
    only: str | Sequence[str] | None = None,
    keep_estimates: bool = False,
    exact: bool = False,
    target_mcse: Mapping[str, float] = MappingProxyType({}),
    output_dir: str | PathLike[str] | None = None,
    overwrite: bool = False,
    redo: str | Sequence[str] = (),
    n_jobs: int | None = None,
    timeout: float | None = None,
    backend: Literal["loky", "dask"] = "loky",
    scheduler: str | None = None,
    shard: int | None = None,
    shards: int | None = None,
    **run_keys: Never,
) -> "pd.DataFrame":
    """Run a study, or carry on with it, and return its summary.

    Parameters
    ----------
    study
        A built-in study's name, a study file, or a dict of the same form. In a dict, a plug-in's
        ``name`` may be the function, class or object itself.
    overrides
        Dotted keys of the study and their new values, such as ``{"generator.end_time": 10}``.
    progress
        Whether to show progress: a bar on a terminal or in a notebook, otherwise lines on the
        "simstudy" logger.
    replications, seed, level
        In place of the study's own.
    only
        The scenarios to run, named wholly or by parts.
    keep_estimates, exact
        Store every estimate; add the true value of each measure, where it is known.
    target_mcse
        Measure -> the Monte Carlo standard error at which a scenario may stop.
    output_dir, overwrite, redo
        The results folder; whether to discard its run; or the estimators whose work is to go.
    n_jobs, timeout
        The most worker processes; the seconds after which a replication counts as failed.
    backend, scheduler, shard, shards
        For clusters: Dask and its address; which of how many parts of the work to do, from 0.

    Returns
    -------
    pandas.DataFrame
        A row per scenario, estimator, parameter and measure; ``attrs["output_dir"]`` is its folder.
        One shard of several returns no rows: see `merge`.

    Examples
    --------
    >>> summary = run("plp_competing", replications=1000, only=["s2"], progress=False)
    >>> sorted(set(summary["parameter"]))
    ['alpha_1', 'alpha_2', 'beta_1', 'beta_2']
    """
    given = {key: value for key, value in locals().items() if key in RunOptions.model_fields}
    options = validate(RunOptions, given | run_keys)  # which names a misspelt key
    prepared = prepare(load_study(study, overrides), options)
    summary = execute(prepared, progress=progress)
    if prepared.manifest.held_over:
        log.warning("%s", prepared.manifest.held_over)
    warn_of_failures(summary)
    return summary


def execute(run: Prepared, *, progress: bool) -> "pd.DataFrame":
    """Do what a validated run's folder lacks, and return the summary."""
    folder, options = run.folder, run.options
    if run.source:
        folder.begin_as_copy_of(run.source)
    claim = folder.claim(run.manifest, options, run.configuration())
    with working(), watched(folder.crash_marker), claim as work:
        folder.keep_study(run.portable)
        try:
            with stoppable() as signals:
                work.reassess(losses_of(run.study.measures))
                signals.raise_if_received()
                bar = Progress(run.study.name, visible=progress)
                Scheduler(run.assignment, work, bar, signals).run()
        except KeyboardInterrupt:
            again = "the same command"
            if options.overwrite:
                again += " without overwrite"
            elif options.redo:
                again += " without redo"
            log.warning(
                "Stopped. Finished work is stored in %s; to resume, run %s.", folder.path, again
            )
            raise
        summary = folder.finish(work)
    summary.attrs["cpu_seconds"] = seconds = folder.manifest().cpu_seconds()
    if seconds:
        times = ", ".join(f"{label} {duration(each)}" for label, each in seconds.items())
        log.info("CPU time per replication: %s.", times)
    return summary


def warn_of_failures(summary: "pd.DataFrame") -> None:
    """Log each estimator's worst failure rate, since a data frame has no footnotes to show it."""
    failed = summary[(summary["measure"] == "failure_rate") & (summary["value"] > 0)]
    if failed.empty:
        return
    worst = failed.sort_values("value", ascending=False, kind="stable").drop_duplicates("estimator")
    several = summary["scenario"].nunique() > 1
    cases = []
    for row in worst.head(_MOST_NAMED).to_dict("records"):
        where = f" of scenario {row['scenario']}, its worst" if several else ""
        cases.append(f"{row['estimator']} in {100 * row['value']:.3g}% of the replications{where}")
    if len(worst) > _MOST_NAMED:
        cases.append(f"and {len(worst) - _MOST_NAMED} more")
    log.warning(
        "Fits failed, and the measures leave them out: %s. "
        "simstudy.load(%r, 'failures') gives the reasons.",
        "; ".join(cases),
        summary.attrs["output_dir"],
    )
