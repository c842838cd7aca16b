"""What the process that `tests.forking` forks from has already done."""

import gc
from importlib import import_module

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins

from simstudy.study.plugins.libraries import versions

MODULES = """
    filelock joblib pyarrow.dataset rich.progress scipy.optimize scipy.stats
    simstudy.cli.run simstudy.fitting simstudy.reporting.pages.highlights simstudy.tools.summarizing
    simstudy.estimators.power_law simstudy.generators.power_law
"""

gc.disable()
for name in MODULES.split():
    import_module(name)
# Each of these is slow only the first time.
Plugins.instance()
OverridesParser.create().parse_overrides(["++a.b=1", "c='text'", "d=[e,1e3]", "f=1,2"])
versions(["numpy", "scipy", "pydantic"])
gc.freeze()
gc.enable()
