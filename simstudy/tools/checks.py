"""`check`: named tests of the contract that a study's plug-ins must keep."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.engine.replication import trials
from simstudy.engine.replication.containers import copied
from simstudy.engine.replication.drawing import MonteCarloSample
from simstudy.engine.replication.outputs import CROSSED, NoTruthError
from simstudy.engine.replication.ranges import Range
from simstudy.engine.replication.reproducibility import (
    CheckResult,
    check_estimator,
    check_generator,
)
from simstudy.engine.replication.tasks import Setup, setups_of
from simstudy.engine.workers.environment import working
from simstudy.engine.workers.watchdog import watched
from simstudy.errors import ContractError, InputError, PluginError
from simstudy.study import StudySource, load_study
from simstudy.study.plugins import Plugin, call_with
from simstudy.study.plugins.fingerprint import object_digest
from simstudy.study.plugins.shipping import pack, unpack
from simstudy.study.plugins.sources import Sources
from simstudy.study.scenarios import spread_out
from simstudy.tools.forecast import forecast, trial_size

_SCENARIOS_CHECKED = 4  # evenly spaced, so that a large grid is checked in seconds


class Checked(NamedTuple):
    """``checks`` has the columns ``plugin, check, passed, detail``.

    ``forecast`` has the MCSE that the rows of some scenarios will reach, its likely range from
    ``low`` to ``high``, and the replications of the ``pilot``. ``attrs["seconds"]`` is the time of
    the whole run on one core. It is empty unless all checks pass.
    """

    checks: pd.DataFrame
    forecast: pd.DataFrame


def check(study: StudySource, *, overrides: Mapping[str, Any] | None = None) -> Checked:
    """Test a study's plug-ins on a few data sets, then forecast its time and precision."""
    loaded = load_study(study, overrides)
    setups = setups_of(loaded)
    details: dict[tuple[str, str], str] = {}
    with working(), watched():
        for name in spread_out(list(setups), _SCENARIOS_CHECKED):
            for plugin, (check, detail) in _check_scenario(name, setups[name], loaded.sources):
                where = f"{detail} (scenario {name})" if detail and len(setups) > 1 else detail
                details[plugin, check] = details.get((plugin, check)) or where
        rows = [(*key, not detail, detail) for key, detail in details.items()]
        checks = pd.DataFrame(rows, columns=["plugin", "check", "passed", "detail"])
        if not checks["passed"].all():
            return Checked(checks, pd.DataFrame())
        trials.require_suitable(setups)
        return Checked(checks, forecast(loaded, setups))


def _check_scenario(
    scenario: str, setup: Setup, sources: Sources
) -> Iterator[tuple[str, CheckResult]]:
    whose = f"generator {setup.generator.name}"
    try:
        setup.draw((0, 1))
    except (InputError, PluginError) as error:
        yield whose, ("shapes", str(error).rstrip())
        return
    yield whose, ("shapes", "")
    found = [*check_generator(setup), _picklable(setup.generator, sources)]
    yield from ((whose, result) for result in found)
    trials.require_suitable({scenario: setup})
    for label, estimator in setup.estimators.items():
        whose = f"estimator {label} ({estimator.name})"
        yield from ((whose, result) for result in _check_estimator(setup, label, sources))


def _check_estimator(setup: Setup, label: str, sources: Sources) -> Iterator[CheckResult]:
    estimator, analysis = setup.estimators[label], setup.analyses[label]
    within = (0, trial_size(setup, label))
    reproducibility = check_estimator(setup, label, within[1])  # before any state has settled
    sample = setup.draw(within)
    errors: list[BaseException] = []
    first = analysis.trial(sample, within, lambda _, error: errors.append(error))

    def first_of(kind: Callable[[BaseException], bool]) -> str:
        return next((str(error) for error in errors if kind(error)), "")

    read_only = first_of(lambda error: "read-only" in str(error))
    crashed = not first.outcomes and errors and not isinstance(errors[0], ContractError)
    yield "runs", trials.plugin_traceback(errors[0]).rstrip() if crashed and not read_only else ""
    yield "shapes", first_of(lambda error: type(error) is ContractError)
    yield "estimands have truths", first_of(lambda error: isinstance(error, NoTruthError))
    crossed = (f"'{e.parameter}': {e.reason}" for e in first.events if e.reason == CROSSED)
    yield "lower <= upper", next(crossed, "")
    changes = read_only or _changes_input(setup, label, sample, within)
    advice = "it changes the data that it is given; work on a copy"
    yield "input unchanged", advice if changes else ""
    yield from reproducibility
    yield _picklable(estimator, sources)


def _picklable(plugin: Plugin, sources: Sources) -> CheckResult:
    try:
        unpack(pack(plugin, sources))
    except Exception as error:
        return "picklable", f"it cannot be sent to a worker: {error}"
    return "picklable", ""


def _changes_input(setup: Setup, label: str, sample: MonteCarloSample, within: Range) -> bool:
    plugin, analysis = setup.estimators[label], setup.analyses[label]
    if plugin.batched:
        if setup.generator.batched:
            return False  # its arrays are read-only, so it would have raised
        if analysis.accepts:
            return False  # such a class may cache what is computed from it
        inputs = [sample.batch(within, None)]
    else:
        inputs = [copied(each) for each in sample.datasets(within)]
    for data in inputs:
        untouched = object_digest(copied(data))
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            call_with(analysis.function, data, rng=np.random.default_rng(0))
        if object_digest(copied(data)) != untouched:
            return True
    return False
