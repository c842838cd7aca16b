"""Write what one interval of a history adds to its sums, and what its repair leaves behind.

With q = 1 - rho, each repair under ARA multiplies the age w by q. Under ARI it makes the reduction
C = q C + rho y, where y is the hazard at the failure. A memory of m failures takes back q^m times
the reduction that the failure m before had reached, which follows the same rule, m repairs behind.
So an interval costs the same for any memory, and nothing cancels as rho nears 1.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from simstudy.models.compiler import elementary
from simstudy.models.compiler.forms import Forms
from simstudy.models.compiler.interface import END, MAINTAIN, REPAIR, HistoryKernel, Variant
from simstudy.models.compiler.jets import Jet, choose, constant, exp, keys, log
from simstudy.models.compiler.kernels import terms_at
from simstudy.models.compiler.primitives import Log, T
from simstudy.models.compiler.vectors import Value, where


class State(NamedTuple):
    """A system's age or reduction, and the reduction that lags.

    ``log_age`` spares the next interval a logarithm. At an age of 0 it may be anything.
    """

    now: Jet
    lagging: Jet
    log_age: Value


class Repairs:
    """The repairs of a walk, at the point ``u``."""

    def __init__(self, forms: Forms, walk: HistoryKernel, u: Sequence[Value]) -> None:
        self._forms, self._walk, self._u = forms, walk, u
        self._own, number = len(forms.u), u[0].code.constant
        self._zero, self._one = constant(number(0)), constant(number(1))
        self._virtual = walk.maintained or walk.repair in ("ara", "perfect")
        self._kept = self._zero if walk.repair == "perfect" else self._one
        if walk.repair in ("ara", "ari"):
            self._kept = self._kept_after(self._own, 1)
        #: The terms of either jet of the state.
        self.keys = keys(range(self._own * self._virtual, len(u)), walk.order)

    def interval(
        self, begins: Value, ends: Value, action: Value, forgotten: Value, state: State
    ) -> tuple[Jet, Jet, State]:
        """Return the log intensity at an interval's end, its integral, and the state after it."""
        walk, (now, lagging, log_age) = self._walk, state
        start, stop, gap = constant(begins), constant(ends), constant(ends - begins)
        returned = self._kept_after(self._own, walk.memory) * lagging if walk.memory else self._zero
        if self._virtual:
            start = now + returned if walk.memory else now
            stop = start + gap
        log_start, log_stop = elementary.log(start.value), elementary.log(stop.value)
        if not ((walk.memory and self._virtual) or walk.grouped):
            log_start = log_age
        (before, _), (after, log_rate) = self._law(start, log_start), self._law(stop, log_stop)
        integral = after - before

        def repaired(reduction: Jet, y: Jet) -> Jet:
            reduced = self._kept * reduction + (self._one - self._kept) * y
            unchanged = choose(action.equals(END), self._zero, reduction)
            return choose(action.equals(REPAIR), reduced, unchanged)

        if walk.repair == "ari":
            hazard, reduction = exp(log_rate), now - returned
            rate, integral = hazard - reduction, integral - reduction * gap
            impossible = where(rate.value < 0, math.inf, integral.value)
            log_rate, integral = log(rate), Jet({**integral.terms, (): impossible})
            now = repaired(now, hazard)
        elif self._virtual:
            factor = choose(action.equals(END), self._zero, self._one)
            if walk.maintained:
                after_action = self._kept_after(len(self._u) - 1, 1)
                factor = choose(action.equals(MAINTAIN), after_action, factor)
                log_stop += where(action.equals(MAINTAIN), elementary.log(after_action.value), 0)
            now = choose(action.equals(REPAIR), self._kept, factor) * (now + gap)
            log_stop += where(action.equals(REPAIR), elementary.log(self._kept.value), 0)
        if walk.memory:
            y = constant(forgotten)
            if not self._virtual:
                y = exp(self._law(y, elementary.log(forgotten))[1])
            lagging = repaired(lagging, y)
        return log_rate, integral, State(now, lagging, log_stop)

    def _law(self, age: Jet, log_age: Value) -> tuple[Jet, Jet]:
        """Return H and log h at an age."""
        forms, order, timed = self._forms, self._walk.order, len(age.terms) > 1
        given = dict(zip(forms.u, self._u, strict=False))
        given |= {T: age.value, Log(T): log_age}
        terms = terms_at(forms, Variant("both", order, timed), given)
        names = keys(range(self._own + timed), order)
        cumulative, log_hazard = Jet.of(names, terms), Jet.of(names, terms[len(names) :])
        return cumulative.substituted(self._own, age), log_hazard.substituted(self._own, age)

    def _kept_after(self, variable: int, repairs: int) -> Jet:
        """Return (1 - rho)^repairs, where that variable is the logit of rho."""
        logit = self._u[variable]
        rho, q = (1 / (1 + elementary.exp(x)) for x in (-logit, logit))
        value = q if repairs == 1 else elementary.exp(-repairs * elementary.softplus(logit))
        slope = -repairs * rho * value
        return Jet.of(
            keys([variable], self._walk.order), [value, slope, slope * (q - repairs * rho)]
        )
