"""What generators and estimators exchange with the engine.

A batched generator is an object with ``generate(rng, size) -> Batch``. It may also have:

``block_size: int``
    The most replications per call (default 1024), rounded down to a power of two. It is part of
    what decides the data, so it may depend on the generator's settings and on nothing else.
``dataset(data, row, rng)``
    The data set in one row of ``data``, as plain functions and ``replay`` see it. ``rng`` is that
    replication's own stream, for details drawn on demand. The default is the row itself.
``truth(parameter) -> float``
    The true value of an estimand that ``Batch.truth`` does not list; `KeyError` if there is none.

A batched estimator is an object with ``estimate(data) -> {parameter: Estimate}``; the method also
receives ``level``, ``rng`` and ``scenario`` if it names them, and ``truth_of``, a function from an
estimand's name to its true value, or to one for each data set. What has no truth is returned as a
`PValue`, a `Value` or a `Choice`. If the method names ``wanted_rows``, a slice, it returns the
results of those rows alone, with the bits that it gives them among all. The object may also have:

``accepts: type``
    The class of ``data`` that it needs. If that class has ``from_datasets(datasets)``, the
    estimator also runs on plain generators and on real data.
``check(data)``
    Raises `ValueError` if data of this design cannot be analysed. Called before any work.
``slice_size: int``
    The most replications per call, for a slow estimator; rounded down to a power of two.
``exact(generator, level) -> {parameter: {measure: value}}``
    The true performance, where it is known.
``tail_indices(generator) -> {parameter: {index: probability}}``
    The exact tails, where they are known: the probability that a replication's estimate, se and
    limits come from a law with that tail index. Indices of 4 or more may be left out, so ``{}``
    says that a parameter's tails are light. Every run calls it for each scenario: keep it quick.
``reads: tuple[str, ...]``
    The further parts of a real table, such as ``"count"`` or ``"entry"``, that it can use.
``fit(data, level, rng, at, pictures) -> Fit``
    A fuller report on one real data set; ``at`` holds the times that the user asked about.
    ``pictures`` is false if no panels are wanted. It receives those of the last four that it names.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
_Validator = TypeVar("_Validator")


@dataclass(frozen=True, slots=True)
class Estimate:
    """One parameter's result: numbers for one data set, or arrays of shape (replications,).

    Attributes
    ----------
    estimate, se, lower, upper
        NaN means "none for this replication". A one-sided interval has an infinite limit. An ``se``
        without limits gives normal ones. A further axis, or a pandas index, makes a vector.
    notes
        Reason -> where it applies (booleans). A reason explains the failure where the estimate is
        not finite, and is tallied as a warning where it is. Keep reasons free of varying numbers.
    lookup
        For results that depend on a small non-negative integer alone, such as a count. All other
        fields are then tables, and replication ``r`` has the entry ``lookup[r]``. Tables are
        tallied far faster than full arrays, and a read-only array that several estimators return
        is tallied only once.
    scale
        With ``lookup``: a positive factor per replication, by which its estimate, se and limits
        are multiplied. That fits any estimator of the form c(n) * x.
    df
        Degrees of freedom: an ``se`` without limits then gives Student's.
    p_value
        Of a test about this parameter; it gives ``rejection_rate``.
    limit
        Where there is no estimate: the value, perhaps infinite, that the fit ran towards. The
        replication is a failure, but the median-based measures count it with this value.

    Examples
    --------
    >>> counts = np.array([2, 0, 2])
    >>> Estimate(np.arange(3) / 10, lookup=counts).expanded().estimate
    array([0.2, 0. , 0.2])
    """

    estimate: ArrayLike
    se: ArrayLike | None = None
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    notes: Mapping[str, ArrayLike] | None = None
    lookup: Ints | None = None
    scale: Floats | None = None
    _: KW_ONLY
    df: ArrayLike | None = None
    p_value: ArrayLike | None = None
    limit: ArrayLike | None = None

    def expanded(self) -> "Estimate":
        """Return the same result with one entry per replication and no ``lookup``."""
        if self.lookup is None:
            return self
        fields = self.estimate, self.se, self.lower, self.upper
        estimate, se, lower, upper = (expand(table, self.lookup, self.scale) for table in fields)
        notes = {why: expand(where, self.lookup, None) for why, where in (self.notes or {}).items()}
        df, p_value = (expand(table, self.lookup, None) for table in (self.df, self.p_value))
        limit = expand(self.limit, self.lookup, self.scale)
        return Estimate(estimate, se, lower, upper, notes, df=df, p_value=p_value, limit=limit)


@dataclass(frozen=True, slots=True)
class PValue:
    """A test's p-value, or an array with one per replication. It gives ``rejection_rate``."""

    p_value: ArrayLike
    notes: Mapping[str, ArrayLike] | None = None


