"""Write the instructions with which each lane of a walk reads and writes its own place."""

from simstudy.models.compiler.interface import WIDTH, RowKernel
from simstudy.models.compiler.vectors import BITS, FLAGS, REALS, Value, every_lane, spread


class Inputs:
    """The arrays in ``%table``, each as its address and two strides, for one group of lanes.

    The lanes' own integers are read at once.
    """

    def __init__(self, first_lane: Value, kernel: RowKernel) -> None:
        self._names = kernel.inputs
        self.code = code = first_lane.code
        self._places = Value(code, f"<{', '.join(f'i64 {n}' for n in range(WIDTH))}>", BITS, 0)
        self._lane = _plus(spread(first_lane), self._places)
        self._exists = _less(self._lane, spread(code.integer("%lanes")))
        integers = "sets", "first", "length", "steps", *kernel.counters
        self._own = {name: self.number(name) for name in integers}

    def number(self, name: str, column: int = 0) -> Value:
        """Read each lane's own entry of an array (lanes,) or (lanes, columns)."""
        offset = self._offset(name, self.code.integer(column))
        return self._read(self._start(name, self._lane), offset, self._exists)

    def integer(self, name: str) -> Value:
        """Return one of those integers. Lanes beyond the last have 0."""
        return self.code.value(BITS, f"bitcast {REALS} {{}} to {BITS}", self._own[name])

    def real(self, name: str) -> Value:
        """Return it as a real number."""
        return self.code.value(REALS, f"sitofp {BITS} {{}} to {REALS}", self.integer(name))

    def has(self, row: Value) -> Value:
        """Tell which lanes have a row of this number, counted from their first."""
        return _less(spread(row), self.integer("length"))

    def column(self, name: str, row: Value) -> Value:
        """Read each lane's row of a column. Beyond a lane's last row, that gives 0."""
        first = _times(self.integer("first"), spread(self._field(name, 2)))
        start = _plus(self._start(name, self.integer("sets")), first)
        return self._read(start, self._offset(name, row), self.has(row))

    def keep(self, values: list[Value], slot: Value, chosen: Value) -> Value:
        """Write the chosen lanes' values to ``kept[slot]``, and return the next free slots."""
        for column, value in enumerate(values):
            offset = spread(self._offset("kept", self.code.integer(column)))
            pointers = self._pointers(_plus(self._start("kept", slot), offset), chosen, spare=1)
            for lane, pointer in enumerate(pointers):
                entry = self.code.value("double", f"extractelement {REALS} {{}}, i32 {lane}", value)
                line = f"store double {entry.name}, double* {pointer.name}"
                self.code.levels[-1].lines.append(line)
        return _plus(slot, self.code.value(BITS, f"zext {FLAGS} {{}} to {BITS}", chosen))

    def _field(self, name: str, field: int) -> Value:
        value, place = self.code.value, 8 * (3 * self._names.index(name) + field)
        pointer = value("i64*", "inttoptr i64 {} to i64*", value("i64", f"add i64 %table, {place}"))
        return value("i64", "load i64, i64* {}", pointer)

    def _start(self, name: str, index: Value) -> Value:
        return _plus(spread(self._field(name, 0)), _times(index, spread(self._field(name, 1))))

    def _offset(self, name: str, index: Value) -> Value:
        return self.code.value("i64", "mul i64 {}, {}", index, self._field(name, 2))

    def _read(self, start: Value, offset: Value, chosen: Value) -> Value:
        """Lanes that share one place, or lie side by side, need only one load."""
        code, value = self.code, self.code.value
        first = value("i64", f"extractelement {BITS} {{}}, i32 0", start)

        def are_apart(by: int) -> Value:
            places = _plus(spread(first), _times(self._places, spread(code.integer(by))))
            equal = every_lane(value(FLAGS, f"icmp eq {BITS} {{}}, {{}}", start, places))
            return value("i1", "and i1 {}, {}", equal, every_lane(chosen))

        def load(kind: str, offset: Value) -> Value:
            address = value("i64", "add i64 {}, {}", first, offset)
            pointer = value(f"{kind}*", f"inttoptr i64 {{}} to {kind}*", address)
            return value(kind, f"load {kind}, {kind}* {{}}, align 8", pointer)

        def gather(offset: Value) -> Value:
            return self._gather(_plus(start, spread(offset)), chosen)

        shared, adjacent = are_apart(0), are_apart(8)
        return code.either(
            shared,
            offset,
            lambda at: spread(load("double", at)),
            lambda at: code.either(adjacent, at, lambda at: load(REALS, at), gather),
        )

    def _pointers(self, addresses: Value, chosen: Value, spare: int) -> list[Value]:
        """The lanes that are not chosen get one of the spare entries that end the table."""
        value = self.code.value
        other = spread(value("i64", f"add i64 %table, {8 * (3 * len(self._names) + spare)}"))
        safe = value(
            BITS, f"select {FLAGS} {{}}, {BITS} {{}}, {BITS} {{}}", chosen, addresses, other
        )
        each = (value("i64", f"extractelement {BITS} {{}}, i32 {n}", safe) for n in range(WIDTH))
        return [value("double*", "inttoptr i64 {} to double*", address) for address in each]

    def _gather(self, addresses: Value, chosen: Value) -> Value:
        """The processors' own instruction for this is no faster, and on some much slower."""
        value, vector = self.code.value, self.code.constant(0)
        for lane, pointer in enumerate(self._pointers(addresses, chosen, spare=0)):
            entry = value("double", "load double, double* {}", pointer)
            vector = value(
                REALS, f"insertelement {REALS} {{}}, double {{}}, i32 {lane}", vector, entry
            )
        return vector


def _plus(x: Value, y: Value) -> Value:
    return x.code.value(BITS, f"add {BITS} {{}}, {{}}", x, y)


def _times(x: Value, y: Value) -> Value:
    return x.code.value(BITS, f"mul {BITS} {{}}, {{}}", x, y)


def _less(x: Value, y: Value) -> Value:
    return x.code.value(FLAGS, f"icmp slt {BITS} {{}}, {{}}", x, y)
