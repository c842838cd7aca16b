"""Find the factors of a study's design in its summary."""

from collections.abc import Iterable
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


def grid_settings(rows: pd.DataFrame, settings: Iterable[str]) -> list[str]:
    """Return those that a grid has written into the names, as in A/systems=10, in its order."""
    paths = [f"/{name}" for name in rows["scenario"].unique()]
    found = [name for name in settings if all(f"/{name}=" in path for path in paths)]
    return sorted(found, key=lambda name: paths[0].index(f"/{name}="))


def stems(scenarios: "pd.Series[str]", on_grid: Iterable[str]) -> "pd.Series[str]":
    """Return the scenarios' names without those settings."""
    prefixes = tuple(f"{name}=" for name in on_grid)
    bare = {
        name: "/".join(part for part in name.split("/") if not part.startswith(prefixes))
        for name in scenarios.unique()
    }
    return scenarios.map(bare)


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

    on_grid = grid_settings(design, settings)
    design[NAMED] = stems(design["scenario"], on_grid)
    mixed = tuple(f"{name}." for name, members in source.sets.items() if not members)
    others = [name for name in settings if name not in on_grid and not name.startswith(mixed)]
    combinations = prod(design[name].nunique(dropna=False) for name in others)
    crossed = combinations == distinct(design, others)
    preferred = [*others, *on_grid, NAMED] if crossed else [NAMED, *on_grid]
    candidates = [name for name in [*preferred, *others, "job"] if name in design]
    return design[with_informative(design, [], candidates) or [NAMED]]
