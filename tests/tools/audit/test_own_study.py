import shutil
from pathlib import Path

import pandas as pd
import pytest
from scipy.special import ndtr

import simstudy
from simstudy import InputError
from simstudy.tools.audit import reproduce

HEAD = "size,parameter,measure,value\n"
CELLS = HEAD + "4,mu,mse,0.250\n4,mu,coverage,0.950\n25,mu,mse,0.040\n25,mu,bias,0.200\n"


def test_right_cells_match_and_a_wrong_one_differs(audit, study):
    table = audit(CELLS)
    assert " ".join(table.columns) == (
        "study table scenario estimator parameter measure published value mcse exact z verdict "
        "corrections tolerance"
    )
    assert list(table["verdict"]) == ["match", "match", "match", "differs"]
    assert list(table["scenario"]) == ["size=4", "size=4", "size=25", "size=25"]
    stored = pd.read_parquet("results/reproduction/reproduction.parquet")
    pd.testing.assert_frame_equal(stored, table)
    assert not stored.attrs

    summary = simstudy.run(study, n_jobs=1).set_index(["scenario", "measure"])
    value, mcse = summary.loc[("size=25", "bias"), ["value", "mcse"]]
    assert table["z"][3] == pytest.approx((0.2 - value - 0.0005) / (mcse * 1.4**0.5))


@pytest.mark.parametrize(
    ("typed", "kept"),
    [
        ("0.2500", "0.2500"),
        ("0,2500", "0.2500"),
        ("\N{MINUS SIGN}0.010", "-0.010"),
        ("2.50E-1", "0.250"),
        ("1.200,50", "1200.50"),
        ("1,200.50", "1200.50"),
        ("1.2e3", "1.2e+3"),
        ("0.0000000", "0.0000000"),
    ],
)
def test_printed_digits_are_kept(audit, typed, kept):
    audit(f"Size;Parameter;Measure;Value\n4;mu;MSE;{typed}\n", replications=10)
    assert pd.read_csv("results/reproduction/reproduction.csv", dtype=str)["published"][0] == kept


def test_a_workbook_needs_a_column_of_decimals(study, caplog):
    cells = pd.DataFrame({"size": [25], "parameter": "mu", "measure": "bias", "value": [0.0]})
    study["generator"]["shift"] = 0.3
    verdicts = []
    for frame in cells, cells.assign(decimals=3):
        caplog.clear()
        frame.to_excel("cells.xlsx", index=False)
        table = reproduce(study, published="cells.xlsx", n_jobs=1)
        verdicts.append((table["verdict"][0], "trailing zeros" in caplog.text))
    assert verdicts == [("inconclusive", True), ("differs", False)]


def test_any_file_that_stores_numbers_may_have_lost_their_zeros(study, caplog):
    cells = pd.DataFrame({"size": [25], "parameter": "mu", "measure": "bias", "value": [0.0]})
    cells.to_csv("cells.csv", index=False)
    cells.to_stata("cells.dta", write_index=False)
    for name, warned in ("cells.csv", False), ("cells.dta", True):
        reproduce(study, published=name, replications=10, n_jobs=1)
        assert ("trailing zeros" in caplog.text) == warned


def test_the_papers_size_comes_from_the_option_the_column_or_the_study(audit, caplog):
    cells = "size,parameter,measure,value,replications\n4,mu,mse,1.0,100\n25,mu,mse,1.0,\n"

    def sizes(table):
        factor = (1 - table["value"] - 0.05) / table["mcse"] / table["z"]
        return list(400 / (factor**2 - 1))

    assert sizes(audit(cells)) == pytest.approx([1000, 1000])
    assert "taken to have used" not in caplog.text
    assert sizes(audit(cells, paper_replications=None)) == pytest.approx([100, 400])
    assert "taken to have used 400 replications" in caplog.text


def test_further_measures_and_tests_are_audited_too(audit, study):
    study["measures"] = {"mae": {}, "Quartic": lambda estimate, truth: (estimate - truth) ** 4}
    study["estimators"]["mean"] = lambda data: {
        "mu": data.mean(),
        "null": simstudy.PValue(ndtr(data[0] - 2)),
    }
    cells = "4,mu,mae,0.399\n4,mu,quartic,0.19\n25,mu,mae,0.399\n4,null,rejection_rate,0.05\n"
    table = audit(HEAD + cells, replications=4000, paper_replications=10_000)
    assert list(table["verdict"]) == ["match", "match", "differs", "match"]


