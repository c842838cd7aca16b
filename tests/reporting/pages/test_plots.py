"""What the plots draw is read back from the axes and compared with the stored tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import simstudy
from simstudy import InputError, plots
from simstudy.reporting.charts import sample
from simstudy.reporting.charts.estimates import density, zip_order
from simstudy.reporting.charts.style import PALETTE
from simstudy.reporting.pages import gallery
from simstudy.reporting.source import open_source

MLE, CMLE = PALETTE[:2]
SPARSE = "alpha=3/systems=1"


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def summary(sweep_run):
    return simstudy.load(sweep_run)


def rows(summary, measure, estimator="mle"):
    return summary.query(
        "measure == @measure and estimator == @estimator and parameter == 'beta_1'"
    )


def lines(ax, **properties):
    found = [
        line.get_xydata()
        for line in ax.lines
        if all(getattr(line, f"get_{key}")() == value for key, value in properties.items())
    ]
    assert found
    return found


def test_lollipops_run_from_the_level_to_the_value_with_its_interval(summary, ax):
    plots.lollipop(summary, "coverage", "beta_1", ax=ax)
    expected = rows(summary, "coverage", "cmle")
    (sticks,) = lines(ax, color=CMLE, linewidth=0.5)
    intervals = lines(ax, color=CMLE, marker="None", linewidth=1.5)[0][:, 0]
    np.testing.assert_array_equal(sticks[0::3, 0], 0.95)
    np.testing.assert_array_equal(sticks[1::3, 0], expected["value"])
    np.testing.assert_allclose(intervals[1::3] - intervals[0::3], 3.92 * expected["mcse"], 1e-4)
    np.testing.assert_array_equal(lines(ax, marker="x")[1][:, 0], expected["exact"])
    names = [tick.get_text() for tick in ax.get_yticklabels()]
    assert [names[round(y)] for y in sticks[0::3, 1]] == expected["scenario"].tolist()


def test_heavy_tailed_points_are_hollow_and_have_no_interval(summary, ax):
    plots.lollipop(summary, "mse", "beta_1", where={"estimator": "mle"}, ax=ax)
    expected = rows(summary, "mse")
    heavy = expected["heavy_tail"].to_numpy()
    assert 0 < heavy.sum() < len(heavy)
    hollow = lines(ax, markerfacecolor="white")[0]
    np.testing.assert_array_equal(hollow[:, 0], expected["value"][heavy])
    intervals = lines(ax, color=MLE, marker="None", linewidth=1.5)[0]
    np.testing.assert_array_equal(np.isnan(intervals[0::3, 0]), heavy)


def test_a_sweep_has_a_line_for_each_other_setting(summary, ax):
    plots.sweep(summary, "bias", "alpha", "beta_1", where={"estimator": "cmle"}, ax=ax)
    # The estimator keeps its colour though it is alone.
    drawn = lines(ax, color=CMLE, linewidth=1)
    for line, (_, part) in zip(
        drawn, rows(summary, "bias", "cmle").groupby("systems"), strict=True
    ):
        np.testing.assert_array_equal(line, part.sort_values("alpha")[["alpha", "value"]])
    assert ax.get_xscale() == "log"
    assert "systems = 4" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_crowded_sweep_shows_every_line_with_its_own_mcse(ax):
    grid = pd.MultiIndex.from_product([[1, 2], range(9)], names=["x", "reach"]).to_frame(
        index=False
    )
    summary = grid.assign(value=grid["x"] * grid["reach"], mcse=0.3, scenario=grid.index)
    plots.sweep(summary.assign(estimator="e", parameter="p", measure="bias"), "bias", "x", ax=ax)
    curves = sorted(line.tolist() for line in lines(ax, color=MLE, linewidth=1))
    assert curves == [[[1, reach], [2, 2 * reach]] for reach in range(9)]
    bars = np.concatenate(lines(ax, color=MLE, marker="None", linewidth=1.5))[:, 1]
    assert bars[1::3] - bars[0::3] == pytest.approx([3.92 * 0.3] * 18, rel=1e-4)


@pytest.mark.parametrize(
    ("order", "keys"), [((), ["systems", "alpha"]), (["alpha"], ["alpha", "systems"])]
)
def test_nested_loops_follow_the_order_of_the_factors(summary, ax, order, keys):
    plots.nested_loop(summary, "bias", "beta_1", order=order, ax=ax)
    expected = rows(summary, "bias").sort_values(keys)
    steps = lines(ax, color=MLE, marker="None")[0]
    np.testing.assert_array_equal(steps[::2, 1], expected["value"])
    for stairs, key in zip(lines(ax, color="0.45"), keys, strict=True):
        np.testing.assert_array_equal(stats.rankdata(stairs[::2, 1]), stats.rankdata(expected[key]))


def test_a_heat_map_is_white_where_the_target_is_within_monte_carlo_error(summary, ax):
    where = {"estimator": "cmle"}
    plots.heatmap(
        summary, "coverage", "beta_1", rows="alpha", columns="systems", where=where, ax=ax
    )
    table = rows(summary, "coverage", "cmle").pivot(index="alpha", columns="systems")
    off = (abs(table["value"] - 0.95) > 1.96 * table["mcse"]).to_numpy()
    assert 0 < off.sum() < off.size
    (image,) = ax.images
    np.testing.assert_array_equal(image.get_array()[off], table["value"].to_numpy()[off])
    np.testing.assert_allclose(image.to_rgba(image.get_array())[~off], 1)


@pytest.mark.parametrize("count", [4, 5])
def test_a_reports_sweep_has_a_panel_for_each_value_of_another_setting(count):
    grid = pd.MultiIndex.from_product([range(6), range(count)], names=["n", "y"]).to_frame(False)
    summary = grid.assign(value=grid["n"] * grid["y"], mcse=0.3, scenario=grid.index)
    source = open_source(summary.assign(estimator="e", parameter="p", measure="bias"))
    drawings = gallery.summary_figures(source, ["bias"], source)
    (drawing,) = [each for each in drawings if each.name == "sweep-n"]
    assert drawing.caption.startswith("Bias of e for p, against n. Bars are 95% Monte Carlo")
    drawing.draw(figure := Figure(layout="constrained"))
    curves = {ax.get_title(): ax.lines[0].get_ydata().tolist() for ax in figure.axes}
    assert curves == {f"y = {y}": [n * y for n in range(6)] for y in range(count)}


def test_a_crowded_heat_map_stars_heavy_cells_and_is_not_scaled_by_them(ax):
    grid = pd.MultiIndex.from_product([range(3), range(20)], names=["y", "x"]).to_frame(False)
    summary = grid.assign(value=1.0, mcse=0.1, scenario=grid.index, heavy_tail=grid.index == 27)
    summary = summary.assign(estimator="e", parameter="p", measure="bias")
    summary.loc[27, "value"] = 8e19
    plots.heatmap(summary, "bias", rows="y", columns="x", ax=ax)
    np.testing.assert_array_equal(lines(ax, marker="*")[0], [[7, 1]])
    assert ax.images[0].norm.vmax == 1


def test_a_zip_plot_misses_as_often_as_the_summary_says(sweep_run, summary, ax):
    plots.zip_plot(sweep_run, "beta_1", scenario=SPARSE, estimator="cmle", ax=ax)
    coverage = rows(summary, "coverage", "cmle").set_index("scenario")["value"][SPARSE]
    (holds,), (misses,) = lines(ax, color=PALETTE[5]), lines(ax, color=PALETTE[1])
    assert len(holds) / (len(holds) + len(misses)) == pytest.approx(coverage, abs=1 / 200)
    assert np.nanmax(holds[:, 1]) <= 100 * coverage <= np.nanmin(misses[:, 1])
    assert (holds[0::3, 0] <= 1.5).all()
    assert (holds[1::3, 0] >= 1.5).all()


def test_symmetric_intervals_are_ranked_by_their_z_scores():
    rng = np.random.default_rng(1)
    estimate, se = rng.normal(size=300), rng.uniform(0.5, 2, 300)
    frame = pd.DataFrame({"truth": 0.0, "estimate": estimate})
    frame = frame.assign(lower=estimate - 1.96 * se, upper=estimate + 1.96 * se)
    np.testing.assert_array_equal(zip_order(frame), np.argsort(abs(estimate) / se))


def test_densities_match_the_law_that_was_sampled():
    rng = np.random.default_rng(1)
    x, y = density(rng.gamma(5, size=100_000))
    np.testing.assert_allclose(y, stats.gamma(5).pdf(x), atol=0.006)
    x, y = density(rng.standard_cauchy(100_000))
    assert x.max() < 20
    np.testing.assert_allclose(y, stats.cauchy.pdf(x), atol=0.015)
    # Counts give one hump, not a comb.
    x, y = density(rng.poisson(6, 100_000).astype(float))
    assert np.count_nonzero(np.diff(np.sign(np.diff(y)))) == 1
    assert density(np.full(9, 2.0))[0].tolist() == [2]


def test_densities_are_on_the_scale_of_the_estimates(sweep_run, summary, ax):
    scenario = "alpha=30/systems=4"
    plots.densities(sweep_run, "beta_1", scenario=scenario, ax=ax)
    x, y = lines(ax, color=MLE)[0].T
    mean = rows(summary, "mean").set_index("scenario")["value"][scenario]
    assert np.average(x, weights=y) == pytest.approx(mean, abs=0.005)


def test_only_a_sample_of_the_kept_estimates_is_read(sweep_run, monkeypatch):
    monkeypatch.setattr(sample, "SAMPLE_SIZE", 50)
    kept = sample.sampled(open_source(sweep_run).where({"scenario": SPARSE, "estimator": "cmle"}))
    everything = simstudy.load(sweep_run, "estimates").groupby(
        ["scenario", "estimator", "parameter"]
    )
    assert len(kept.samples) == 2
    for cell, found in kept.samples.items():
        stored = everything.get_group(cell)
        assert found["estimate"].tolist() == stored["estimate"].head(50).tolist()


@pytest.mark.parametrize(
    ("measure", "values"),
    [
        ("bias", [np.nan] * 3),
        ("bias", [np.inf, -np.inf, 1e308]),
        ("bias", [-1e-3, 2e-3, 1e40]),
        ("mse", [0, 0, 0]),
        ("mse", [1e-3, np.inf, 1e40]),
    ],
)
def test_wild_values_can_be_drawn(values, measure):
    summary = pd.DataFrame(
        {"scenario": [*"abc"], "n": [1, 2, 3], "value": values, "mcse": np.abs(values)}
    )
    summary = summary.assign(estimator="e", parameter="p", measure=measure)
    figure = Figure()
    panels = figure.subplots(4)
    plots.lollipop(summary, measure, ax=panels[0])
    plots.sweep(summary, measure, "n", ax=panels[1])
    plots.nested_loop(summary, measure, ax=panels[2])
    plots.heatmap(summary, measure, ax=panels[3])
    figure.draw_without_rendering()
    assert all(np.isfinite(ax.axis()).all() for ax in panels)


def test_a_plot_makes_its_own_figure_and_saves_as_pdf_with_truetype_fonts(sweep_run):
    with plots.style():
        figure = plots.lollipop(sweep_run, "bias", "beta_1").figure
        figure.savefig("plot.pdf")
    pyplot.close(figure)
    pdf = Path("plot.pdf").read_bytes()
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_bad_choices_name_the_mend(sweep_run, summary, ax):
    with pytest.raises(InputError, match=r"choose one parameter.*beta_1, alpha_1"):
        plots.lollipop(summary, "bias", ax=ax)
    with pytest.raises(InputError, match="Did you mean 'systems'"):
        plots.sweep(summary, "bias", "system", "beta_1", ax=ax)
    with pytest.raises(InputError, match="Did you mean 'bias'"):
        plots.heatmap(summary, "bais", ax=ax)
    summary.attrs = {}
    with pytest.raises(InputError, match="keep_estimates=true"):
        plots.densities(summary, "beta_1", scenario=SPARSE, ax=ax)
