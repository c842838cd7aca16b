"""Monte Carlo simulation studies for reliability statistics."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simstudy.version import VERSION

if TYPE_CHECKING:
    from simstudy.contract import Batch as Batch
    from simstudy.contract import Choice as Choice
    from simstudy.contract import Estimate as Estimate
    from simstudy.contract import PValue as PValue
    from simstudy.contract import Settings as Settings
    from simstudy.contract import Value as Value
    from simstudy.data.records.history import EventHistory as EventHistory
    from simstudy.data.records.life_test import LifeTest as LifeTest
    from simstudy.engine.plan.exact import exact as exact
    from simstudy.engine.runs.merging import merge as merge
    from simstudy.engine.runs.merging import status as status
    from simstudy.engine.runs.running import run as run
    from simstudy.engine.store import load as load
    from simstudy.errors import InputError as InputError
    from simstudy.errors import RunError as RunError
    from simstudy.fitting import fit as fit
    from simstudy.reporting.charts.files import plot as plot
    from simstudy.reporting.compare import compare as compare
    from simstudy.reporting.findings import findings as findings
    from simstudy.reporting.methods import methods as methods
    from simstudy.reporting.pages.report import report as report
    from simstudy.reporting.tables import table as table
    from simstudy.study.plugins.handles import estimator as estimator
    from simstudy.tools.audit import reproduce as reproduce
    from simstudy.tools.checks import check as check
    from simstudy.tools.drawing import draw as draw
    from simstudy.tools.replaying import replay as replay
    from simstudy.tools.solve import solve as solve
    from simstudy.tools.starter import new as new
    from simstudy.tools.summarizing import summarize as summarize
    from simstudy.tools.verifying import verify as verify

__version__ = VERSION

# Imported on first use, so that workers and `simstudy --help` load only what they need.
_HOMES = {
    "Batch": "contract",
    "Choice": "contract",
    "Estimate": "contract",
    "EventHistory": "data.records.history",
    "InputError": "errors",
    "LifeTest": "data.records.life_test",
    "PValue": "contract",
    "RunError": "errors",
    "Settings": "contract",
    "Value": "contract",
    "check": "tools.checks",
    "compare": "reporting.compare",
    "draw": "tools.drawing",
    "estimator": "study.plugins.handles",
    "exact": "engine.plan.exact",
    "findings": "reporting.findings",
    "fit": "fitting",
    "load": "engine.store",
    "merge": "engine.runs.merging",
    "methods": "reporting.methods",
    "new": "tools.starter",
    "plot": "reporting.charts.files",
    "replay": "tools.replaying",
    "report": "reporting.pages.report",
    "reproduce": "tools.audit",
    "run": "engine.runs.running",
    "solve": "tools.solve",
    "status": "engine.runs.merging",
    "summarize": "tools.summarizing",
    "table": "reporting.tables",
    "verify": "tools.verifying",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'simstudy' has no attribute '{name}'")
    return getattr(import_module(f"simstudy.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
