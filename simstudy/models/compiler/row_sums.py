"""Write a walk: for each group of lanes a loop of Newton steps, and within it a loop over rows."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add

from simstudy.models.compiler.forms import Forms, forms_of
from simstudy.models.compiler.histories import Repairs, State
from simstudy.models.compiler.inputs import Inputs
from simstudy.models.compiler.interface import END, REPAIR, Definition, HistoryKernel, RowKernel
from simstudy.models.compiler.jets import Jet, choose, keys, log
from simstudy.models.compiler.kernels import Arrays, module
from simstudy.models.compiler.primitives import Log, T
from simstudy.models.compiler.translation import Translator
from simstudy.models.compiler.vectors import Value, any_lane, fused, where

#: A step that promises less is the last: the solver then finds nothing left to gain.
_SETTLED = 2e-6
_LONGEST_STEP = 2.0


def source(law: Definition, walk: RowKernel) -> str:
    """Return a module with the function ``kernel``. At order 2 it writes what `_ascent` does."""
    forms = forms_of(law)

    def group(lane: Value) -> None:
        inputs, size = Inputs(lane, walk), len(forms.u)
        sums = partial(_life_sums, forms, walk, inputs)
        if isinstance(walk, HistoryKernel):
            size += (walk.repair in ("ara", "ari")) + walk.maintained
            sums = partial(_history_sums, forms, walk, inputs)
        u = [inputs.number("u", j) for j in range(size)]
        outputs = _ascent(sums, u, inputs.real("steps")) if walk.order else sums(u)
        for n, output in enumerate(outputs):
            Arrays(lane).store(n, output)

    return module(("lanes", "stride", "table", "out"), group)


def _over_rows(
    inputs: Inputs, step: Callable[[Value, list[Value]], list[Value]], state: list[Value]
) -> list[Value]:
    code = inputs.code
    with code.loop(code.integer(0), *state) as rows:
        row, *state = rows.state
        following = code.value("i64", "add i64 {}, 1", row)
        rows.repeat(any_lane(inputs.has(following)), following, *step(row, state))
    return rows.state[1:]


def _added(sums: Sequence[Value], weight: Value, terms: Sequence[Value]) -> list[Value]:
    pairs = zip(sums, terms, strict=True)
    return [where(weight.equals(0), total, fused(weight, term, total)) for total, term in pairs]


def _life_sums(forms: Forms, walk: RowKernel, inputs: Inputs, u: list[Value]) -> list[Value]:
    def step(row: Value, sums: list[Value]) -> list[Value]:
        times = {T: inputs.column("time", row), Log(T): inputs.column("log_time", row)}
        translate = Translator(dict(zip(forms.u, u, strict=True)) | times, walk.order)
        for name, function in ("cumulative", forms.cumulative), ("log_hazard", forms.log_hazard):
            terms = [translate(term) for term in forms.terms(function, walk.order, time=False)]
            weight = inputs.column(f"of_{name}", row)
            if name == "cumulative":  # Where H has underflowed, its derivatives may be 0 times inf.
                weight = where(terms[0].equals(0), 0, weight)
            sums = _added(sums, weight, terms)
        return sums

    return _over_rows(inputs, step, [inputs.code.constant(0)] * walk.outputs(len(u)))


def _history_sums(forms: Forms, walk: HistoryKernel, inputs: Inputs, u: list[Value]) -> list[Value]:
    repairs, names = Repairs(forms, walk, u), keys(range(len(u)), walk.order)
    size, remembered = len(names), len(repairs.keys)

    def step(row: Value, values: list[Value]) -> list[Value]:
        *values, log_age, start, slot = values
        now, lagging = (Jet.of(repairs.keys, values[2 * size + at :]) for at in (0, remembered))
        state = State(now, lagging, log_age)
        stop, action, cause = (inputs.column(x, row) for x in ("stop", "action", "of_cause"))
        failed = action.equals(REPAIR) & cause.equals(inputs.real("cause"))
        if walk.grouped:
            start, grouped = inputs.column("start", row), inputs.column("grouped", row) > 0
            failed |= grouped & cause.equals(inputs.real("cause"))
        forgotten = inputs.column("forgotten", row) if walk.memory else stop
        log_rate, integral, state = repairs.interval(start, stop, action, forgotten, state)
        if walk.grouped:
            log_rate = choose(grouped, log(integral), log_rate)
        if walk.keeps:
            slot = inputs.keep([*log_rate.listed(names), integral.value], slot, cause < 0)
        count = where(failed, inputs.column("count", row), 0)
        return [
            *_added(values[:size], count, log_rate.listed(names)),
            *_added(
                values[size : 2 * size], inputs.column("observed", row), integral.listed(names)
            ),
            *state.now.listed(repairs.keys),
            *state.lagging.listed(repairs.keys),
            state.log_age,
            where(action.equals(END), 0, stop),
            slot,
        ]

    zeros = [inputs.code.constant(0)] * (2 * (size + remembered) + 2)
    return _over_rows(inputs, step, [*zeros, inputs.integer("slot")])[: 2 * size]


def _ascent(
    sums_at: Callable[[list[Value]], list[Value]], start: list[Value], steps: Value
) -> list[Value]:
    """Return 1 where the value stopped rising, the best points, and the sums that were taken last.

    A step that does not gain is tried again at a quarter of its length.
    """
    code, size, names = steps.code, len(start), keys(range(len(start)), 2)
    still = [code.constant(0)] * size
    with code.loop(steps, code.constant(-math.inf), code.constant(0), *start, *still) as loop:
        left, best, found, *points = loop.state
        u, step = points[:size], points[size:]
        trial = list(map(add, u, step))
        sums = sums_at(trial)
        objective = Jet.of(names, sums)
        if len(sums) > len(names):
            objective -= Jet.of(names, sums[len(names) :])
        newton, concave = _newton_step(objective, size)
        promise = reduce(add, [x * objective.terms[j,] for j, x in enumerate(newton)])
        longest = reduce(lambda a, b: where(a > b, a, b), map(abs, newton))
        share = where(longest > _LONGEST_STEP, _LONGEST_STEP / longest, 1)
        gained = (left > 0) & (objective.value > best) & (promise < math.inf)
        settled = gained & (promise < _SETTLED)
        best, left = where(gained, objective.value, best), where(settled, 0, left - 1)
        u = _chosen(gained, trial, u)
        step = _chosen(gained, [share * x for x in newton], [x * 0.25 for x in step])
        at_peak = settled & concave & (longest < 0.01)
        u, found = _chosen(at_peak, list(map(add, u, step)), u), where(settled, 1, found)
        loop.repeat(any_lane((left > 0) & (best > -math.inf)), left, best, found, *u, *step)
    _, _, found, *points = loop.state
    last_sums = [Value(code, x.name, x.kind, steps.depth) for x in sums]  # for use after the loop
    return [found, *points[:size], *last_sums]


def _chosen(condition: Value, yes: list[Value], no: list[Value]) -> list[Value]:
    return [where(condition, *pair) for pair in zip(yes, no, strict=True)]


def _newton_step(objective: Jet, size: int) -> tuple[list[Value], Value]:
    """Solve by Gauss and Jordan's elimination. Also tell where every pivot was positive.

    Elsewhere the pivots are made so, and the step still goes uphill.
    """
    terms, concave = objective.terms, objective.value > -math.inf
    rows = [[*(-terms[max(i, j), min(i, j)] for j in range(size)), terms[i,]] for i in range(size)]
    for k in range(size):
        concave, inverse = concave & (rows[k][k] > 0), 1 / abs(rows[k][k])
        pivot = [x * inverse for x in rows[k]]
        rows = [[x - row[k] * y for x, y in zip(row, pivot, strict=True)] for row in rows]
        rows[k] = pivot
    return [row[-1] for row in rows], concave
