"""Write the kernels that sum a log-likelihood or a distance, and can take Newton steps on it.

Each group of lanes has a loop of Newton steps, and within it a loop over rows.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from operator import add

from simstudy.models.compiler.distances import criterion_at
from simstudy.models.compiler.histories import Repairs, State
from simstudy.models.compiler.interface import (
    END,
    MOST_ASCENDED,
    REPAIR,
    WIDTH,
    DistanceKernel,
    HistoryKernel,
    LawDefinition,
    LifeTestKernel,
    RowKernel,
)
from simstudy.models.compiler.jets import Jet, choose, keys, log
from simstudy.models.compiler.law_kernels import Arrays, module
from simstudy.models.compiler.life_tests import LifeTestRows
from simstudy.models.compiler.primitives import Expr
from simstudy.models.compiler.symbolic import SymbolicLaw, to_symbolic
from simstudy.models.compiler.vectors import (
    BITS,
    FLAGS,
    REALS,
    Register,
    any_lane,
    every_lane,
    fused,
    spread,
    where,
)

#: The squared Newton decrement g' (-H)^-1 g (Boyd and Vandenberghe, 2004) below which a step is the
#: last. Convergence is quadratic, so the solver then finds nothing left to gain.
_DECREMENT_TOLERANCE = 2e-6
#: In any unbounded parameter. Far from a maximum, the quadratic model is not to be trusted.
_LONGEST_STEP = 2.0
#: The last step is taken without a look at the likelihood, so only if it is shorter than this.
_LONGEST_UNCHECKED_STEP = 0.01
#: The line search shortens a step that does not gain by this factor.
_BACKTRACKING = 0.25


class Inputs:
    """The arrays in ``%table``, each as its address and two strides, for one group of lanes.

    The lanes' own integers are read at once.
    """

    def __init__(self, first_lane: Register, kernel: RowKernel, symbolic: SymbolicLaw) -> None:
        self._names, self._covariates = kernel.inputs(symbolic.law), symbolic.x
        self.code = code = first_lane.code
        self._places = Register(code, f"<{', '.join(f'i64 {n}' for n in range(WIDTH))}>", BITS, 0)
        self._lane = _plus(spread(first_lane), self._places)
        self._exists = _less(self._lane, spread(code.integer("%lanes")))
        integers = "sets", "first", "length", "steps", *kernel.counters
        self._own = {name: self.number(name) for name in integers}

    def number(self, name: str, column: int = 0) -> Register:
        """Read each lane's own entry of an array (lanes,) or (lanes, columns)."""
        offset = self._offset(name, self.code.integer(column))
        return self._read(self._start(name, self._lane), offset, self._exists)

    def integer(self, name: str) -> Register:
        """Return one of those integers. Lanes beyond the last have 0."""
        return self.code.value(BITS, f"bitcast {REALS} {{}} to {BITS}", self._own[name])

    def real(self, name: str) -> Register:
        """Return it as a real number."""
        return self.code.value(REALS, f"sitofp {BITS} {{}} to {REALS}", self.integer(name))

    def has(self, row: Register) -> Register:
        """Tell which lanes have a row of this number, counted from their first."""
        return _less(spread(row), self.integer("length"))

    def column(self, name: str, row: Register) -> Register:
        """Read each lane's row of a column. Beyond a lane's last row, that gives 0."""
        first = _times(self.integer("first"), spread(self._field(name, 2)))
        start = _plus(self._start(name, self.integer("sets")), first)
        return self._read(start, self._offset(name, row), self.has(row))

    def covariates(self, row: Register) -> dict[Expr, Register]:
        """Read each lane's row of the law's covariates."""
        return {symbol: self.column(symbol.name, row) for symbol in self._covariates}

    def keep(self, values: list[Register], slot: Register, chosen: Register) -> Register:
        """Write the chosen lanes' values to ``kept[slot]``, and return the next free slots."""
        for column, value in enumerate(values):
            offset = spread(self._offset("kept", self.code.integer(column)))
            pointers = self._pointers(_plus(self._start("kept", slot), offset), chosen, spare=1)
            for lane, pointer in enumerate(pointers):
                entry = self.code.value("double", f"extractelement {REALS} {{}}, i32 {lane}", value)
                line = f"store double {entry.name}, double* {pointer.name}"
                self.code.levels[-1].lines.append(line)
        return _plus(slot, self.code.value(BITS, f"zext {FLAGS} {{}} to {BITS}", chosen))

    def _field(self, name: str, field: int) -> Register:
        value, place = self.code.value, 8 * (3 * self._names.index(name) + field)
        pointer = value("i64*", "inttoptr i64 {} to i64*", value("i64", f"add i64 %table, {place}"))
        return value("i64", "load i64, i64* {}", pointer)

    def _start(self, name: str, index: Register) -> Register:
        return _plus(spread(self._field(name, 0)), _times(index, spread(self._field(name, 1))))

    def _offset(self, name: str, index: Register) -> Register:
        return self.code.value("i64", "mul i64 {}, {}", index, self._field(name, 2))

    def _read(self, start: Register, offset: Register, chosen: Register) -> Register:
        """Lanes that share one place, or lie side by side, need only one load."""
        code, value = self.code, self.code.value
        first = value("i64", f"extractelement {BITS} {{}}, i32 0", start)

        def are_apart(by: int) -> Register:
            places = _plus(spread(first), _times(self._places, spread(code.integer(by))))
            equal = every_lane(value(FLAGS, f"icmp eq {BITS} {{}}, {{}}", start, places))
            return value("i1", "and i1 {}, {}", equal, every_lane(chosen))

        def load(kind: str) -> Register:
            address = value("i64", "add i64 {}, {}", first, offset)
            pointer = value(f"{kind}*", f"inttoptr i64 {{}} to {kind}*", address)
            return value(kind, f"load {kind}, {kind}* {{}}, align 8", pointer)

        def gather() -> list[Register]:
            return [self._gather(_plus(start, spread(offset)), chosen)]

        shared, adjacent = are_apart(0), are_apart(8)
        return code.either(
            shared,
            lambda: [spread(load("double"))],
            lambda: code.either(adjacent, lambda: [load(REALS)], gather),
        )[0]

    def _pointers(self, addresses: Register, chosen: Register, spare: int) -> list[Register]:
        """The lanes that are not chosen get one of the spare entries that end the table."""
        value = self.code.value
        other = spread(value("i64", f"add i64 %table, {8 * (3 * len(self._names) + spare)}"))
        safe = value(
            BITS, f"select {FLAGS} {{}}, {BITS} {{}}, {BITS} {{}}", chosen, addresses, other
        )
        each = (value("i64", f"extractelement {BITS} {{}}, i32 {n}", safe) for n in range(WIDTH))
        return [value("double*", "inttoptr i64 {} to double*", address) for address in each]

    def _gather(self, addresses: Register, chosen: Register) -> Register:
        """The processors' own instruction for this is no faster, and on some much slower."""
        value, vector = self.code.value, self.code.constant(0)
        for lane, pointer in enumerate(self._pointers(addresses, chosen, spare=0)):
            entry = value("double", "load double, double* {}", pointer)
            vector = value(
                REALS, f"insertelement {REALS} {{}}, double {{}}, i32 {lane}", vector, entry
            )
        return vector


