"""A drawn data set with its truth, and any data set as a table."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from simstudy.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


class Drawn:
    """A data set or a batch from `simstudy.draw`. It passes attributes and indices on to its data.

    Attributes
    ----------
    data
        Just what an estimator receives.
    truth, latent
        The estimands' true values, and what else the generator drew and hid. In a batch, those
        that differ between replications have a row for each.
    """

    def __init__(
        self,
        data: Any,
        truth: Mapping[str, Any],
        latent: Mapping[str, Any],
        datasets: Callable[[], Mapping[int, Any]] | None = None,
    ) -> None:
        self.data, self.truth, self.latent = data, truth, latent
        self._datasets = datasets  # of a batch, by replication

    def to_frame(self) -> "pd.DataFrame":
        """Return the data as a table; that of a batch begins with the column ``replication``."""
        import pandas as pd

        if self._datasets is None:
            return as_frame(self.data)
        tables = {number: as_frame(each) for number, each in self._datasets().items()}
        return pd.concat(tables, names=["replication"]).reset_index(0).reset_index(drop=True)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self.data)  # for `isinstance`

    def __getattr__(self, name: str) -> Any:
        return getattr(self.data, name)

    def __dir__(self) -> list[str]:
        return sorted({"data", "truth", "latent", "to_frame", *dir(self.data)})

    def __getitem__(self, key: Any) -> Any:
        return self.data[key]

    def __iter__(self) -> Iterator[Any]:
        yield from self.data

    def __len__(self) -> int:
        return len(self.data)

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        return repr(self.data)

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        datasets = partial(dict.copy, dict(self._datasets())) if self._datasets else None
        return _drawn, (self.data, self.truth, self.latent, datasets)


def _drawn(*fields: Any) -> Drawn:
    return Drawn(*fields)  # pickle would not call a class that differs from __class__


def as_frame(data: Any) -> "pd.DataFrame":
    """Return one data set as a table, or raise `InputError` if it has no such shape."""
    import pandas as pd

    if callable(getattr(data, "columns", None)):
        data = data.columns()
    elif isinstance(data, tuple):
        names = getattr(data, "_fields", [f"data_{at + 1}" for at in range(len(data))])
        data = dict(zip(names, data, strict=True))
    elif isinstance(data, np.ndarray | list) and np.asarray(data, dtype=object).ndim == 1:
        data = {"data": data}
    try:
        return pd.DataFrame(data).rename(columns=str)
    except (ValueError, TypeError):
        raise InputError("these data are not a table. In Python, they are in `.data`.") from None
