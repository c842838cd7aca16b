"""The digests of code that folders of format 1 hold, so that their work can be extended.

Those of users' plug-ins depend on the version of Python, and take in libraries that lie outside
site-packages.
"""

import ast
from collections.abc import Sequence
from pathlib import Path
from types import FunctionType
from typing import Any

from simstudy.study.plugins.fingerprint import ObjectReader, digest, is_users_own
from simstudy.study.plugins.libraries import in_site_packages
from simstudy.study.plugins.pinned_names import is_simstudys
from simstudy.study.plugins.sources import Sources, find_local, own_sources, package_sources, texts
from simstudy.study.plugins.syntax import reached_code

#: Each built-in at its version 1.
_BUILT_IN = {
    "masked_pareto": "c2a23693af389f0e",
    "poly_weibull": "74a9cd59bfbbc181",
    "power_law": "b20379a1529d1946",
    "frailty_dpm": "893351bf03c24a2e",
    "frailty_gamma": "672bdffde58e370d",
    "pareto_bayes": "e152a09e6cf0265b",
    "pareto_mle": "e152a09e6cf0265b",
    "plp_bar_lev": "9fc77d076cd626ed",
    "plp_cmle": "9fc77d076cd626ed",
    "plp_fleet": "21ad430ac045b376",
    "plp_jeffreys": "9fc77d076cd626ed",
    "plp_mle": "9fc77d076cd626ed",
    "plp_reference": "9fc77d076cd626ed",
    "poly_weibull_bayes": "d513cf0c87adc96c",
    "poly_weibull_mle": "d513cf0c87adc96c",
    "poly_weibull_type2": "d513cf0c87adc96c",
}
#: The public classes that have moved, with their modules and names in format 1.
_MOVED = {
    "EventHistory": ("power_law.data", "FailureLog"),
    "PowerLawData": ("power_law.data", "PowerLawData"),
    "ProgressiveTest": ("masked_pareto.data", "ProgressiveTest"),
    "MaskedParetoData": ("masked_pareto.data", "MaskedParetoData"),
    "Lifetimes": ("poly_weibull", "Lifetimes"),
    "LifetimeData": ("poly_weibull", "LifetimeData"),
}


class _Reader(ObjectReader):
    def installed_parts(self, value: FunctionType | type) -> list[Any]:
        if is_simstudys(value) and value.__qualname__ in _MOVED:
            module, name = _MOVED[value.__qualname__]
            return [f"simstudy.generators.{module}", name]
        return super().installed_parts(value)


def of_built_in(name: str) -> str | None:
    return _BUILT_IN.get(name)


def of_local(sources: Sources, module: str, attribute: str, folders: Sequence[Path]) -> str:
    with_libraries = find_local(module, folders, is_library=lambda folder, name: False)
    trees, elsewhere = reached_code({**with_libraries, **sources}, module, attribute)
    others = own_sources(elsewhere, in_site_packages)
    return digest(sorted(map(ast.unparse, trees)) + texts(others))


def of_object(found: object, module: str) -> str:
    code = _Reader(in_site_packages).digest(found)
    if is_users_own(module, in_site_packages):
        return code
    return digest(code, digest(texts(package_sources(module, module.partition(".")[0]))))
