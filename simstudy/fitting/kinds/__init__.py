"""The kinds of data set that can be read from a table. A new model adds a module with a `Kind`."""

import pkgutil
from importlib import import_module

from simstudy.fitting.kinds.kind import Kind
from simstudy.fitting.kinds.repairable import REPAIRABLE

_MODULES = [import_module(found.name) for found in pkgutil.iter_modules(__path__, f"{__name__}.")]
KINDS = tuple(each for module in _MODULES for each in vars(module).values() if type(each) is Kind)

__all__ = ["KINDS", "REPAIRABLE"]
