"""The words round a table: its title and its footnotes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from simstudy.measures.formulas import PAIRED
from simstudy.reporting.columns import label
from simstudy.reporting.factors import grid_settings, stems
from simstudy.reporting.source import KEYS, SummarySource
from simstudy.reporting.tables.digits import plain
from simstudy.reporting.tables.layout import Layout
from simstudy.reporting.tables.sheet import PLAIN_TEXT, Note, Spelling
from simstudy.text import counted, for_shell, joined

PARTIAL = "Partial results: the run is not finished, and these figures will change."
FROM_TRUTH = "one local search from the true values, which no analyst of real data has"
_MOST_REASONS = 12
_LONGEST_REASON = 200  # characters
_NEED_INTERVALS = ("coverage", "miss_below", "miss_above", "width", "mean_lower", "mean_upper")
_OF_INTERVALS = ("model_se", "width", "mean_lower", "mean_upper")


def title(source: SummarySource, layout: Layout, spell: Spelling) -> str:
    """Say what the cells hold, with whatever is the same in all of them, and the study's size."""
    data = source.summary
    level = intervals(source, layout.data, spell.paper)
    sizes = [spell.text(text) for text in (replications(data), level) if text]
    if spell.paper:
        sizes += [] if source.complete else ["partial"]
        text = subject(list(_in_order(layout)), layout.fixed, spell)
        text += f" ({', '.join(sizes)})." if sizes else "."
        return text + baseline(source, layout.data["measure"], spell, " {}.")
    name = names_or_count([name for name in data["study"].unique() if name], "studies")
    name += "" if source.complete else " (partial)"
    parts = "; ".join([*sizes, *fixed_keys(layout, spell)])
    return ": ".join(text for text in (spell.text(name.strip()), parts) if text)


def _in_order(layout: Layout) -> Iterable[str]:
    for keys, labels in (layout.column_keys, layout.columns), (layout.row_keys, layout.rows):
        if "measure" in keys:
            return dict.fromkeys(each[keys.index("measure")] for each in labels)
    return [layout.fixed["measure"]]


def subject(measures: Sequence[str], fixed: Mapping[str, str], spell: Spelling) -> str:
    """Open a caption, as in "Bias and MSE of mle for shape, with units = 20"."""
    first, *others = measures
    text = joined([spell.row("measure", first), *map(spell.measure, others)])
    for key, word in ("estimator", "of"), ("parameter", "for"), ("scenario", "in scenario"):
        if fixed.get(key) and (key, fixed[key]) != ("scenario", "default"):
            text += f" {word} {spell.row(key, fixed[key])}"
    settings = [spell.column(k, v) for k, v in fixed.items() if k == "job" or k not in KEYS]
    return f"{text}, with {joined(settings)}" if settings else text


def baseline(source: SummarySource, measures: Iterable[str], spell: Spelling, form: str) -> str:
    """Name the baseline in a ``form`` with one field, if any of the measures is relative to it."""
    name = source.manifest.get("baseline")
    if not (name and set(measures) & set(PAIRED)):
        return ""
    return form.format(f"The baseline is {spell.row('estimator', name)}")


def fixed_keys(layout: Layout, spell: Spelling) -> Iterator[str]:
    for key, value in layout.fixed.items():
        if key not in KEYS:
            yield spell.column(key, value)
        elif value and (key != "scenario" or value != "default"):
            yield ("" if key == "measure" else f"{key} ") + spell.row(key, value)


def names_or_count(names: Sequence[str], plural: str) -> str:
    """Give a few names, or the number of many."""
    return ", ".join(names) if len(names) <= 3 else f"{len(names)} {plural}"


def replications(summary: pd.DataFrame) -> str:
    totals = summary["n_used"] + summary["n_failed"]
    least, most = int(totals.min()), int(totals.max())
    if least == most:
        return counted(most, "replication") if most else ""
    return f"{least:,} to {most:,} replications"


def intervals(source: SummarySource, shown: pd.DataFrame, only_shown: bool = False) -> str:
    """Give the level of the intervals, or else of the tests among the rows that are shown."""
    if not (level := source.manifest.get("level")):
        return ""
    if (shown if only_shown else source.summary)["measure"].isin(_NEED_INTERVALS).any():
        return f"{100 * level:g}% intervals"
    has_tests = (shown["measure"] == "rejection_rate").any()
    return f"tests at the {100 * (1 - level):.10g}% level" if has_tests else ""


def footnotes(source: SummarySource, layout: Layout, *, mcse: bool = True) -> Iterator[Note]:
    """Yield what the reader of these cells must know; ``mcse`` says that they show theirs."""
    shown, summary = layout.data, source.summary
    yield from cautions(source)
    target = " The target of the MRE is 1." if (shown["measure"] == "mre").any() else ""
    errors = "Monte Carlo standard errors in brackets." if mcse else largest_errors(source, shown)
    if errors or target:
        yield Note((errors + target).lstrip())
    if shown["heavy_tail"].any():
        yield _heavy_note(shown.loc[shown["heavy_tail"], "measure"], summary)
    lost = shown["n_failed"] / (shown["n_used"] + shown["n_failed"])
    if lost.max() > 0:
        worst = shown.iloc[lost.argmax()]
        total = worst["n_used"] + worst["n_failed"]
        what = "interval" if worst["measure"] in _NEED_INTERVALS else "result"
        most = f"{worst['n_failed']:,} of {total:,}"
        text = f"Leaves out replications that gave no {what}: at most {most}."
        yield Note(text, "gaps", f"That is for {_whose(source, worst)}.")
    # These have no figure that could carry a mark.
    hopeless = summary[(summary["measure"] == "failure_rate") & (summary["value"] == 1)]
    if len(hopeless):
        others = f", and in {counted(len(hopeless) - 1, 'other case')}" if len(hopeless) > 1 else ""
        yield Note(f"Every replication failed for {_whose(source, hopeless.iloc[0])}{others}.")


