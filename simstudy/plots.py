"""Plots of a study's results, with their Monte Carlo uncertainty.

`panels` makes a whole figure. Each other function draws on matplotlib axes and returns them. They
share these arguments:

results
    A summary or a results folder. `zip_plot`, `densities`, `estimate_against_se` and
    `method_against_method` need ``keep_estimates=true``.
parameter, scenario, estimator
    Which one to draw; needed only if there are several.
where
    Name -> the value, or the values, to keep, as in `simstudy.table`.
target
    The reference value. By default 0 for a bias, 1 for a ratio, the level for coverage, and
    1 - level for a rejection rate.
ax
    The axes to draw on; by default those of a new pyplot figure.

Figures that are made and saved inside ``with style():`` look like the report's, and their PDFs
have TrueType fonts::

    with plots.style():
        plots.lollipop("results/my-run", "coverage", "beta_1").figure.savefig("coverage.pdf")
"""

from simstudy.reporting.charts.arranging import panels
from simstudy.reporting.charts.estimates import densities, zip_plot
from simstudy.reporting.charts.heatmap import heatmap
from simstudy.reporting.charts.lollipop import lollipop
from simstudy.reporting.charts.nested_loop import nested_loop
from simstudy.reporting.charts.scatter import estimate_against_se, method_against_method
from simstudy.reporting.charts.shares import shares
from simstudy.reporting.charts.style import style
from simstudy.reporting.charts.sweep import sweep

__all__ = [
    "densities",
    "estimate_against_se",
    "heatmap",
    "lollipop",
    "method_against_method",
    "nested_loop",
    "panels",
    "shares",
    "style",
    "sweep",
    "zip_plot",
]
