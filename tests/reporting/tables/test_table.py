import io
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from rich.cells import cell_len

from simstudy import InputError
from simstudy.reporting.source import open_source
from simstudy.reporting.tables import FORMATS, overview, table

FIGURE = re.compile(r"(-?\d+\.\d{4})(?: \(0\.0003\)|\(3\))")


def figures(text):
    return FIGURE.findall(text)


def rounded(rows):
    return [f"{value:.4f}" for value in rows["value"]]


def read_csv(text):
    exactly = {"float_precision": "round_trip"} if pd.__version__.startswith("2.") else {}
    return pd.read_csv(io.StringIO(text), **exactly)


def test_the_default_layout():
    summary = pd.DataFrame(
        [
            ("s1", 10, "mle", "mse", 12.5087, 0.31, True),
            ("s1", 10, "mle", "bias", 0.36021, 0.0016, False),
            ("s1", 10, "bayes", "bias", -0.00113, 0.0024, False),
            ("s1", 10, "plain", "bias", 0.5, 0.05, False),
            ("s2", 20, "mle", "bias", 0.1, 0.004, False),
            ("s2", 20, "bayes", "bias", 0.2, 0.004, False),
            ("s2", 20, "plain", "bias", 0.3, 0.004, False),
        ],
        columns=["scenario", "size", "estimator", "measure", "value", "mcse", "heavy_tail"],
    ).assign(study="demo", parameter="beta", n_used=2000, n_failed=0)
    assert table(summary, width=80).splitlines() == [
        "demo: 2,000 replications; parameter beta",
        "",
        "----------------------------------------",
        "estimator        Bias            MSE",
        "----------------------------------------",
        "Scenario s1: size = 10",
        "mle         0.3602 (0.0016)  12.5 (0.3)*",
        "bayes      -0.001  (0.002)    -",
        "plain       0.50   (0.05)     -",
        "",
        "Scenario s2: size = 20",
        "mle         0.100  (0.004)    -",
        "bayes       0.200  (0.004)    -",
        "plain       0.300  (0.004)    -",
        "----------------------------------------",
        "Monte Carlo standard errors in brackets.",
        "* Heavy-tailed errors: the true value may be infinite, and the standard error",
        "  means nothing. Go by the measures median_bias and median_absolute_error, which",
        "  need keep_estimates=true.",
    ]


@pytest.mark.parametrize("width", [1, 45, 80, 100, 300])
@pytest.mark.parametrize("columns", [None, ["parameter", "estimator", "measure"]])
def test_no_number_is_lost_at_any_width(summary, width, columns):
    text = table(summary, width=width, columns=columns)
    shown = summary[summary["measure"].isin(["bias", "mre", "mse", "coverage"])]
    assert sorted(figures(text)) == sorted(rounded(shown))
    assert width < 80 or max(map(len, text.splitlines())) <= width


def test_the_concise_notation_saves_a_second_panel_and_is_explained(summary):
    assert "last digits" not in table(summary, width=100)
    narrow = table(summary, width=80)
    assert narrow.count("Coverage") == narrow.count("systems = 10, frailty variance = 0.5") == 1
    assert "last digits" in narrow


def test_the_concise_notation_is_explained_after_the_brackets_are(summary):
    doubted = replace(open_source(summary), manifest={"doubts": ["One doubt.", "Another."]})
    footnotes = [line.split()[0] for line in table(doubted, width=80).splitlines()[-4:]]
    assert footnotes == ["One", "Another.", "Monte", "Brackets"]


@pytest.mark.parametrize("format", ["table", "markdown"])
def test_cells_fall_where_a_pivot_puts_them(summary, format):
    rows, columns = ["frailty.variance", "estimator"], ["parameter", "systems"]
    text = table(summary.iloc[::-1], format, "mse", rows, columns, width=200)
    pivot = summary.query("measure == 'mse'").pivot(index=rows, columns=columns, values="value")
    # Numbers ascend, and names come in the order in which the summary first has them.
    pivot = pivot.sort_index().sort_index(axis=1)
    assert figures(text) == [f"{value:.4f}" for value in pivot.to_numpy().ravel()]


