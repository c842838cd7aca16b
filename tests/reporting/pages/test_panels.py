"""Small multiples are read back from their axes, and from their files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import simstudy
from simstudy import InputError, plots


def height(shape, units, estimator):
    return 10 * shape + 1 / units + (estimator == "b")


def grid(shapes=(1, 2, 3), units=(10, 20, 40), parameters=("p",)):
    """Return biases that change far more with the shape than with the sample size."""
    levels = {"shape": shapes, "units": units, "estimator": [*"ab"], "parameter": parameters}
    rows = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    return rows.assign(
        scenario=[f"shape={s}/units={n}" for s, n in zip(rows["shape"], rows.units, strict=True)],
        measure="bias",
        value=height(rows["shape"], rows.units, rows.estimator),
        mcse=0.01,
        heavy_tail=False,
    )


@pytest.fixture(autouse=True)
def _closed():
    yield
    pyplot.close("all")


def curves(ax):
    joined = (x for x in ax.lines if x.get_marker() != "None" and x.get_linestyle() != "None")
    return [line.get_xydata().tolist() for line in joined]


def legends(figure):
    every = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
    return [[text.get_text() for text in each.get_texts()] for each in every if each.get_visible()]


def test_the_sample_size_is_on_x_and_every_point_is_the_summarys_own():
    figure = plots.panels(grid())
    assert {ax.get_xlabel() for ax in figure.axes} == {"units"}
    assert {ax.get_title(): curves(ax) for ax in figure.axes} == {
        f"shape = {shape}": [[[n, height(shape, n, name)] for n in (10, 20, 40)] for name in "ab"]
        for shape in (1, 2, 3)
    }
    assert legends(figure) == [["a", "b"]]


def test_without_a_sample_size_x_is_the_setting_that_matters_or_the_one_asked_for():
    summary = grid().rename(columns={"units": "load"})
    summary["scenario"] = summary["scenario"].str.replace("units", "load")
    assert plots.panels(summary).axes[0].get_xlabel() == "shape"
    assert plots.panels(summary, x="load").axes[0].get_xlabel() == "load"


def test_a_runs_figure_has_each_value_once(sweep_run):
    figure = plots.panels(sweep_run, ["coverage", "width"], width="column", where={"alpha": 30})
    drawn = [y for ax in figure.axes for curve in curves(ax) for _, y in curve]
    rows = simstudy.load(sweep_run).query("alpha == 30 and measure in ('coverage', 'width')")
    assert sorted(drawn) == sorted(rows["value"])
    assert figure.get_figwidth() == 3.4


def test_a_heavy_tail_does_not_set_the_scale():
    summary = grid(shapes=[1])
    summary.loc[0, ["value", "mcse", "heavy_tail"]] = 1e9, 1e9, True
    (ax,) = plots.panels(summary).axes
    low, high = ax.get_ylim()
    assert -1 < low < 0 < 11.1 < high < 12  # the target, and the largest sound value
    hollow = [x.get_xydata().tolist() for x in ax.lines if x.get_markerfacecolor() == "white"]
    assert hollow == [[[10, high]], []]
    assert np.isnan(curves(ax)[0][0][1])
    assert "hollow point is heavy-tailed" in simstudy.plot(summary, "f.svg")[0].caption


@pytest.mark.parametrize(
    ("where", "opening"),
    [
        ({"n": 5, "estimator": "mean"}, "MSE ratio of mean for mu, with n = 5, against"),
        ({"scenario": "high"}, "MSE ratio for mu in scenario high, against n."),
        ({"mu": 3}, "MSE ratio for mu in scenario high, against n."),
    ],
)
def test_a_caption_holds_the_conditions_and_names_the_baseline(toy, where, opening):
    design = {"scenarios": {"low": {"mu": 1}, "high": {"mu": 3}}, "grid": {"n": [5, 10]}}
    study = toy("mean", "first", baseline="first", replications=20, **design)
    (plotted,) = simstudy.plot(simstudy.run(study, n_jobs=1), measures="mse_ratio", where=where)
    assert plotted.caption.startswith(opening)
    assert "The baseline is first." in plotted.caption


@pytest.mark.parametrize("name", ["f.pdf", "f.svg", "f.eps", "f.png"])
def test_only_simstudys_own_figure_is_overwritten(name):
    summary = grid(shapes=[1])
    Figure(figsize=(1, 1)).savefig(name)
    theirs = Path(name).read_bytes()
    with pytest.raises(InputError, match="not written by simstudy"):
        simstudy.plot(summary, name, width="column")
    assert Path(name).read_bytes() == theirs
    Path(name).unlink()
    simstudy.plot(summary, name, width="column")
    first = Path(name).read_bytes()
    simstudy.plot(summary, name, width=2)
    assert Path(name).read_bytes() != first


def test_too_many_figures_are_refused_before_any_is_written():
    summary = grid(range(13), [10, 20, 40], [f"p{i}" for i in range(61)])
    with pytest.raises(InputError, match="61 figures, and the limit is 60"):
        simstudy.plot(summary)
    assert not list(Path().iterdir())
    with pytest.raises(InputError, match="need 3 figures"):
        plots.panels(summary, where={"parameter": "p0,p1,p2"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"output": "f.jpg"}, r"should end in one of \.pdf"),
        ({"width": "wide"}, "column, page"),
        ({"width": float("nan")}, "column, page"),
        ({"x": "unit"}, "Did you mean 'units'"),
        ({"x": "measure"}, "x axis"),
        ({"x": "parameter"}, "x axis"),
        ({"panels": "units"}, "on the x axis"),
    ],
)
def test_bad_choices_name_the_mend(options, message):
    with pytest.raises(InputError, match=message):
        simstudy.plot(grid(parameters=["p", "q"]), **options)


@pytest.mark.parametrize(("width", "kind"), [("column", "figure"), ("page", "figure*")])
def test_the_command_prints_a_float_that_compiles(sweep_run, command, pdflatex, width, kind):
    words = f"--measures coverage --where parameter=beta_1 alpha=3 --width {width} --format latex"
    text = command("plot", sweep_run, *words.split(), "-o", "figures/a_1.pdf").stdout
    assert f"\\begin{{{kind}}}" in text
    assert "figures/a_1.pdf" in pdflatex(text)


def test_six_sweeps_share_a_legend_and_keep_usable_axes(sweep_run):
    summary = simstudy.load(sweep_run)
    figure = Figure(figsize=(9, 5), layout="constrained")
    for row, parameter in zip(figure.subplots(2, 3), ["beta_1", "alpha_1"], strict=True):
        for ax, measure in zip(row, ["bias", "mse", "coverage"], strict=True):
            plots.sweep(summary, measure, "alpha", parameter, ax=ax)
    figure.draw_without_rendering()
    (entries,) = legends(figure)
    assert {"mle", "cmle", "systems = 1", "systems = 4"} <= set(entries)
    legend = figure.legends[0].get_window_extent()
    assert 0 <= legend.x0 < legend.x1 <= figure.bbox.x1
    for ax in figure.axes:
        assert ax.bbox.width > 2 * figure.dpi
        assert ax.bbox.height > 1.4 * figure.dpi
        assert not legend.overlaps(ax.get_tightbbox())


def test_one_estimators_tests_share_their_panels_unless_asked():
    summary = grid(parameters=[*"pq"]).query("estimator == 'a'").assign(measure="rejection_rate")
    summary["value"] = (summary["parameter"] == "q") / 2 + 1 / summary["units"]
    figure = plots.panels(summary)
    assert legends(figure) == [["p", "q"]]
    powers = [[[n, more + 1 / n] for n in (10, 20, 40)] for more in (0, 0.5)]
    assert [curves(ax) for ax in figure.axes] == [powers] * 3
    assert len(plots.panels(summary, panels="parameter").axes) == 6
