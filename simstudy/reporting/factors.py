"""Find the factors of a study's design in its summary."""

from math import prod

import pandas as pd

from simstudy.reporting.columns import distinct, with_informative
from simstudy.reporting.source import SummarySource

#: The factor made of the study's named scenarios, where a grid is crossed with them.
NAMED = "scenario"


def scenario_names(summary: pd.DataFrame) -> "pd.Series[str]":
    """Name each row's scenario, with its job where the name alone is ambiguous."""
    if "job" in summary and summary.groupby("scenario")["job"].nunique().max() > 1:
        alone = summary["scenario"].nunique() == 1
        return summary["job"] if alone else summary["job"] + "/" + summary["scenario"]
    return summary["scenario"]


def factors(source: SummarySource) -> pd.DataFrame:
    """Return a row per scenario, indexed by its name, and a column per factor.

    Settings that change together, as in a list of named scenarios, count as the one factor
    "scenario": a plot against any one of them would credit it with the others' effects.
    """
    summary = source.summary
    names = scenario_names(summary)
    first = ~names.duplicated()
    design = summary[first].set_index(pd.Index(names[first].tolist()))
    settings = [name for name in source.settings if design[name].nunique(dropna=False) > 1]

    # A grid writes its settings into the names: A/frailty.variance=0.5/systems=10.
    paths = "/" + design["scenario"]
    on_grid = [name for name in settings if paths.str.contains(f"/{name}=", regex=False).all()]
    prefixes = tuple(f"{name}=" for name in on_grid)
    design[NAMED] = [
        "/".join(part for part in name.split("/") if not part.startswith(prefixes))
        for name in design["scenario"]
    ]
    others = [name for name in settings if name not in on_grid]
    combinations = prod(design[name].nunique(dropna=False) for name in others)
    crossed = combinations == distinct(design, others)
    preferred = [*others, *on_grid, NAMED] if crossed else [NAMED, *on_grid]
    candidates = [name for name in [*preferred, *others, "job"] if name in design]
    return design[with_informative(design, [], candidates) or [NAMED]]
