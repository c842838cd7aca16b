"""The words round a table: its title and its footnotes."""

from collections.abc import Iterator, Sequence

import pandas as pd

from simstudy.reporting.source import SummarySource, measure_title
from simstudy.reporting.tables.digits import plain
from simstudy.reporting.tables.layout import Layout
from simstudy.reporting.tables.sheet import Note, Spelling
from simstudy.text import counted, for_shell

PARTIAL = "Partial results: the run is not finished, and these figures will change."
FROM_TRUTH = "one local search from the true values, which no analyst of real data has"
_MOST_REASONS = 12
_LONGEST_REASON = 200  # characters
_OF_INTERVALS = ("model_se", "width", "mean_lower", "mean_upper")


def title(source: SummarySource, layout: Layout, spell: Spelling) -> str:
    """Name the study and its size, and whatever is the same in every cell."""
    data = source.summary
    parts = [
        spell.text(text) for text in (replications(data), intervals(source, layout.data)) if text
    ]
    parts += fixed_keys(layout, spell)
    name = names_or_count([name for name in data["study"].unique() if name], "studies")
    name += "" if source.complete else " (partial)"
    return ": ".join(text for text in (spell.text(name.strip()), "; ".join(parts)) if text)


def fixed_keys(layout: Layout, spell: Spelling) -> Iterator[str]:
    for key, value in layout.fixed.items():
        if value and (key != "scenario" or value != "default"):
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


def intervals(source: SummarySource, shown: pd.DataFrame) -> str:
    """Give the level of the intervals, or else of the tests among the rows that are shown."""
    if not (level := source.manifest.get("level")):
        return ""
    if (source.summary["measure"] == "coverage").any():
        return f"{100 * level:g}% intervals"
    has_tests = (shown["measure"] == "rejection_rate").any()
    return f"tests at the {100 * (1 - level):.10g}% level" if has_tests else ""


def footnotes(source: SummarySource, layout: Layout, *, mcse: bool = True) -> Iterator[Note]:
    """Yield what the reader of these cells must know; ``mcse`` says that they show theirs."""
    shown, summary = layout.data, source.summary
    yield from cautions(source)
    target = " The target of the MRE is 1." if (shown["measure"] == "mre").any() else ""
    errors = "Monte Carlo standard errors in brackets." if mcse else largest_errors(shown)
    if errors or target:
        yield Note((errors + target).lstrip())
    if shown["heavy_tail"].any():
        yield Note(_heavy_note(shown.loc[shown["heavy_tail"], "measure"], summary), "heavy")
    lost = shown["n_failed"] / (shown["n_used"] + shown["n_failed"])
    if lost.max() > 0:
        worst = shown.iloc[lost.argmax()]
        total = worst["n_used"] + worst["n_failed"]
        share = f"{worst['n_failed']:,} of {total:,} ({_whose(worst)})"
        yield Note(f"Leaves out replications that failed: at worst {share}.", "gaps")
    # These have no figure that could carry a mark.
    hopeless = summary[(summary["measure"] == "failure_rate") & (summary["value"] == 1)]
    if len(hopeless):
        others = f", and in {counted(len(hopeless) - 1, 'other case')}" if len(hopeless) > 1 else ""
        yield Note(f"Every replication failed for {_whose(hopeless.iloc[0])}{others}.")


def cautions(source: SummarySource) -> list[Note]:
    """Return what a reader of any of a run's figures must know."""
    texts = [] if source.complete else [PARTIAL]
    texts += source.manifest.get("doubts", ())
    texts += filter(None, [source.manifest.get("held_over")])
    if labels := source.started_at_truth:
        texts.append(f"Each fit by {', '.join(labels)} is {FROM_TRUTH}.")
    return list(map(Note, texts))


def largest_errors(shown: pd.DataFrame) -> str:
    largest = shown[~shown["heavy_tail"]].groupby("measure", sort=False)["mcse"].max().dropna()
    parts = [f"{plain(mcse, 2)} ({measure_title(str(name))})" for name, mcse in largest.items()]
    return f"Largest Monte Carlo standard errors: {', '.join(parts)}." if parts else ""


def _heavy_note(marked: "pd.Series[str]", summary: pd.DataFrame) -> str:
    """Say what the mark means, and which measures are sound in place of the marked ones."""
    instead = {}
    of_intervals = marked.isin(_OF_INTERVALS)
    if of_intervals.any():
        instead["intervals"] = "coverage"
    if not of_intervals.all():
        kept = (summary["measure"] == "median_bias").any()
        needs = "" if kept else ", which need keep_estimates=true"
        instead["errors"] = f"the measures median_bias and median_absolute_error{needs}"
    return (
        f"Heavy-tailed {' and '.join(instead)}: the true value may be infinite, and the standard "
        f"error means nothing. Go by {', and by '.join(instead.values())}."
    )


def _whose(row: "pd.Series[str]") -> str:
    return f"{row['estimator']}, {row['parameter']}, scenario {row['scenario']}"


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


def failure_lines(source: SummarySource) -> Iterator[tuple[str, str]]:
    """Yield the commonest reasons for failures and warnings, each with a command to replay one."""
    failures = source.failures
    if failures.empty:
        return
    rank = failures["kind"].map({"error": 0, "non-finite": 1, "warning": 2})
    reasons = sorted(
        failures.groupby([rank, "estimator", "reason"], sort=False),
        key=lambda group: (group[0][0], -_replications(group[1])[0]),
    )
    for _, rows in reasons[:_MOST_REASONS]:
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
    if left_out := reasons[_MOST_REASONS:]:
        yield f"and {counted(len(left_out), 'more reason')} in failures.parquet", ""
