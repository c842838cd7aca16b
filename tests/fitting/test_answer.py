"""A fit's report opens with the answer."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from simstudy import Estimate
from simstudy.fitting import fit, formats, report

LIVES = pd.DataFrame({"time": [9, 76, 88, 130, 305, 392]})


@pytest.fixture
def reported(monkeypatch):
    """Return the words of a report, with "[picture]" for each, and its largest picture."""
    drawn = {}

    def draw(panel, ticks, size=None):
        drawn[size] = panel
        return "[picture]"

    def run(data, **settings):
        monkeypatch.setattr(report, "_draw", draw)
        fit(data, settings=settings, report="a.html")
        page = Path("a.html").read_text(encoding="utf-8").partition("</h1>")[2]
        text = " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())
        return text, drawn[max(filter(None, drawn))]

    return run


@pytest.fixture
def cage(outside, reported):
    settings = {"estimands": ["B10", "reliability@8000"], "interval": "profile"}
    path = outside / "life_tests/bearing_cage.csv"
    return reported(path, distribution=["lognormal", "weibull"], **settings)


def test_the_answer_comes_first_and_then_the_picture(cage):
    text, _ = cage
    assert text.startswith("By mle/weibull, B10 is 3,903 (95% limits 2,094 to 22,144)")
    parts = "The data cannot tell weibull and lognormal apart", "[picture]", "The models", "Caveats"
    places = [text.index(words) for words in parts]
    assert places == sorted(places)
    assert "B10 runs from 3,903 to 6,388." in text
    assert text.lower().count("few failures for each parameter") == 1


def test_the_plot_reaches_the_estimands(cage):
    curves = {curve.label: curve for curve in cage[1].curves}
    assert curves["Kaplan-Meier"].x.max() == 1510
    assert min(curves[f"mle/{law}"].x.max() for law in ("weibull", "lognormal")) > 8000
    marked = curves["estimands"]
    assert marked.x == pytest.approx([3903, 8000, 6388, 8000], abs=1)
    (tenth,) = (height for height, label in cage[1].marks.items() if label == "10%")
    assert marked.y[::2] == pytest.approx([tenth, tenth])


def test_a_clear_winner_is_named(reported):
    lives = pd.DataFrame({"time": (-np.log1p(-np.arange(1, 40) / 40)) ** (1 / 5)})
    text, _ = reported(lives, distribution=["exponential", "weibull"])
    assert "The data favour weibull: the AIC of exponential, the next, is" in text
    assert "cannot tell" not in text


@pytest.mark.parametrize(("name", "share"), [("B10", 0.1), ("B0.1", 0.001), ("B50", 0.5)])
def test_a_b_life_is_a_quantile(same_bits, name, share):
    named, plain = (
        fit(LIVES, settings={"distribution": "exponential", "estimands": [each]})
        for each in (name, f"quantile@{share}")
    )
    same_bits(named, plain)
    (life,) = named.loc[named["parameter"].str.startswith("quantile"), "estimate"]
    assert life == pytest.approx(-np.log1p(-share) * 1000 / 6)


def test_the_help_is_grouped_and_names_estimands_and_interval(command):
    text = command("fit", "--help").stdout
    groups = re.findall(r"^(\w.*):$", text, re.MULTILINE)
    assert groups.index("the model and the method") < groups.index("output")
    assert "estimands=B10" in text
    assert "interval=profile" in text


def test_a_caveat_is_not_cited_for_a_longer_one_that_holds_its_words():
    def two(data):
        notes = {"x": "odd", "y": "odd: too few"}
        return {name: Estimate(1.0, notes={note: True}) for name, note in notes.items()}

    fit(LIVES.assign(failed=1), two, report="a.html")
    page = Path("a.html").read_text(encoding="utf-8")
    assert "<li>Odd: too few.</li>" in page
    assert "1, 2" not in page


def test_a_table_without_limits_does_not_announce_any():
    titles = [
        formats.as_text(fit(LIVES.assign(failed=1), name), "table").splitlines()[0]
        for name in ("spacings", "mle")
    ]
    assert titles == ["Estimates", "Estimates with 95% intervals"]
