"""With what a run's work was done, and whether the same data would be drawn here."""

import hashlib
import logging
import platform
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from math import ceil
from typing import Any

import numpy as np

from simstudy.engine.plan.manifest import Environment
from simstudy.engine.replication import streams
from simstudy.engine.replication.tasks import Setup
from simstudy.version import VERSION

log = logging.getLogger("simstudy")

REQUIREMENTS = "requirements.txt"
_PACKAGES = "numpy scipy pandas pyarrow joblib hydra-core numba llvmlite sympy"
_SETUPS_TRIED = 5


def provenance() -> dict[str, Any]:
    """Return the manifest's fields that say when, where and with what it was written."""
    return {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "platform": f"{platform.system()} {platform.machine()}",
        "versions": _versions(),
    }


def environment_of(*setups: Setup) -> Environment:
    """Describe this process, with the libraries that these setups' plug-ins import."""
    plugins = {p.name: p for each in setups for p in (each.generator, *each.estimators.values())}
    plugins |= {p.name: p for each in setups[:1] for p in each.measures.values() if p}
    libraries = {name: v for plugin in plugins.values() for name, v in plugin.libraries().items()}
    return Environment(
        platform=provenance()["platform"],
        versions=_versions() | libraries,
        plugin_libraries=sorted(libraries),
        draws=_draws(),
    )


def requirements(environment: Environment) -> str:
    """Return an environment as a file for pip."""
    versions = dict(environment.versions)
    ours, python = versions.pop("simstudy"), versions.pop("python")
    lines = [
        f"# The run was made with simstudy {ours} and Python {python}, on {environment.platform}.",
        "# Install that simstudy together with these.",
        *(f"{name}=={number}" for name, number in sorted(versions.items())),
    ]
    return "\n".join(lines) + "\n"


def warn_of_changes(
    earlier: Sequence[Environment], here: Environment, setups: Sequence[Setup]
) -> None:
    """Say so if these setups may not give here what they gave in the earlier environments."""
    lines = []
    for there in earlier:
        lines.append(_other_draws(there, here, setups))
        for name in sorted(set(here.plugin_libraries) - {"numpy"}):
            if (before := there.versions.get(name)) and before != here.versions[name]:
                lines.append(
                    f"The plug-ins import {name}, which is {here.versions[name]} here and was "
                    f"{before} for the stored work. Their data or results may differ."
                )
    for line in filter(None, dict.fromkeys(lines)):
        log.warning(line)


def _other_draws(there: Environment, here: Environment, setups: Sequence[Setup]) -> str | None:
    old, new = there.versions["numpy"], here.versions["numpy"]
    mend = f"For the same data, install numpy=={old}."
    if old != new and not there.draws:  # format 1 has no record of them
        return f"The stored work was done with NumPy {old}; {new} may draw other data. {mend}"
    changed = [name for name, found in here.draws.items() if there.draws.get(name, found) != found]
    if not changed:
        return None
    opening = f"NumPy {new} draws other values than {old}, which did the stored work,"
    if old == new:  # its samplers call the system's mathematical functions
        opening = f"NumPy draws other values here than where the work was done ({there.platform}),"
        mend = "That may be by rounding alone. For the same bits, use that kind of machine."
    if used := sorted(_methods_used(setups) & set(changed)):
        effect = "The generator uses that, so some data sets differ from that run's."
        return f"{opening} in {' and '.join(used)}. {effect} {mend}"
    if any(analysis.streams for analysis in setups[0].analyses.values()):
        effect = "The results of an estimator that uses that will differ."
        return f"{opening} in {' and '.join(changed)}. {effect} {mend}"
    log.info("%s in %s. The generator was not seen to use that.", opening, ", ".join(changed))
    return None


def _methods_used(setups: Sequence[Setup]) -> set[str]:
    with streams.recording() as used:
        for setup in setups[:: ceil(len(setups) / _SETUPS_TRIED)]:
            setup.draw((0, 1), size=1).datasets((0, 1))
    return used


@cache
def _versions() -> dict[str, str]:
    ours = {"simstudy": VERSION, "python": platform.python_version()}
    return ours | {package: version(package) for package in _PACKAGES.split()}


@cache
def _draws() -> dict[str, str]:
    """Digest many draws of each of NumPy's samplers.

    A change to a rejection sampler may show only once in 10,000 draws, and only for large means.
    """
    found = {}
    for names, arguments in _samplers():
        for name in names.split():
            rng = streams.Streams(0, 0).batch(0)
            drawn = np.ascontiguousarray(getattr(rng, name)(*arguments))
            found[name] = hashlib.sha256(drawn.data).hexdigest()[:8]
    return found


def _samplers() -> Iterable[tuple[str, tuple[Any, ...]]]:
    few, many = 1000, 40_000
    shapes, counts = np.geomspace(0.05, 200, few), np.geomspace(1, 1e5, many).astype(np.int64)
    probabilities = np.resize(np.linspace(0.01, 0.99, 101), many)
    return [
        ("random standard_normal standard_exponential standard_cauchy permutation", (10 * few,)),
        ("exponential standard_gamma chisquare standard_t weibull pareto power", (shapes,)),
        ("rayleigh", (shapes,)),
        ("normal lognormal logistic laplace gumbel vonmises", (0.5, shapes / 50)),
        ("gamma beta f wald noncentral_chisquare", (shapes, shapes[::-1])),
        ("noncentral_f", (shapes, 5, 2)),
        ("uniform", (0, shapes)),
        ("triangular", (0, shapes / 3, shapes)),
        ("integers poisson", (counts[::4],)),
        ("binomial", (counts, probabilities)),
        ("multinomial", (counts[::2], [0.1, 0.3, 0.6])),
        ("negative_binomial", (shapes, probabilities[:few])),
        ("geometric logseries", (probabilities[:few],)),
        ("hypergeometric", (counts[::10], counts[::10], counts[::10])),
        ("multivariate_hypergeometric", ([30, 300, 3000], 500, few)),
        ("zipf", (1.5 + shapes,)),
        ("dirichlet", ([0.05, 1, 7], few)),
        ("choice", (few, 100, False, shapes / shapes.sum())),
    ]
