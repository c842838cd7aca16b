"""The terms that a row of a life test adds to the log-likelihood. See `LifeTestKernel`."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from functools import partial, reduce
from operator import add, and_

import sympy

from simstudy.models.compiler import functions, jets
from simstudy.models.compiler.interface import LawDefinition, LifeTestKernel
from simstudy.models.compiler.jets import Jet, choose
from simstudy.models.compiler.primitives import Expr, Log, T
from simstudy.models.compiler.symbolic import SymbolicLaw, to_symbolic
from simstudy.models.compiler.translation import Translator
from simstudy.models.compiler.vectors import Register, any_lane, where

#: Beyond this H at entry, its rise from there is lost in rounding, and would seem a perfect fit.
_MOST_AT_ENTRY = 1e10
#: Reads the row's entry of a column.
Reader = Callable[[str], Register]
#: Each cause's expressions at one time.
AtTime = list[Translator]


class LifeTestRows:
    """Writes each row's terms as weighted jets. What no lane needs is skipped.

    Where one interval ends the next may begin, so a kernel with intervals carries a `memory` from
    row to row: the last time and covariates at which it took H, and then the terms of that H.
    """

    def __init__(self, law: LawDefinition, kernel: LifeTestKernel, u: Sequence[Register]) -> None:
        causes = kernel.causes or ((law, tuple(range(len(u)))),)
        self._laws = [to_symbolic(each) for each, _ in causes]
        self._places = [places for _, places in causes]
        self._kernel, self._u, self._code = kernel, u, u[0].code
        self._names = jets.keys(range(len(u)), kernel.order)
        self._covariates = list(dict.fromkeys(x for each in self._laws for x in each.x))
        self._density = _log_density(self._laws[0]) if len(causes) == 1 else None
        self._zeros = [self._code.constant(0)] * len(self._names)
        nowhere = [self._code.constant(math.nan)] * (1 + len(self._covariates))
        self.memory = [*nowhere, *self._zeros] if kernel.intervals else []

    def terms(self, column: Reader) -> list[tuple[Register, list[Register]]]:
        """Return a row's weights, each with its terms, and bring `memory` up to date."""
        leaving, failing = column("leaving"), column("failing")
        now = self._at(column, "time")
        candidates = [column(name) for name in self._kernel.candidates]
        weight = -leaving if self._density is None else failing - leaving
        if self._kernel.intervals:  # Exact failures are then the exception.
            rate = self._where_needed(failing > 0, partial(self._log_rate, candidates), now)
        else:
            rate = self._log_rate(candidates, now).listed(self._names)
        found, needed = [(failing, rate)], abs(weight) > 0
        if self._kernel.intervals:
            between = column("between")
            lower = self._remembered(needed | (between > 0), now, column, "time")
            upper = self._remembered(between > 0, self._at(column, "upper"), column, "upper")
            rise = Jet.of(self._names, upper) - Jet.of(self._names, lower)
            chance = _log_chance(rise * jets.constant(column("group")))
            found += [(weight, lower), (between, chance.listed(self._names))]
        else:
            found.append((weight, self._where_needed(needed, self._cumulative, now)))
        if self._kernel.truncated:
            at_entry = self._cumulative(self._at(column, "entry"))
            at_entry = _with_value(at_entry, at_entry.value > _MOST_AT_ENTRY, math.nan)
            found.append((leaving, at_entry.listed(self._names)))
        return found

    def _at(self, column: Reader, time: str) -> AtTime:
        given: dict[Expr, Register] = {T: column(time), Log(T): column(f"log_{time}")}
        given |= {x: column(x.name) for x in self._covariates}
        return [
            Translator(given | dict(zip(law.u, self._of(places), strict=True)), self._kernel.order)
            for law, places in zip(self._laws, self._places, strict=True)
        ]

    def _of(self, places: Sequence[int]) -> list[Register]:
        return [self._u[j] for j in places]

    def _jet(self, k: int, function: Expr, translate: Translator) -> Jet:
        """Return a function of one cause, with its derivatives in the variables of all."""
        order, places = self._kernel.order, self._places[k]
        own = jets.keys(range(len(places)), order)
        terms = zip(own, self._laws[k].terms(function, order, time=False), strict=True)
        return Jet(
            {
                tuple(sorted((places[j] for j in key), reverse=True)): translate(term)
                for key, term in terms
                if term != 0 or not key
            }
        )

    def _cumulative(self, at_time: AtTime) -> Jet:
        each = []
        for k, (law, at) in enumerate(zip(self._laws, at_time, strict=True)):
            jet, (start, end) = self._jet(k, law.cumulative, at), map(at, law.ends)
            # Where H has underflowed, its derivatives may be 0 times infinity.
            jet = choose((at(T) <= start) | jet.value.equals(0), Jet({}), jet)
            each.append(_with_value(jet, at(T) >= end, math.inf))
        return reduce(add, each)

    def _log_rate(self, candidates: list[Register], at_time: AtTime) -> Jet:
        """Return the log density, or the log of the candidates' summed hazard."""
        each = []
        for k, (law, at) in enumerate(zip(self._laws, at_time, strict=True)):
            jet = self._jet(k, law.log_hazard if self._density is None else self._density, at)
            if law.law.moves or self._kernel.causes:
                start, end = map(at, law.ends)
                jet = _with_value(jet, (at(T) <= start) | (at(T) >= end), -math.inf)
            if self._kernel.causes:
                jet = _with_value(jet, candidates[k].equals(0), -math.inf)
            each.append(jet)
        return reduce(jets.log_add, each)

    def _where_needed(
        self, needed: Register, function: Callable[[AtTime], Jet], at_time: AtTime
    ) -> list[Register]:
        return self._code.either(
            any_lane(needed),
            lambda: function([copy(at) for at in at_time]).listed(self._names),
            lambda: self._zeros,
        )

    def _remembered(
        self, needed: Register, at_time: AtTime, column: Reader, time: str
    ) -> list[Register]:
        """Return the terms of H, which a lane takes anew only if it is not where it was last."""
        place = [column(time), *(column(x.name) for x in self._covariates)]
        same = reduce(and_, (a.equals(b) for a, b in zip(place, self.memory, strict=False)))
        anew = needed & (where(same, 0, 1) > 0)
        fresh = [*place, *self._where_needed(anew, self._cumulative, at_time)]
        self.memory = [where(anew, *pair) for pair in zip(fresh, self.memory, strict=True)]
        return self.memory[len(place) :]


def _log_density(law: SymbolicLaw) -> Expr | None:
    """Return log h - H if H cancels in it, so that a failure needs no H."""
    if law.log_density is not None:
        return law.log_density
    difference = law.log_hazard - law.cumulative
    return difference if sympy.count_ops(difference) < sympy.count_ops(law.log_hazard) else None


def _with_value(jet: Jet, condition: Register, value: float) -> Jet:
    return Jet({**jet.terms, (): where(condition, value, jet.value)})


def _log_chance(rise: Jet) -> Jet:
    """Return log(1 - exp(-x)), the chance to fail while H rises by x."""
    chance = -functions.expm1(-rise.value)
    survival = functions.exp(-rise.value)
    odds = survival / chance
    jet = rise.through(functions.log(chance, -survival), odds, -odds / chance)
    return choose(odds.equals(0), Jet({}), jet)  # The derivatives of H may have overflowed.
