"""Tell a caller who gets a data frame, and no table with footnotes, that fits failed."""

import logging
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("simstudy")

_MOST_NAMED = 5


def warn_of_failures(summary: "pd.DataFrame") -> None:
    """Log each estimator's worst failure rate, if any fit failed."""
    failed = summary[(summary["measure"] == "failure_rate") & (summary["value"] > 0)]
    if failed.empty:
        return
    worst = failed.sort_values("value", ascending=False, kind="stable").drop_duplicates("estimator")
    several = summary["scenario"].nunique() > 1
    cases = [
        f"{row['estimator']} in {100 * row['value']:.3g}% of the replications"
        + f" of scenario {row['scenario']}, its worst" * several
        for row in worst.head(_MOST_NAMED).to_dict("records")
    ]
    more = [f"and {len(worst) - _MOST_NAMED} more"] * (len(worst) > _MOST_NAMED)
    log.warning(
        "Fits failed, and the measures leave them out: %s. "
        "simstudy.load(%r, 'failures') gives the reasons.",
        "; ".join(cases + more),
        summary.attrs["output_dir"],
    )
