"""Users' labels change what is shown, and nothing else."""

import html
import json
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

import simstudy
from simstudy import InputError, table

LABELS = {"n": "size", "mu": {"text": "centre", "tex": r"\mu_0"}, "first": "X1", "mse": "Risk"}
MARKED_UP = {"n": "<i>a&b</i>", "mu": "$x$ 50%_", "first": r"\input{x}#", "mean": "[a]|*b*"}


@pytest.fixture
def study(toy):
    return toy("mean", "first", grid={"n": [5, 10]}, replications=20)


def run(study, folder="out", **keys):
    return simstudy.run(study | keys, n_jobs=1, output_dir=folder)


def test_the_study_the_option_and_the_keyword_label_alike(study, command):
    text = table(run(study, "labelled", labels=LABELS), "markdown", "mse")
    assert text.startswith(r"Table: Risk for $\mu_0$ (20 replications).")
    assert re.search(r"\| size \| Estimator \| +Risk \|", text)
    assert re.findall(r"\| (mean|first|X1) ", text) == ["mean", "X1"] * 2
    assert table(run(study), "markdown", "mse", labels=LABELS) == text
    words = r"--format markdown --measures mse --labels n=size mu=$\mu_0$ first=X1 mse=Risk"
    assert command("show", "out", *words.split()).stdout == text


def test_later_labels_add_to_the_studys_and_text_stands_in_for_tex(study):
    text = table(run(study, labels=LABELS), measures="mse", labels={"first": "Y"})
    assert "parameter centre" in text
    assert "Y " in text
    assert "X1" not in text


def test_a_label_changes_no_result_and_no_cells_key(study, same_bits):
    def stored(folder):
        manifest = json.loads(Path(folder, "manifest.json").read_text())
        return [cell["key"] for cell in manifest["cells"]], table(folder, "csv")

    same_bits(run(study, "a"), run(study, "b", labels=LABELS))
    assert stored("a") == stored("b")
    before = Path("a/summary.parquet").read_bytes()
    run(study, "a", labels=LABELS)
    assert stored("a") == stored("b")
    assert Path("a/summary.parquet").read_bytes() == before
    assert "X1" in table("a")


@pytest.mark.parametrize("format", ["html", "markdown"])
@pytest.mark.parametrize("write", [table, simstudy.methods])
def test_labels_stay_text_on_a_page(study, write, format):
    page = write(run(study, labels=MARKED_UP), format)
    page = MarkdownIt().enable("table").render(page) if format == "markdown" else page
    assert not {"i", "em", "a"} & set(re.findall(r"<(\w+)", page))
    for name, label in MARKED_UP.items():
        assert label in html.unescape(page) or (name, write) == ("n", simstudy.methods)


def test_mathematics_breaks_no_markdown_table(study):
    text = table(run(study), "markdown", "mse", labels={"first": {"tex": r"\|a<b>c|d"}})
    page = MarkdownIt().enable("table").render(text)
    assert "<b>" not in page
    assert len(re.findall(r"<td[^>]*>[\d.]+ \(", page)) == 4


def test_labels_stay_text_in_latex(study, pdflatex):
    summary = run(study, labels=MARKED_UP)
    (figure,) = simstudy.plot(summary, measures="mse")
    text = table(summary, "latex", "mse").replace("{booktabs}", "{booktabs,graphicx}", 1)
    pdflatex(text + figure.latex + simstudy.methods(summary, "latex"))
    if shutil.which("pdftotext"):
        printed = subprocess.check_output(["pdftotext", "-l", "9", "t.pdf", "-"], text=True)
        for label in MARKED_UP.values():  # LaTeX draws an underscore as a rule
            assert printed.count(label.rstrip("_")) >= 2


def test_labels_stay_text_in_a_figure_and_its_report(study):
    summary = run(study, labels=MARKED_UP)
    simstudy.plot(summary, "f.svg", measures="mse")
    drawn = " ".join(ElementTree.parse("f.svg").getroot().itertext())
    page = simstudy.report("out", measures="mse").read_text(encoding="utf-8")
    assert "<i>" not in page
    for label in MARKED_UP.values():
        assert label in drawn
        assert label in html.unescape(page)


def test_tex_that_a_figure_cannot_set_gives_way_to_the_text(study):
    labels = {"n": {"text": "size", "tex": r"\ourmacro"}}
    (figure,) = simstudy.plot(run(study), "f.svg", measures="mse", labels=labels)
    assert ">size<" in Path("f.svg").read_text(encoding="utf-8")
    assert r"against $\ourmacro$" in figure.latex


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        *(
            ({"mu": {"tex": tex}}, r"(?s)labels\.mu\.tex.*paired braces")
            for tex in ["a_{1", "}{", "a$b", "5%", "a&b", "#1", "a\\"]
        ),
        ({"mu": {"tex": "\beta"}}, "single quotes"),
        ({"mu": {"txt": "a"}}, "Did you mean 'text'"),
        ({"mu": ["a"]}, r"labels\.mu"),
        (["mu"], "labels"),
    ],
)
def test_bad_labels_are_refused_before_anything_is_run(study, labels, message):
    with pytest.raises(InputError, match=message):
        run(study, labels=labels)
    assert not Path("out").exists()


def test_a_label_for_nothing_or_without_a_name_is_refused(study, command):
    with pytest.raises(InputError, match="Did you mean 'first'"):
        table(run(study), labels={"frist": "X1"})
    assert "NAME=TEXT" in command("show", "out", "--labels", "X1", status=2).stderr