def source(law: LawDefinition, kernel: RowKernel) -> str:
    """Return a module with the function ``kernel``. At order 2 it writes what `_ascent` does."""
    symbolic = to_symbolic(law)

    def group(lane: Register) -> None:
        inputs, size = Inputs(lane, kernel, symbolic), len(symbolic.u)
        if isinstance(kernel, LifeTestKernel):
            size = max((1 + max(places) for _, places in kernel.causes), default=size)
            sums = partial(_life_sums, symbolic, kernel, inputs)
        elif isinstance(kernel, HistoryKernel):
            size += kernel.efficiencies
            sums = partial(_history_sums, symbolic, kernel, inputs)
        elif isinstance(kernel, DistanceKernel):
            sums = partial(_distance_sums, symbolic, kernel, inputs)
        u = [inputs.number("u", j) for j in range(size)]
        if not kernel.order:
            outputs = sums(u)
        elif size > MOST_ASCENDED:
            outputs = [lane.code.constant(0), *u, *sums(u)]
        else:
            outputs = _ascent(sums, u, inputs.real("steps"), law.coefficients)
        for n, output in enumerate(outputs):
            Arrays(lane).store(n, output)

    return module(("lanes", "stride", "table", "out"), group)


def _over_rows(
    inputs: Inputs,
    step: Callable[[Register, list[Register]], list[Register]],
    state: list[Register],
) -> list[Register]:
    code = inputs.code
    with code.loop(code.integer(0), *state) as rows:
        row, *state = rows.state
        following = code.value("i64", "add i64 {}, 1", row)
        rows.repeat(any_lane(inputs.has(following)), following, *step(row, state))
    return rows.state[1:]


def _added(sums: Sequence[Register], weight: Register, terms: Sequence[Register]) -> list[Register]:
    pairs = zip(sums, terms, strict=True)
    return [where(weight.equals(0), total, fused(weight, term, total)) for total, term in pairs]


def _life_sums(
    symbolic: SymbolicLaw, kernel: LifeTestKernel, inputs: Inputs, u: list[Register]
) -> list[Register]:
    rows, size = LifeTestRows(symbolic.law, kernel, u), kernel.outputs(len(u))

    def step(row: Register, state: list[Register]) -> list[Register]:
        sums, rows.memory = state[:size], state[size:]
        for weight, terms in rows.terms(cache(lambda name: inputs.column(name, row))):
            sums = _added(sums, weight, terms)
        return [*sums, *rows.memory]

    return _over_rows(inputs, step, [*[inputs.code.constant(0)] * size, *rows.memory])[:size]