@dataclass(frozen=True, slots=True)
class Value:
    """A number without a truth, such as a count of iterations. It gives ``mean`` and ``sd``."""

    value: ArrayLike
    notes: Mapping[str, ArrayLike] | None = None


@dataclass(frozen=True, slots=True)
class Choice:
    """A label, such as that of the model picked. It gives each label's ``share``.

    Attributes
    ----------
    label
        One label, or an array with one per replication. None and NaN are failures.
    among
        All the labels that may be picked, so that each has a row even if it never is. ``label``
        may then be an integer array of positions in it, with -1 for a failure.
    """

    label: Any
    among: Sequence[Any] | None = None
    notes: Mapping[str, ArrayLike] | None = None


def expand(table: ArrayLike | None, lookup: Ints, scale: Floats | None) -> Any:
    """Return each replication's entry of a table, times its scale."""
    if table is None:
        return None
    values: Any = table if np.ndim(table) == 0 else np.asarray(table).take(lookup)
    with np.errstate(all="ignore"):  # what is not finite is counted later
        return values if scale is None else values * scale


@dataclass(frozen=True)
class Batch:
    """The replications that a generator drew.

    Attributes
    ----------
    data
        What estimators see: an array, or a dict, tuple or dataclass in which every array has one
        row per replication and everything else is shared. A class with ``__getitem__`` slices
        itself instead. Estimators must not change it.
    truth
        Estimand -> its true value: one number, or an array with one per replication. A vector's
        has the shape (1, elements) or (replications, elements), or is a pandas Series.
    latent
        Name -> array with one row per replication. Hidden from estimators, shown by ``replay``.
    """

    data: Any
    truth: Mapping[str, float | Floats]
    latent: Mapping[str, NDArray[Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Curve:
    """One series of a `Panel`, with a band or error bars if it has limits."""

    label: str
    x: ArrayLike
    y: ArrayLike
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    style: Literal["line", "dashed", "step", "points"] = "line"


@dataclass(frozen=True)
class Panel:
    """The numbers behind one picture in the report of a fit."""

    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    log_x: bool = False
    log_y: bool = False


@dataclass(frozen=True)
class Fit:
    """An estimator's report on one real data set (a batch of one).

    A quantity at a given time is named ``<parameter>@<time>``; see `at_time`.
    """

    estimates: Mapping[str, Estimate]
    panels: Sequence[Panel] = ()


def at_time(parameter: str, time: float) -> str:
    """Name a quantity at a given time.

    >>> at_time("intensity_pump", 5.0)
    'intensity_pump@5'
    """
    return f"{parameter}@{float(time)!r}".removesuffix(".0")


def b_life(name: str) -> str:
    """Return the quantile that an engineer's name stands for, and any other name as it is.

    >>> b_life("B10"), b_life("B0.1"), b_life("B100")
    ('quantile@0.1', 'quantile@0.001', 'B100')
    """
    found = re.fullmatch(r"B(\d{1,2}(\.\d+)?)", name.strip())
    return at_time("quantile", float(f"{found[1]}e-2")) if found else name


class Settings(BaseModel):
    """Base of a plug-in whose fields are its settings: validated, frozen, finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def also_takes(*forms: Any) -> Callable[[_Validator], _Validator]:
    """Tell the JSON Schema what a validator takes beside its field's type.

    A form is a schema, or a function of the schema of that type.
    """

    def marked(validator: _Validator) -> _Validator:
        vars(validator)["also_takes"] = forms
        return validator

    return marked


@also_takes({"type": "number"})
def _as_text(value: object) -> object:
    # Numbers from study files remember how they were typed, so 1.10 stays "1.10".
    if isinstance(value, bool):
        raise ValueError("YAML reads yes, no, on and off as true or false: put the label in quotes")
    if isinstance(value, int | float):
        return getattr(value, "text", str(value))
    return value


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


@also_takes(lambda listed: listed.get("items", {}))
def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | int | float) else value


Label = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
Real = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[Real, Field(gt=0)]
Probability = Annotated[Real, Field(ge=0, le=1)]
Count = Annotated[int, BeforeValidator(_not_boolean), Field(ge=0)]
#: Annotates a tuple so that a single value counts as a list of one.
OneOrMore = BeforeValidator(_as_list)
Positives = Annotated[tuple[Positive, ...], OneOrMore, Field(min_length=1)]
