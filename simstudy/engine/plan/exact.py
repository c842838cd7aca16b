"""What an estimator knows without simulating: its measures' true values, and its tails."""

import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import inf, isnan
from typing import TYPE_CHECKING, Any

from simstudy.errors import PluginError
from simstudy.study import Scenario, Study, StudySource, load_study

if TYPE_CHECKING:
    import pandas as pd


def exact(study: StudySource, *, overrides: Mapping[str, Any] | None = None) -> "pd.DataFrame":
    """Return a study's exact performance, without simulating.

    The columns are ``scenario, estimator, parameter, measure, exact``. A measure has a row only
    where its true value is known; that value may be infinite.
    """
    import pandas as pd

    loaded = load_study(study, overrides)
    rows = [
        (scenario.name, label, parameter, measure, value)
        for scenario in loaded.scenarios
        for label in scenario.estimators
        for parameter, measures in exact_values(loaded, scenario, label).items()
        for measure, value in measures.items()
    ]
    frame = pd.DataFrame(rows, columns=["scenario", "estimator", "parameter", "measure", "exact"])
    return frame.astype({"exact": "float64"})


def exact_values(study: Study, scenario: Scenario, label: str) -> dict[str, dict[str, float]]:
    """Return parameter -> measure -> value."""
    known = getattr(scenario.estimators[label].target, "exact", None)
    with _blaming(label, "exact"):
        found = known(scenario.generator, study.level) if known else {}
        return {
            name: {measure: float(value) for measure, value in values.items() if not isnan(value)}
            for name, values in found.items()
        }


def tail_indices(scenario: Scenario, label: str) -> dict[str, dict[float, float]]:
    """Return parameter -> tail index -> its probability."""
    known = getattr(scenario.estimators[label].target, "tail_indices", None)
    with _blaming(label, "tail_indices"):
        found = {
            str(name): {float(index): float(probability) for index, probability in law.items()}
            for name, law in (known(scenario.generator) if known else {}).items()
        }
    for name, law in found.items():
        if not all(0 < index < inf and 0 <= probability <= 1 for index, probability in law.items()):
            raise PluginError(
                f"`tail_indices` of '{label}' gave {law} for '{name}'. It should map finite tail "
                "indices above 0 to probabilities from 0 to 1."
            )
    return found


@contextmanager
def _blaming(label: str, method: str) -> Iterator[None]:
    try:
        yield
    except Exception:
        raise PluginError(f"'{label}' raised in `{method}`:\n\n{traceback.format_exc()}") from None
