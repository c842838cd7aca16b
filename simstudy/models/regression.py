"""Definitions and covariates: one rule for known constants, generated families and regression."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from simstudy.contract import Real, also_takes
from simstudy.errors import InputError, naming
from simstudy.models.compiler.interface import Steps
from simstudy.models.formula import Node, defined, parse
from simstudy.models.law import Law
from simstudy.models.parameters import POSITIVE, REAL, Range
from simstudy.models.settings import require_compilable
from simstudy.models.supports import with_support

#: What exp(coefficient x) multiplies: the hazard, or the lifetime.
EFFECT, TIME_EFFECT = "effect", "time_effect"
MAX_STEPS = 12  # A kernel holds the law of each.

Exposure = Literal["cumulative", "hazard"]


@also_takes({"type": "number"})
def _as_formula(given: object) -> object:
    is_number = isinstance(given, int | float) and not isinstance(given, bool)
    return repr(given) if is_number else given


def _resolvable(definitions: dict[str, str]) -> dict[str, str]:
    for name in definitions:
        if not name.isidentifier():
            raise ValueError(f"{name!r:.60} is no name that a formula could hold.")
    defined(tuple(definitions.items()))
    return definitions


def _from_the_start(steps: Steps) -> Steps:
    ages = [age for age, _ in steps]
    if ages[0] != 0 or any(a >= b for a, b in pairwise(ages)):
        raise ValueError("list pairs [age, value], whose ages rise from 0.")
    return steps


Definitions = Annotated[
    dict[str, Annotated[str, BeforeValidator(_as_formula)]], AfterValidator(_resolvable)
]
StepList = Annotated[
    tuple[tuple[Real, Real], ...],
    Field(min_length=1, max_length=MAX_STEPS),
    AfterValidator(_from_the_start),
]


@dataclass(frozen=True)
class Regression:
    """What turns a plain law into one with definitions and covariates.

    Attributes
    ----------
    definitions
        Names with their formulas. ``NAME_CAUSE`` defines a name for one cause alone.
    bounds
        Those of the parameters that the definitions bring in.
    covariates
        The names that stand for data. Those with ``steps`` change at given ages.
    effects
        Pairs of `EFFECT` or `TIME_EFFECT`, and a covariate.
    """

    definitions: tuple[tuple[str, str], ...] = ()
    bounds: tuple[tuple[str, Range], ...] = ()
    covariates: tuple[str, ...] = ()
    effects: tuple[tuple[str, str], ...] = ()
    steps: tuple[tuple[str, Steps], ...] = ()
    exposure: Exposure = "cumulative"

    def __post_init__(self) -> None:
        if both := dict(self.definitions).keys() & set(self.covariates):
            raise InputError(f"'{min(both)}' is both a covariate and a definition. Rename one.")

    @lru_cache(maxsize=256)  # noqa: B019 (an estimator asks for each batch, and these are small)
    def applied(self, plain: Law, cause: str = "") -> Law:
        """Return a law with these definitions and covariates.

        >>> from simstudy.models.built_in import DISTRIBUTIONS
        >>> terms = Regression((("scale", "exp(a + b * volts)"),), covariates=("volts",))
        >>> law = terms.applied(DISTRIBUTIONS["weibull"])
        >>> law.parameters, law.covariates
        (('shape', 'a', 'b'), ('volts',))
        """
        definitions = self._used(plain, cause)
        declared = {*dict(self.bounds), *(plain.parameters if plain.is_built_in else ())}
        if both := declared & set(self.covariates):
            raise InputError(f"'{min(both)}' is both a covariate and a parameter. Rename one.")
        trees, given = defined(definitions), dict(self.bounds)
        bounds: dict[str, Range] = {}
        named, multipliers = set[str](), self._multipliers(plain, trees)
        for name in plain.parameters:
            inner = trees[name].names if name in trees else (name,)
            named.update(inner)
            for each in inner:
                if each in plain.parameters:
                    bounds[each] = plain.bounds[plain.parameters.index(each)]
                elif each != plain.variable:
                    real = each not in multipliers and self._is_coefficient(each, definitions)
                    bounds[each] = REAL if real else POSITIVE
        bounds = {name: given.get(name, own) for name, own in bounds.items()}
        for kind, name in self.effects:
            bounds[f"{kind}_{name}"] = REAL
            named.add(name)
        covariates = tuple(name for name in self.covariates if name in named)
        parameters = tuple(name for name in bounds if name not in covariates)
        steps = tuple(each for each in self.steps if each[0] in covariates)
        law = replace(
            plain,
            parameters=parameters,
            bounds=tuple(bounds[name] for name in parameters),
            definitions=definitions,
            covariates=covariates,
            effects=self.effects,
            steps=steps,
            exposure=self.exposure if steps else "cumulative",
            plain=plain,
        )
        if plain.moves and law != plain:
            law = with_support(law, plain.written_ends)
        self._require_suitable(law)
        return require_compilable(law)

    def factored(self) -> tuple["Regression", tuple[str, ...]]:
        """Take out the effects that multiply a system's whole intensity; name their covariates.

        The laws then need no kernel of their own.
        """
        names = tuple(x for kind, x in self.effects if kind == EFFECT and x not in dict(self.steps))
        rest = tuple((kind, x) for kind, x in self.effects if kind != EFFECT or x not in names)
        return replace(self, effects=rest), names

    def names_in(self, plain: Law, cause: str = "") -> set[str]:
        """Return all that a law's formula and its definitions name."""
        trees = defined(self._used(plain, cause))
        return set(plain.parameters).union(*(tree.names for tree in trees.values()))

    def unused_by(self, laws: Collection[tuple[str, Law]]) -> set[str]:
        """Return the keys of the settings that none of some causes' laws has a use for."""
        used = {f"bounds.{name}" for _, law in laws for name in law.parameters}
        for cause, law in laws:
            used |= {f"define.{n}{end}" for n, _ in law.definitions for end in ("", f"_{cause}")}
        keys = {f"define.{name}" for name, _ in self.definitions}
        return keys.union(f"bounds.{name}" for name, _ in self.bounds) - used

    def _used(self, plain: Law, cause: str) -> tuple[tuple[str, str], ...]:
        """Return the definitions that a law names, directly or through others."""
        known: Mapping[str, str] = dict(self.definitions)
        if plain.variable in {*known, *self.covariates}:
            raise InputError(f"'{plain.variable}' is the formula's variable. Choose another name.")
        used, wanted = {}, list(plain.parameters)
        while wanted:
            name = wanted.pop()
            text = known.get(f"{name}_{cause}", known.get(name))
            if text is not None and name not in used:
                used[name] = text
                wanted += parse(text).names
        return tuple(sorted(used.items()))

    def _is_coefficient(self, name: str, definitions: tuple[tuple[str, str], ...]) -> bool:
        """Tell whether a name enters by a definition that has a covariate in it."""
        trees = defined(definitions)
        return any(
            name in parse(text).names and not set(trees[key].names).isdisjoint(self.covariates)
            for key, text in definitions
        )

    def _multipliers(self, plain: Law, trees: Mapping[str, Node]) -> set[str]:
        """Return the names that are factors of something positive, as K is in 1 / (K * volts^n).

        They may be of any size, so they are best searched, and given intervals, on the log scale.
        """
        pairs = zip(plain.parameters, plain.bounds, strict=True)
        positive = [trees[name] for name, (lower, _) in pairs if name in trees and lower >= 0]
        for node in (node for tree in trees.values() for node in tree.walk()):
            if node.operation in ("log", "sqrt") or _is_real_power(node):
                positive.append(node.operands[0])
        found = set[str]()
        for product in positive:
            signed = [x for x in _factors(product) if self._may_be_negative(x)]
            if all(factor.operation == "name" for factor in signed):
                found.update(factor.name for factor in signed)
        return found

    def _may_be_negative(self, factor: Node) -> bool:
        """One that holds only covariates is taken to be positive, as a stress is."""
        if factor.operation in ("exp", "sqrt") or _is_real_power(factor):
            return False
        is_negated = factor.operation == "negative" or (factor.constant or 0) < 0
        return is_negated or not set(factor.names) <= set(self.covariates)

    def _require_suitable(self, law: Law) -> None:
        rescales = any(kind == TIME_EFFECT for kind, _ in self.effects)
        own = law.continuous if law.discrete else law
        with naming(law.name[:70]):
            if law.kind == "pmf" and (law.effects or law.steps):
                raise InputError("a pmf takes neither effects nor steps. Use define.")
            if law.steps and (own.moves or own.support != POSITIVE):
                raise InputError("steps need a law whose support is all times above 0.")
            if rescales and (own.moves or own.support != POSITIVE):
                raise InputError(
                    "a time effect needs a law whose support is all times above 0. Use define, "
                    'as in {mu: "b0 + b1 * x"}.'
                )


def _factors(node: Node) -> Iterator[Node]:
    if node.operation in ("*", "/"):
        for operand in node.operands:
            yield from _factors(operand)
    else:
        yield node


def _is_real_power(node: Node) -> bool:
    """Tell whether it is a power whose base must be positive."""
    exponent = node.operands[1].constant if node.operation == "^" else 1.0
    return exponent is None or not float(exponent).is_integer()