def test_only_what_is_printed_is_run_and_medians_keep_estimates(audit):
    table = audit(HEAD + "25,mu,median_bias,0.000\n4,mu,bias,\n")
    assert list(table["verdict"]) == ["match"]
    assert set(simstudy.load(table.attrs["runs"]["means"], "estimates")["scenario"]) == {"size=25"}


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (HEAD + "4,mu,mse,1\n5,mu,mse,1\n", "row 3 of cells.csv: no scenario has size = 5"),
        ("scenario,parameter,measure,value\nsize=44,mu,mse,1\n", "row 2 .*Did you mean 'size=4'"),
        ("n,parameter,measure,value\n4,mu,mse,1\n", "row 2 .*fits 2 scenarios"),
        ("estimator," + HEAD + "means,4,mu,mse,1\n", "no estimator 'means'. Did you mean 'mean'"),
        (HEAD + "4,mu,coverge,1\n", "no measure 'coverge'. Did you mean 'coverage'"),
        (HEAD + "4,mu,mse,1\n4.0,mu,mse,2\n", "row 3 .* same cell as row 2"),
        (HEAD + "4,mu,mse,95%\n", "row 2 .*'95%' is not a number"),
        (HEAD + "4,mu,mse,inf\n", "row 2 .*out of range"),
        (HEAD + "4,mu,mse,0e999\n", "row 2 .*out of range"),
        ("replications," + HEAD + "0,4,mu,mse,1\n", "replications '0' should be a whole number"),
        ("size,parameter,measure\n4,mu,mse\n", "no column 'value'"),
        ("size,measure,value\n4,mse,1\n", "no column 'parameter'"),
        (HEAD + "4,mu,mse,\n", "no printed values"),
    ],
)
def test_bad_cells_are_refused_before_anything_runs(audit, cells, message):
    with pytest.raises(InputError, match=message):
        audit(cells)
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("4,muu,mse,1", "row 2 .*no parameter 'muu'. Did you mean 'mu'"),
        ("4,mu,model_se,1", "row 2 .*no model_se of mu. It gives: mean, bias"),
        ("4,mu,mse_ratio,1", "needs 'baseline'"),
    ],
)
def test_a_cell_without_a_row_in_the_summary_is_refused(audit, row, message):
    with pytest.raises(InputError, match=message):
        audit(f"{HEAD}{row}\n", replications=10)


@pytest.mark.parametrize(
    ("studies", "options", "message"),
    [
        ("poly_weibull", {}, "no published cells"),
        (None, {"published": "cells.csv"}, "Name exactly one"),
        ("plp_competing", {"published": "cells.csv"}, "cannot read cells.csv"),
        (["plp_competing"] * 2, {}, "only once"),
        ("plp_competing", {"undo": "min_event"}, "Did you mean 'min_events'"),
        ("plp_competing", {"paper_replications": 0}, "paper_replications"),
    ],
)
def test_bad_requests_are_refused(studies, options, message):
    with pytest.raises(InputError, match=message):
        reproduce(studies, **options)


def test_a_description_adds_corrections_that_can_be_undone(audit):
    Path("paper.yaml").write_text("""
        file: cells.csv
        corrections:
          centre: {cells: {measure: bias}, stated: s, used: u, evidence: e,
                   undo: {overrides: {generator.shift: 1}}}
          root: {cells: {size: 25}, stated: s, used: u, evidence: e, undo: {measure: mse}}
    """)

    def outcome(**options):
        table = audit(
            HEAD + "4,mu,bias,0.00\n25,mu,rmse,0.200\n", published="paper.yaml", **options
        )
        return table[["measure", "verdict", "corrections"]].to_numpy().tolist()

    assert outcome() == [["bias", "match", "centre"], ["rmse", "match", "root"]]
    assert outcome(undo="root") == [["bias", "match", "centre"], ["mse", "differs", ""]]
    assert outcome(as_stated=True) == [["bias", "differs", ""], ["mse", "differs", ""]]


def test_stored_runs_are_used_again_and_other_designs_get_their_own(audit):
    def work():
        return {path: path.stat().st_mtime_ns for path in Path("out").glob("runs/*/work/*.parquet")}

    first, stored = audit(CELLS, output_dir="out"), work()
    pd.testing.assert_frame_equal(audit(CELLS, output_dir="out"), first)
    assert work() == stored != {}
    assert not audit(CELLS, output_dir="out", seed=2)["value"].equals(first["value"])
    assert work().items() > stored.items()


@pytest.mark.parametrize("suffix", ["parquet", "csv", "html"])
def test_a_users_files_are_never_replaced(audit, suffix):
    Path("out").mkdir()
    notes, taken = Path("out/notes.txt"), Path(f"out/reproduction.{suffix}")
    for path in notes, taken:
        path.write_text("mine")
    with pytest.raises(InputError, match="not written by simstudy"):
        audit(CELLS, output_dir="out")
    assert (taken.read_text(), Path("out/runs").exists()) == ("mine", False)

    taken.unlink()
    audit(CELLS, output_dir="out", replications=10)
    taken.write_bytes(edited := taken.read_bytes() + b"my remark")
    with pytest.raises(InputError, match="changed since"):
        audit(CELLS, output_dir="out", replications=10)
    assert (taken.read_bytes(), notes.read_text()) == (edited, "mine")


def test_the_command_follows_a_study_files_published_key(command, examples):
    folder = Path("my paper")
    folder.mkdir()
    shutil.copy(examples / "own_model.py", folder)
    text = (examples / "own_model.yaml").read_text()
    (folder / "own.yaml").write_text(f"{text}published: cells.csv\n")
    # The mean of 5 exponential values with mean 2 has the MSE 4 / 5.
    (folder / "cells.csv").write_text(
        f"estimator,{HEAD}exact,5,mean,mse,0.80\nexact,5,mean,bias,1.0"
    )
    sizes = ["--replications", "1e3", "--paper-replications", "5e3", "--n-jobs", "1"]
    done = command("reproduce", folder / "own.yaml", "--output-dir", "out (1)", *sizes)
    assert (
        " ".join(done.stdout.split())
        == "study cells match undefined differs inconclusive own 2 1 0 1 0"
    )
    assert str(Path("out (1)/reproduction.html")) in done.stderr
