"""`estimator`: a built-in as a function, for a notebook or for a user's own plug-in."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from simstudy.contract import Choice, Estimate
from simstudy.drawn import Drawn
from simstudy.errors import InputError
from simstudy.study.plugins.definition import Named, define
from simstudy.study.plugins.signatures import parameters


class Estimator(Named):
    """A built-in estimator with its settings; see `simstudy.estimator`."""

    def __init__(self, name: str, settings: Mapping[str, Any]) -> None:
        plugin = define("estimator", name, ()).configure(settings)
        if not plugin.batched:
            raise InputError(f"{name} is a plain function already: import it, and call it.")
        self.name, self.settings, self.target = name, dict(settings), plugin.target
        self._code = plugin.code
        self._takes = frozenset(parameters(self.target.estimate))

    def __call__(
        self,
        data: Any,
        *,
        level: float = 0.95,
        rng: np.random.Generator | int = 1,
        wanted_rows: slice = slice(None),
    ) -> dict[str, Estimate]:
        """Return each name with its `Estimate`: of numbers, or for a batch of arrays.

        Parameters
        ----------
        data
            A data set, a list of them, or a batch; as `simstudy.draw` or a study gives them.
        level
            That of the intervals. A plug-in should pass on the ``level`` that it is given.
        rng
            A stream or a seed, for a bootstrap or a chain. A plug-in should pass on its own.
        wanted_rows
            Those of a batch whose results are wanted.
        """
        if not 0 < level < 1:
            raise InputError(f"level should lie between 0 and 1; found {level!r}.")
        offered = {"level": level, "rng": np.random.default_rng(rng), "shown": "all"}
        if isinstance(data, Drawn):
            data, offered["truth_of"] = data.data, data.truth.__getitem__
        batch, single = self._as_batch(data)
        offered["wanted_rows"] = wanted_rows
        results = self.target.estimate(batch, **{k: offered[k] for k in self._takes & {*offered}})
        if single:
            return {name: _rows(each, 0) for name, each in results.items()}
        rows = slice(None) if "wanted_rows" in self._takes else wanted_rows
        return {name: _rows(each, rows) for name, each in results.items()}

    def _as_batch(self, data: Any) -> tuple[Any, bool]:
        """Return the data as the estimator takes them, and whether they are one data set."""
        accepts: Any = getattr(self.target, "accepts", object)
        if isinstance(data, accepts):
            return data, False
        single = not isinstance(data, list)
        datasets, reads = [data] if single else data, getattr(self.target, "reads", ())
        for each in datasets:
            if hasattr(each, "require_possible"):
                each.require_possible()
                if each.count is not None and "weights" not in reads and np.any(each.count % 1):
                    raise InputError(f"{self.name} cannot use a `count` that is not whole.")
        try:
            join = accepts.from_datasets
            return join(datasets, **({"also": reads} if "also" in parameters(join) else {})), single
        except (AttributeError, TypeError, KeyError, IndexError):
            raise InputError(
                f"{self.name} cannot be given {type(data).__name__}. Give it what simstudy.draw "
                "returns, or a simstudy.LifeTest(time, failed) or EventHistory."
            ) from None

    def __repr__(self) -> str:
        settings = "".join(f", {key}={value!r}" for key, value in self.settings.items())
        return f"simstudy.estimator({self.name!r}{settings})"

    def __reduce__(self) -> tuple[Any, ...]:
        # The pickle is digested too, so the work of a plug-in that uses this follows its version.
        return Estimator, (self.name, self.settings), {"_code": self._code}


def estimator(
    name: str,
    *,
    distribution: str | Mapping[str, Any] | None = None,
    intensity: str | Mapping[str, Any] | None = None,
    estimands: Sequence[str] | Mapping[str, str] | None = None,
    interval: str | None = None,
    fixed: Mapping[str, float] | None = None,
    **settings: Any,
) -> Estimator:
    """Return a built-in estimator as a function of a data set or a batch.

    The keywords are its settings in a study file, which ``simstudy list NAME`` shows. Drawn data
    bring their own law and estimands. The result also serves as an entry of ``estimators``.

    Examples
    --------
    >>> from simstudy import LifeTest
    >>> mle = estimator("mle", distribution="exponential", estimands=["mean"])
    >>> round(mle(LifeTest([1, 2, 6]))["mean"].estimate, 6)
    3.0
    """
    usual = {"distribution": distribution, "intensity": intensity, "estimands": estimands}
    usual |= {"interval": interval, "fixed": fixed}
    return Estimator(name, {k: v for k, v in usual.items() if v is not None} | settings)


def _rows(result: Any, rows: int | slice) -> Any:
    """Return some rows of a batch's result. One row has plain numbers, and the notes that apply."""
    result = result.expanded() if isinstance(result, Estimate) else result
    if not dataclasses.is_dataclass(result):
        return _picked(rows, result)
    if rows == slice(None):
        return result
    pick = partial(_picked, rows)
    given = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    changes = {key: pick(value) for key, value in given.items() if key not in ("notes", "among")}
    notes = {why: pick(where) for why, where in (given["notes"] or {}).items()}
    changes["notes"] = {why: where for why, where in notes.items() if np.any(where)} or None
    if isinstance(result, Choice) and result.among and isinstance(changes["label"], int):
        changes["label"] = result.among[changes["label"]] if changes["label"] >= 0 else None
    return dataclasses.replace(result, **changes)


def _picked(rows: int | slice, values: Any) -> Any:
    if np.ndim(values) == 0:
        return values
    found = np.asarray(values)[rows]
    return found.item() if isinstance(found, np.generic) else found
