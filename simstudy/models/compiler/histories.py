"""Write what one risk interval adds to its sums, and what its repair leaves behind.

The models are Doyen and Gaudoin's (2004).
With q = 1 - rho, each repair under ARA multiplies the age w by q. Under ARI it makes the reduction
C = q C + rho y, where y is the hazard at the failure. A memory of m failures takes back q^m times
the reduction that the failure m before had reached, which follows the same rule, m repairs behind.
So an interval costs the same for any memory, and nothing cancels as rho nears 1.
"""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from typing import NamedTuple

from simstudy.models.compiler import functions
from simstudy.models.compiler.interface import END, MAINTAIN, REPAIR, HistoryKernel, LawKernel
from simstudy.models.compiler.jets import Jet, choose, constant, exp, keys, log
from simstudy.models.compiler.law_kernels import terms_at
from simstudy.models.compiler.primitives import Expr, Log, T
from simstudy.models.compiler.symbolic import SymbolicLaw
from simstudy.models.compiler.vectors import Register, where


class State(NamedTuple):
    """A system's age or reduction, and the reduction that lags.

    ``log_age`` spares the next interval a logarithm. At an age of 0 it may be anything.
    """

    now: Jet
    lagging: Jet
    log_age: Register


class Repairs:
    """The repairs of a kernel, at the point ``u``."""

    def __init__(self, symbolic: SymbolicLaw, kernel: HistoryKernel, u: Sequence[Register]) -> None:
        self._symbolic, self._kernel, self._u = symbolic, kernel, u
        self._law_size = len(symbolic.u)
        self._covariates: Mapping[Expr, Register] = {}
        # Where `HistoryKernel` has the logits of these two, if it has them.
        self._rho, self._rho_pm = self._law_size, len(u) - 1
        number = u[0].code.constant
        self._zero, self._one = constant(number(0)), constant(number(1))
        self._virtual = kernel.maintained or kernel.repair in ("ara", "perfect")
        self._kept = self._zero if kernel.repair == "perfect" else self._one
        if kernel.repair in ("ara", "ari"):
            self._kept = self._kept_after(self._rho, 1)
        # A virtual age does not depend on the law's parameters, but a reduced intensity does.
        first_variable = self._law_size if self._virtual else 0
        #: The terms of either jet of the state.
        self.keys = keys(range(first_variable, len(u)), kernel.order)

    def at(self, covariates: Mapping[Expr, Register]) -> "Repairs":
        """Return the repairs of a system with these covariates."""
        known = copy(self)
        known._covariates = covariates
        return known

    def interval(
        self, begins: Register, ends: Register, action: Register, forgotten: Register, state: State
    ) -> tuple[Jet, Jet, State]:
        """Return the log intensity at an interval's end, its integral, and the state after it."""
        kernel = self._kernel
        now, lagging, log_age = state
        start, stop, gap = constant(begins), constant(ends), constant(ends - begins)
        returned = (
            self._kept_after(self._rho, kernel.memory) * lagging if kernel.memory else self._zero
        )
        if self._virtual:
            start = now + returned if kernel.memory else now
            stop = start + gap
        log_start, log_stop = functions.log(start.value), functions.log(stop.value)
        if not ((kernel.memory and self._virtual) or kernel.grouped):
            log_start = log_age
        before, _ = self._law(start, log_start)
        after, log_rate = self._law(stop, log_stop)
        integral = after - before

        def repaired(reduction: Jet, y: Jet) -> Jet:
            reduced = self._kept * reduction + (self._one - self._kept) * y
            unchanged = choose(action.equals(END), self._zero, reduction)
            return choose(action.equals(REPAIR), reduced, unchanged)

        if kernel.repair == "ari":
            hazard, reduction = exp(log_rate), now - returned
            rate, integral = hazard - reduction, integral - reduction * gap
            impossible = where(rate.value < 0, math.inf, integral.value)
            log_rate, integral = log(rate), Jet({**integral.terms, (): impossible})
            now = repaired(now, hazard)
        elif self._virtual:
            factor = choose(action.equals(END), self._zero, self._one)
            if kernel.maintained:
                after_action = self._kept_after(self._rho_pm, 1)
                factor = choose(action.equals(MAINTAIN), after_action, factor)
                log_stop += where(action.equals(MAINTAIN), functions.log(after_action.value), 0)
            now = choose(action.equals(REPAIR), self._kept, factor) * (now + gap)
            log_stop += where(action.equals(REPAIR), functions.log(self._kept.value), 0)
        if kernel.memory:
            y = constant(forgotten)
            if not self._virtual:
                y = exp(self._law(y, functions.log(forgotten))[1])
            lagging = repaired(lagging, y)
        return log_rate, integral, State(now, lagging, log_stop)

    def _law(self, age: Jet, log_age: Register) -> tuple[Jet, Jet]:
        """Return H and log h at an age."""
        symbolic, order = self._symbolic, self._kernel.order
        timed = len(age.terms) > 1  # the age has derivatives, so those in t are needed
        given = dict(zip(symbolic.u, self._u, strict=False))
        given |= {**self._covariates, T: age.value, Log(T): log_age}
        terms = terms_at(symbolic, LawKernel("both", order, timed), given)
        names = keys(range(self._law_size + timed), order)
        cumulative, log_hazard = Jet.of(names, terms), Jet.of(names, terms[len(names) :])
        return cumulative.substituted(self._law_size, age), log_hazard.substituted(
            self._law_size, age
        )

    def _kept_after(self, variable: int, repairs: int) -> Jet:
        """Return (1 - rho)^repairs, where that variable is the logit of rho."""
        logit = self._u[variable]
        rho, q = (1 / (1 + functions.exp(x)) for x in (-logit, logit))
        value = q if repairs == 1 else functions.exp(-repairs * functions.softplus(logit))
        slope = -repairs * rho * value
        return Jet.of(
            keys([variable], self._kernel.order), [value, slope, slope * (q - repairs * rho)]
        )
