import csv
import os
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from simstudy import Estimate
from simstudy.tools.audit import reproduce

PAGE = Path("results/reproduction/reproduction.html")
LABELS = ["<b>a&b</b>", "50%_x", "$x", "=1+1", '"><script>alert(1)</script>']


class Page(HTMLParser):
    """The tags of a page, and the rows of its paper-like tables without their small print."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.tables = set(), set(), []
        self._in_grid = self._in_cell = False
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if tag == "table":
            self._in_grid = "audit" in dict(attrs).get("class", "")
            self.tables += [[]] * self._in_grid
        elif self._in_grid and tag == "tr":
            self.tables[-1].append([])
        elif self._in_grid and tag in ("td", "th"):
            self.tables[-1][-1].append("")
            self._in_cell = True
        elif tag == "small":
            self._in_cell = False

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.texts.add(data)
        if self._in_cell:
            self.tables[-1][-1][-1] += data


def test_tables_have_their_papers_layout():
    table = reproduce("plp_competing", replications=100, n_jobs=1)
    second, third = Page(PAGE.read_text(encoding="utf-8")).tables
    assert second[0][1:] == third[0][1:] == [f"Scenario {number}" for number in range(1, 6)]
    assert second[1][1:] == ["MRE", "MSE"] * 5
    # The first lines of Tables II and III of Pollo et al.
    name, estimator, *cells = second[3]
    assert (name, estimator, second[4][0]) == ("β1", "MLE", "Bayes")
    assert " ".join(cells[::2]) == (
        "1.2401 2.5087 1.0411 0.1484 1.2897 3.2159 1.2344 2.6494 1.1636 0.0255"
    )
    assert cells[1::2] == [f"{value:.4f}" for value in table["value"][:10]]
    assert " ".join(third[2][2::2]) == "0.9556 0.9523 0.9555 0.9555 0.9553"
    assert (len(second), len(third)) == (3 + 8, 2 + 16)


class GuessEta:
    """Stands in for the sampler, at no cost."""

    def estimate(self, data):
        eta = np.ones(len(data))
        return {"eta": Estimate(eta, lower=eta / 2, upper=2 * eta)}


def test_two_studies_fill_one_papers_table():
    short = {"estimators": {"dpm": {"name": GuessEta}, "bar_lev": {"name": "plp_bar_lev"}}}
    options = {"replications": 4, "undo": "coverage_of_fleet_variance", "output_dir": PAGE.parent}
    reproduce(["plp_frailty", "plp_frailty_dpm"], overrides=short, n_jobs=1, **options)
    first, _ = Page(PAGE.read_text(encoding="utf-8")).tables
    assert first[0][1:] == [
        "\N{GREEK SMALL LETTER ALPHA}1",
        "\N{GREEK SMALL LETTER ALPHA}2",
        "β1",
        "β2",
        "η",
    ]
    assert first[-1][0] == "100"
    assert " ".join(first[-1][1::2]) == "0.9470 0.9462 0.9505 0.9476 0.9426"


def test_cells_that_only_a_setting_tells_apart_are_all_shown(audit):
    audit("size,parameter,measure,value\n4,mu,mse,0.251\n25,mu,mse,0.041\n25,mu,bias,0.002\n")
    [rows] = Page(PAGE.read_text(encoding="utf-8")).tables
    assert rows[1][:2] == ["size", "parameter"]
    assert [row[:1] + row[2::2] for row in rows[2:]] == [
        ["4", "0.251", ""],
        ["25", "0.041", "0.002"],
    ]


@pytest.fixture
def odd_page(study):
    """Audit a study in which every label tries to be markup or a formula."""

    def draw(rng, size):
        return rng.normal(size=size), dict.fromkeys(LABELS, 0.0)

    def guess(data):
        return dict.fromkeys(LABELS, data.mean())

    study |= {
        "name": LABELS[0],
        "generator": {"name": draw},
        "grid": None,
        "scenarios": {label: {"size": 2 + place} for place, label in enumerate(LABELS)},
        "estimators": {label: {"name": guess} for label in LABELS},
    }
    with Path("<i>.csv").open("w", newline="") as file:
        rows = [[label] * 4 + ["bias", "9.0"] for label in LABELS]
        head = ["table", "scenario", "estimator", "parameter", "measure", "value"]
        csv.writer(file).writerows([head, *rows])
    reproduce(study, published="<i>.csv", replications=20, n_jobs=1)
    return PAGE


def test_labels_stay_text_in_the_csv(odd_page):
    with odd_page.with_suffix(".csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    for column in "table", "scenario", "estimator", "parameter":
        assert [row[column] for row in rows] == [text.replace("=1", "'=1") for text in LABELS]


def test_labels_stay_text_in_a_browser(odd_page, tmp_path):
    if not (browser := shutil.which("chromium")):
        (pytest.fail if os.environ.get("SIMSTUDY_REQUIRE_OUTSIDE") else pytest.skip)(
            "chromium is not installed"
        )
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --dump-dom"
    )
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"
    words = [
        browser,
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        odd_page.resolve().as_uri(),
    ]
    done = subprocess.run(words, capture_output=True, encoding="utf-8", timeout=120, check=True)
    page = Page(done.stdout)
    assert page.texts >= set(LABELS)
    assert not page.tags & {"b", "i", "script", "link", "img"}
    assert [rows[-1][:3] for rows in page.tables] == [[label, label, "9.0"] for label in LABELS]
