"""Whether one model is a special case of another, and whether it lies on that one's boundary."""

from functools import lru_cache
from typing import Literal

import numpy as np

from simstudy.contract import Floats
from simstudy.errors import InputError
from simstudy.models.checks import trial_values
from simstudy.models.formula import defined
from simstudy.models.law import Law
from simstudy.models.model import Model
from simstudy.models.parameters import to_unbounded

from ..problem import Problem

_ADVICE = "To choose among models that are not nested, use best_fit."
#: One law is another's member if its log H is matched at these levels to the first error. It is
#: that one's limit if it is matched to the second, with an unbounded parameter beyond the third.
_LEVELS = np.geomspace(0.02, 3, 12)
_MEMBER_ERROR, _LIMIT_ERROR, _FAR = 1e-7, 2e-3, 7


def on_bounds(smaller: Problem, larger: Problem) -> list[str]:
    """Return what the smaller model holds on a bound of the larger; `InputError` unless nested."""
    small, large = smaller.model, larger.model
    for name, value in larger.fixed.items():
        if smaller.fixed[name] != value:
            raise InputError(f"the model itself holds {name} at {value:g}, so it is not nested.")
    found = _repair_and_frailty(smaller, larger)
    laws = _pairs_of_laws(small, large)
    for own, other in laws:
        if (place := _place(own, other)) is None:
            raise InputError(f"{own.name:.70} is no special case of {other.name:.70}. {_ADVICE}")
        found += [f"a parameter of {other.name:.70}"] * (place == "limit")
    if not laws and small.regression.definitions == large.regression.definitions:
        for name in smaller.free.keys() - {*larger.free, *map(small.counterpart, larger.free)}:
            raise InputError(f"it has {name}, which the model lacks, so it is not nested.")
    if len(smaller.free) >= len(larger.free):
        raise InputError(
            f"it leaves {len(smaller.free)} parameters of {len(larger.free)} free, so it is not "
            "nested in the model. Restrict one, as in {fixed: {NAME: 1}} or {separate: []}."
        )
    held = {name: tree.constant for name, tree in defined(small.regression.definitions).items()}
    held |= smaller.fixed
    known = {**larger.free, **{x: p for x, p in small.parameters.items() if x not in larger.fixed}}
    return found + [name for name, x in held.items() if name in known and x in known[name].bounds]


def _repair_and_frailty(smaller: Problem, larger: Problem) -> list[str]:
    """Minimal repair is rho = 0, perfect repair is ARA with rho = 1, and no frailty is eta = 0."""
    small, large, found = smaller.model, larger.model, []
    if small.repair and large.repair and small.repair.label != large.repair.label:
        special = {"ara": ("minimal", "perfect"), "ari": ("minimal",)}.get(large.repair_type, ())
        if small.repair_type not in special:
            raise InputError(
                f"{small.repair.label} repair is no special case of {large.repair.label}. {_ADVICE}"
            )
        found.append("rho")
    if small.frailty and not large.frailty:
        raise InputError("it has a frailty, which the model lacks, so it is not nested.")
    return found + ["eta"] * (large.frailty and not small.frailty)


def _pairs_of_laws(small: Model, large: Model) -> list[tuple[Law, Law]]:
    """Return the plain laws that differ, cause by cause."""
    pairs = []
    for sample in large.samples or (large,):
        own = small.of_sample(sample.sample)
        if own.labels != sample.labels:
            raise InputError("pooling the causes discards data, so the likelihoods do not compare.")
        both = zip(own.laws, sample.laws, strict=True)
        pairs += [(a.origin, b.origin) for (_, a), (_, b) in both]
    return [(a, b) for a, b in dict.fromkeys(pairs) if not a.is_same_as(b)]


@lru_cache(maxsize=64)
def _place(small: Law, large: Law) -> Literal["member", "limit"] | None:
    """Tell where two members of one family lie in another, by least squares on their log H."""
    from scipy.optimize import least_squares

    if small.discrete != large.discrete:
        return None
    limits = []
    for theta in trial_values(small)[1:5:3]:
        times = small.inverse(_LEVELS, theta)
        times = times[np.isfinite(times)]
        wanted = np.log(small.cumulative_hazard(times, theta))

        def errors(u: Floats, times: Floats = times, wanted: Floats = wanted) -> Floats:
            found = np.log(large.terms(times, u)[0][0]) - wanted
            return np.asarray(np.nan_to_num(found, nan=50).clip(-50, 50))

        starts = to_unbounded(trial_values(large), large.bounds)
        fits = [least_squares(errors, u, gtol=1e-14, xtol=1e-12, ftol=1e-12) for u in starts]
        found = [(np.abs(each.fun).max(), np.abs(each.x).max() > _FAR) for each in fits]
        member = any(error < _MEMBER_ERROR and not far for error, far in found)
        if not (member or any(error < _LIMIT_ERROR and far for error, far in found)):
            return None
        limits.append(not member)
    return "limit" if any(limits) else "member"
