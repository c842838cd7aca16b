"""What a fit comes to, in a few sentences; and the models side by side."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simstudy.contract import at_time
from simstudy.fitting.formats import CRITERIA, PHRASES, lines
from simstudy.fitting.results import CHECKS, DataAnalysis
from simstudy.reporting.tables.digits import plain
from simstudy.text import joined

#: Models whose AICs lie closer than this have like support (Burnham and Anderson, 2002).
_ALIKE_IN_AIC = 2
#: The criteria in the table of the models, and its heading for their tests.
COMPARED = ("log_likelihood", "aic", "delta_aic")
P_OF_FIT = "p of its fit"
_MOST_TOLD, _MOST_COMPARED = 3, 4
#: Estimates differ to speak of if they span this share of the least.
_NOTABLE_SPAN = 0.1


@dataclass(frozen=True)
class Answer:
    """A fit's main results. ``table`` is that of the analysis, with any calibration."""

    analysis: DataAnalysis
    table: pd.DataFrame

    @cached_property
    def _rows(self) -> dict[str, dict[str, Any]]:
        """Estimator -> name, with any time -> its row."""
        found: dict[str, dict[str, Any]] = {}
        for row in self.table.itertuples():
            at: Any = row.at
            name = str(row.parameter) if math.isnan(at) else at_time(str(row.parameter), at)
            found.setdefault(str(row.estimator), {})[name] = row
        return found

    @cached_property
    def models(self) -> list[str]:
        """Those that were ranked, the best first."""
        return [name for name, rows in self._rows.items() if "delta_aic" in rows]

    @cached_property
    def estimands(self) -> list[str]:
        """What was asked for beyond the first model's parameters, and so is the same in any."""
        first = self.analysis.methods[0]
        model = first.settled(self.analysis.fits[first.name]).model(self.analysis.observed)
        names = (x for x in self._rows[first.name] if not CRITERIA.fullmatch(x) and x != "model")
        if not (model and hasattr(first.plugin.target, "estimands")):
            return [name for name in names if "@" in name]
        own = {self.analysis.observed.rename(name) for name in model.parameters}
        return [name for name in names if name not in own]

    def sentences(self) -> list[str]:
        return list(filter(None, [self._estimates(), self.verdict()]))

    def _estimates(self) -> str:
        first, limits = self.analysis.methods[0].name, f"{100 * self.analysis.level:g}% limits"
        rows = self._rows[first]
        names = self.estimands or [name for name in rows if not CRITERIA.fullmatch(name)]
        parts = []
        for name in [each for each in names if math.isfinite(rows[each].estimate)][:_MOST_TOLD]:
            row = rows[name]
            parts.append(f"{spoken(name)} is {rounded(row.estimate)}")
            if interval := _interval(row):
                parts[-1] += f" ({limits} {interval})" if len(parts) == 1 else f" ({interval})"
        return f"By {first}, {joined(parts)}." if parts else ""

    def verdict(self) -> str:
        """Say which model the data favour, if they favour any."""
        # Each estimator's models are ranked among themselves.
        own = [x for x in self.models if x.partition("/")[0] == self.models[0].partition("/")[0]]
        excess = {name: self._rows[name]["delta_aic"].estimate for name in own}
        excess = {name: each for name, each in excess.items() if not math.isnan(each)}
        if len(excess) < 2:
            return ""
        (best, _), (second, gap), *_ = excess.items()
        alike = [name for name, each in excess.items() if each < _ALIKE_IN_AIC]
        if len(alike) == 1:
            rival = f"the AIC of {_law(second)}, the next, is {gap:.1f} higher"
            return f"The data favour {_law(best)}: {rival}."
        text = (
            f"The data cannot tell {joined(list(map(_law, alike)))} apart: their AICs lie within "
        )
        text += f"{excess[alike[-1]]:.2f}."
        return " ".join([text, *list(self._disagreements(alike))[:1]])

    def _disagreements(self, models: list[str]) -> Iterator[str]:
        for name in self.estimands:
            values = [
                self._rows[each][name].estimate for each in models if name in self._rows[each]
            ]
            values = [each for each in values if math.isfinite(each)]
            if values and max(values) - min(values) > _NOTABLE_SPAN * min(map(abs, values)):
                ends = f"{rounded(min(values))} to {rounded(max(values))}"
                yield f"Yet among them {spoken(name)} runs from {ends}."

    def comparison(self) -> list[list[str]]:
        """Return the headings and rows of a table of the ranked models; none if there are none."""
        names = self.estimands[:_MOST_COMPARED]
        printed = {(line.estimator, line.parameter): line.numbers[0] for line in lines(self.table)}
        tests = self.analysis.tests
        table = [["Model", *(PHRASES[key] for key in COMPARED), P_OF_FIT, *map(spoken, names)]]
        for model in self.models:
            test, rows = tests.get(f"anderson_darling_{_law(model)}"), self._rows[model]
            table.append([model, *(printed.get((model, key), "") for key in COMPARED)])
            table[-1].append(test.shown_p if test else "")
            table[-1] += [_cell(rows[name]) if name in rows else "" for name in names]
        columns = [column for column in zip(*table, strict=True) if any(column[1:])]
        return [list(row) for row in zip(*columns, strict=True)]

    @cached_property
    def caveats(self) -> list[str]:
        """Each note that any estimate has, once."""
        found = (
            reason
            for estimator, results in self.analysis.estimates.items()
            for name, result in results.items()
            if name != "delta_aic" and (estimator != CHECKS or "@" in name)
            for reason, applies in (result.expanded().notes or {}).items()
            if np.any(applies)
        )
        return list(dict.fromkeys(found))


def spoken(name: str) -> str:
    """Name a quantity as an engineer would.

    >>> spoken("quantile@0.1"), spoken("reliability@500"), spoken("shape")
    ('B10', 'reliability at 500', 'shape')
    """
    quantity, _, argument = name.rpartition("@")
    if quantity == "quantile":
        return f"B{100 * float(argument):.10g}"
    return f"{quantity.replace('_', ' ')} at {argument}" if quantity else name


def rounded(number: float) -> str:
    return f"{number:,.0f}" if 1000 <= abs(number) < 1e9 else plain(number, 4)


def _interval(row: Any) -> str:
    known = not (math.isnan(row.lower) or math.isnan(row.upper))
    return f"{rounded(row.lower)} to {rounded(row.upper)}" if known else ""


def _cell(row: Any) -> str:
    if math.isnan(row.estimate):
        return ""
    return rounded(row.estimate) + (f" ({interval})" if (interval := _interval(row)) else "")


def _law(model: str) -> str:
    return model.partition("/")[2] or model
