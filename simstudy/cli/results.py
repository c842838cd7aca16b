"""What is printed when results are ready."""

from typing import TYPE_CHECKING

from simstudy.tables import overview

if TYPE_CHECKING:
    import pandas as pd


def print_results(summary: "pd.DataFrame") -> None:
    print(f"{overview(summary)}\nResults are in {summary.attrs['output_dir']}")
