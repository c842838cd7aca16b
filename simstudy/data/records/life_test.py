"""Units that are observed until they fail once, or leave the test."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import compress
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.records.design import Design
from simstudy.data.records.typed import (
    hold_arrays,
    refuse_rows,
    require_counts,
    require_labels,
    require_one_each,
)
from simstudy.drawn import as_frame
from simstudy.errors import InputError, suggest

if TYPE_CHECKING:
    import pandas as pd

#: Separates the candidates for a cause that is only partly known, as in "pump|valve".
OR = "|"
_OPTIONAL = ("failed", "cause", "removed", "count", "entry", "upper", "n_below", "n_above")
#: The names of its own columns, which no covariate may have.
COLUMNS = ("time", *_OPTIONAL, "group_size", "sample")
#: What a row holds where a test has no such column.
_DEFAULTS = {"removed": 0, "count": 1, "entry": 0.0, "upper": np.nan, "n_below": 0, "n_above": 0}


@dataclass(frozen=True)
class LifeTest:
    """One life test. Each array has an entry per row, and a row stands for ``count`` like units.

    Attributes
    ----------
    time
        When the units failed, or were last seen working.
    failed
        Whether they failed; by default all did.
    cause
        The label of the cause, its candidates joined by `OR`, or "" if it may be any.
    removed
        The survivors that were withdrawn at ``time``.
    causes
        The labels of all causes, seen or not.
    count
        By default 1. Only an estimator that ``reads`` "weights" is given counts that are not whole.
    entry
        The age at which the units came under observation; by default 0.
    upper
        For a failure that is known only to lie after ``time``: the latest that it can have been.
        It is NaN in other rows.
    group_size
        Above 1, a unit is a group of this many, which leaves at its first failure.
    design
        The family and plan, if a built-in generator drew the test.
    covariates
        Name -> its value in each row. One that changes in steps has that at ``time``.
    sample, samples
        The label of each row's sample, and the labels of all.
    group_sizes
        Each sample's ``group_size``, if they differ.
    n_below, n_above
        In ranked-set sampling, the unmeasured units of a row's set that are smaller, and larger.
        They count in the likelihood as if censored at ``time``. See also `ranks_of_records`.
    """

    time: Floats
    failed: Mask | None = None
    _: KW_ONLY
    cause: NDArray[np.str_] | None = None
    removed: Ints | None = None
    causes: tuple[str, ...] = ()
    count: Ints | None = None
    entry: Floats | None = None
    upper: Floats | None = None
    group_size: int = 1
    design: Design | None = field(default=None, repr=False, compare=False)
    covariates: Mapping[str, Floats] | None = None
    sample: NDArray[np.str_] | None = None
    samples: tuple[str, ...] = ()
    group_sizes: tuple[int, ...] = ()
    n_below: Ints | None = None
    n_above: Ints | None = None

    def __post_init__(self) -> None:
        hold_arrays(self, "time", *_OPTIONAL, "sample")

    def of_sample(self, label: str) -> Self:
        """Return one sample as a test of its own."""
        if label not in self.samples:
            raise InputError(f"there is no sample '{label}'. {suggest(label, self.samples)}")
        size = dict(zip(self.samples, self.group_sizes, strict=False)).get(label, self.group_size)
        rows = self.take(np.flatnonzero(self.sample == label))
        design = self.design and self.design.of_samples([label])
        alone: dict[str, Any] = {"sample": None, "samples": (), "group_sizes": ()}
        return replace(rows, group_size=size, design=design, **alone)

    def leaving(self) -> Ints:
        """Return the units that leave the test in each row, with those withdrawn."""
        count = np.ones(len(self.time), np.int64) if self.count is None else self.count
        return count if self.removed is None else count + self.removed

    def take(self, rows: Ints) -> Self:
        """Return some of the rows."""
        names = "time", *_OPTIONAL, "sample"
        columns = {name: v[rows] for name in names if (v := getattr(self, name)) is not None}
        covariates = self.covariates and {name: x[rows] for name, x in self.covariates.items()}
        return replace(self, **columns, covariates=covariates)

    def columns(self) -> dict[str, NDArray[Any]]:
        """Return the test as a table."""
        found = {name: getattr(self, name) for name in ("time", *_OPTIONAL)}
        if self.failed is not None:
            found["failed"] = np.asarray(self.failed, dtype=np.int64)
        if self.group_size > 1:
            found["group_size"] = np.full(len(self.time), self.group_size)
        if self.group_sizes:
            sizes = dict(zip(self.samples, self.group_sizes, strict=True))
            found["group_size"] = np.array([sizes[label] for label in np.asarray(self.sample)])
        found |= {"sample": self.sample, **(self.covariates or {})}
        return {name: column for name, column in found.items() if column is not None}

    def to_frame(self) -> "pd.DataFrame":
        """Return the `columns` as a data frame."""
        return as_frame(self)

    def require_only(self, *known: str) -> None:
        """Refuse columns of unequal length, and those that a model does not know."""
        for name, column in self.columns().items():
            if name not in ("time", *known):
                raise InputError(f"this model cannot use a life test's '{name}'.")
            if len(column) != len(self.time):
                raise InputError(f"a life test needs one value of `{name}` for each `time`.")

    def require_sound(self) -> None:
        """Refuse what a test that was typed by hand may hold, and no drawn one does."""
        if np.ndim(self.time) != 1:
            raise InputError(
                "a LifeTest is one test, with a list of times. For several, give a list of them, "
                "or change a batch with dataclasses.replace."
            )
        failed = np.asarray(True if self.failed is None else self.failed)
        if failed.dtype != bool and not (
            failed.dtype.kind in "iuf" and np.isin(failed, (0, 1)).all()
        ):
            raise InputError(
                "`failed` should hold True or 1 for a failure, and otherwise False or 0."
            )
        columns = {name: getattr(self, name) for name in (*_OPTIONAL, "sample")}
        require_one_each(
            {**columns, **(self.covariates or {})}, len(self.time), "a life test", "time"
        )
        require_counts("count", self.count, whole=False)
        require_counts("removed", self.removed)
        for name in "n_below", "n_above":
            require_counts(name, columns[name], least=-1)
        require_labels("cause", self.cause, self.causes)
        require_labels("sample", self.sample, self.samples)
        if self.samples and (self.sample is None or not np.isin(self.sample, self.samples).all()):
            raise InputError("list the label of each row's `sample` in `samples`.")
        if len(self.group_sizes) not in (0, len(self.samples)):
            raise InputError("`group_sizes` needs one size for each of `samples`.")
        if self.group_size != 1 or self.group_sizes:
            require_counts("group_size", [self.group_size, *self.group_sizes], least=1)

    def require_possible(self) -> None:
        """Refuse also times that contradict each other, unless a generator drew them."""
        self.require_sound()
        if self.design is None and self.upper is not None:
            refuse_rows(self.upper < self.time, "`upper` cannot be below `time`")
        if self.design is None and self.entry is not None:
            refuse_rows(np.isnan(self.entry), "`entry` cannot be NaN")
            late = (self.entry > 0) & (self.entry > self.time)
            refuse_rows(late, "`entry` cannot be after `time`")

    def candidates(self) -> Mask:
        """Return which of the ``causes`` may have ended each row; shape (rows, causes).

        >>> LifeTest(np.ones(3), cause=np.array(["a", "b|c", ""]), causes=("a", "b", "c")
        ... ).candidates().astype(int).tolist()
        [[1, 0, 0], [0, 1, 1], [1, 1, 1]]
        """
        given = np.full(len(self.time), "") if self.cause is None else self.cause
        return cause_candidates(given, self.causes)


@dataclass(frozen=True)
class LifeTests:
    """A batch of life tests: the arrays of `LifeTest`, with the shape (replications, rows).

    Shorter tests are filled with units censored at time 0, which say nothing. ``candidates`` has a
    third axis, for the ``causes``. Where a unit may really be censored at 0, as under a discrete
    law, ``own`` marks the rows that are no fillers. The ``samples`` lie one after another, and have
    ``widths`` rows.
    """

    time: Floats
    failed: Mask
    _: KW_ONLY
    candidates: Mask | None = None
    removed: Ints | None = None
    causes: tuple[str, ...] = ()
    count: Ints | None = None
    entry: Floats | None = None
    upper: Floats | None = None
    group_size: int = 1
    design: Design | None = field(default=None, repr=False, compare=False)
    own: Mask | None = None
    covariates: Mapping[str, Floats] | None = None
    samples: tuple[str, ...] = ()
    widths: tuple[int, ...] = ()
    group_sizes: tuple[int, ...] = ()
    n_below: Ints | None = None
    n_above: Ints | None = None

    def __len__(self) -> int:
        return len(self.time)

    def own_rows(self, tests: int | slice = slice(None)) -> Mask:
        """Mark the rows that do not only fill a test up."""
        if self.own is None:
            return np.asarray(self.failed[tests] | (self.time[tests] != 0))
        return np.asarray(self.own[tests])

    def on_the_real_line(self) -> Self:
        """Write minus infinity wherever 0 stands for the start, for a law that begins earlier.

        It does so in a filler, as an age at entry, and as the lower limit of an interval unless the
        test has a negative time.
        """
        from_start = ~self.own_rows()
        if self.upper is not None:
            negative = ((self.time < 0) | (self.upper < 0)).any(axis=1, keepdims=True)
            from_start |= (self.time == 0) & ~np.isnan(self.upper) & ~negative
        entry = None if self.entry is None else np.where(self.entry > 0, self.entry, -np.inf)
        return replace(self, time=np.where(from_start, -np.inf, self.time), entry=entry)

    def select(self, rows: slice | Ints) -> Self:
        """Return some of the tests."""
        return self._indexed(rows)

    def of_samples(self, labels: Sequence[str]) -> "LifeTests":
        """Return the tests with only these samples; with one, as tests without samples."""
        ends, parts = np.cumsum([0, *self.widths]), {}
        for label in labels:
            k = self.samples.index(label)
            rows = self._indexed(np.s_[:, ends[k] : ends[k + 1]])
            size = self.group_size_of(label)
            parts[label] = replace(rows, group_size=size, samples=(), widths=(), group_sizes=())
        whole = parts[labels[0]] if len(labels) == 1 else self.of(parts)
        return replace(whole, design=self.design and self.design.of_samples(labels))

    def group_size_of(self, label: str) -> int:
        """Return that of a sample."""
        return self.group_sizes[self.samples.index(label)] if self.group_sizes else self.group_size

    @classmethod
    def of(cls, samples: Mapping[str, "LifeTests"], design: Design | None = None) -> "LifeTests":
        """Return the tests that have these samples."""
        sizes = tuple(part.group_size for part in samples.values())
        widths = tuple(part.time.shape[1] for part in samples.values())
        whole = cls.joined(list(samples.values()))
        whole = replace(whole, samples=tuple(samples), widths=widths, design=design)
        return whole if len(set(sizes)) == 1 else replace(whole, group_size=1, group_sizes=sizes)

    @staticmethod
    def joined(parts: Sequence["LifeTests"]) -> "LifeTests":
        """Put together the rows of batches that have the same causes and covariates."""

        def column(part: LifeTests, name: str) -> Any:
            if name == "own":
                return part.own_rows()
            given = getattr(part, name)
            return np.broadcast_to(_DEFAULTS[name], part.time.shape) if given is None else given

        names = {name for part in parts for name in part._arrays}
        columns: dict[str, Any]
        columns = {name: _side_by_side([column(part, name) for part in parts]) for name in names}
        each: list[Any] = [part.covariates for part in parts]
        covariates = each[0] and {name: _side_by_side([x[name] for x in each]) for name in each[0]}
        return replace(parts[0], **columns, covariates=covariates)

    @property
    def _arrays(self) -> dict[str, Any]:
        return {name: v for name, v in vars(self).items() if isinstance(v, np.ndarray)}

    def _indexed(self, index: Any) -> Self:
        arrays = {name: array[index] for name, array in self._arrays.items()}
        covariates = self.covariates and {name: x[index] for name, x in self.covariates.items()}
        return replace(self, **arrays, covariates=covariates)

    def dataset(self, row: int) -> LifeTest:
        """Return one test, without the rows that only fill it up."""
        kept = self.own_rows(row)
        more = {name: v[row][kept] for name in _DEFAULTS if (v := getattr(self, name)) is not None}
        failed = self.failed[row][kept]
        if self.candidates is not None:
            more["cause"] = cause_labels(self.candidates[row][kept] & failed[:, None], self.causes)
        if self.covariates:
            more["covariates"] = {name: x[row][kept] for name, x in self.covariates.items()}
        if self.samples:
            more["sample"] = np.repeat(self.samples, self.widths)[kept]
        facts = "group_size", "design", "samples", "group_sizes"
        shared = {name: getattr(self, name) for name in facts}
        return LifeTest(self.time[row][kept], failed, causes=self.causes, **more, **shared)

    @classmethod
    def from_datasets(cls, datasets: Sequence[LifeTest]) -> Self:
        """Stack life tests that share their causes, group size, samples and covariates."""
        facts = {
            (tuple(test.causes), test.group_size, test.samples, tuple(test.covariates or ()))
            for test in datasets
        }
        if len(facts) != 1:
            raise InputError(
                "the life tests of a batch must share their causes, group size, samples and "
                "covariates."
            )
        causes, group_size, samples, covariates = facts.pop()
        for test in datasets:
            test.require_sound()
            test.require_only(*COLUMNS, *covariates)
        if samples:
            parts = {
                x: cls.from_datasets([test.of_sample(x) for test in datasets]) for x in samples
            }
            return cast(Self, cls.of(parts, datasets[0].design))
        shape = len(datasets), max(1, *(len(test.time) for test in datasets))

        def stacked(name: str, default: float, filling: float) -> Any:
            array = np.full(shape, filling)
            for row, test in zip(array, datasets, strict=True):
                row[: len(test.time)] = default if (own := getattr(test, name)) is None else own
            return array

        time, failed = stacked("time", 0.0, 0.0), stacked("failed", True, False)
        weighted = any(
            test.count is not None and np.any(np.mod(test.count, 1)) for test in datasets
        )
        defaults = _DEFAULTS | {"count": 1.0 if weighted else 1}
        given = {name for test in datasets for name in test.columns()}
        more = {name: stacked(name, v, v) for name, v in defaults.items() if name in given}
        open_below = (time == -np.inf) & np.isfinite(more.get("upper", np.nan))
        if not np.all(np.isfinite(time) | open_below):
            raise InputError("Times must be finite.")
        lengths = np.array([len(test.time) for test in datasets])
        if np.any(np.sum(failed | (time != 0), axis=1) < lengths):
            more["own"] = np.arange(shape[1]) < lengths[:, None]
        if covariates:  # A filler repeats a row's, which a formula can take.
            given_x: list[Any] = [test.covariates for test in datasets]
            more["covariates"] = {
                name: np.array([np.resize(x[name], shape[1]) for x in given_x], dtype=float)
                for name in covariates
            }
            if not all(np.isfinite(x).all() for x in more["covariates"].values()):
                raise InputError("Covariates must be finite.")
        if causes:
            more["candidates"] = np.ones((*shape, len(causes)), dtype=bool)
            for row, test in zip(more["candidates"], datasets, strict=True):
                row[: len(test.time)] = test.candidates()
        design = datasets[0].design
        return cls(time, failed, causes=causes, group_size=group_size, design=design, **more)


def ranks_of_records(beaten: Mask, kind: str) -> tuple[Ints, Ints]:
    """Return ``n_below`` and ``n_above`` of "upper" or "lower" records.

    A record that was ``beaten`` has -1 on that side, since the next is drawn given that it lies
    beyond. The likelihood so divides by the chance of that.
    """
    beyond, none = -beaten.astype(np.int64), np.zeros(len(beaten), np.int64)
    return (none, beyond) if kind == "upper" else (beyond, none)


def _side_by_side(columns: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Join columns in a layout that kernels read fast: shared, or with the tests adjacent."""
    shape = len(columns[0]), sum(each.shape[1] for each in columns), *columns[0].shape[2:]
    if all(each.strides[0] == 0 for each in columns):
        return np.broadcast_to(np.hstack([each[:1] for each in columns]), shape)
    return np.concatenate(columns, axis=1, out=np.empty(shape, np.result_type(*columns), "F"))


