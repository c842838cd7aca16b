"""The names by which digests know simstudy's own classes and functions, wherever they now live.

A generator's setting may be a function or an object that names one of them, and its digest keys the
random streams. So this table never changes: it holds the modules of commit d3fc1ac, for all that
was public or built in then, and for the parts of those objects.
"""

import pickle
from dataclasses import fields
from types import FunctionType
from typing import Any

_HOMES = {
    "audit": "reproduce",
    "comparing": "compare",
    "contract": "Batch Choice Estimate PValue Settings Value Fit Panel Curve at_time",
    "errors": "InputError RunError",
    "estimators.frailty.dpm": "FrailtyDpm",
    "estimators.frailty.fleet": "PlpFleet",
    "estimators.frailty.gamma": "FrailtyGamma",
    "estimators.likelihood.bayes.estimator": "Bayes",
    "estimators.likelihood.best_fit": "BestFit",
    "estimators.likelihood.minimum_distance": (
        "Spacings LeastSquares WeightedLeastSquares CramerVonMises AndersonDarling"
    ),
    "estimators.likelihood.mle": "Mle",
    "estimators.masked_pareto.bayes": "ParetoBayes",
    "estimators.masked_pareto.mle": "ParetoMLE",
    "estimators.poly_weibull.bayes": "PolyWeibullBayes",
    "estimators.poly_weibull.components": "Component Gompertz Lomax Weibull",
    "estimators.poly_weibull.lattice": "Lattice",
    "estimators.poly_weibull.mixture": "Mixture",
    "estimators.poly_weibull.mle": "PolyWeibullMle",
    "estimators.poly_weibull.posterior": "Posterior",
    "estimators.poly_weibull.type2": "PolyWeibullType2",
    "estimators.power_law.methods": "PlpMle PlpCmle PlpJeffreys PlpReference PlpBarLev",
    "fitting.api": "fit",
    "generators.lifetimes.generator": "LifeTesting",
    "generators.masked_pareto": "MaskedPareto",
    "generators.poly_weibull": "PolyWeibull",
    "generators.power_law.generator": "PowerLaw",
    "generators.repairable.generator": "Repairable",
    "plan.exact": "exact",
    "records.history": "EventHistory Windows Maintenance",
    "records.masked_pareto": "ProgressiveTest MaskedParetoData",
    "records.poly_weibull": "Lifetimes LifetimeData",
    "records.power_law": "PowerLawData",
    "reporting": "report",
    "reporting.charts.estimates": "densities zip_plot",
    "reporting.charts.heatmap": "heatmap",
    "reporting.charts.lollipop": "lollipop",
    "reporting.charts.nested_loop": "nested_loop",
    "reporting.charts.scatter": "estimate_against_se method_against_method",
    "reporting.charts.shares": "shares",
    "reporting.charts.sweep": "sweep",
    "reporting.page": "style",
    "runs.merging": "merge status",
    "runs.running": "run",
    "solving": "solve",
    "store.folder": "load",
    "tables": "table",
    "tools.checks": "check",
    "tools.replaying": "replay",
    "tools.starter": "new",
    "tools.summarizing": "summarize",
}
_MODULES = {name: f"simstudy.{home}" for home, names in _HOMES.items() for name in names.split()}
#: The fields that those classes have gained since. They count only where they are set.
_LATER_FIELDS = {
    "Estimate": "limit",
    "EventHistory": "sample samples",
    "Lifetimes": "covariates group_sizes n_above n_below sample samples",
    "ProgressiveTest": "covariates group_sizes n_above n_below sample samples",
    "LifetimeData": "covariates group_sizes n_above n_below own samples widths",
}


def is_simstudys(value: Any) -> bool:
    return (getattr(value, "__module__", None) or "").partition(".")[0] == "simstudy"


def pinned_name(value: Any) -> tuple[str, str]:
    """Return a class's or function's module and name. Ours that are not listed have no home."""
    name = value.__qualname__
    if not is_simstudys(value):
        return value.__module__, name
    return _MODULES.get(name.partition(".")[0], "simstudy"), name


def _pinned_state(value: Any, state: Any) -> Any:
    """Return an object's pickled state without those of its later fields that are not set."""
    kind = type(value)
    if not (is_simstudys(kind) and kind.__name__ in _LATER_FIELDS):
        return state
    later = _LATER_FIELDS[kind.__name__].split()
    unset = {
        x.name for x in fields(kind) if x.name in later and getattr(value, x.name) is x.default
    }
    if isinstance(state, list):  # that of a class with slots
        return [x for field, x in zip(fields(kind), state, strict=True) if field.name not in unset]
    return {name: x for name, x in state.items() if name not in unset}


def pinned_hash(value: object) -> str:
    """Return `joblib.hash`, with the pinned names in the pickle that it digests."""
    from joblib.hashing import NumpyHasher

    class Hasher(NumpyHasher):  # type: ignore[misc]
        def save(self, each: Any) -> None:
            named = isinstance(each, type | FunctionType) and is_simstudys(each)
            if named and id(each) not in self.memo:
                module, name = pinned_name(each)
                self.write(pickle.GLOBAL + f"{module}\n{name}\n".encode())
                self.memoize(each)
            elif isinstance(each, self.np.dtype):
                # joblib takes the default protocol here, which was 4 until Python 3.14.
                self._hash.update(b"_HASHED_DTYPE" + pickle.dumps(each, protocol=4))
            else:
                super().save(each)

        def save_reduce(
            self, build: Any, args: Any, state: Any = None, *more: Any, obj: Any = None
        ) -> None:
            super().save_reduce(build, args, _pinned_state(obj, state), *more, obj=obj)

    return str(Hasher().hash(value))
