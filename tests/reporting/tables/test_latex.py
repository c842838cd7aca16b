import re
import shutil
import subprocess

import numpy as np
import pytest

from simstudy.reporting.tables import table


def test_a_table_has_booktabs_rules_greek_names_and_bracketed_errors(summary, pdflatex):
    text = table(summary, "latex", ["mre", "mse"], columns=["measure", "estimator"])
    assert r"\cmidrule(lr){4-7}\cmidrule(lr){8-11}" in text
    assert "\nsystems & frailty variance & Parameter & " in text
    first = rf"${summary['value'][1]:.4f}$ & \;($0.0003$)"
    assert rf"10 & 0.5 & \ensuremath{{\beta}}\textsubscript{{1}} & {first}" in text
    assert "Overfull" not in pdflatex(text)


def test_a_long_and_wide_table_goes_on_over_pages_and_panels(make_summary, pdflatex):
    summary = make_summary({"size": range(20)}).assign(exact=np.inf, complete=False)
    summary.loc[:2, ["value", "mcse"]] = [[3e12, 2e11], [np.nan, np.nan], [-np.inf, 0]]
    summary.loc[2, ["heavy_tail", "n_failed"]] = True, 3
    text = table(summary, "latex", "all")
    assert text.count(r"\begin{longtable}") > 1
    assert text.count("($0.0003$)") == (summary["mcse"] == 0.0003).sum()
    log = pdflatex(text)
    assert "Overfull" not in log
    assert int(re.search(r"\((\d+) pages", log)[1]) > 2


@pytest.mark.parametrize("columns", [None, "estimator"])
def test_hostile_labels_compile_and_stay_text(make_summary, hostile, pdflatex, columns):
    parameters = [*hostile[:2], "beta_$x}", "intensity_%@5"]
    summary = make_summary({"50%_&": hostile[:2]}, parameters, hostile, ["mse"]).assign(study="$x")
    pdflatex(table(summary, "latex", columns=columns))
    if shutil.which("pdftotext"):
        printed = subprocess.check_output(["pdftotext", "-layout", "t.pdf", "-"], text=True)
        # LaTeX draws an underscore as a rule, which is no character.
        for label in (
            "<b>a&b</b>",
            "50% x",
            "$x",
            "=1+1",
            r"\input{x}#",
            "[a]|*b*",
            "a--b",
            "U+6CF5",
        ):
            assert label in printed


def test_every_character_compiles(make_summary, pdflatex):
    characters = "".join(map(chr, [*range(0x400), *range(0x2000, 0x2070), 0x1F600]))
    labels = [characters[i : i + 30] for i in range(0, len(characters), 30)]
    summary = make_summary({"size": [1]}, ["beta"], labels, ["mse"])
    assert "Missing character" not in pdflatex(table(summary, "latex"))