def cause_candidates(given: NDArray[np.str_], causes: tuple[str, ...]) -> Mask:
    """Read a data set's ``cause`` as sets of candidates, of shape (rows, causes)."""
    labels, rows = np.unique(given, return_inverse=True)
    table = np.ones((len(labels), len(causes)), dtype=bool)
    for row, label in zip(table, map(str, labels), strict=True):
        named = {label} if label in causes else set(filter(None, label.split(OR)))
        if unknown := min(named - set(causes), default=None):
            hint = suggest(unknown, causes)
            raise InputError(f"'{unknown}' is not one of the causes. {hint}")
        if named:
            row[:] = [cause in named for cause in causes]
    return table[rows]


def cause_labels(candidates: Mask, causes: tuple[str, ...]) -> NDArray[np.str_]:
    """Write sets of candidates, of shape (rows, causes), as a data set's ``cause``.

    >>> cause_labels(np.array([[1, 0, 0], [0, 1, 1], [1, 1, 1]], bool), ("a", "b", "c")).tolist()
    ['a', 'b|c', '']
    """
    packed = np.ascontiguousarray(np.packbits(candidates, axis=1))
    sets = packed.view(f"S{packed.shape[1]}")[:, 0]
    _, first, which = np.unique(sets, return_index=True, return_inverse=True)
    labels = [
        "" if row.sum() == max(len(causes), 2) else OR.join(compress(causes, row))
        for row in candidates[first]
    ]
    return np.array(labels, dtype=str)[which]
