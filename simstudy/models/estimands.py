"""Estimands beyond the parameters: named quantities, and formulas in both."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter, ValidatorFunctionWrapHandler, WrapValidator

from simstudy.contract import Floats, Label, Mask, OneOrMore, also_takes, at_time, b_life
from simstudy.errors import InputError, naming, suggest
from simstudy.models import means, quantities
from simstudy.models.formula import OPERATIONS, Node, parse
from simstudy.models.model import Cause, Model
from simstudy.models.parameters import POSITIVE, REAL, UNIT, Parameter, Parameters, Range
from simstudy.models.predictions import Prediction, prediction_in
from simstudy.models.quantities import Derived, SeriesSystem
from simstudy.models.stress_strength import exceeds

__all__ = ["Derived", "EstimandList", "Estimands"]

_POINTS_AT_ONCE = 8192  # which bounds the memory of a quadrature's nodes
_CLASH = "'{}' is both a parameter and a quantity. Rename the parameter in its formula."
_FORMULAS = TypeAdapter(dict[Label, str])
_NAMES: TypeAdapter[tuple[str, ...]] = TypeAdapter(Annotated[tuple[str, ...], OneOrMore])


class _Quantity(NamedTuple):
    compute: Callable[..., Derived]
    argument: str = ""  # its name in messages
    bounds: Range | None = POSITIVE  # None for a time, which may be negative if the law allows


class _Units(NamedTuple):
    """What a quantity is of: causes, with the conditions that go without saying.

    ``effects`` are those of a system's factors. A covariate that only has one is by default 0.
    """

    causes: tuple[Cause, ...]
    conditions: Mapping[str, float]
    effects: Mapping[str, Parameter]

    @classmethod
    def of(cls, whole: Model, model: Model) -> "_Units":
        """Return those of a whole model, or of one of its samples."""
        effects = {name: whole.parameters[each.name] for name, each in model.effects.items()}
        causes = whole.causes_of(model)
        named = {name for cause in causes for name in cause.law.covariates}
        conditions = {x: v for x, v in model.conditions.items() if model.sample or x in named}
        return cls(causes, conditions, effects)

    def at(self, stated: Mapping[str, float]) -> tuple[Cause, ...]:
        """Return the causes of a unit whose covariates keep some values."""
        given = {**self.conditions, **stated}
        acting = {name: effect for name, effect in self.effects.items() if given.get(name)}
        causes = (cause.with_effects(acting) for cause in self.causes)
        return tuple(replace(c, law=c.law.unstepped.at(given)) for c in causes)


_EXCEEDS = "exceeds"
_QUANTITIES = {
    "reliability": _Quantity(quantities.reliability, "T", (0.0, 1.0)),
    "hazard": _Quantity(quantities.hazard, "T"),
    "quantile": _Quantity(quantities.quantile, "P", None),
    "mean": _Quantity(means.mean, bounds=None),
    "intensity": _Quantity(quantities.hazard, "T"),
    "mtbf": _Quantity(quantities.mtbf, "T"),
    "replacement_period": _Quantity(quantities.replacement_period, "RATIO"),
}


@also_takes({"type": "string"})
def _list_or_mapping(given: Any, _: ValidatorFunctionWrapHandler) -> Any:
    """Validate either as what it is: a union would report the errors of both."""
    if isinstance(given, Mapping):
        return _FORMULAS.validate_python(given)
    return tuple(map(b_life, _NAMES.validate_python(given)))


#: Names such as ``reliability@5``, or a mapping from labels to formulas.
EstimandList = Annotated[tuple[str, ...] | dict[str, str], WrapValidator(_list_or_mapping)]


@dataclass(frozen=True)
class Estimands:
    """The estimands of a model; `InputError` if it has no such ones.

    Attributes
    ----------
    setting
        Their names, or a mapping from labels to formulas. With a cause's label, as in
        ``reliability_pump@5``, a quantity is that of the cause alone; with a sample's, that of
        a unit in it. Conditions give the covariates, as in ``quantile(0.1, celsius=25)``.
    overrides
        Name -> what gives that quantity in place of the laws' sum, from conditions and argument.

    Examples
    --------
    >>> from simstudy.models.built_in import DISTRIBUTIONS
    >>> wanted = {"half_life": "quantile(0.5) / log(2)"}
    >>> estimands = Estimands(wanted, Model.of(DISTRIBUTIONS["exponential"]))
    >>> estimands.at(np.log([[4.0]]))["half_life"].value.round(12)
    array([0.25])
    """

    setting: Sequence[str] | Mapping[str, str]
    model: Model
    overrides: Mapping[str, Callable[..., Derived]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for label in *self.labels, *self.predictions:
            if label in self.parameters:
                raise InputError(f"estimands: '{label}' is a parameter; choose another label.")

    @property
    def parameters(self) -> Parameters:
        """The model's."""
        return self.model.parameters

    @property
    def labels(self) -> tuple[str, ...]:
        """The estimands' names in results."""
        return tuple(self._trees)

    @property
    def predictions(self) -> dict[str, Prediction]:
        """Those that are yet to be observed. They are not among the `labels`."""
        return dict(self._predicted.values())

    @property
    def bounds(self) -> dict[str, Range]:
        """The range of each estimand, as far as its formula shows it."""
        return {label: self._range(tree) for label, tree in self._trees.items()}

    def uses(self, quantity: str) -> bool:
        """Tell whether an estimand holds this quantity, be it that of one cause or sample."""
        nodes = (node for tree in self._trees.values() for node in tree.walk())
        called = {node.name or node.operation for node in nodes if node.name not in self.parameters}
        return any(self._calls[x][0] is _QUANTITIES[quantity] for x in called & self._calls.keys())

    def require_apart_from(self, true_parameters: Collection[str]) -> None:
        """Refuse a quantity that would be given the truth of a generator's parameter."""
        for label, tree in self._trees.items():
            if label in true_parameters and label == (tree.name or tree.operation):
                raise InputError(f"estimands: {_CLASH.format(label)}")

    def at(self, u: Floats, gradient: bool = True) -> dict[str, Derived]:
        """Evaluate the estimands at unbounded parameters of shape (n, P)."""
        starts = range(0, max(len(u), 1), _POINTS_AT_ONCE) if self._trees else ()
        with np.errstate(all="ignore"):
            parts = [self._all(u[at : at + _POINTS_AT_ONCE], gradient) for at in starts]
        return {label: _joined([part[label] for part in parts]) for label in self._trees}

    def system(self, u: Floats) -> SeriesSystem:
        """Return what a quantity without a label or conditions is of, at some points."""
        return SeriesSystem(_Units.of(self.model, self.model).at({}), u, 0)

    def with_infinities(self, u: Floats, label: str) -> Floats:
        """Return an estimand's values, with infinity for an infinite mean, "never" and the like."""

        def evaluate(points: Floats, node: Node) -> Derived:
            result = self._evaluate(node, points, False, partial(evaluate, points))
            return Derived(np.where(np.any([*result.notes.values()], axis=0), np.inf, result.value))

        with np.errstate(all="ignore"):
            parts = (u[at : at + _POINTS_AT_ONCE] for at in range(0, len(u), _POINTS_AT_ONCE))
            return np.concatenate([evaluate(part, self._trees[label]).value for part in parts])

    @cached_property
    def _samples(self) -> dict[str, _Units]:
        return {each.sample: _Units.of(self.model, each) for each in self.model.samples}

    @cached_property
    def _calls(self) -> dict[str, tuple[_Quantity, _Units]]:
        """Map each name of a quantity to it and the units that it is of."""
        wholes = {f"_{label}": units for label, units in self._samples.items()}
        if self.model.laws:
            wholes = {"": _Units.of(self.model, self.model)} | wholes
        groups = wholes | {
            f"_{cause.label}{suffix}": units._replace(causes=(cause,))
            for suffix, units in wholes.items()
            for cause in units.causes
            if cause.label
        }
        return {
            name + suffix: (quantity, group)
            for suffix, group in groups.items()
            for name, quantity in _QUANTITIES.items()
        }

    @cached_property
    def _predicted(self) -> dict[str, tuple[str, Prediction]]:
        """Map the setting's entries that are predictions to those, with their names."""
        found, labelled = {}, self.setting if isinstance(self.setting, Mapping) else {}
        for entry in self.setting:
            with naming("estimands"):
                if read := prediction_in(labelled.get(entry, entry), self.model):
                    found[entry] = entry if labelled else read[0], read[1]
        return found

    @cached_property
    def _trees(self) -> dict[str, Node]:
        trees, entries = {}, [entry for entry in self.setting if entry not in self._predicted]
        if isinstance(self.setting, Mapping):
            for label, text in ((entry, self.setting[entry]) for entry in entries):
                with naming(f"estimands: {label}"):
                    self._refuse_clash(text)
                    text = text if text in self.parameters else b_life(text)
                    trees[label] = self._named(text)[1] if "@" in text else self._formula(text)
            return trees
        with naming("estimands"):
            for text in entries:
                self._refuse_clash(text)
            return dict(self._named(text) for text in entries if text not in self.parameters)

    def _refuse_clash(self, text: str) -> None:
        if (name := text.strip()) in self.parameters and name in self._calls:
            raise InputError(_CLASH.format(name))

    def _named(self, text: str) -> tuple[str, Node]:
        text = b_life(text)
        name, argument = text.strip(), ""
        if "(" in text and name.partition("(")[0] in (*self._calls, *_QUANTITIES, _EXCEEDS):
            return " ".join(text.split()), self._formula(text)
        if "@" in text:
            name, _, argument = name.rpartition("@")
        self._require_sample(name)
        if name not in self._calls:
            known = [f"{n}@{q.argument}".rstrip("@") for n, (q, _) in self._calls.items()]
            known += (
                [] if self.model.repair else ["next_lifetime", "next_record", "future_failures@W"]
            )
            hint = suggest(f"{name}@T" if argument else name, known, slips_only=True)
            advice = "A formula needs a label, as in {LABEL: FORMULA}."
            raise InputError(f"unknown estimand '{text:.80}'. {hint} {advice}")
        try:
            arguments = [float(argument)] if "@" in text else []
        except ValueError:
            arguments = [math.nan]
        node = Node(name, tuple(Node("number", constant=number) for number in arguments))
        self._check_call(node)
        return at_time(name, *arguments) if arguments else name, node

    def _formula(self, text: str) -> Node:
        counts = {name: (int(bool(q.argument)),) for name, q in _QUANTITIES.items()}
        counts |= {name: (int(bool(q.argument)),) for name, (q, _) in self._calls.items()}
        tree = parse(text, {**counts, _EXCEEDS: (2, 4)})
        self._check(tree)
        if tree.constant is not None:
            raise InputError("the formula is a constant; use a parameter or a quantity in it.")
        return tree

    def _check(self, node: Node) -> None:
        name = node.name or node.operation
        if node.name in self.parameters:
            return
        self._require_sample(name)
        if node.operation == _EXCEEDS:
            self._compared(node)
        elif name in self._calls:
            self._check_call(Node(name) if node.name else node)
        elif node.name.startswith(("next_lifetime", "next_record")):
            raise InputError(f"{name} is a prediction, which can be no part of a formula.")
        elif node.name:
            advice = suggest(node.name, self.parameters, slips_only=True)
            raise InputError(f"'{node.name}' is not a parameter. {advice}")
        else:
            for operand in node.operands:
                self._check(operand)

    def _require_sample(self, name: str) -> None:
        if name in _QUANTITIES and name not in self._calls:
            raise InputError(
                f"the samples differ, so say whose {name} is meant, as in "
                f"{name}_{next(iter(self._samples))}."
            )

    def _require_conditions(self, node: Node, units: _Units) -> None:
        stated = dict(node.conditions)
        for name in stated:
            if name not in self.model.ranges:
                advice = suggest(name, self.model.ranges) if self.model.ranges else ""
                raise InputError(f"'{name}' is not a covariate. {advice}")
        needed = dict.fromkeys(name for cause in units.causes for name in cause.law.covariates)
        if missing := [name for name in needed if name not in {*stated, *units.conditions}]:
            given = [each.name or f"{each.constant:g}" for each in node.operands]
            given += [f"{name}={self.model.ranges[name][0]:.3g}" for name in needed]
            raise InputError(
                f"{node.operation} depends on {' and '.join(missing)}, so state the conditions, "
                f"as in {node.operation}({', '.join(given)})."
            )

    def _compared(self, node: Node) -> tuple[Cause, Cause, int, int]:
        """Return the strength and the stress of ``exceeds``, and how many of how many must hold."""
        labels, counts = node.operands[:2], [each.constant or 0 for each in node.operands[2:]]
        needed, among = counts or (1, 1)
        if needed % 1 or among % 1 or not 1 <= needed <= among:
            raise InputError("exceeds(A, B, s, k) needs whole numbers with 1 <= s <= k.")
        if not self._samples:
            raise InputError("exceeds compares two samples, and there are none.")
        causes: list[Cause] = []
        for each in labels:
            label = each.name or f"{each.constant or 0:g}"
            if label not in self._samples:
                raise InputError(f"there is no sample '{label}'. {suggest(label, self._samples)}")
            self._require_conditions(node, self._samples[label])
            causes += self._samples[label].at(dict(node.conditions))
        if len(causes) > 2 or causes[0].law.discrete != causes[1].law.discrete:
            raise InputError("exceeds needs one law in each sample: both discrete, or neither.")
        return causes[0], causes[1], int(needed), int(among)

    def _check_call(self, node: Node) -> None:
        name = node.operation
        argument = self._calls[name][0].argument
        numbers = [math.nan if each.constant is None else each.constant for each in node.operands]
        if not argument and numbers:
            raise InputError(f"{name} takes no argument.")
        self._require_conditions(node, units := self._calls[name][1])
        if not argument:
            return
        number, laws = numbers[0] if numbers else math.nan, [c.law for c in units.causes]
        if argument == "RATIO" and any(law.discrete or not law.is_positive for law in laws):
            raise InputError(f"{name} needs a continuous law of times above 0.")
        if argument == "P":
            fits, words = 0 < number < 1, "a number between 0 and 1"
        elif laws[0].discrete and name != "reliability":
            fits, words = number.is_integer(), "a whole number, as the law is discrete"
        elif all(law.is_positive for law in laws):
            fits, words = 0 < number < math.inf, "a number above 0"
        else:
            fits, words = math.isfinite(number), "a number"
        if not fits:
            example = 0.5 if argument == "P" or not laws[0].discrete else 2
            raise InputError(f"{name} needs {words}, as in {name}@{example} or {name}({example}).")

    def _range(self, node: Node) -> Range:
        if node.constant is not None:
            return POSITIVE if node.constant > 0 else REAL
        if node.name in self.parameters:
            return self.parameters[node.name].bounds
        name = node.name or node.operation
        if name == _EXCEEDS:
            return UNIT
        if name in self._calls:
            quantity, (causes, *_) = self._calls[name]
            if quantity.bounds is not None:
                return quantity.bounds
            earliest = min(cause.law.support[0] + cause.law.discrete for cause in causes)
            return POSITIVE if earliest >= 0 else REAL
        ranges = [self._range(operand) for operand in node.operands]
        if name == "-" and node.operands[0].constant == 1 and ranges[1] == (0, 1):
            return 0.0, 1.0
        needed = {"exp": [], "sqrt": [], "^": ranges[:1]}.get(name, ranges)
        keeps_sign = name in ("+", "*", "/", "^", "exp", "sqrt", "gamma")
        return POSITIVE if keeps_sign and all(low >= 0 for low, _ in needed) else REAL

    def _all(self, u: Floats, gradient: bool) -> dict[str, Derived]:
        known: dict[Node, Derived] = {}

        def evaluate(node: Node) -> Derived:
            if node not in known:
                known[node] = self._evaluate(node, u, gradient, evaluate)
            return known[node]

        results = {}
        for label, tree in self._trees.items():
            result = evaluate(tree)
            explained = np.any([np.isnan(u).any(axis=1), *result.notes.values()], axis=0)
            undefined = ~np.isfinite(result.value) & ~explained
            notes = {**result.notes, "this estimand is not a finite number there": undefined}
            results[label] = Derived(
                np.where(undefined, np.nan, result.value), result.gradient, notes
            )
        return results

    def _evaluate(
        self, node: Node, u: Floats, gradient: bool, evaluate: Callable[[Node], Derived]
    ) -> Derived:
        if node.constant is not None:
            return Derived(np.full(len(u), node.constant))
        if node.name in self.parameters:
            parameter = self.parameters[node.name]
            return Derived(parameter.value(u), parameter.gradient(u) if gradient else None)
        name = node.name or node.operation
        if name == _EXCEEDS:
            *both, needed, among = self._compared(node)
            strength, stress = (SeriesSystem((each,), u, int(gradient)) for each in both)
            return exceeds(strength, stress, needed, among)
        if name in self._calls:
            quantity, units = self._calls[name]
            arguments, stated = (each.constant for each in node.operands), dict(node.conditions)
            if name in self.overrides:
                return self.overrides[name]({**units.conditions, **stated}, *arguments)
            return quantity.compute(SeriesSystem(units.at(stated), u, int(gradient)), *arguments)
        operation = OPERATIONS[name]
        parts = [evaluate(operand) for operand in node.operands]
        values = [part.value for part in parts]
        chained = [
            np.reshape(by_operand(*values), (-1, 1)) * part.gradient
            for by_operand, part in zip(operation.slopes, parts, strict=True)
            if part.gradient is not None
        ]
        notes: dict[str, Mask] = {}
        for part in parts:
            notes |= {why: mask | notes.get(why, False) for why, mask in part.notes.items()}
        return Derived(operation.value(*values), np.sum(chained, 0) if chained else None, notes)


def _joined(parts: Sequence[Derived]) -> Derived:
    gradients = [part.gradient for part in parts if part.gradient is not None]
    notes = {why: np.concatenate([part.notes[why] for part in parts]) for why in parts[0].notes}
    return Derived(
        np.concatenate([part.value for part in parts]),
        np.concatenate(gradients) if gradients else None,
        {why: mask for why, mask in notes.items() if mask.any()},
    )