def _distance_sums(
    symbolic: SymbolicLaw, kernel: DistanceKernel, inputs: Inputs, u: list[Register]
) -> list[Register]:
    def step(row: Register, sums: list[Register]) -> list[Register]:
        parameters = dict(zip(symbolic.u, u, strict=True)) | inputs.covariates(row)
        terms = criterion_at(symbolic, kernel, parameters, lambda name: inputs.column(name, row))
        return _added(sums, inputs.column("weight", row), terms)

    return _over_rows(inputs, step, [inputs.code.constant(0)] * kernel.outputs(len(u)))


def _history_sums(
    symbolic: SymbolicLaw, kernel: HistoryKernel, inputs: Inputs, u: list[Register]
) -> list[Register]:
    repairs = Repairs(symbolic, kernel, u)
    names = keys(range(len(u)), kernel.order)
    size, remembered = len(names), len(repairs.keys)

    def step(row: Register, values: list[Register]) -> list[Register]:
        *values, log_age, start, slot = values
        now, lagging = (Jet.of(repairs.keys, values[2 * size + at :]) for at in (0, remembered))
        state = State(now, lagging, log_age)
        stop, action, cause = (inputs.column(x, row) for x in ("stop", "action", "of_cause"))
        failed = action.equals(REPAIR) & cause.equals(inputs.real("cause"))
        if kernel.grouped:
            start, grouped = inputs.column("start", row), inputs.column("grouped", row) > 0
            failed |= grouped & cause.equals(inputs.real("cause"))
        forgotten = inputs.column("forgotten", row) if kernel.memory else stop
        log_rate, integral, state = repairs.at(inputs.covariates(row)).interval(
            start, stop, action, forgotten, state
        )
        if kernel.grouped:
            log_rate = choose(grouped, log(integral), log_rate)
        if kernel.keeps:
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

    # The two sums and the state's two jets; then the log of the age, and the interval's start.
    zeros = [inputs.code.constant(0)] * (2 * (size + remembered) + 2)
    return _over_rows(inputs, step, [*zeros, inputs.integer("slot")])[: 2 * size]


def _ascent(
    sums_at: Callable[[list[Register]], list[Register]],
    start: list[Register],
    steps: Register,
    unscaled: Sequence[int],
) -> list[Register]:
    """Return 1 where it reached a peak, the best points, and the sums that were taken last.

    This is Newton's method with a backtracking line search. No limit on a step's length counts the
    ``unscaled`` coordinates.
    """
    code, size = steps.code, len(start)
    names = keys(range(size), 2)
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
        decrement = reduce(add, [x * objective.terms[j,] for j, x in enumerate(newton)])
        lengths = [abs(x) for j, x in enumerate(newton) if j not in unscaled] or [still[0]]
        longest = reduce(lambda a, b: where(a > b, a, b), lengths)
        share = where(longest > _LONGEST_STEP, _LONGEST_STEP / longest, 1)
        gained = (left > 0) & (objective.value > best) & (decrement < math.inf)
        settled = gained & (decrement < _DECREMENT_TOLERANCE)
        best = where(gained, objective.value, best)
        left = where(settled, 0, left - 1)
        u = _chosen(gained, trial, u)
        step = _chosen(gained, [share * x for x in newton], [x * _BACKTRACKING for x in step])
        at_peak = settled & concave & (longest < _LONGEST_UNCHECKED_STEP)
        u = _chosen(at_peak, list(map(add, u, step)), u)
        found = where(at_peak, 1, found)  # Far out on a plateau, restarts would find nothing.
        loop.repeat(any_lane((left > 0) & (best > -math.inf)), left, best, found, *u, *step)
    _, _, found, *points = loop.state
    # The sums are taken out of the loop, for use after it.
    last_sums = [Register(code, x.name, x.kind, steps.depth) for x in sums]
    return [found, *points[:size], *last_sums]


def _chosen(condition: Register, yes: list[Register], no: list[Register]) -> list[Register]:
    return [where(condition, *pair) for pair in zip(yes, no, strict=True)]


def _newton_step(objective: Jet, size: int) -> tuple[list[Register], Register]:
    """Solve by Gauss-Jordan elimination. Also tell where every pivot was positive.

    Elsewhere the pivots are made so, and the step still goes uphill.
    """
    terms, concave = objective.terms, objective.value > -math.inf
    rows = [[*(-terms[max(i, j), min(i, j)] for j in range(size)), terms[i,]] for i in range(size)]
    for k in range(size):
        concave &= rows[k][k] > 0
        inverse = 1 / abs(rows[k][k])
        pivot = [x * inverse for x in rows[k]]
        rows = [[x - row[k] * y for x, y in zip(row, pivot, strict=True)] for row in rows]
        rows[k] = pivot
    return [row[-1] for row in rows], concave


def _plus(x: Register, y: Register) -> Register:
    return x.code.value(BITS, f"add {BITS} {{}}, {{}}", x, y)


def _times(x: Register, y: Register) -> Register:
    return x.code.value(BITS, f"mul {BITS} {{}}, {{}}", x, y)


def _less(x: Register, y: Register) -> Register:
    return x.code.value(FLAGS, f"icmp slt {BITS} {{}}, {{}}", x, y)
