import argparse
import io

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import InputError
from simstudy.cli import summarize as command

# rsimsum's and Stata's names.
NAMES = {
    "thetamean": "mean",
    "bias": "bias",
    "rbias": "relative_bias",
    "empse": "empirical_se",
    "mse": "mse",
    "modelse": "model_se",
    "cover": "coverage",
    "power": "rejection_rate",
    "relprec": "relative_precision",
    "relerror": "relative_error_model_se",
    "becover": "bias_eliminated_coverage",
}
# Their MCSEs of these take the empirical SE's from the normal law, so they are only near ours.
NORMAL = {"empse", "relprec", "relerror"}


def test_agrees_with_what_rsimsum_prints(outside, capsys):
    options = "--estimate b --se se --truth 0.5 --estimator method --null-value 0 --format csv"
    options += " --baseline CC --replication dataset --measures " + ",".join(NAMES.values())
    command.configure(parser := argparse.ArgumentParser())
    command.execute(parser.parse_args([str(outside / "estimates/MIsim.csv"), *options.split()]))
    ours = pd.read_csv(io.StringIO(capsys.readouterr().out)).set_index(["estimator", "measure"])
    theirs = pd.read_csv(outside / "estimates/expected_MIsim_printed.csv")
    compared = theirs[theirs["stat"].isin(NAMES)]
    assert len(compared) == 33
    for row in compared.itertuples():
        found = ours.loc[row.method, NAMES[row.stat]]
        assert found["value"] == pytest.approx(row.est, abs=5.1e-5)
        if row.stat != "thetamean":
            near = 0.15 * (row.stat in NORMAL)
            assert found["mcse"] == pytest.approx(row.mcse, abs=5.1e-5, rel=near)
    for row in theirs.query("stat == 'thetamedian'").itertuples():
        assert ours["value"][row.method, "median_bias"] + 0.5 == pytest.approx(row.est, abs=5.1e-5)


def test_agrees_with_stata(outside):
    columns = {"estimate": "theta", "se": "se", "estimator": "model", "by": ["n", "baseline"]}
    columns |= {"baseline": "Cox", "replication": "dataset", "measures": list(NAMES.values())}
    ours = simstudy.summarize(outside / "estimates/relhaz.csv", truth=-0.5, null_value=0, **columns)
    ours = ours.set_index(["estimator", "n", "baseline", "measure"])
    theirs = pd.read_csv(outside / "estimates/expected_relhaz_stata.csv")
    compared = theirs[theirs["stat"].isin(NAMES)]
    assert len(compared) == 96
    for row in compared.itertuples():
        found = ours.loc[row.model, row.n, row.baseline, NAMES[row.stat]]
        assert found["value"] == pytest.approx(row.est, rel=1e-5, abs=2e-5 * ("rel" in row.stat))
        if row.stat not in NORMAL:
            assert found["mcse"] == pytest.approx(row.mcse, rel=1e-5)


def test_tables_as_r_and_stata_packages_save_them(outside):
    def figures(name, *keys, **options):
        summary = simstudy.summarize(outside / "as_saved" / f"{name}.csv", **options)
        return summary.set_index([*keys, "measure"]).sort_index()["value"]

    tt = {"estimate": "diff", "se": "se", "truth": -1, "estimator": "method", "by": "dgm"}
    found = figures("tt", "dgm", "estimator", df="df", **tt)[2]
    assert [found[m, "coverage"] for m in "12"] == [0.878, 0.942]
    given = figures("tt", "dgm", "estimator", lower="conf.low", upper="conf.high", **tt)[2]
    assert found.to_dict() == pytest.approx(given.to_dict())

    frailty = {"estimate": "b", "se": "se", "estimator": "model", "parameter": "par"}
    keys = "fv_dist", "parameter"
    found = figures("frailty", *keys, truth="trt=-0.5,fv=0.75", by="fv_dist", **frailty)
    assert found["Gamma", "trt", "coverage"].round(4).tolist() == [0.95, 0.949, 0.9506, 0.95]

    welch = {"estimate": "est", "variance": "var", "p_value": "p_val", "estimator": "method"}
    limits = {"lower": "lower_bound", "upper": "upper_bound"}
    found = figures("welch_res_part", "estimator", truth=0.5, **welch, **limits)["t-test"]
    assert found["bias"] == pytest.approx(-0.00555, abs=5e-6)
    assert (found["coverage"], found["rejection_rate"]) == (0.943, 0.340)

    found = figures("simsum_check", "estimator", estimate="b_1,b_2", se="se_b_1,se_b_2", truth=0)
    expected = {"bias": -0.0119478, "empirical_se": 0.2101996, "model_se": 0.2058237}
    assert found["b_1"][list(expected)].to_dict() == pytest.approx(expected, abs=6e-8)

    found = figures("alpha_res", estimate="A", variance="Var_A", truth="true_param")
    assert (found["bias"], found["coverage"]) == pytest.approx((-0.020801, 0.865), abs=5e-7)


