"""Write the study that asks how the estimators do on data like the user's."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from simstudy.errors import InputError
from simstudy.fitting.methods import Method
from simstudy.fitting.mirroring import cannot_mirror
from simstudy.fitting.results import DataAnalysis
from simstudy.study import load_study
from simstudy.study.yaml_files import MAX_BYTES, parse_yaml

OPENING = "# The fitted values of"

_WORD = re.compile(r"(?!(null|true|false|yes|no|on|off)$)[a-z_][\w:]*", re.IGNORECASE | re.ASCII)
# A study of a table with more rows than these gets fewer replications, so that it stays short.
_LONG_TABLE, _VERY_LONG_TABLE = 5000, 50_000
# An estimator that takes slices of at least this many data sets is a quick one.
_QUICK_SLICE = 1000


class _Dumper(yaml.SafeDumper):
    """Lists on one line, and quotes around all text that could be read as something else."""

    def represent_data(self, data: Any) -> Any:
        if isinstance(data, str):
            style = None if _WORD.fullmatch(data) else '"'
            # Hydra would take ${...} in a label for an interpolation.
            return self.represent_scalar("tag:yaml.org,2002:str", data.replace("${", r"\${"), style)
        if isinstance(data, list | tuple):
            return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=True)
        return super().represent_data(data)

    def ignore_aliases(self, data: Any) -> bool:
        return True


def study_text(analysis: DataAnalysis, settings: Mapping[str, Any], path: Path) -> str:
    """Return a study file at the fitted values, checked as ``simstudy run`` would check it."""
    # Samples that stand for levels have nothing separate, and the causes follow the generator's.
    levels = "samples" in settings and not analysis.observed.dataset.samples
    estimators = (_estimator(each, analysis.methods[0], levels) for each in analysis.methods)
    study = {
        "aims": f"How well do the estimators work on data like {analysis.name}?",
        "generator": {"name": analysis.methods[0].adapter.generator, **settings},
        "estimators": dict(estimators),
        "replications": _replications(analysis),
        "seed": 1,
        "level": analysis.level,
    }
    text = f"{OPENING} {analysis.observed.summary}.\n"
    text += yaml.dump(study, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)
    try:
        if len(text.encode()) > MAX_BYTES:
            raise InputError(f"it would be larger than the limit of {MAX_BYTES / 1e6:g} MB.")
        load_study(parse_yaml(text, str(path)))
    except InputError as error:
        raise cannot_mirror(error) from None
    return text


def _estimator(method: Method, first: Method, levels: bool) -> tuple[str, dict[str, Any]]:
    # A log's forecast has no true value in a study, and a life test's is among the estimands.
    settings = {key: value for key, value in method.settings.items() if key != "window"}
    if levels:
        settings.pop("separate", None)
    shared = first.adapter.general and method.adapter.general
    if shared and settings.get("estimands") == first.plugin.settings.get("estimands"):
        settings.pop("estimands", None)  # They are the generator's, with those of --at.
    return re.sub("[:./ ]", "_", method.name), {"name": method.plugin.name, **settings}


def _replications(analysis: DataAnalysis) -> int:
    """Return fewer for long tables, and for estimators so slow that they take small slices."""
    plugins = [method.plugin for method in analysis.methods]
    slices = min(getattr(plugin.target, "slice_size", None) or math.inf for plugin in plugins)
    rows = analysis.observed.size
    if slices == 1 or rows > _VERY_LONG_TABLE:
        return 200
    quick = (
        slices >= _QUICK_SLICE and rows <= _LONG_TABLE and all(plugin.batched for plugin in plugins)
    )
    return 10_000 if quick else 1000
