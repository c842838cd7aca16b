"""`simstudy run`: Hydra composes the settings and launches the jobs; the engine does the rest."""

import argparse
import logging
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from simstudy import catalogue
from simstudy.cli import set_up_process
from simstudy.cli.overrides import Arguments, quoted, translate
from simstudy.cli.show import print_results
from simstudy.cli.sweeps import Identity, Job, require_few_jobs, sub_folders, swept_keys
from simstudy.engine.runs.preparing import Prepared, prepare
from simstudy.engine.runs.running import execute
from simstudy.engine.store.contents import create
from simstudy.errors import InputError, RunError
from simstudy.study import Study
from simstudy.study.composition import hydra_errors, limited, resolved
from simstudy.study.loading import find_study, finish
from simstudy.study.schema import RunOptions, validate
from simstudy.study.yaml_files import read_yaml, respelt
from simstudy.text import counted, for_shell

log = logging.getLogger("simstudy")

_LIMIT = f"+hydra.callbacks.simstudy._target_={__name__}.SweepLimit"
_OF_LAUNCHER = re.compile(r"[+~]*hydra[/.]launcher")


def launch(words: list[str]) -> None:
    with hydra_errors(), tempfile.TemporaryDirectory() as scratch:
        arguments = translate(words)
        swept = swept_keys(arguments.overrides)
        if (swept or arguments.launcher) and not arguments.multirun:
            cause = f"several values for '{swept[0]}'" if swept else "a launcher"
            raise InputError(f"add -m to run with {cause}. A list is written in brackets: [1,2].")
        # Hydra insists on writing a record of a sweep; only a launcher's logs are worth keeping.
        records = Path(scratch)
        job = _Launched(arguments, swept, records)
        if not arguments.starts_jobs:
            with limited():
                _hydra(job, [_sweep_dir(records), *arguments.overrides, *arguments.flags])
            return
        if arguments.multirun or arguments.dry_run:
            job.validate_all()
        if arguments.dry_run:
            log.info("The study and the keys are valid. Nothing was run.")
            return
        if arguments.launcher:
            home = arguments.output_dir or "results"
            # SLURM and Hydra would expand % and ${ in the path of a log.
            records = Path("results" if re.search(r"%|\$\{", home) else home).expanduser() / "logs"
            create(records)
        _hydra(job, [_sweep_dir(records), _LIMIT, *arguments.overrides, *arguments.flags])
        if arguments.multirun:
            named = bool(arguments.output_dir) and "${" not in str(arguments.output_dir)
            print(_next_step(job.folders, named=named))


def _next_step(folders: list[Path], *, named: bool) -> str:
    """Say how to see what a sweep has done. A folder that the user has ``named`` holds it alone."""
    first, *others = dict.fromkeys(folders)
    if not others:
        return f"The jobs have ended. For the table: simstudy show {for_shell(first)}"
    if named and {each.parent for each in others} == {first.parent}:
        return f"The jobs have ended. For one table: simstudy merge {for_shell(first.parent)}"
    return f"The jobs have ended. For each one's table, as in: simstudy show {for_shell(first)}"