def test_a_column_per_method_gives_what_a_row_per_method_does():
    wide = pd.DataFrame(np.random.default_rng(1).random((40, 4)), columns=["a", "b", "pa", "pb"])
    wide["n"] = [5, 9] * 20
    long = pd.concat(
        wide.assign(estimate=wide[m], p=wide[f"p{m}"], method=m, rep=wide.index) for m in "ab"
    )
    shared = {"truth": 0.5, "by": "n", "baseline": "a", "measures": ["relative_precision", "mae"]}
    expected = simstudy.summarize(
        long, estimate="estimate", p_value="p", estimator="method", replication="rep", **shared
    )
    found = simstudy.summarize(wide, estimate=["a", "b"], p_value="pa,pb", **shared)
    pd.testing.assert_frame_equal(found, expected)


def test_p_values_need_no_estimate_and_a_p_value_at_the_size_does_not_reject():
    found = simstudy.summarize(pd.DataFrame({"p": [0.01, 0.05, 0.5, np.nan], "i": 1}), p_value="p")
    assert found.set_index("measure")["value"].to_dict() == {
        "rejection_rate": 1 / 3,
        "failure_rate": 1 / 4,
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"truth": "x=1", "parameter": "par"}, "'y' has no truth"),
        ({"truth": {"x": 1, "y": 1, "z": 1}, "parameter": "par"}, "names no parameter: 'z'"),
        ({"truth": "x=a"}, "neither a number nor a column"),
        ({"truth": None}, "go together"),
        ({"se": "b", "variance": "b"}, "not both"),
        ({"variance": "b"}, "row 2.*variance is negative"),
        ({"p_value": "c"}, "p-value is not between"),
        ({"se": "c", "df": "b"}, "degrees of freedom"),
        ({"se": "c", "p_value": "c", "null_value": 0}, "Choose one"),
        ({"estimate": "b,c", "se": "c"}, "as many columns"),
        ({"estimate": "b,c", "estimator": "par"}, "as --by"),
        ({"estimate": "b,b"}, "named twice"),
        ({"measures": ["relative_precision"]}, "needs a 'baseline'"),
    ],
)
def test_options_that_cannot_be_meant(options, message):
    table = pd.DataFrame({"b": [1.0, -1.0], "c": [2.0, 3.0], "par": ["x", "y"]})
    with pytest.raises(InputError, match=message):
        simstudy.summarize(table, **{"estimate": "b", "truth": 0, **options})


def test_kept_estimates_give_the_runs_own_summary(toy):
    study = toy("mean", "first", generator="draw_mu_too", grid={"n": [2, 6]}, baseline="first")
    expected = simstudy.run(study, keep_estimates=True, output_dir="run").drop(columns="n")
    names = "estimate", "truth", "se", "lower", "upper", "estimator", "parameter"
    found = simstudy.summarize(
        simstudy.load("run", "estimates"),
        **{name: name for name in names},
        by="scenario",
        baseline="first",
        replication="replication",
        output_dir="out",
    )
    pd.testing.assert_frame_equal(found.assign(study="study"), expected, rtol=1e-9)
    assert len(simstudy.load("out", "failures")) == 0


def test_a_missing_se_does_not_cost_the_estimate_and_labels_stay_apart(tmp_path):
    (tmp_path / "e.csv").write_text("g,b,se\n1.1,1,0.5\n1.1,3,\n1.1,NA,1\n1.10,7,1\n")
    found = simstudy.summarize("e.csv", estimate="b", se="se", truth=1, by="g")
    rows = found.set_index(["g", "measure"])
    assert tuple(rows.loc["1.1", "bias"][["value", "n_used", "n_failed"]]) == (1, 2, 1)
    assert tuple(rows.loc["1.1", "coverage"][["value", "n_used"]]) == (1, 1)
    assert rows["value"]["1.10", "bias"] == 6


