"""Try the plug-ins on a little data: before a run does any work, or to replay one data set."""

import traceback
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from simstudy.contract import b_life
from simstudy.engine.replication.calls import LostCallError
from simstudy.engine.replication.drawing import MonteCarloSample, block_size
from simstudy.engine.replication.losses import require_elementwise
from simstudy.engine.replication.tasks import Setup
from simstudy.errors import ContractError, InputError, PluginError, suggest
from simstudy.measures.results import Results
from simstudy.measures.tallier import Tallier

#: An estimator has a bug if it raises on each of this many data sets, in every scenario.
_MOST_TRIALS = 200
_MOST_LOST_CALLS = 20  # crashes and timeouts cost too much to wait for more
_TRIAL_BATCH = 7  # unlikely to equal another axis of the data by chance


def require_suitable(setups: Mapping[str, Setup]) -> None:
    """Refuse an estimator that does not suit a scenario's data, or a null value without a use."""
    with_truth: set[str] = set()
    estimands: dict[str, None] = {}
    for scenario, setup in setups.items():
        sample = setup.draw((0, 1), size=1)
        estimands |= dict.fromkeys(sample.truths(0))
        with_truth |= {name for name in setup.null_values if _has_truth(sample, name)}
        for label, estimator in setup.estimators.items():
            if not estimator.batched:
                continue
            try:
                data = sample.batch((0, 1), setup.analyses[label].accepts)
                if hasattr(estimator.target, "check"):
                    estimator.target.check(data)
            except ValueError as error:
                where = f" in scenario {scenario}" if len(setups) > 1 else ""
                raise InputError(
                    f"estimator '{label}' ({estimator.name}) does not fit the generator "
                    f"{setup.generator.name}{where}: {str(error).rstrip('.')}."
                ) from None
    first = next(iter(setups.values()))  # all have the same losses and null values
    for label, function in first.losses.items():
        require_elementwise(label, function, first.level)
    for name in first.null_values.keys() - estimands.keys():
        if b_life(name) in estimands:
            raise InputError(f"null_values: write {b_life(name)} for {name}, as the results do.")
    if unused := first.null_values.keys() - with_truth:
        name = min(unused)
        raise InputError(f"null_values: there is no estimand '{name}'. {suggest(name, estimands)}")


def first_working(setups: Iterable[Setup], label: str, call: Callable[..., Any]) -> Setup:
    """Return a setup in which an estimator works; stop if it gives nothing but exceptions.

    ``call(function, setup, ...)`` makes a call, here or in another process.
    """
    problems = []
    for setup in setups:
        if (problem := call(_problem, setup, label)) is None:
            return setup
        problems.append(problem)
    raise problems[0]


def watch_estimators(
    setup: Setup, replication: int, on_error: Callable[[BaseException], None] | None = None
) -> dict[str, tuple[Results, str]]:
    """Return each estimator's results for one replication, and a report of what went wrong."""
    within = replication, replication + 1
    found = {}
    sample = setup.sample(within, setup.estimators)
    for label, analysis in setup.analyses.items():
        errors: dict[int, BaseException] = {}  # a batch may fail in other replications too
        results = analysis.run(sample, within, errors.__setitem__)
        lines = []
        for event, incident in Tallier().tally(results).incidents.items():
            if event.kind != "error":
                about = f" ({event.parameter})" if event.parameter else ""
                lines.append(f"{event.kind}{about}: {incident.reason}")
        if (error := errors.get(replication)) is not None:
            lines.append(plugin_traceback(error))
            if on_error:
                on_error(error)
        found[label] = results, "\n".join(lines)
    return found


def plugin_traceback(error: BaseException) -> str:
    """Format an exception without simstudy's own frames."""
    if isinstance(error, LostCallError):
        return f"{type(error).__name__}: {error}\n"
    frames = error.__traceback__
    while frames and frames.tb_next and frames.tb_frame.f_globals.get("__package__") == __package__:
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames))


def _problem(setup: Setup, label: str) -> Exception | None:
    """Return the error to stop with, unless the estimator works on one of the first data sets."""
    analysis = setup.analyses[label]
    block = block_size(setup.generator)
    errors: list[BaseException] = []
    # A batch shows results of the wrong shape, which a built-in does not return.
    widest = 1 if setup.estimators[label].built_in else _TRIAL_BATCH + 1
    step = min(analysis.slice_size, widest)
    sample = None
    for start in range(0, _MOST_TRIALS, step):
        within = (start, start + min(step, _TRIAL_BATCH))
        if sample is None or not setup.generator.batched or start % block == 0:
            sample = setup.draw(within)
        results = analysis.trial(sample, within, lambda _, error: errors.append(error))
        if results.outcomes or not any(event.kind == "error" for event in results.events):
            return None
        if sum(isinstance(error, LostCallError) for error in errors) >= _MOST_LOST_CALLS:
            break
    whose = f"estimator '{label}' ({setup.estimators[label].name})"
    if isinstance(errors[0], ContractError):
        return InputError(f"{whose}: {errors[0]}")
    return PluginError(
        f"{whose} raised on each of the first {start + step} data sets, so the run was not "
        f"started. On the first:\n\n{plugin_traceback(errors[0])}"
    )


def _has_truth(sample: MonteCarloSample, name: str) -> bool:
    try:
        sample.truth(name, (0, 1))
    except KeyError:
        return False
    return True
