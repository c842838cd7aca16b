"""All that is checked and decided before a run writes anything."""

import json
import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Any

import yaml

from simstudy.engine.plan.extending import (
    assessed_as,
    combine,
    filed_as,
    held_over,
    obstacle_to_reassessing,
    to_redo,
    without,
)
from simstudy.engine.plan.manifest import Environment, Manifest
from simstudy.engine.plan.planning import folder_name, plan
from simstudy.engine.plan.provenance import (
    REQUIREMENTS,
    environment_of,
    requirements,
    warn_of_changes,
)
from simstudy.engine.replication import trials
from simstudy.engine.replication.reproducibility import (
    GLOBAL_STATE,
    CheckResult,
    check_estimator,
    check_generator,
)
from simstudy.engine.replication.tasks import Setup, setups_of
from simstudy.engine.store import Folder
from simstudy.engine.workers.environment import working
from simstudy.engine.workers.scheduler import Assignment
from simstudy.engine.workers.signals import stoppable
from simstudy.engine.workers.watchdog import watched
from simstudy.engine.workers.worker import Worker
from simstudy.errors import InputError, require_extra, suggest
from simstudy.study import Study
from simstudy.study.plugins.fingerprint import canonical
from simstudy.study.plugins.shipping import pack
from simstudy.study.portable import STUDY, Portable, portable
from simstudy.study.scenarios import flatten, with_variants
from simstudy.study.schema import RunOptions
from simstudy.text import for_shell, without_home

log = logging.getLogger("simstudy")

# The reproducibility checks take three calls. A slow estimator is spared them in a run so short
# that they would be 2% of it.
_SLOW_CALL = 0.3  # seconds
_SHORT_RUN = 150  # replications
#: The run keys that bear on the results, and are no keys of a study.
_KEYS_OF_RESULTS = ("only", "keep_estimates", "exact", "target_mcse", "timeout")


@dataclass(frozen=True)
class Prepared:
    """A run that has passed every check."""

    study: Study
    manifest: Manifest
    folder: Folder
    assignment: Assignment
    source: Folder | None  # a run whose kept estimates the folder is to begin with
    portable: Portable

    @property
    def options(self) -> RunOptions:
        return self.assignment.options

    def configuration(self) -> str:
        """Return the run keys and the study as YAML, as they were in the end."""
        study = self.study
        keys = {"replications": study.replications, "seed": study.seed, "level": study.level}
        keys |= self.options.model_dump(include={"only", "keep_estimates", "exact", "target_mcse"})
        keys |= self.options.model_dump(include={"timeout"}, exclude_none=True)
        tree = canonical({**keys, "study": study.tree})
        dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
        style: dict[str, Any] = {"sort_keys": False, "default_flow_style": None}
        return without_home(yaml.dump(tree, Dumper=dumper, allow_unicode=True, **style))


@stoppable()
@working()
@watched()
def prepare(study: Study, options: RunOptions, parent: Path = Path("results")) -> Prepared:
    """Validate a run. Without an ``output_dir``, it gets a folder of its own in ``parent``."""
    whole = study  # with the scenarios that `only` leaves out
    study = study.under(options)
    if options.backend == "dask":
        require_extra("distributed", "dask", "backend=dask")
    for label in with_variants(options.redo, study.estimators):
        if label not in study.estimators:
            hint = suggest(label, study.estimators)
            raise InputError(f"redo: there is no estimator '{label}'. {hint}")
    setups = setups_of(study)
    trials.require_suitable(setups)
    manifest = plan(study, setups, options)
    folder = Folder(options.output_dir or _own_folder(manifest, study, parent))
    stored = folder.inspect()
    source = None
    if options.overwrite:
        stored = None
    elif not (options.output_dir or options.redo) and (source := _same_estimates(folder, manifest)):
        stored = source.manifest()
    here = environment_of(*setups.values())
    if stored:
        manifest = filed_as(manifest, study, stored)
        stored = without(stored, to_redo(stored, manifest, options.redo))
        combine(stored, manifest, folder.path)
        warn_of_changes((source or folder).environments(), here, list(setups.values()))
        if stored.timeout and stored.timeout < (options.timeout or inf):
            log.warning(
                "Work in %s was done with timeout=%g, and replications that failed by it stay "
                "failed. To do an estimator again, add redo=[LABEL].",
                folder.path,
                stored.timeout,
            )
    isolated = _must_isolate(study, setups, options, folder)
    with watched(folder.crash_marker), caller(study, options, isolated) as call:
        warm_up, doubts = _try_plugins(study, setups, stored, call)
    found: dict[str, Any] = {"doubts": doubts, "environments": [here]}
    found["held_over"] = held_over(stored, whole) if stored else ""
    assignment = Assignment(setups, study.sources, options, isolated, warm_up)
    files = _portable(whole.under(options.model_copy(update={"only": None})), options, here)
    return Prepared(study, manifest.model_copy(update=found), folder, assignment, source, files)


