import io
import pickle
import re
from pathlib import Path

import pandas as pd
import pytest

import simstudy
from simstudy import InputError, table

VALUES = {
    "bias": [-0.30, 0.20, -0.10],
    "mre": [1.02, 0.90, 1.30],
    "mse": [0.52, 0.41, 0.63],
    "mean": [1.0, 2.0, 3.0],
    "failure_rate": [0, 0, 0],
}


@pytest.fixture
def three():
    rows = [
        {"scenario": "s", "parameter": "beta", "estimator": name, "measure": measure}
        | {"value": value, "mcse": 0.0004 * (value != 0)}
        for measure, values in VALUES.items()
        for name, value in zip("abc", values, strict=True)
    ]
    return pd.DataFrame(rows)


@pytest.mark.parametrize(
    ("format", "best"),
    [
        ("table", r"(\S+)<"),
        ("markdown", r"\*\*(.+?)\*\*"),
        ("latex", r"\\boldmath\$(.+?)\$"),
        ("html", r"<b>(.+?)</b>"),
    ],
)
def test_the_best_is_nearest_the_target_or_the_least_loss(three, format, best):
    text = table(three, format, "all", mcse=False, decimals=2, bold=True)
    found = re.findall(best, text.replace("\N{MINUS SIGN}", "-"))
    assert sorted(found) == ["-0.10", "0.41", "1.02"]
    assert "(0.0" not in text
    assert "errors: 0.0004 (bias), 0.0004 (MRE)" in " ".join(text.split())


def test_values_that_print_alike_are_best_alike(three):
    three.loc[three["measure"] == "mse", "value"] = 0.411, 0.412, 0.63
    assert table(three, "markdown", "mse", decimals=2, bold=True).count("**0.41** (0.0004)") == 2


def test_a_coverage_or_size_is_best_at_the_level_and_a_power_at_its_highest():
    def draw(rng, mean):
        return rng.normal(mean), {"mean": mean}

    def interval(data, arm):
        return {"mean": simstudy.Estimate(data, None, data - arm, data + arm)}

    arms = {"narrow": 1, "right": 1.96, "wide": 4}
    study = {
        "generator": {"name": draw},
        "grid": {"mean": [0, 2]},
        "estimators": {label: {"name": interval, "arm": arm} for label, arm in arms.items()},
        "null_values": {"mean": 0},
    }
    summary = simstudy.run(study, replications=300, n_jobs=1)
    text = table(summary, "markdown", ["coverage", "rejection_rate"], bold=True)
    rows = [line.split("|") for line in text.splitlines()[4:10]]
    assert [row[2].strip() for row in rows if "**" in row[3]] == ["right", "right"]
    assert [row[2].strip() for row in rows if "**" in row[4]] == ["right", "narrow"]


def test_a_paper_can_refer_to_the_table_by_its_label(three, pdflatex):
    three.loc[0, "heavy_tail"] = True
    text = table(three, "latex", mcse=False, bold=True, caption="50% & β", label="tab:a_1")
    assert r"\caption{50\% \& \ensuremath{\beta}}\label{tab:a_1}" in text
    assert "Overfull" not in pdflatex(text)
    assert r"\newlabel{tab:a_1}{{1}" in Path("t.aux").read_text()


@pytest.mark.parametrize("format", ["markdown", "html"])
def test_captions_stay_text(three, format):
    text = table(three, format, caption="<i>Ours</i>", label="ours")
    assert "&lt;i&gt;Ours" in text
    assert 'id="ours"' in text


def test_csv_is_rounded_only_on_request(three):
    wide = pd.read_csv(io.StringIO(table(three, "csv", "mse", "estimator", mcse=False, decimals=1)))
    assert wide["mse"].tolist() == [0.5, 0.4, 0.6]
    assert "mcse" not in "".join(wide) + table(three, "csv", mcse=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decimals": -1}, "0 to 15"),
        ({"format": "latex", "label": "a}b"}, "tab:mse"),
        ({"format": "csv", "bold": True}, "no place for 'bold'"),
        ({"label": "a"}, "no place for 'label'"),
    ],
)
def test_options_that_cannot_be_met_are_refused(three, options, message):
    with pytest.raises(InputError, match=message):
        table(three, **options)


def test_a_table_is_text_that_knows_its_html(three):
    text = table(three)
    assert isinstance(text, str)
    assert text._repr_html_() == table(three, "html")
    assert pickle.loads(pickle.dumps(text)) == text
