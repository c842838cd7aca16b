"""Tables, plots and reports of tests, choices, plain values, losses and estimators' settings."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import ndtr

import simstudy
from simstudy import Batch, Choice, Estimate, InputError, PValue, Value, plots, table
from simstudy.reporting.pages import panels


class Draw:
    def __init__(self, mean):
        self.mean = mean

    def generate(self, rng, size):
        return Batch(rng.normal(self.mean, 1, size), {"mean": self.mean})


class Shrink:
    def __init__(self, by):
        self.by = by

    def estimate(self, data):
        return {"mean": Estimate(data * (1 - self.by), 1 + np.abs(data) / 10)}


class Sign:
    def estimate(self, data):
        sign = Choice(np.where(data > 0, "up:$", "down"))
        return {"zero": PValue(ndtr(-data)), "sign": sign, "size": Value(np.abs(data))}


def cubed(estimate, truth):
    """Mean cubed distance."""
    return np.abs(estimate - truth) ** 3


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    study = {
        "generator": {"name": Draw},
        "grid": {"mean": [0, 2], "estimators.shrunk.by": [0.1, 0.5]},
        "estimators": {"raw": {"name": Shrink, "by": 0}, "shrunk": Shrink, "sign": Sign},
        "measures": {"mae": {}, "cubed": {"name": cubed}},
    }
    folder = tmp_path_factory.mktemp("mixed")
    return simstudy.run(study, replications=300, keep_estimates=True, n_jobs=1, output_dir=folder)


@pytest.fixture
def ax():
    return Figure().subplots()


def values(summary, measure, **whose):
    rows = summary[summary["measure"] == measure]
    return rows.loc[(rows[list(whose)] == list(whose.values())).all(axis=1), "value"].tolist()


def test_each_kind_of_output_has_a_table_with_its_own_measures(mixed):
    heads = re.findall(r"\n\n(\|.*)\n", table(mixed, "markdown"))
    assert [re.findall(r"\w[\w ]*\w", head)[-3:] for head in heads] == [
        ["Coverage", "MAE", "Cubed"],
        ["mean", "Rejection rate"],
        ["down", "sign", "up"],
        ["mean", "Mean", "SD"],
    ]
    latex = table(mixed, "latex", caption="All", label="tab:all")
    assert latex.count(r"\label{") == 1
    assert latex.count("All (continued)") >= 3


def test_an_estimators_setting_can_be_a_column_or_a_condition(mixed):
    wide = pd.read_csv(io.StringIO(table(mixed, "csv", "mse", ["estimator", "by"], "mean")))
    assert wide["estimator"].tolist() == ["raw", "shrunk", "shrunk"]
    assert wide["estimators.shrunk.by"].tolist() == ["none", "0.1", "0.5"]
    assert wide["mean=2"].tolist() == pytest.approx(values(mixed, "mse", mean=2))
    assert "shrunk by = 0.5" in table(mixed, columns="by")
    one = table(mixed, measures="mse", where={"shrunk.by": 0.5})
    assert "raw" in one
    assert "by=0.1" not in one
    assert "raw" not in table(mixed, where={"estimator": "shrunk"})


def test_against_an_estimators_setting_the_others_are_level(mixed, ax):
    plots.sweep(mixed, "cubed", "by", "mean", where={"mean": 2}, ax=ax)
    raw, *shrunk = values(mixed, "cubed", mean=2)
    curves = [line.get_xydata().tolist() for line in ax.lines]
    assert [[0.1, raw], [0.5, raw]] in curves
    assert [[0.1, shrunk[0]], [0.5, shrunk[1]]] in curves
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["raw", "shrunk"]


def test_a_power_curve_shows_the_level_of_its_test(mixed, ax):
    plots.sweep(mixed, "rejection_rate", "mean", "zero", ax=ax)
    assert ax.lines[0].get_ydata().tolist() == values(mixed, "rejection_rate", parameter="zero")
    assert list(ax.lines[-1].get_ydata()) == [0.05, 0.05]


def test_the_bars_of_a_choice_are_its_shares(mixed, ax):
    plots.shares(mixed, ax=ax)
    down = values(mixed, "share", parameter="sign:down")
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([*down, *(1 - np.array(down))])
    assert [bar.get_x() for bar in ax.patches] == pytest.approx([0, 0, *down])
    with pytest.raises(InputError, match="Did you mean 'sign'"):
        plots.shares(mixed, "sgn", ax=ax)


def test_scatter_plots_pair_the_replications(mixed):
    left, right = Figure().subplots(1, 2)
    plots.method_against_method(mixed, "raw", "shrunk/by=0.5", "mean", scenario="mean=2", ax=left)
    x, y = left.lines[0].get_data()
    assert len(x) == 300
    assert np.array_equal(y, x / 2)
    plots.estimate_against_se(mixed, "mean", scenario="mean=2", estimator="raw", ax=right)
    estimate, se = right.lines[1].get_data()
    assert se == pytest.approx(1 + np.abs(estimate) / 10)
    assert right.lines[2].get_ydata()[0] == pytest.approx(np.std(x, ddof=1))


def test_the_report_describes_every_output(mixed, monkeypatch):
    drawn = []
    monkeypatch.setattr(panels.Drawing, "svg", lambda d, name, *_: drawn.append((name, d.name)))
    page = simstudy.report(mixed.attrs["output_dir"], columns="by", all_figures=True).read_text()
    for text in (
        "Mean cubed distance.",
        "none: a test",
        "CPU time per replication",
        "shrunk by = 0.1",
    ):
        assert text in page
    expected = [("zero", "sweep-mean"), ("sign", "shares"), ("mean", "sweep-estimators.shrunk.by")]
    assert {*expected, ("mean", "scatter"), ("size", "lollipop")} <= set(drawn)


@pytest.mark.slow
def test_every_figure_of_the_report_can_be_drawn(mixed):
    page = simstudy.report(mixed.attrs["output_dir"], all_figures=True).read_text()
    assert page.count("<svg") == page.count("<figure>") > 8
