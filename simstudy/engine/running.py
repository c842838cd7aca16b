"""`run`: validate, claim the folder, do the missing work, and write the summary."""

import logging
import time
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import yaml

from simstudy.engine import planning, preflight
from simstudy.engine.driver import Driver
from simstudy.engine.merging import publish
from simstudy.engine.process import working
from simstudy.engine.progress import Progress
from simstudy.engine.state import Shard, State, writer_of
from simstudy.engine.tasks import Job
from simstudy.engine.workers import require_extra
from simstudy.errors import InputError
from simstudy.measures.summary import summary_frame
from simstudy.plugins.fingerprint import canonical
from simstudy.plugins.shipping import pack
from simstudy.store import files, folder, load, ranges
from simstudy.store.manifest import Manifest
from simstudy.study import Study, StudySource, load_study
from simstudy.study.schema import RunOptions, validate

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("simstudy")


def run(
    study: StudySource = "plp_competing",
    *,
    overrides: Mapping[str, Any] | None = None,
    progress: bool = True,
    **run_keys: Any,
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
        Whether to show progress: a bar on a terminal, otherwise lines on the "simstudy" logger.
    **run_keys
        Those of the command line: ``replications``, ``seed``, ``level``, ``only``,
        ``keep_estimates``, ``exact``, ``target_mcse``, ``output_dir``, ``overwrite``, ``n_jobs``,
        ``backend``, ``scheduler``, ``shard`` and ``shards``.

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
    options = validate(RunOptions, run_keys)
    return execute(prepare(load_study(study, overrides), options), progress=progress)


class Prepared(NamedTuple):
    """A run that has passed every check; nothing has been written for it yet."""

    study: Study
    options: RunOptions
    jobs: Mapping[str, Job]
    wanted: Manifest
    folder: Path
    warm_up: float  # seconds that the estimators' first calls took, as they will in each worker


def prepare(study: Study, options: RunOptions) -> Prepared:
    study = study.under(options)
    if options.backend == "dask":
        require_extra("distributed", "dask", "backend=dask")
    jobs = planning.jobs_of(study)
    with working():
        preflight.jobs_fit(jobs)
        wanted = planning.plan(study, jobs, options)
        path = (options.output_dir or planning.default_folder(wanted)).expanduser()
        stored = folder.inspect_folder(path)
        tried = stored.estimators if stored and not options.overwrite else {}
        if stored and not options.overwrite:
            planning.combine(stored, wanted, path)
        began = time.perf_counter()
        preflight.estimators_work(jobs, [label for label in study.estimators if label not in tried])
        prepared = Prepared(study, options, jobs, wanted, path, time.perf_counter() - began)
    if options.n_jobs != 1 or options.backend == "dask":
        try:
            pack(next(iter(jobs.values())), study.sources)
        except Exception as error:
            mend = "Use n_jobs=1, or name it as module:attribute."
            raise InputError(f"a plug-in cannot be sent to workers ({error}). {mend}") from None
    return prepared


def execute(prepared: Prepared, *, progress: bool) -> "pd.DataFrame":
    study, options, jobs, wanted, path, warm_up = prepared
    shard = Shard(options.shard or 0, options.shards) if options.shards else None
    writer = writer_of(wanted, shard)
    folder.create(path / folder.WORK)
    waiting = f"Another process is doing this work in {path}; waiting for it."
    with files.lock(path / folder.WORK, writer.name, waiting):
        with closing(_claim(prepared, shard, writer)) as state:
            shown = Progress(study.name, visible=progress)
            try:
                Driver(state, jobs, study.sources, options, shown, warm_up).drive()
            except KeyboardInterrupt:
                again = "the same command" + (" without overwrite" if options.overwrite else "")
                log.warning(
                    "Stopped. Finished work is stored in %s; to resume, run %s.", path, again
                )
                raise
            if shard and shard.of > 1:
                state.tidy()
                files.drop_lock(path / folder.WORK, writer.name)
                summary = summary_frame([])
                summary.attrs["output_dir"] = str(path)
                return summary
        del state  # the summary is made from what is stored, as `merge` makes it
        publish(path, partial=True)  # an earlier command may have left other cells unfinished
    return load(path)


def _claim(prepared: Prepared, shard: Shard | None, writer: files.Writer) -> State:
    """Record the plan in the folder, and return the work that is there."""
    path = prepared.folder
    with files.writing(path):
        if prepared.options.overwrite:
            _discard(prepared, writer)
        for name in folder.WORK, folder.ESTIMATES:
            files.remove_drafts(path / name, writer.name)
        state = None
        while state is None:
            state = _try_claim(prepared, shard, writer)
    return state


def _discard(prepared: Prepared, writer: files.Writer) -> None:
    path, wanted = prepared.folder, prepared.wanted
    with files.lock(path / folder.WORK, "manifest"):
        stored = folder.inspect_folder(path)
        underway = stored and not stored.complete and stored.plan() == wanted.plan()
        if stored and underway and wanted.shards and stored.shards == wanted.shards:
            folder.clear_own(path, writer)  # the rest is its siblings' to keep or to discard
            return
        # Until all is cleared, the manifest is one that no run can add to.
        folder.withdraw_tables(path)
        wanted.model_copy(update={"streams": None}).write(path)
        folder.clear(path)
        wanted.write(path)
        files.write_text(path / folder.CONFIG, _configuration(prepared))


def _try_claim(prepared: Prepared, shard: Shard | None, writer: files.Writer) -> State | None:
    """Return None if another process changed the plan while the work was being read."""
    path, wanted = prepared.folder, prepared.wanted

    def plans() -> tuple[Manifest | None, Manifest]:
        stored = folder.inspect_folder(path)
        return stored, planning.combine(stored, wanted, path) if stored else wanted

    with files.lock(path / folder.WORK, "manifest"):
        _, expected = plans()
    state = State(path, expected, shard, writer)  # without the lock, so that shards need not queue
    if overrun := state.overrun():
        raise planning.refusal(path, overrun)
    with working():
        needs = state.needs()
    missing = sum(ranges.size(need.missing) for need in needs)
    with files.lock(path / folder.WORK, "manifest"):
        stored, manifest = plans()
        if manifest.plan() != expected.plan():
            return None
        changed = not stored or stored.plan() != manifest.plan()
        if changed or missing:
            folder.withdraw_tables(path)
            if stored != manifest:
                manifest.write(path)
        if changed or not (path / folder.CONFIG).exists():
            files.write_text(path / folder.CONFIG, _configuration(prepared))
    total = sum(ranges.size([need.part]) for need in needs)
    if missing < total:
        log.info("%s holds %d%% of this work already.", path, 100 * (total - missing) // total)
    return state


def _configuration(prepared: Prepared) -> str:
    """Return the run keys and the study, as they were in the end."""
    study, options = prepared.study, prepared.options
    keys = options.model_dump(include={"only", "keep_estimates", "exact", "target_mcse"})
    keys = {"replications": study.replications, "seed": study.seed, "level": study.level} | keys
    tree = {**keys, "study": study.tree}
    return yaml.safe_dump(
        canonical(tree), sort_keys=False, allow_unicode=True, default_flow_style=None
    )