@pytest.mark.parametrize(
    ("rows", "columns", "header"),
    [
        (None, "estimator", "scenario,parameter,measure,mle,"),
        (["scenario", "estimator"], None, "scenario,estimator,beta_1:mse,"),
        (None, "systems", "frailty.variance,parameter,estimator,measure,systems=10,"),
        ("measure", None, "scenario,measure,beta_1:mle,"),
    ],
)
def test_keys_that_are_not_named_go_where_they_are_needed(summary, rows, columns, header):
    assert table(summary, "csv", ["mse", "bias"], rows, columns).startswith(header)


def test_a_setting_never_stands_in_for_another_that_changes_with_it(summary):
    summary["end_time"] = 10 * summary["frailty.variance"]
    assert table(summary, "csv", "mse", columns="systems").startswith("frailty.variance,end_time,")


def test_jobs_are_told_apart_and_true_duplicates_refused(summary):
    jobs = pd.concat([summary.assign(job="seed=1"), summary.assign(job="seed=2")])
    assert "Job seed=2, systems = 50, frailty variance = 1\n" in table(jobs)
    with pytest.raises(InputError, match="several rows"):
        table(jobs.drop(columns="job"))


def test_csv_is_the_whole_summary_to_the_last_bit(summary):
    summary.loc[0, "value"] = np.inf
    pd.testing.assert_frame_equal(read_csv(table(summary, "csv")), summary, check_exact=True)


def test_wide_csv_keeps_precision_and_flags(summary):
    summary["heavy_tail"] = (summary["measure"] == "mse") & (summary["estimator"] == "mle")
    wide = read_csv(table(summary, "csv", "mse", columns="estimator"))
    expected = summary.query("measure == 'mse' and estimator == 'cmle'")
    assert wide["cmle"].tolist() == expected["value"].tolist()
    assert wide["cmle:mcse"].tolist() == expected["mcse"].tolist()
    assert wide["mle:heavy_tail"].all()
    assert not wide["cmle:heavy_tail"].any()


def test_where_takes_numbers_however_they_are_spelt(summary):
    where = {"frailty.variance": "1.0", "systems": [50], "estimator": "cmle,mle"}
    kept = read_csv(table(summary, "csv", where=where))
    assert set(kept["scenario"]) == {"systems=50/frailty.variance=1.0"}
    assert set(kept["estimator"]) == {"mle", "cmle"}


def test_exact_values_stand_beside_the_simulated_ones(summary):
    assert "exact" not in table(summary)
    summary["exact"] = np.where(summary["measure"] == "mse", 7.123456, np.nan)
    summary.loc[2, "exact"] = np.inf
    text = table(summary, width=200)
    assert text.count("exact") == 1
    assert re.search(rf"{summary['value'][2]:.4f} \(0.0003\) +inf", text)
    assert len(re.findall(r"\(0.0003\) +7.1235", text)) == 15


@pytest.mark.parametrize("format", ["table", "markdown", "latex"])
def test_failures_are_visible(summary, format):
    assert "fail" not in table(summary, format).lower()
    summary.loc[:4, ["n_used", "n_failed"]] = 970, 30
    summary.loc[5, ["value", "mcse"]] = 0.03, 0.005
    text = " ".join(table(summary, format, width=300).split())
    assert "Failure rate" in text
    assert "gave no result: at most 30 of 1,000." in text
    whose = "That is for mle, beta_1, systems = 10, frailty variance = 0.5."
    assert (whose in text) == ("That is for" in text) == (format == "table")
    assert text.count({"table": "!", "markdown": "†", "latex": "dagger"}[format]) == 5


def test_an_estimator_that_always_failed_is_named_whatever_the_measures(summary):
    summary = summary.drop(range(5))
    summary.loc[5, "value"] = 1.0
    assert "Every replication failed for mle, beta_1" in table(summary, measures="mse")


