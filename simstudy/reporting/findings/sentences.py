"""What a study found, in a few sentences, the weightiest first."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.reporting.columns import is_numeric, label
from simstudy.reporting.factors import factors
from simstudy.reporting.findings.verdicts import Verdicts
from simstudy.reporting.pairwise.references import MANY_FAILURES
from simstudy.reporting.tables.digits import percent, plain, printed
from simstudy.reporting.tables.sheet import Spelling
from simstudy.text import counted, joined

MOST_SENTENCES = 5
#: The order of the sentences.
OFTEN_FAILS, FIRST_LEAD, FAULT, FURTHER_LEAD, SLIGHT, CAVEAT, NOTHING_FOUND = range(7)
_HIGH_FAILURE_RATE = 0.05
#: A lead matters from this on: 5% in MSE, or 2 points in a rejection rate.
_MARGINS = {"mse": np.log(1.05), "rejection_rate": 0.02}
_MOST_NAMED = 3
_LONGEST_REASON = 80  # characters


class Finding(NamedTuple):
    """One sentence. If it is ``tested``, it is a claim beyond Monte Carlo error.

    A picture of it shows the ``measure`` for the ``parameter``; ``place`` is its worst scenario.
    """

    topic: str
    text: str
    weight: int
    tested: bool = True
    measure: str | None = None
    parameter: str | None = None
    place: str | None = None


class _Lead(NamedTuple):
    """One estimator ahead of another, for one parameter. ``gains`` has its rows, signed its way."""

    better: str
    worse: str
    gains: pd.DataFrame

    @property
    def clear(self) -> "pd.Series[float]":
        return self.gains["loss"].astype(float)[self.gains["clear"].astype(bool)]

    @property
    def score(self) -> float:
        """The scenarios won less those lost, or a half for a lead on average alone."""
        on_average = self.gains["clear_on_average"].iloc[0] and self.gains["loss"].mean() > 0
        return float(np.sign(self.clear).sum() or 0.5 * (on_average or (self.clear > 0).any()))


@dataclass(frozen=True)
class Writer:
    """Puts a study's verdicts into the words of one format."""

    verdicts: Verdicts
    spell: Spelling

    def findings(self) -> list[Finding]:
        """Return all that can be said, of which the first `MOST_SENTENCES` are."""
        found = [
            *self._failures(),
            *self._leads(self.verdicts.mse_pairs, "a lower MSE", "a higher one"),
        ]
        found += [*self._coverage(), *self._size(), *self._bias()]
        found += self._leads(self.verdicts.power_pairs, "more power", "less")
        found += self._leads(
            self.verdicts.rejection_pairs, "a higher rejection rate", "a lower one"
        )
        return sorted([*found, *self._heavy_tails()], key=lambda each: each.weight)

    def _failures(self) -> Iterator[Finding]:
        rows = self.verdicts.rows("failure_rate")
        many = rows[rows["value"] >= MANY_FAILURES]
        if many.empty:
            return
        worst = many.iloc[many["value"].argmax()]
        its = rows[rows["estimator"] == worst["estimator"]]
        own = its[its["value"] >= MANY_FAILURES]
        text = f"{self._names([worst['estimator']])} fails"
        if own["parameter"].nunique() < its["parameter"].nunique():
            text += self._for(worst["parameter"])
            own = own[own["parameter"] == worst["parameter"]]
        text += f" in {self._rate(own)} of the replications"
        text += f"{self._where(own, rows)}{self._reason(worst['estimator'])}"
        if len(rest := many[many["estimator"] != worst["estimator"]]):
            text += f", and {self._names(rest['estimator'])} in {self._rate(rest)}"
        text += "; the figures leave those out."
        weight = OFTEN_FAILS if worst["value"] >= _HIGH_FAILURE_RATE else CAVEAT
        yield Finding("failures", text, weight, False, "failure_rate", worst["parameter"])

    def _rate(self, rows: pd.DataFrame) -> str:
        return "up to " * (rows["value"].nunique() > 1) + self._percent(rows["value"].max())

    def _reason(self, estimator: str) -> str:
        table = self.verdicts.source.failures
        if len(table) and len(
            own := table[(table["estimator"] == estimator) & (table["kind"] != "warning")]
        ):
            reason = str(own.groupby("reason", sort=False)["count"].sum().idxmax())
            reason = reason if len(reason) <= _LONGEST_REASON else reason.partition(": ")[0]
            return f" ({self.spell.text(reason[:_LONGEST_REASON])})"
        return ""

    def _leads(self, pairs: pd.DataFrame, better: str, worse: str) -> Iterator[Finding]:
        """Yield a sentence for each parameter that has a lead, or one that says that none has."""
        if pairs.empty or pairs["same"].all():
            return
        measure, found = pairs["measure"].iloc[0], []
        for parameter, own in pairs.groupby("parameter", sort=False):
            leads = [_lead(rows) for _, rows in own.groupby("estimator", sort=False)]
            leads.sort(key=self._interest)
            if leads[0].score > 0:
                found.append((leads[0], str(parameter), self._lead(leads, better, worse)))
        found.sort(key=lambda each: self._interest(each[0]))
        for place, (lead, parameter, text) in enumerate(found):
            matters = max([*lead.clear, lead.gains["loss"].mean()]) >= _MARGINS[measure]
            weight = SLIGHT if not matters else FURTHER_LEAD if place else FIRST_LEAD
            yield Finding(measure, text, weight, True, measure, parameter)
        if not found and len(finite := pairs[np.isfinite(pairs["loss"]) & pairs["comparable"]]):
            widest = finite.iloc[finite["loss"].abs().argmax()]
            gap = self._gain(measure, abs(widest["loss"]))
            noun = "MSEs" if measure == "mse" else "rejection rates"
            text = (
                f"The {noun} differ by up to {gap}, but Monte Carlo error does not separate them."
            )
            yield Finding(measure, text, NOTHING_FOUND, False)

    def _interest(self, lead: _Lead) -> tuple[bool, bool, float, float]:
        """Order leads: the news is that a rival beats the baseline, and always."""
        expected = lead.better == self.verdicts.source.manifest.get("baseline")
        loss = lead.gains["loss"]
        return not lead.score > 0, expected, -(loss > 0).mean(), -loss.mean()

    def _lead(self, leads: list[_Lead], better: str, worse: str) -> str:
        """Tell the first of a parameter's leads, and name the others that are like it."""
        top, gains = leads[0], leads[0].gains
        measure = gains["measure"].iloc[0]
        total = self._scenarios(gains) if measure == "mse" else len(gains)
        ahead, won, lost = (gains["loss"] > 0).sum(), (top.clear > 0).sum(), (top.clear < 0).sum()
        text = f"{self._names([top.better])} has {better} than {self._names([top.worse])}"
        text += self._for(gains["parameter"].iloc[0])
        if not won:
            text += f", by {self._gain(measure, gains['loss'].mean())} on average"
        elif total == 1:
            text += f", by {self._gain(measure, top.clear.max())}"
        else:
            count = won if lost else ahead
            text += f" in {_all(total)}" if count == total else f" in {count:,} of {total:,}"
            text += " scenarios" if count == won else f" scenarios, and clearly so in {won:,}"
            text += f", by up to {self._gain(measure, top.clear.max())}"
        if lost:
            return f"{text}, but {worse} in {lost:,}."
        others = [each for each in leads[1:] if each.score > 0 and not (each.clear < 0).any()]
        if top.worse == gains["reference"].iloc[0]:
            also = [each.better for each in others if each.worse == top.worse]
            too = f"also {'beats' if len(also) == 1 else 'beat'} {self._names([top.worse])}"
            return f"{text}; {self._names(also)} {too}." if also else f"{text}."
        if also := [each.worse for each in others if each.better == top.better]:
            text += f"; it also beats {self._names(also)}"
        for each in [x for x in leads if (x.clear > 0).any() and (x.clear < 0).any()][:1]:
            ahead = (each.clear > 0 if each.worse == top.better else each.clear < 0).sum()
            rival = self._names([each.gains["estimator"].iloc[0]])
            return f"{text}, but {rival} beats it in {counted(int(ahead), 'scenario')}."
        open_ = [x for x in leads if not (x.score or len(x.clear) or x.gains["same"].all())]
        if open_:
            names = self._names(each.gains["estimator"].iloc[0] for each in open_)
            text += f"{', and' if also else '; it'} is not separated from {names}"
        return f"{text}."

    def _scenarios(self, rows: pd.DataFrame) -> int:
        """Count those in which the estimator has this figure, be it heavy-tailed or not."""
        keys = ["measure", "estimator", "parameter"]
        return len(self.verdicts.summary.merge(rows[keys].head(1)))

    def _gain(self, measure: str, loss: float) -> str:
        if measure == "mse":
            return self._percent(-np.expm1(-loss))
        return f"{plain(100 * loss, 2)} points"

    def _coverage(self) -> Iterator[Finding]:
        level = self.spell.text(f"{100 * self.verdicts.level:.10g}%")
        rows = self.verdicts.coverage
        for topic, sign, way in ("coverage", 1, "down"), ("overcoverage", -1, "up"):
            verb = "undercover" if sign > 0 else "overcover"
            claim = f"The {level} intervals of {{}} {verb}"
            yield from self._fault(topic, rows, sign, claim, f"{way} to", ("so do those of",) * 2)

    def _size(self) -> Iterator[Finding]:
        level = self.spell.text(f"{100 * (1 - self.verdicts.level):.10g}%")
        for topic, sign, way in ("size", 1, "up"), ("undersize", -1, "down"):
            claim = f"The size of {{}} is {'above' if sign > 0 else 'below'} {level}"
            others = "so is that of", "so are those of"
            yield from self._fault(topic, self.verdicts.size, sign, claim, f"{way} to", others)

    def _bias(self) -> Iterator[Finding]:
        rows = self.verdicts.bias
        clear = rows[rows["clear"]]
        if len(clear):
            sign = np.sign(_plainest(clear.assign(excess=clear["excess"].abs()))[1]["value"])
            claim = f"{{}} is biased {'upwards' if sign > 0 else 'downwards'}"
            yield from self._fault("bias", rows, sign, claim, "by up to")
        elif len(rows := rows.dropna(subset="excess")):
            worst = rows.iloc[rows["value"].abs().argmax()]
            whose = f"{self._names([worst['estimator']])}{self._for(worst['parameter'])}"
            text = f"No bias is established; the largest seen is {self._figure(worst)}, of {whose}."
            yield Finding("bias", text, NOTHING_FOUND, False)

    def _fault(
        self,
        topic: str,
        rows: pd.DataFrame,
        sign: float,
        claim: str,
        reach: str,
        so: tuple[str, ...] = (),
    ) -> Iterator[Finding]:
        """Yield the sentence on the figures that are clearly off their target to one side."""
        off = rows.assign(excess=sign * rows["excess"]).query("clear and excess > 0")
        if off.empty:
            return
        matters = bool(off["excess"].max() >= 1)
        off = off[off["excess"] >= 1] if matters else off
        own, worst = _plainest(off)
        amount = self._figure(worst)
        if topic == "bias" and own["relative"].notna().all():
            amount = self._percent(own["relative"].abs().max())
        if len(own) == 1:
            reach = "by" if topic == "bias" else "at"
        text = claim.format(self._names([worst["estimator"]])) + self._for(worst["parameter"])
        among = rows[
            (rows[["estimator", "parameter"]] == worst[["estimator", "parameter"]]).all(axis=1)
        ]
        text += (
            f"{self._where(own, among)}, {'' if matters else 'but only slightly, '}{reach} {amount}"
        )
        alike = off[off["parameter"] == worst["parameter"]]
        if topic == "bias":
            opposed = rows["clear"] & (sign * rows["excess"] <= -1)
            text += self._signs(
                alike, rows[opposed & (rows["parameter"] == worst["parameter"])], worst
            )
        else:
            text += self._likewise(alike, worst, *so)
            if len(rest := off[~off["estimator"].isin(alike["estimator"])]):
                other = _plainest(rest)[1]
                opening = ", and" if alike["estimator"].nunique() > 1 else ";"
                text += f"{opening} {so[0]} {self._names([other['estimator']])}"
                text += self._for(other["parameter"])
        harmless = topic in ("overcoverage", "undersize")
        weight = FAULT if matters and not harmless else SLIGHT
        yield Finding(topic, f"{text}.", weight, True, *worst[["measure", "parameter", "place"]])

    def _signs(self, alike: pd.DataFrame, opposed: pd.DataFrame, worst: Any) -> str:
        """Name the estimators that are biased as the worst is, the other way, or both."""
        both = alike["estimator"].isin(opposed["estimator"])
        only = opposed.loc[~opposed["estimator"].isin(alike["estimator"]), "estimator"]
        text = self._likewise(alike[~both], worst, "so is", "so are")
        if len(only):
            verb = "is" if only.nunique() == 1 else "are"
            text += f", while {self._names(only)} {verb} biased the other way"
        if both.any():
            text += f"; for {self._names(alike.loc[both, 'estimator'])} the sign varies"
        return text

    def _heavy_tails(self) -> Iterator[Finding]:
        rows = self.verdicts.rows("mse")
        if len(heavy := rows[rows["heavy_tail"]]):
            text = f"The errors of {self._names(heavy['estimator'])} are heavy-tailed"
            text += f"{self._where(heavy, rows)}, so that the MSE may be infinite."
            yield Finding("heavy tails", text, CAVEAT, False)

    @cached_property
    def _design(self) -> pd.DataFrame:
        return factors(self.verdicts.source).drop(columns=["seed", "job"], errors="ignore")

    def _where(self, rows: pd.DataFrame, among: pd.DataFrame) -> str:
        """Say in which scenarios, as in " in 3 of 8 scenarios, all with n = 10"."""
        places, every = rows["place"].unique(), among["place"].unique()
        if len(places) == len(every):
            return f" in {_all(len(every))} scenarios" if len(every) > 1 else ""
        text, confined = f" in {len(places):,} of {len(every):,} scenarios", []
        for key, column in self._design.loc[every].items():
            own = column[places]
            inside, words = column.isin(own), ""
            if own.nunique(dropna=False) == 1:
                words = self.spell.column(str(key), label(own.iloc[0]))
                if key == "scenario" and inside.sum() == len(places):
                    return f" in scenario {words}"
                words = f"in scenario {words}" if key == "scenario" else f"with {words}"
            elif is_numeric(column) and (own.min() == column.min() or own.max() == column.max()):
                bound = (
                    ("at most", own.max()) if own.min() == column.min() else ("at least", own.min())
                )
                name = self.spell.name(self.spell.naming.of_key(str(key)))
                inside, words = (
                    column.between(own.min(), own.max()),
                    f"with {name} {bound[0]} {label(bound[1])}",
                )
            if words and not inside.all():
                confined.append((inside.mean(), words))
        if not confined:
            return text
        return f"{text}, {'all ' if len(places) > 1 else ''}{min(confined)[1]}"

    def _likewise(self, rows: pd.DataFrame, worst: Any, one: str, several: str) -> str:
        others = [each for each in rows["estimator"].unique() if each != worst["estimator"]]
        return f"; {one if len(others) == 1 else several} {self._names(others)}" if others else ""

    def _for(self, parameter: str) -> str:
        several = self.verdicts.summary["parameter"].nunique() > 1
        return f" for {self.spell.row('parameter', parameter)}" if several else ""

    def _names(self, estimators: Iterable[str]) -> str:
        names = [self.spell.row("estimator", each) for each in dict.fromkeys(estimators)]
        if len(names) > _MOST_NAMED:
            names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1:,} others"]
        return joined(names)

    def _figure(self, row: Any) -> str:
        value, mcse, _ = printed(row["value"], row["mcse"])
        return self.spell.text(f"{value} (MCSE {mcse})" if row["mcse"] else value)

    def _percent(self, share: float) -> str:
        return self.spell.text(percent(share))


def _all(count: int) -> str:
    return "both" if count == 2 else f"all {count:,}"


def _lead(rows: pd.DataFrame) -> _Lead:
    """Turn one estimator's pairs with the reference so that the better comes first."""
    rival, reference = rows["estimator"].iloc[0], rows["reference"].iloc[0]
    net = np.sign(rows.loc[rows["clear"], "loss"]).sum() or rows["loss"].mean()
    if net < 0:
        return _Lead(rival, reference, rows.assign(loss=-rows["loss"]))
    return _Lead(reference, rival, rows)


def _plainest(rows: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
    """Return the rows of the estimator and parameter with most excess in all, and their worst."""
    keys = [rows["estimator"], rows["parameter"]]
    total = rows["excess"].clip(upper=1e9).groupby(keys).transform("sum")
    top = rows.iloc[total.argmax()]
    own = rows[(keys[0] == top["estimator"]) & (keys[1] == top["parameter"])]
    return own, own.iloc[own["excess"].argmax()]
