"""Which figures of one study miss their target, or beat another's, beyond Monte Carlo error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from simstudy.reporting import significance
from simstudy.reporting.factors import scenario_names
from simstudy.reporting.pairwise import ranks
from simstudy.reporting.pairwise.references import against_reference
from simstudy.reporting.source import SummarySource

#: A bias matters from this share of the truth on, or of the errors' standard deviation.
_OF_TRUTH, _OF_SD = 0.05, 0.2
#: A bias below this share of the truth is rounding error, however small its MCSE.
_ROUNDING = 1e-12
#: A rate of misses or of false rejections matters if it is off by this share of itself. This
#: is the liberal criterion of robustness of Bradley (1978).
_OF_RATE = 0.5
_FIGURES = ("truth", "value", "mcse", "exact", "n_used", "n_failed", "heavy_tail")


@dataclass(frozen=True)
class Verdicts:
    """The rows on which findings may rest, by topic.

    Those with a target are ``clear`` of it or not, and have an ``excess`` over it, in units of what
    begins to matter. The pairs are as `against_reference` gives them.
    """

    source: SummarySource

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The summary without its settings. ``place`` is the scenario's name among the factors."""
        summary = self.source.summary
        return summary.filter([*self.source.keys, *_FIGURES]).assign(place=scenario_names(summary))

    @property
    def level(self) -> float:
        return float(self.source.manifest.get("level") or np.nan)

    def rows(self, measure: str) -> pd.DataFrame:
        return self.summary[self.summary["measure"] == measure]

    def sound(self, measure: str) -> pd.DataFrame:
        """Return the rows of a measure whose MCSE can be trusted."""
        rows = self.rows(measure)
        finite = np.isfinite(rows["value"]) & np.isfinite(rows["mcse"])
        sound: pd.Series[bool] = finite & ~rows["heavy_tail"] & (rows["n_used"] > 1)
        return rows[sound]

    @cached_property
    def bias(self) -> pd.DataFrame:
        """With the ``relative`` bias, where there is one true value and it is not 0."""
        rows, keys = self.sound("bias"), ["place", "estimator", "parameter"]
        # Where the variance may be infinite, a bias has no Monte Carlo error to go by either.
        heavy = rows[keys].merge(self.rows("mse"), how="left", on=keys)["heavy_tail"].eq(True)
        rows = rows[~heavy.to_numpy()]
        n = rows["n_used"]
        # The root of the errors' kurtosis, which is in the MCSE of their SD, bounds their skewness.
        sd = rows[keys].merge(self.rows("empirical_se"), how="left", on=keys)
        skewness = np.fmax(
            2 * np.sqrt(sd["n_used"]) * sd["mcse"] / sd["value"], significance.SKEWNESS
        )
        p = significance.mean_p_value(rows["value"], rows["mcse"], n, skewness.to_numpy())
        relative = rows["value"] / rows["truth"].abs().where(rows["truth"] != 0)
        of_sd = (rows["value"] / (rows["mcse"] * np.sqrt(n))).abs()
        return rows.assign(
            relative=relative,
            clear=(p < significance.TOPIC_RATE / max(len(rows), 1)) & ~(relative.abs() < _ROUNDING),
            excess=np.sign(rows["value"]) * np.fmax(of_sd / _OF_SD, relative.abs() / _OF_TRUTH),
        )

    @cached_property
    def coverage(self) -> pd.DataFrame:
        """The excess is that of the misses."""
        rows = self.sound("coverage")
        return self._of_rates(rows, 1 - rows["value"], significance.TOPIC_RATE)

    @cached_property
    def size(self) -> pd.DataFrame:
        """The rejection rates of null values that are true."""
        rows = self._rejections[np.isfinite(self._rejections["ideal"])]
        return self._of_rates(rows, rows["value"], significance.TOPIC_RATE / 2)

    @cached_property
    def power(self) -> pd.DataFrame:
        """Those of null values that are false."""
        return self._rejections[self._rejections["ideal"] == np.inf]

    @cached_property
    def bare_rejections(self) -> pd.DataFrame:
        """Those of p-values, of which nothing says whether the hypothesis holds."""
        return self._rejections[self._rejections["ideal"].isna()]

    @cached_property
    def mse_pairs(self) -> pd.DataFrame:
        return against_reference(self.source, self.sound("mse"), significance.TOPIC_RATE)

    @cached_property
    def power_pairs(self) -> pd.DataFrame:
        """A test whose size is too large takes no part."""
        keys = ["estimator", "parameter"]
        liberal = self.size[self.size["clear"] & (self.size["excess"] >= 1)]
        unfair = pd.MultiIndex.from_frame(self.power[keys]).isin(
            pd.MultiIndex.from_frame(liberal[keys])
        )
        return against_reference(self.source, self.power[~unfair], significance.TOPIC_RATE / 4)

    @cached_property
    def rejection_pairs(self) -> pd.DataFrame:
        return against_reference(self.source, self.bare_rejections, significance.TOPIC_RATE / 4)

    @cached_property
    def _rejections(self) -> pd.DataFrame:
        rows = self.sound("rejection_rate")
        return rows.assign(ideal=ranks.ideals(self.source, rows) if len(rows) else np.nan)

    def _of_rates(
        self, rows: pd.DataFrame, rate: "pd.Series[float]", error_rate: float
    ) -> pd.DataFrame:
        nominal = 1 - self.level
        p = significance.binomial_p_value(rate, rows["n_used"], nominal)
        excess = (rate / nominal - 1).round(9) / _OF_RATE
        return rows.assign(clear=p < error_rate / max(len(rows), 1), excess=excess)