def cautions(source: SummarySource) -> list[Note]:
    """Return what a reader of any of a run's figures must know."""
    texts = [] if source.complete else [PARTIAL]
    texts += source.manifest.get("doubts", ())
    texts += filter(None, [source.manifest.get("held_over")])
    if labels := source.started_at_truth:
        texts.append(f"Each fit by {', '.join(labels)} is {FROM_TRUTH}.")
    return list(map(Note, texts))


def largest_errors(source: SummarySource, shown: pd.DataFrame) -> str:
    largest = shown[~shown["heavy_tail"]].groupby("measure", sort=False)["mcse"].max().dropna()
    spell = spelling(source)
    parts = [f"{plain(mcse, 2)} ({spell.measure(str(name))})" for name, mcse in largest.items()]
    return f"Largest Monte Carlo standard errors: {', '.join(parts)}." if parts else ""


def _heavy_note(marked: "pd.Series[str]", summary: pd.DataFrame) -> Note:
    """Say what the mark means, and which measures are sound in place of the marked ones."""
    instead = {}
    of_intervals = marked.isin(_OF_INTERVALS)
    if of_intervals.any():
        instead["intervals"] = "coverage"
    if not of_intervals.all():
        kept = (summary["measure"] == "median_bias").any()
        needs = "" if kept else ", which need keep_estimates=true"
        instead["errors"] = f"the measures median_bias and median_absolute_error{needs}"
    text = "the true value may be infinite, and the standard error means nothing."
    aside = f"Go by {', and by '.join(instead.values())}."
    return Note(f"Heavy-tailed {' and '.join(instead)}: {text}", "heavy", aside)


def spelling(source: SummarySource) -> Spelling:
    """Return that of plain text, with a study's labels."""
    return PLAIN_TEXT._replace(naming=source.naming)


def _scenario_words(source: SummarySource, row: Any, spell: Spelling) -> str:
    """Name a row's scenario as in "scenario A, units = 10"; nothing if it is the only one."""
    own = pd.DataFrame({"scenario": [row["scenario"]]})
    on_grid = grid_settings(own, source.settings)
    stem = stems(own["scenario"], on_grid).iloc[0]
    parts = [f"scenario {spell.row('scenario', stem)}"] if stem not in ("", "default") else []
    parts += [spell.column(key, label(row[key])) for key in on_grid]
    return ", ".join([*([spell.column("job", row["job"])] if "job" in row else []), *parts])


def _whose(source: SummarySource, row: "pd.Series[Any]") -> str:
    spell = spelling(source)
    names = [spell.row(key, row[key]) for key in ("estimator", "parameter")]
    return ", ".join(filter(None, [*names, _scenario_words(source, row, spell)]))


def _replications(rows: pd.DataFrame) -> tuple[int, bool]:
    """Count the replications that have one reason; tell if that is exact, or else a lower bound.

    Each parameter has its own row. They are taken to be about the same replications if their
    counts and first examples agree.
    """
    count, exact = 0, True
    for _, own in rows.groupby([key for key in ("job", "scenario") if key in rows], sort=False):
        count += own["count"].max()
        exact &= own["count"].nunique() == own["replications"].map(tuple).nunique() == 1
    return count, exact


def failure_lines(source: SummarySource, most: int = _MOST_REASONS) -> Iterator[tuple[str, str]]:
    """Yield the commonest reasons for failures and warnings, each with a command to replay one."""
    failures = source.failures
    if failures.empty:
        return
    rank = failures["kind"].map({"error": 0, "non-finite": 1, "warning": 2})
    reasons = sorted(
        failures.groupby([rank, "estimator", "reason"], sort=False),
        key=lambda group: (group[0][0], -_replications(group[1])[0]),
    )
    for _, rows in reasons[:most]:
        first = rows.iloc[0].to_dict()
        about = names_or_count(sorted(set(rows["parameter"]) - {""}), "parameters")
        noun = "warning" if first["kind"] == "warning" else "failure"
        count, exact = _replications(rows)
        events = counted(count, noun) if exact else f"at least {counted(count, noun)}"
        reason = first["reason"]
        if len(reason) > _LONGEST_REASON:
            reason = reason[: _LONGEST_REASON - 3] + "..."
        text = f"{first['estimator']}{f' ({about})' if about else ''}, {events}: {reason}"
        command = ""
        if source.folder and source.manifest["kind"] != "summarize" and len(first["replications"]):
            words = [str(source.folder / first.get("job", "")), first["scenario"]]
            if any(word.startswith("-") for word in words):  # it would be read as an option
                words.insert(0, "--")
            command = for_shell("simstudy", "replay", *words, first["replications"][0])
        yield text, command
    if left_out := reasons[most:]:
        yield f"and {counted(len(left_out), 'more reason')} in failures.parquet", ""
