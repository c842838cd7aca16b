"""What is printed when results are ready: the table, what went wrong, and where they are."""

import shlex
from typing import TYPE_CHECKING

from simstudy.store import load, read_manifest
from simstudy.tables import overview

if TYPE_CHECKING:
    import pandas as pd

_REASONS_SHOWN = 12


def print_results(summary: "pd.DataFrame") -> None:
    folder = summary.attrs["output_dir"]
    print(overview(summary).rstrip("\n"))
    if len(failures := load(folder, "failures")):
        print(f"\n{_failures(failures, folder)}")
    print(f"\nResults are in {folder}")


def _failures(failures: "pd.DataFrame", folder: str) -> str:
    lines = ["Failures and warnings, each with the command that replays an example:"]
    groups = list(failures.groupby(["estimator", "kind", "reason"], sort=False))
    groups.sort(key=lambda group: (group[0][1] != "error", -group[1]["count"].sum()))
    gathered = read_manifest(folder)["kind"] == "gathered"
    for (estimator, kind, reason), rows in groups[:_REASONS_SHOWN]:
        totals = rows.groupby("parameter", sort=False)["count"].sum()
        counts = [f"{n:,} x {name}".removesuffix(" ") for name, n in totals.items()]
        listed = ", ".join(counts[:4]) + ", ..." * (len(counts) > 4)
        first = rows.iloc[0]
        place = f"{folder}/{first['job']}" if gathered else folder
        replay = shlex.join(
            ["simstudy", "replay", place, first["scenario"], str(first["replications"][0])]
        )
        lines += [f"  {estimator}, {kind}: {reason} ({listed})", f"    {replay}"]
    if len(groups) > _REASONS_SHOWN:
        lines.append(f"  and {len(groups) - _REASONS_SHOWN} more reasons, in failures.parquet")
    return "\n".join(lines)
