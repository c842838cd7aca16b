"""Monte Carlo simulation studies for reliability statistics."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simstudy.contract import Batch as Batch
    from simstudy.contract import Estimate as Estimate
    from simstudy.contract import Settings as Settings
    from simstudy.errors import InputError as InputError

__version__ = "0.1.0"

# Imported on first use, so that workers and `simstudy --help` load only what they need.
_HOMES = {
    "Batch": "contract",
    "Estimate": "contract",
    "Settings": "contract",
    "InputError": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'simstudy' has no attribute '{name}'")
    return getattr(import_module(f"simstudy.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