@dataclass
class _Launched:
    """What Hydra calls for each job; a launcher pickles it."""

    arguments: Arguments
    swept: list[str]
    scratch: Path
    began: datetime = field(default_factory=datetime.now)
    sub_folders: dict[Identity, str] = field(default_factory=dict)
    folders: list[Path] = field(default_factory=list)  # of the jobs that were validated

    def __call__(self, config: DictConfig) -> None:
        set_up_process()
        prepared = self._prepare(*self._read(config))
        create(prepared.folder.path)
        study, options = prepared.study, prepared.options
        scenarios = counted(len(study.scenarios), "scenario")
        count = counted(study.replications, "replication")
        if options.target_mcse:
            count = f"up to {count}"
        log.info("%s: %s of %s", study.name, scenarios, count)
        summary = execute(prepared, progress=True)
        if (options.shards or 1) == 1:
            print_results(summary)
        else:
            merging = f"simstudy merge {for_shell(prepared.folder.path)}"
            print(f"Shard {options.shard} of {options.shards} is done. When all are: {merging}")

    def validate_all(self) -> None:
        """Give out the folders and validate each job, so that none fails after hours of work."""
        jobs: dict[Job, tuple[Study, RunOptions]] = {}  # one shard stands for all

        def note(config: DictConfig) -> None:
            job, study, options = self._read(config)
            jobs.setdefault(job, (study, options))

        local = [each for each in self.arguments.overrides if not _OF_LAUNCHER.match(each)]
        _hydra(note, [_sweep_dir(self.scratch), _LIMIT, *local, *self.arguments.flags])
        self.sub_folders = sub_folders(jobs, interpolated="${" in (self.arguments.output_dir or ""))
        self.folders = [self._prepare(job, *given).folder.path for job, given in jobs.items()]

    def _read(self, config: DictConfig) -> tuple[Job, Study, RunOptions]:
        # With one time for all jobs, their validation sees the folders that they will have.
        OmegaConf.register_new_resolver("now", lambda form: f"{self.began:{form}}", replace=True)
        with hydra_errors():
            keys = resolved(config, self.arguments.placeholders, self.arguments.typed)
        if not isinstance(tree := keys.pop("study", None), dict):
            raise InputError("no study is chosen. `simstudy list` names the built-in ones.")
        choice = str(HydraConfig.get().runtime.choices.get("study"))
        if choice in catalogue.studies():  # the default, which Hydra found by itself
            self.arguments.studies[choice] = find_study(choice), read_yaml(find_study(choice))
        path = self.arguments.studies[choice][0] if choice in self.arguments.studies else None
        options = validate(RunOptions, keys)
        study = finish(respelt(tree, self.arguments.as_typed(choice)), path, self.arguments.typed)
        return Job.of(HydraConfig.get(), self.swept, study.name, options.output_dir), study, options

    def _prepare(self, job: Job, study: Study, options: RunOptions) -> Prepared:
        if job.output_dir:
            own = job.output_dir / self.sub_folders.get(job.identity, job.name)
            if own.resolve().is_relative_to(self.scratch.resolve()):
                raise InputError("output_dir is in a temporary folder. Set hydra.sweep.dir=DIR.")
            options = options.model_copy(update={"output_dir": own})
        return prepare(study, options)


class SweepLimit(Callback):
    """Counts the sweeps in a configuration file too, before Hydra lists their jobs."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        try:
            require_few_jobs(config.hydra)
        except InputError as error:
            raise _Abort(error) from None


class _Abort(BaseException):
    """Carries an error past Hydra, which would add its own words and go on to the next job."""


def _hydra(task: Callable[[DictConfig], None], words: list[str]) -> None:
    launching = os.getpid()

    def simstudy_job(config: DictConfig) -> None:
        try:
            task(config)
        except (InputError, RunError, BrokenPipeError) as error:
            if os.getpid() != launching:  # a launcher sends ordinary exceptions home
                raise
            raise _Abort(error) from None

    os.environ["HYDRA_FULL_ERROR"] = "1"  # raise errors, rather than print them and exit
    before, sys.argv = sys.argv, ["simstudy run", *words]
    try:
        with _help_as_text():
            hydra.main(str(catalogue.CONF), "config", version_base="1.3")(simstudy_job)()
    except _Abort as abort:
        raise abort.args[0] from None
    except RuntimeError as error:
        if type(error).__module__.startswith("submitit"):
            raise RunError(f"the launcher reports: {error}") from None
        raise
    finally:
        sys.argv = before


@contextmanager
def _help_as_text() -> Iterator[None]:
    """Let Hydra 1.3 give an option a help that is no string, which Python 3.14 refuses."""
    parser: Any = argparse.ArgumentParser
    add_argument = parser.add_argument

    def with_text(self: argparse.ArgumentParser, *names: str, **options: Any) -> Any:
        if not isinstance(options.get("help"), str | None):
            options["help"] = "Install or uninstall shell completion"  # the one such option
        return add_argument(self, *names, **options)

    parser.add_argument = with_text
    try:
        yield
    finally:
        del parser.add_argument  # which uncovers the inherited method


def _sweep_dir(path: Path) -> str:
    return f"hydra.sweep.dir={quoted(str(path))}"
