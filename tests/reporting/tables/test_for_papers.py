"""Ranks, the width of a float, and captions."""

import re

import pandas as pd
import pytest

import simstudy
from simstudy import InputError, table

SUPERSCRIPTS = {
    "table": r"\[([\d.]+)\]",
    "markdown": r"<sup>([\d.]+)</sup>",
    "html": r"<sup>([\d.]+)</sup>",
    "latex": r"\\textsuperscript\{([\d.]+)\}",
}


def of_four(measure, *scenarios):
    rows = [
        {"scenario": f"s{i}", "estimator": name, "value": value}
        for i, values in enumerate(scenarios)
        for name, value in zip("abcd", values, strict=True)
    ]
    return pd.DataFrame(rows).assign(parameter="p", measure=measure, mcse=0.01)


@pytest.mark.parametrize("format", SUPERSCRIPTS)
@pytest.mark.parametrize(
    ("measure", "values", "ranks"),
    [
        ("mse", [0.5, 0.2, 0.9, 0.3], "3 1 4 2"),
        ("bias", [-0.3, 0.2, -0.1, 0.4], "3 2 1 4"),
        ("mre", [0.5, 1.2, 0.9, 1.3], "4 2 1 3"),
        ("mse", [0.5, 0.2, 0.2, 0.3], "4 1.5 1.5 3"),
        ("mre", [0.9, 1.1, 1.1, 1], "3 3 3 1"),
        ("mse", [0.20002, 0.20001, 0.9, 0.3], "2 1 4 3"),
        ("mse", [0.5, float("nan"), 0.9, 0.3], "2 3 1"),
        ("mean", [1, 2, 3, 4], ""),
    ],
)
def test_ranks_go_by_the_distance_from_the_ideal_and_ties_share(format, measure, values, ranks):
    text = table(of_four(measure, values), format, measure, ranks=True)
    assert re.findall(SUPERSCRIPTS[format], text) == ranks.split()
    assert ("1 for the best" in " ".join(text.split())) == bool(ranks)


def test_each_scenario_is_ranked_by_itself_in_any_layout(pdflatex):
    summary = of_four("mse", [1, 2, 3, 4], [40, 30, 20, 10])
    text = table(summary, "latex", "mse", "estimator", "scenario", ranks=True, bold=True)
    assert re.findall(SUPERSCRIPTS["latex"], text) == list("14233241")
    assert "Overfull" not in pdflatex(text)
    with pytest.raises(InputError, match="no place for 'ranks'"):
        table(summary, "csv", ranks=True)


def test_the_command_ranks_on_request(toy, command):
    simstudy.run(toy("first", "mean", replications=200), n_jobs=1, output_dir="out")
    words = ["show", "out", "--measures", "mse"]
    assert "[" not in command(*words).stdout
    ranked = re.findall(r"^(\w+) .*\[(\d)\]", command(*words, "--ranks").stdout, re.MULTILINE)
    assert ranked == [("first", "2"), ("mean", "1")]


@pytest.mark.parametrize(("measures", "kind"), [("mse", "table"), ("bias,mre,mse", "table*")])
def test_only_a_wide_table_spans_two_columns(make_summary, pdflatex, measures, kind):
    text = table(make_summary({"n": [5, 10]}), "latex", measures.split(","))
    assert re.findall(r"\\(?:begin|end)\{(table\*?)\}", text) == [kind, kind]
    needs, rest = text.split("\n", 1)
    measured = rest.replace(r"\makebox", r"\typeout{wide: \the\wd9}\makebox", 1)
    points = float(re.search(r"wide: ([\d.]+)pt", pdflatex(f"{needs}\n{measured}"))[1])
    assert (points > 8 * 72.27 / 2.54) == (kind == "table*")


@pytest.mark.parametrize("format", ["markdown", "latex"])
def test_a_caption_holds_the_conditions(summary, format):
    where = {"systems": 50, "frailty.variance": 0.5, "estimator": "cmle"}
    caption = "Bias and MSE of cmle, with systems = 50 and frailty variance = 0.5 (1,000 "
    assert caption in table(summary, format, ["bias", "mse"], where=where)


def test_a_caption_names_the_baseline_of_a_ratio_alone(toy):
    summary = simstudy.run(toy("mean", "first", baseline="first", replications=20), n_jobs=1)
    caption = table(summary, "markdown", "mse_ratio", labels={"first": "X1"}).splitlines()[0]
    assert caption == "Table: MSE ratio for μ (20 replications). The baseline is X1."
    assert "baseline" not in table(summary, "markdown", "mse")
