"""Reports as headless Chromium lays them out."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import simstudy

FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom
    --disable-background-networking --disable-component-update --window-size=1100,900"""

PROBE = """<script>
addEventListener("load", () => {
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  const folded = {height: document.documentElement.scrollHeight, text: document.body.innerText};
  for (const part of all("details")) part.open ||= part.querySelector("svg") !== null;
  const overlaps = [], clipped = [];
  for (const svg of all("svg")) {
    const frame = svg.getBoundingClientRect();
    const boxes = all("text", svg).map(text => [text.textContent, text.getBoundingClientRect()]);
    boxes.forEach(([name, a], i) => {
      if (a.left < frame.left - 3 || a.right > frame.right + 3 ||
          a.top < frame.top - 3 || a.bottom > frame.bottom + 3) clipped.push(name);
      for (const [other, b] of boxes.slice(0, i))
        if (Math.min(a.right, b.right) - Math.max(a.left, b.left) > 3 &&
            Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 3) overlaps.push([name, other]);
    });
  }
  const found = {
    title: document.title, text: document.body.innerText, overlaps, clipped,
    drawn: all("svg text").map(text => text.textContent),
    figures: all("figure svg").map(svg => svg.getBoundingClientRect().height),
    tags: [...new Set(all("body *").map(element => element.localName))],
    bold: all("b").map(element => element.textContent),
    scripts: document.scripts.length - 1,
    addresses: all("*").flatMap(element => [...element.attributes])
      .filter(a => /href|src/.test(a.name)).map(a => a.value.slice(0, 20)),
    deadLinks: all("a").filter(a => !document.getElementById(a.hash.slice(1))).length,
    overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
    folded,
  };
  document.body.textContent = JSON.stringify(found);
});
</script>"""


@pytest.fixture
def browse(tmp_path):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        stop = pytest.fail if os.environ.get("SIMSTUDY_REQUIRE_OUTSIDE") else pytest.skip
        stop("chromium is not installed")

    def run(report: Path):
        # Without the page's ban on scripts the probe can run, and so would anything smuggled in.
        page, bans = re.subn("<meta http-equiv[^>]*>", "", report.read_text(encoding="utf-8"))
        assert bans == 1
        copy = tmp_path / "alone.html"
        copy.write_text(page.replace("</head>", PROBE + "</head>"), encoding="utf-8")
        flags = FLAGS.split()
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            flags.append("--no-sandbox")
        words = [program, *flags, f"--user-data-dir={tmp_path / 'profile'}", copy.as_uri()]
        dom = subprocess.run(words, capture_output=True, check=True, timeout=300).stdout.decode()
        seen = json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))
        assert seen["scripts"] == seen["deadLinks"] == seen["overflow"] == 0
        assert all(address.startswith(("#", "data:")) for address in seen["addresses"])
        assert seen["overlaps"] == seen["clipped"] == []
        assert min(seen["figures"]) > 100
        return seen

    return run


def test_the_report_shows_every_part(sweep_report, browse):
    seen = browse(sweep_report)
    parts = "Aims|The data were drawn|The estimand was|The methods,|We report the|Results|Failures"
    plots = "Lollipop|against systems|Nested loop|Heat map|Zip plots:|Densities of"
    for words in f"{parts}|Provenance|{plots}|How few failures|heavy-tailed".split("|"):
        assert words in seen["text"]
    opening = seen["folded"]["text"]
    places = [opening.index(words) for words in ("cmle undercover", "Figure F1", "were drawn by")]
    assert places == sorted(places)
    assert "Densities of" not in opening


def test_hostile_labels_stay_text(hostile_report, hostile, browse):
    seen = browse(hostile_report)
    assert seen["title"] == "<b>a&b</b>"
    assert not {"img", "i", "script"} & set(seen["tags"])
    assert not {"a&b", "$x"} & set(seen["bold"])
    assert set(hostile) <= set(seen["drawn"])
    for text in *hostile, "{{ 6 * 7 }}", "<script>document.title", "<i>unknown</i>", "β<b>$x</b>":
        assert text in seen["text"]


@pytest.mark.slow
def test_six_digit_times_stay_apart_in_the_report_of_a_fit(browse):
    simstudy.fit("blowout_preventer", report="fit.html")
    ticks = {int(text) for text in browse(Path("fit.html"))["drawn"] if text.isdigit()}
    assert 2 <= len([tick for tick in ticks if tick >= 100_000]) <= 4


@pytest.mark.slow
def test_five_hundred_scenarios_stay_readable(large_report, browse):
    seen = browse(large_report)
    assert "range over the 500 scenarios" in seen["text"]
    assert seen["folded"]["height"] < 12_000
    assert max(seen["figures"]) < 1000
    assert large_report.stat().st_size < 3e6