@pytest.mark.parametrize("format", FORMATS)
def test_a_partial_summary_says_so(summary, format):
    word = "complete" if format == "csv" else "Partial results"
    assert word not in table(summary, format, columns="estimator")
    assert word in table(summary.assign(complete=False), format, columns="estimator")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measures": "covrage"}, "unknown measure 'covrage'. Did you mean 'coverage'"),
        ({"measures": "MSE"}, "Did you mean 'mse'"),
        ({"measures": "median_bias"}, "keep_estimates=true"),
        ({"measures": []}, "no measure"),
        ({"columns": "estimater"}, "Did you mean 'estimator'"),
        ({"rows": "system"}, "Did you mean 'systems'"),
        ({"rows": "estimator", "columns": "estimator"}, "both"),
        ({"where": {"estimator": "cmel"}}, "Did you mean 'cmle'"),
        ({"where": {"systems": 10, "scenario": "systems=50/frailty.variance=0.5"}}, "no row"),
        ({"format": "tex"}, "Did you mean 'latex'"),
        ({"width": 0}, "positive"),
    ],
)
def test_bad_choices_name_the_mend(summary, options, message):
    with pytest.raises(InputError, match=message):
        table(summary, **options)


def test_other_frames_are_refused(summary):
    with pytest.raises(InputError, match="lacks the columns mcse"):
        table(summary.drop(columns="mcse"))
    with pytest.raises(InputError, match="no rows"):
        table(summary.head(0))


def test_hostile_labels_stay_text(make_summary, hostile):
    summary = make_summary(estimators=[*hostile, "\x1b[2J\n"])
    text = table(summary, width=200)
    assert all(label in text for label in hostile)
    assert "\x1b" not in text
    ends = {cell_len(line) for line in text.splitlines() if figures(line)}
    assert len(ends) == 1

    page = MarkdownIt().enable("table").render(table(summary, "markdown"))
    assert set(re.findall(r"<(\w+)", page)) == {
        "p",
        "table",
        "thead",
        "tbody",
        "tr",
        "th",
        "td",
        "sub",
    }
    assert "&lt;b&gt;a&amp;b&lt;/b&gt;" in page
    assert ">[a]|*b*<" in page

    assert "'=1+1" in set(read_csv(table(summary, "csv"))["estimator"])
    assert "'=1+1" in read_csv(table(summary, "csv", columns="estimator")).columns


def test_a_long_run_ends_with_an_excerpt(make_summary, summary):
    assert overview(summary) == table(summary)
    big = make_summary({"size": range(1000)}, estimators="abc", measures=["mse"])
    text = overview(big)
    assert "first 36 of 6,000 rows" in text
    assert sorted(figures(text)) == sorted(rounded(big.head(36)))
    assert len(figures(table(big))) == 6000


def test_tables_load_no_plotting_library():
    code = "import sys, simstudy.cli.show; print({'matplotlib', 'jinja2'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("marked", "what", "advice"),
    [
        (["bias"], "errors", "the measures median_bias .*"),
        (["width"], "intervals", r"coverage\."),
        (["bias", "width"], "intervals and errors", "coverage, and by the measures .*"),
    ],
)
@pytest.mark.parametrize("form", ["table", "markdown"])
def test_the_footnote_fits_the_measures_that_are_marked(marked, what, advice, form):
    summary = pd.DataFrame({"measure": ["bias", "width"], "value": 2.5, "mcse": 0.3})
    summary = summary.assign(scenario="s", estimator="e", parameter="p")
    summary["heavy_tail"] = summary["measure"].isin(marked)
    text = table(summary, format=form, measures="all").replace("\\", "")
    assert text.count("(0.3)*") == len(marked)
    note = f"Heavy-tailed {what}: the true value may be infinite, .* means nothing[.]"
    aside = f" Go by {advice}" if form == "table" else ""
    assert re.search(f"{note}{aside}$", " ".join(text.split()))
