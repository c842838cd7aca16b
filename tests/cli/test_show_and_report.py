import argparse
import io
import os
import re
from pathlib import Path

import pandas as pd
import pytest

import simstudy
from simstudy import InputError
from simstudy.cli import report, show


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A run in which a cause often has no failure."""
    generator = {"name": "power_law", "causes": ["pump", "泵"], "beta": [1, 2], "end_time": 5}
    study = {
        "generator": generator | {"alpha": [2, 9]},
        "grid": {"alpha": [[2, 9], [30, 9]]},
        "estimators": {"mle": {"name": "plp_mle"}, "cmle": {"name": "plp_cmle"}},
    }
    path = tmp_path_factory.mktemp("show") / "my run é"
    simstudy.run(study, replications=500, n_jobs=1, output_dir=path)
    return path


@pytest.fixture
def cli(capsys):
    """Run a command in this process, and return what it printed."""

    def run(name, *words):
        module, parser = {"show": show, "report": report}[name], argparse.ArgumentParser()
        module.configure(parser)
        module.execute(parser.parse_args(list(map(str, words))))
        return capsys.readouterr()

    return run


def test_show_prints_the_table_and_why_replications_failed(folder, cli):
    out = cli("show", folder).out
    assert out == simstudy.table(simstudy.load(folder))
    lost = simstudy.load(folder, "failures").query(
        "estimator == 'mle' and parameter == 'beta_pump'"
    )
    out = cli("show", folder, "--where", "estimator=mle", "parameter=beta_pump").out
    reason, count = lost.groupby("reason")["count"].sum().nlargest(1).reset_index().iloc[0]
    assert f"mle (beta_pump), {count} failures: {reason}" in " ".join(out.split())
    assert "cmle" not in out


def test_choices_are_parted_by_spaces_or_commas(folder, cli):
    words = "--format csv --measures mse,bias coverage --rows estimator --columns measure"
    out = cli("show", folder, *words.split(), "--where", "alpha=[30, 9]", "parameter=beta_泵").out
    table = pd.read_csv(io.StringIO(out))
    assert [name for name in table if name in ("bias", "mse", "coverage")] == [
        "mse",
        "bias",
        "coverage",
    ]
    assert table["estimator"].tolist() == ["mle", "cmle"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("show --columns estimater", "Did you mean 'estimator'"),
        ("show --format tex", "Did you mean 'latex'"),
        ("show --where mle", "KEY=VALUE"),
        ("report --measures bais", "Did you mean 'bias'"),
    ],
)
def test_a_misspelling_is_refused_with_the_nearest(folder, cli, words, message):
    name, *options = words.split()
    with pytest.raises(InputError, match=message):
        cli(name, folder, *options)


def test_a_misspelt_measure_exits_with_2(folder, command):
    done = command("show", folder, "--measures", "covrage", status=2)
    assert "Did you mean 'coverage'?" in done.stderr
    assert done.stdout == ""


@pytest.mark.parametrize("name", ["show", "report"])
def test_a_folder_without_results_is_bad_input(cli, name):
    with pytest.raises(InputError, match="nowhere"):
        cli(name, "nowhere")


def test_show_survives_a_pipe_that_takes_only_ascii(folder, command):
    done = command("show", folder, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert r"beta_\u6cf5" in done.stdout


def test_report_prints_where_it_wrote(folder, cli):
    words = "-o mine.html --measures bias --where parameter=beta_pump --figures pdf"
    assert cli("report", folder, *words.split()).out == "mine.html\n"
    assert Path("mine.html").read_text(encoding="utf-8").startswith("<!DOCTYPE html>")
    assert Path("pdf/01-beta-pump-lollipop.pdf").is_file()


@pytest.mark.parametrize("prose", ["--findings", "--methods"])
@pytest.mark.parametrize(
    "option", ["--no-mcse", "--decimals=3", "--decimals=0", "--bold", "--ranks", "--caption="]
)
def test_prose_refuses_the_options_of_a_table(folder, cli, prose, option):
    with pytest.raises(InputError, match=f"{prose} does not take {option.partition('=')[0]}[.]"):
        cli("show", folder, prose, option)


@pytest.mark.parametrize("prose", ["--findings", "--methods"])
def test_prose_cannot_be_csv(folder, cli, prose):
    with pytest.raises(InputError, match=r"'csv'\. Choose from: table, latex, markdown, html"):
        cli("show", folder, prose, "--format=csv")


def test_a_multirun_keeps_its_baseline_and_null_values(cli):
    study = {
        "generator": {"name": "power_law", "beta": 1.5, "alpha": 40, "end_time": 5},
        "estimators": {"cmle": {"name": "plp_cmle"}, "mle": {"name": "plp_mle"}},
        "baseline": "cmle",
        "null_values": {"beta_1": 1.5},
    }
    for seed in 1, 2:
        simstudy.run(study, replications=2000, seed=seed, n_jobs=1, output_dir=f"all/{seed}")
    simstudy.merge("all")
    scorecard = cli("show", "all", "--findings").out
    sizes = simstudy.load("all").query("measure == 'rejection_rate' and estimator == 'cmle'").value
    assert re.search("Coverage +Size +MSE ratio", scorecard)
    assert re.search(f"cmle .* {sizes.min():.3f} to {sizes.max():.3f} +reference", scorecard)
    assert "< The best" in cli("show", "all", "--measures", "rejection_rate", "--bold").out
    differences = simstudy.compare("all", "mse").differences
    assert set(differences["against"]) == {"cmle"}
    assert differences["paired"].all()


@pytest.mark.parametrize(
    "words",
    ["summarize log.csv --estimate time --truth 5 --estimator cause", "fit log.csv --end-time 9"],
)
def test_csv_is_utf_8_whatever_the_pipe_takes(command, words):
    Path("log.csv").write_text("time,cause\n1,泵\n3,泵\n8,泵\n", encoding="utf-8")
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = command(*words.split(), "--format", "csv", env=ascii_only, encoding="utf-8")
    assert "泵" in done.stdout


def test_a_tilde_is_the_home_folder(folder, cli, monkeypatch, tmp_path):
    home = tmp_path / "home"
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(home))
    words = "--output=~/mine.html --figures=~/pdf --measures bias --where parameter=beta_pump"
    cli("report", folder, *words.split())
    simstudy.replay(folder, simstudy.load(folder)["scenario"][0], 0).save("~/one.csv")
    written = {path.name for path in home.iterdir()}
    assert written >= {"mine.html", "pdf", "one.csv", "one.truth.json"}
