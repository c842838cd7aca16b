"""`draw`: a study's data sets, without a run."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from simstudy.drawn import Drawn
from simstudy.engine.replication.containers import copied
from simstudy.engine.replication.drawing import MonteCarloSample, as_batch, block_size
from simstudy.engine.replication.ranges import Range, cuts
from simstudy.engine.replication.tasks import Setup
from simstudy.errors import InputError, suggest
from simstudy.study import Scenario, Study, StudySource, load_study
from simstudy.study.scenarios import overlay, select
from simstudy.study.schema import MAX_REPLICATIONS

MAX_BATCH = 1_000_000


def draw(
    study: StudySource,
    scenario: str | None = None,
    replication: int | range = 0,
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Drawn:
    """Return the very data set that a run draws, with its ``truth``. No folder is made.

    Parameters
    ----------
    study
        As for `simstudy.run`, though a dict needs no estimators; or a generator's entry alone.
    scenario
        Its name, or parts of it that no other has. It is not needed if there is only one.
    replication
        Its number, from 0. A range gives a batch, as a batched estimator receives it.
    seed, overrides
        As for `simstudy.run`.

    Examples
    --------
    >>> law = {"distribution": "weibull", "parameters": {"shape": 2, "scale": 1}}
    >>> test = draw({"name": "lifetimes", **law, "units": 10, "plan": {"failures": 4}})
    >>> test.truth, test.to_frame().shape
    ({'shape': 2.0, 'scale': 1.0}, (4, 3))
    """
    within = _range_of(replication)
    if isinstance(study, Mapping):
        if not study.keys() & {"generator", "defaults"}:
            own = {key.removeprefix("generator."): x for key, x in (overrides or {}).items()}
            study, overrides = {"generator": overlay(study, own)}, None
        study = {"estimators": [_no_estimates], **study}
    loaded = load_study(study, {**(overrides or {}), **({} if seed is None else {"seed": seed})})
    chosen = _scenario(loaded, scenario)
    setup = Setup(chosen.name, chosen.plugin, {}, loaded.seed, loaded.level)
    samples = {block: setup.draw(block) for block in cuts(within, block_size(chosen.plugin))}
    if isinstance(replication, range):
        return _batch(samples, chosen)
    number, sample = within[0], samples[within]
    return Drawn(copied(sample.datasets(within)[0]), sample.truths(number), sample.latent(number))


def _no_estimates(data: object) -> dict[str, float]:
    return {}


def _range_of(replication: object) -> Range:
    if isinstance(replication, Integral):
        replication = range(int(replication), int(replication) + 1)
    if not (
        isinstance(replication, range)
        and replication.step == 1
        and 0 <= replication.start < replication.stop <= MAX_REPLICATIONS
    ):
        raise InputError(
            "replication should be a whole number from 0, or a range with a step of 1."
        )
    if len(replication) > MAX_BATCH:
        raise InputError(f"a batch holds {MAX_BATCH:,} replications at most. Draw it in parts.")
    return replication.start, replication.stop


def _scenario(study: Study, name: str | None) -> Scenario:
    scenarios = {each.name: each for each in study.scenarios}
    meant = list(scenarios)
    if name is not None:
        try:
            chosen = select(meant, [str(name)])
        except InputError:
            raise InputError(
                f"there is no scenario '{name}'. {suggest(str(name), meant)}"
            ) from None
        meant = [each for each in meant if each in chosen]
    if len(meant) > 1:
        raise InputError(f"say which of {len(meant):,} scenarios, as in scenario='{meant[0]}'.")
    return scenarios[meant[0]]


def _batch(samples: Mapping[Range, MonteCarloSample], scenario: Scenario) -> Drawn:
    def datasets() -> dict[int, Any]:
        return {
            number: data
            for block, sample in samples.items()
            for number, data in enumerate(sample.datasets(block), block[0])
        }

    (block, first), *others = samples.items()
    data = first.batch(block, None)
    if others:  # blocks are joined by way of their data sets
        joins = scenario.plugin.batched and hasattr(data, "from_datasets")
        data = as_batch(list(datasets().values()), type(data) if joins else None)
    truth = {}
    # A vector's elements are listed beside it.
    for name in (name for name, each in first.truths(block[0]).items() if np.ndim(each) == 0):
        parts = [np.broadcast_to(s.truth(name, b), b[1] - b[0]) for b, s in samples.items()]
        values = np.concatenate(parts)
        truth[name] = float(values[0]) if np.all(values == values[0]) else values
    latent = {
        name: [sample.latent(at).get(name) for b, sample in samples.items() for at in range(*b)]
        for name in first.latent(block[0])
    }
    return Drawn(
        data, truth, {name: as_batch(rows, None) for name, rows in latent.items()}, datasets
    )
