"""The model that is fitted: each part from the estimator's settings, or else from the design."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import TypeAdapter

from simstudy.contract import Label, OneOrMore, Settings
from simstudy.errors import InputError, suggest
from simstudy.models.law import Law
from simstudy.models.model import (
    SOLE,
    Laws,
    Model,
    refuse_unused,
    require_few_parameters,
    require_steps,
)
from simstudy.models.parameters import Range
from simstudy.models.regression import (
    EFFECT,
    TIME_EFFECT,
    Definitions,
    Exposure,
    Regression,
    StepList,
)
from simstudy.models.settings import Ends, by_form

Names = Annotated[tuple[Label, ...], OneOrMore]


class FittedCovariate(Settings):
    """What an estimator may be told of a covariate: its ``steps``, if the data do not hold it."""

    steps: StepList | None = None


_Covariates = Annotated[
    dict[Label, FittedCovariate] | Names,
    by_form(
        mapping=TypeAdapter(dict[Label, FittedCovariate]).validate_python,
        other=TypeAdapter(Names).validate_python,
    ),
]


class Terms(Settings):
    """The settings of a model beyond its laws. Each is by default the generator's.

    Attributes
    ----------
    define, bounds, exposure
        As for a generator.
    covariates
        Those that it uses. Each that no formula names gets an effect.
    effects
        Whether those multiply the "time" or the "hazard".
    separate
        The parameters that each sample has to itself; without samples, each cause.
    """

    define: Definitions | None = None
    bounds: dict[str, Ends] | None = None
    covariates: _Covariates | None = None
    effects: Literal["time", "hazard"] | None = None
    exposure: Exposure | None = None
    separate: Names | None = None


class Facts(NamedTuple):
    """What a batch of data shows of its model.

    ``ranges`` maps each sample, or `SOLE`, to the low and high values of its covariates. ``laws``
    gives each cause its plain law, given the sample's true model. ``effect`` is the usual kind.
    With ``factors``, an effect on the hazard stays outside the laws, where it can.
    """

    true: Model | None
    ranges: Mapping[str, Mapping[str, Range]]
    laws: Callable[[Model | None], Laws]
    effect: str
    factors: bool = False


def model_for(terms: Terms, facts: Facts, finish: Callable[[Model], Model] = lambda x: x) -> Model:
    """Return the model of all samples. ``finish`` may add to that of each."""
    models = [_of_sample(terms, facts, label) for label in facts.ranges]
    unused = set.intersection(*(each.regression.unused_by(each.laws) for each in models))
    given = [key for key in unused if getattr(terms, key.partition(".")[0]) is not None]
    refuse_unused(given, [pair for each in models for pair in each.laws])
    if terms.exposure:
        require_steps(models)
    _check_separate(terms.separate, models)
    if SOLE in facts.ranges:
        return finish(models[0])
    model = Model.joined([finish(each) for each in models])
    require_few_parameters(model, "List fewer in separate.")
    return model


def _of_sample(terms: Terms, facts: Facts, label: str) -> Model:
    true = facts.true and facts.true.of_sample(label)
    plain, ranges = facts.laws(true), dict(facts.ranges[label])
    regression = _regression(terms, facts, true, plain, tuple(ranges))
    regression, factors = regression.factored() if facts.factors else (regression, ())
    for name, steps in regression.steps:
        ranges[name] = min(x for _, x in steps), max(x for _, x in steps)
    laws = tuple((cause, regression.applied(law, cause)) for cause, law in plain)
    if true and terms.define is None and terms.covariates is None:
        _require_inherited(laws, factors, true)

    by_cause = terms.separate if label == SOLE else None
    shared = frozenset(
        (cause, name)
        for cause, law in laws
        for name in law.parameters
        if cause and _is_shared(cause, law, name, true, by_cause)
    )
    model = Model(laws, covariates=factors, regression=regression, shared=shared, ranges=ranges)
    return model if label == SOLE else model.with_own(label, _own(terms, facts, label, model))


def _regression(
    terms: Terms, facts: Facts, true: Model | None, plain: Laws, columns: tuple[str, ...]
) -> Regression:
    inherited = true.regression if true else Regression()
    given = terms.covariates if isinstance(terms.covariates, Mapping) else {}
    steps = dict(inherited.steps) | {name: x.steps for name, x in given.items() if x.steps}
    for name in terms.covariates or ():
        if name not in (*columns, *steps):
            advice = suggest(name, columns) if columns else ""
            raise InputError(f"covariates: the data have no '{name}'. {advice}")
    own = terms.define is not None
    bounds = {} if own else dict(inherited.bounds)
    regression = Regression(
        tuple((terms.define or {}).items()) if own else inherited.definitions,
        tuple((bounds | (terms.bounds or {})).items()),
        tuple(dict.fromkeys([*columns, *steps])),
        steps=tuple(steps.items()),
        exposure=terms.exposure or inherited.exposure,
    )
    kind = {"time": TIME_EFFECT, "hazard": EFFECT}.get(terms.effects or "")
    if true and terms.covariates is None:
        factors = [(EFFECT, name) for name in true.covariates]
        effects = [(kind or theirs, name) for theirs, name in (*inherited.effects, *factors)]
    else:
        named = {name for cause, law in plain for name in regression.names_in(law, cause)}
        listed = columns if terms.covariates is None else terms.covariates
        effects = [(kind or facts.effect, name) for name in listed if name not in named]
    if kind and not effects:
        raise InputError("effects concerns covariates that no formula names, and there are none.")
    return replace(regression, effects=tuple(dict.fromkeys(effects)))


def _require_inherited(laws: Laws, factors: Sequence[str], true: Model) -> None:
    """Another law must not lose the generator's regression unnoticed."""
    used = {name for _, law in laws for name in law.covariates}.union(factors)
    for name in {name for _, law in true.laws for name in law.covariates} - used:
        raise InputError(
            f"its law does not depend on the covariate {name}, as the generator's does. Give it a "
            f"define of its own, or covariates: [{name}]; or define: {{}} to leave {name} out."
        )


def _is_shared(
    cause: str, law: Law, name: str, true: Model | None, separate: Sequence[str] | None
) -> bool:
    if separate is not None:
        return name not in separate
    return name not in law.baseline.parameters or bool(true and (cause, name) in true.shared)


def _own(terms: Terms, facts: Facts, label: str, model: Model) -> list[str]:
    """Return the parameters that a sample has to itself."""
    names = {model.name_of(x, cause): x for cause, law in model.laws for x in law.parameters}
    if terms.separate is not None:
        return [name for name, short in names.items() if {name, short} & set(terms.separate)]
    if facts.true is None:
        return list(names)
    true = facts.true.of_sample(label)
    if [law.origin for _, law in true.laws] == [law.origin for _, law in model.laws]:
        return [name for name, _ in true.own if name in names]
    # Nothing says which parameters of another law differ, so all do if any does.
    origins = {law.origin for each in facts.true.samples for _, law in each.laws}
    differ = len(origins) > len(true.laws) or any(each.own for each in facts.true.samples)
    return list(names) if differ else []


def _check_separate(separate: Any, models: Sequence[Model]) -> None:
    if separate is not None and len(models) == len(models[0].laws) == 1:
        raise InputError("separate concerns samples or causes, and the data have neither.")
    laws = [pair for each in models for pair in each.laws]
    known = [x for _, law in laws for x in law.parameters]
    known += [f"{x}_{cause}" for cause, law in laws for x in law.parameters if cause]
    for name in separate or ():
        if name not in known:
            advice = suggest(name, list(dict.fromkeys(known)))
            raise InputError(f"separate: the law has no parameter '{name}'. {advice}")