def _portable(study: Study, options: RunOptions, here: Environment) -> Portable:
    """Return the study's files with their requirements, and warn of what they lack."""
    keys = options.model_dump(include=set(_KEYS_OF_RESULTS), exclude_defaults=True)
    words = (
        f"{key}={json.dumps(value, separators=(',', ':'))}" for key, value in flatten(keys).items()
    )
    command = " ".join(for_shell("simstudy", "run", STUDY, *words).splitlines())
    files, lacking = portable(study, f"# The study of this folder. To run it again: {command}\n")
    files[REQUIREMENTS] = requirements(here).encode()
    if lacking:
        log.warning(
            "The results folder will not be enough to run this study again. It cannot hold %s.",
            "; nor ".join(lacking),
        )
    texts = {name: content.decode(errors="replace") for name, content in files.items()}
    if personal := [name for name, text in texts.items() if without_home(text) != text]:
        log.warning(
            "Your home folder is named in the results folder's %s. Use a relative path there, "
            "if it is to be handed on.",
            " and ".join(personal),
        )
    return Portable(files, lacking)


def _own_folder(manifest: Manifest, study: Study, parent: Path) -> Path:
    """Name the folder by the plan, unless the same run was begun in format 1, by another name."""
    path = parent / folder_name(manifest)
    for folder in filter(Folder.began_in_format_1, Folder(path).namesakes()):
        stored = folder.manifest()
        if folder.path.name == folder_name(filed_as(manifest, study, stored)):
            return folder.path
        if folder.path.name == folder_name(filed_as(manifest, None, stored)):
            log.warning(
                "%s holds this run from an earlier release, but not with these plug-ins' code. "
                "To use its work, or to see what differs, give it as output_dir.",
                folder.path,
            )
    return path


def _same_estimates(folder: Folder, wanted: Manifest) -> Folder | None:
    """Find this run with kept estimates, but another baseline, null value or measure."""
    plain = wanted.keep_estimates and not any(cell.target_mcse for cell in wanted.cells)
    for other in folder.namesakes() if plain else ():
        with suppress(InputError, OSError):
            stored = other.manifest() if other.estimate_files() else None
            if stored and stored.complete and not obstacle_to_reassessing(stored, wanted):
                theirs = {cell.key: cell.replications for cell in assessed_as(stored, wanted).cells}
                if theirs == {cell.key: cell.replications for cell in wanted.cells}:
                    return other
    return None


def _must_isolate(
    study: Study, setups: Mapping[str, Setup], options: RunOptions, folder: Folder
) -> bool:
    """Tell whether every call is to be made in a worker; refuse plug-ins that cannot get there."""
    needs_workers = options.timeout is not None or options.backend == "dask"
    crashed = folder.crash_marker.exists()
    if options.n_jobs == 1 and not (needs_workers or crashed):
        return False
    try:
        pack(next(iter(setups.values())), study.sources)
    except Exception as error:
        if options.n_jobs == 1 and not needs_workers:
            return False
        mend = "Name it as module:attribute" + ("." if needs_workers else ", or use n_jobs=1.")
        raise InputError(f"a plug-in cannot be sent to workers ({error}). {mend}") from None
    return crashed or options.timeout is not None


@contextmanager
def caller(study: Study, options: RunOptions, isolated: bool) -> Iterator[Callable[..., Any]]:
    """Yield a way to call ``function(setup, ...)``: here, or in a worker."""
    if not isolated:
        yield lambda function, setup, *rest: function(setup, *rest)
        return
    with closing(Worker(options.timeout)) as worker:
        yield lambda function, setup, *rest: worker.call(
            function, pack(setup, study.sources), *rest
        )


def _try_plugins(
    study: Study, setups: Mapping[str, Setup], stored: Manifest | None, call: Callable[..., Any]
) -> tuple[float, list[str]]:
    """Try the plug-ins that the folder does not know; return their warm-up and failed checks."""
    warm_up = 0.0
    checks: dict[str, list[CheckResult]] = {}
    first_with = {each.generator.name: each for each in reversed(list(setups.values()))}
    for setup in first_with.values():
        if not (setup.generator.built_in or (stored and setup.scenario in stored.scenarios)):
            checks[f"The generator {setup.generator.name}"] = call(check_generator, setup)
    for label, estimator in study.estimators.items():
        if stored and label in stored.estimators:
            continue
        began = time.perf_counter()
        running = [setup for setup in setups.values() if label in setup.estimators]
        setup = trials.first_working(running, label, call)
        seconds = time.perf_counter() - began
        warm_up += seconds
        spared = seconds > _SLOW_CALL and study.replications * len(running) < _SHORT_RUN
        if not (estimator.built_in or spared):
            checks[f"The estimator '{label}'"] = call(check_estimator, setup, label)
    return warm_up, list(filter(None, (_doubt(*each) for each in checks.items())))


def _doubt(whose: str, checks: list[CheckResult]) -> str | None:
    """Warn of a plug-in's failed checks; return the warning if they make its results unsound."""
    faults = {check: fault for check, fault in checks if fault}
    if faults.keys() == {GLOBAL_STATE}:  # it may seed that state from its rng
        log.warning("%s repeated its result, but %s.", whose, faults[GLOBAL_STATE])
    elif faults:
        doubt = f"{whose} is not sound: {'; '.join(faults.values())}. Do not trust its figures."
        log.warning(doubt)
        return doubt
    return None