def test_accurate_when_the_truth_is_1e8():
    errors = np.random.default_rng(1).normal(size=10_000)
    found = simstudy.summarize(pd.DataFrame({"b": 1e8 + errors}), estimate="b", truth=1e8)
    values = found.set_index("measure")["value"]
    assert values["empirical_se"] == pytest.approx(errors.std(ddof=1), rel=1e-8)
    assert values["bias"] == pytest.approx(errors.mean(), abs=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimate": "bee"}, "'bee'"),
        ({"truth": "tru"}, "neither a number nor a column"),
        ({"truth": "gappy"}, "the truth is not a finite number"),
        ({"se": "b"}, "the standard error is negative"),
        ({"lower": "b"}, "both"),
        ({"baseline": "x"}, "needs"),
    ],
)
def test_bad_input(options, message):
    frame = pd.DataFrame({"b": [1.0, -2.0], "gappy": [1, np.nan]})
    with pytest.raises(InputError, match=message):
        simstudy.summarize(frame, **{"estimate": "b", "truth": 0, **options})


@pytest.mark.parametrize("baseline", [None, "A", "B"])
def test_a_repeated_replication_is_refused_for_any_estimator(baseline):
    frame = pd.DataFrame({"rep": [1, 2, 1, 2, 2], "m": [*"AABBB"], "b": [0.4, 0.7, 0.5, 0.6, 0.6]})
    options = {"estimate": "b", "truth": 0.5, "estimator": "m", "replication": "rep"}
    with pytest.raises(InputError, match=r"row 5 .* rep '2' repeats the replication in row 4"):
        simstudy.summarize(frame, baseline=baseline, **options)
    found = simstudy.summarize(frame[:4], baseline="A", **options)
    assert found.set_index(["estimator", "measure"]).value["B", "mse_ratio"] == pytest.approx(0.2)


def test_a_level_that_changes_nothing_is_mentioned(caplog):
    frame = pd.DataFrame({"b": [1.0, 2.0], "lo": [0, 1.5], "hi": [2, 3]})
    options = {"estimate": "b", "truth": 1, "lower": "lo", "upper": "hi"}
    simstudy.summarize(frame, **options)
    assert not caplog.text
    simstudy.summarize(frame, level=0.95, **options)
    assert "--level changes no figure" in caplog.text


def test_a_null_value_that_changes_nothing_is_mentioned(caplog):
    frame = pd.DataFrame({"b": [1.0, 2.0], "se": 0.3})
    simstudy.summarize(frame, estimate="b", truth=1, se="se", null_value=0)
    assert not caplog.text
    simstudy.summarize(frame[["b"]], estimate="b", truth=1, null_value=0)
    assert "--null-value changes no figure" in caplog.text


def test_a_space_may_follow_the_comma_between_measures(tmp_path, capsys):
    (tmp_path / "e.csv").write_text("b\n0\n4\n")
    command.configure(parser := argparse.ArgumentParser())
    words = [str(tmp_path / "e.csv"), "--estimate=b", "--truth=1", "--format=csv"]
    command.execute(parser.parse_args([*words, "--measures", "rmse, mae"]))
    summary = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert summary.set_index("measure")["value"]["mae"] == 2


def test_spellings_of_a_whole_number_are_one_scenario_and_one_replication(tmp_path):
    (tmp_path / "e.csv").write_text("n,rep,m,b\n50.0,1,A,1\n50,2,A,3\n50,1.0,B,2\n50.00,2.0,B,4\n")
    found = simstudy.summarize(
        "e.csv", estimate="b", truth=0, by="n", estimator="m", baseline="A", replication="rep"
    )
    assert set(zip(found.scenario, found.n, strict=True)) == {("n=50", 50)}
    assert found.set_index(["estimator", "measure"]).value["B", "mse_ratio"] == pytest.approx(2)


def test_unused_columns_are_named_and_counts_refused(tmp_path, caplog):
    (tmp_path / "e.csv").write_text(",b,se,df,Freq,\n1,1,1,8,1,\n2,3,1,8,5,\n")
    with pytest.raises(InputError, match=r"'Freq' .* how many replications .* --ignore 'Freq'"):
        simstudy.summarize("e.csv", estimate="b", truth=0)
    simstudy.summarize("e.csv", estimate="b", se="se", truth=0, ignore="freq")
    assert "not used: 'column 1' (no heading), 'df', 'Freq'. Rows are pooled" in caplog.text
    assert "give --replication instead" in caplog.text
    assert "To use 'df', give --df" in caplog.text
