"""The settings that vary, as columns of the summary."""

import json
from collections.abc import Mapping
from typing import Any

from simstudy.engine.plan.manifest import Manifest
from simstudy.measures.summary import RESERVED


def varying_columns(settings: Mapping[Any, Mapping[str, Any]]) -> dict[str, dict[Any, Any]]:
    """Return column -> row label -> value, for the settings that differ between the rows."""
    columns = {}
    for key in dict.fromkeys(key for each in settings.values() for key in each):
        values = {label: each.get(key) for label, each in settings.items()}
        if len({json.dumps(value) for value in values.values()}) < 2:
            continue
        columns[f"generator.{key}" if key in RESERVED else key] = _of_one_kind(values)
    return columns


def swept_columns(manifest: Manifest) -> dict[str, dict[str, Any]]:
    """Return column -> estimator -> value, for the estimators' settings in the grid."""
    points = {label: record.swept for label, record in manifest.estimators.items()}
    return {
        key: _of_one_kind({label: point.get(key) for label, point in points.items()})
        for key in dict.fromkeys(key for point in points.values() for key in point)
    }


def _of_one_kind(values: dict[Any, Any]) -> dict[Any, Any]:
    kinds = {type(value) for value in values.values() if value is not None}
    if kinds <= {int, float} or kinds in ({str}, {bool}):
        return values
    return {label: _as_text(value) for label, value in values.items()}  # text can be grouped by


def _as_text(value: Any) -> str | None:
    return (
        value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    )
