import html
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import InputError
from simstudy.reporting.pages import gallery, panels, results

STUDY = {
    "name": "small",
    "aims": "To be brief.",
    "generator": {"name": "power_law", "beta": 1.5, "alpha": 20, "end_time": 5},
    "estimators": {"mle": {"name": "plp_mle"}},
    "replications": 100,
}
LITTLE = {"measures": "bias", "where": {"parameter": "beta_1"}}


def text_of(path):
    page = re.sub(r"<(svg|style).*?</\1>", "", path.read_text(encoding="utf-8"), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


@pytest.fixture
def undrawn(monkeypatch):
    """Spare the drawing, which is most of a report's time, where only its words are read."""
    monkeypatch.setattr(panels.Drawing, "svg", lambda *_: "")


def test_the_tables_hold_the_summary(sweep_run, sweep_report):
    assert sweep_report == sweep_run / "report.html"
    summary = simstudy.load(sweep_run).query("parameter == 'beta_1' and measure == 'coverage'")
    summary = summary.sort_values(["alpha", "systems"], kind="stable")
    cells = r"<th>c?mle<td>([\d.]+)\s*<td class=.se.>\(([\d.]+)\)"
    main_table = sweep_report.read_text(encoding="utf-8").split("<details><summary>Mean")[0]
    shown = np.array(re.findall(cells, main_table), dtype=float)
    np.testing.assert_allclose(shown, summary[["value", "mcse"]], atol=0.0005)


def test_the_design_and_provenance_are_told(sweep_report):
    text = text_of(sweep_report)
    for words in "beta = 1.5", "min_events = 2", "plp_cmle", "Seed 1", f"numpy {np.__version__}":
        assert words in text
    assert "limited to parameter = beta_1" in text


def test_failures_are_listed_with_their_replications(hostile_run, hostile_report):
    text = text_of(hostile_report)
    failures = simstudy.load(hostile_run, "failures")
    assert len(failures) == 4
    for row in failures.to_dict("records"):
        assert f"{row['reason']} {row['count']} {', '.join(map(str, row['replications']))}" in text
    assert "Every replication failed" in text
    assert "varying by replication" in text


def test_each_figure_is_saved_as_a_pdf_with_a_safe_name(hostile_run, hostile_report):
    saved = sorted((hostile_run.parent / "figures").iterdir())
    assert len(saved) == hostile_report.read_text(encoding="utf-8").count("<figure>")
    assert all(re.fullmatch(r"[\w.-]+\.pdf", path.name) for path in saved)
    assert all(path.read_bytes().startswith(b"%PDF") for path in saved)


def test_a_gathered_multirun_has_a_part_for_each_study(request):
    for job, name, seed in ("0", "first", 1), ("1", "first", 2), ("2", "second", 1):
        simstudy.run(STUDY | {"name": name}, seed=seed, n_jobs=1, output_dir=f"all/{job}")
    simstudy.merge("all")
    text = text_of(simstudy.report("all", **LITTLE))
    method = "power law: maximum likelihood, with Wald intervals (mle)"
    for words in "first : 2 scenarios", "Results: second", "To be brief.", method:
        assert words in text
    shutil.rmtree("all/0")
    request.getfixturevalue("undrawn")  # the figures would be the same again
    assert "no longer here" in text_of(simstudy.report("all", **LITTLE))


def test_estimates_made_elsewhere_are_plotted_against_their_by_columns():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"n": np.repeat([10, 20, 40], 50), "se": 1.0})
    table.assign(estimate=rng.normal(size=150)).to_csv("theirs.csv", index=False)
    simstudy.summarize(
        "theirs.csv", estimate="estimate", truth=0, se="se", by="n", output_dir="out"
    )
    text = text_of(simstudy.report("out", "pages/mine.html", measures="bias"))
    assert "read from theirs.csv" in text
    assert re.search(r"Figure F1\. Bias [^.]*, against n\.", text)
    assert "Seed" not in text


def test_estimates_from_a_data_frame_are_said_to_be_made_elsewhere(undrawn):
    simstudy.summarize(pd.DataFrame({"b": [1, 2, 4]}), estimate="b", truth=2, output_dir="out")
    assert "The estimates were made elsewhere." in text_of(simstudy.report("out"))


def test_a_partial_merge_says_so_at_the_top(undrawn):
    simstudy.run(STUDY, replications=200_000, n_jobs=1, output_dir="out", shard=0, shards=2)
    simstudy.merge("out", partial=True)
    assert "Partial results" in text_of(simstudy.report("out", **LITTLE))[:100]


def test_what_is_left_out_is_said(monkeypatch, undrawn):
    monkeypatch.setattr(gallery, "_MOST_PANELS", 0.5)
    monkeypatch.setattr(results, "_MOST_CELLS", 1)
    simstudy.run(STUDY, n_jobs=1, output_dir="out")
    text = text_of(simstudy.report("out", measures="bias", all_figures=True))
    for words in "first 1 of 2 parameters", "first 1 of 2 rows", "The rest is in summary.parquet":
        assert words in text


def test_by_default_only_the_findings_are_drawn(sweep_run, monkeypatch, tmp_path):
    drawn = []
    monkeypatch.setattr(panels.Drawing, "svg", lambda drawing, *_: drawn.append(drawing.name))
    assert "--all-figures" in text_of(simstudy.report(sweep_run, tmp_path / "few.html"))
    assert drawn[:3] == ["mse", "coverage", "zip"]
    assert len(drawn) <= 5


def test_the_results_cannot_be_overwritten_by_the_page(sweep_run):
    with pytest.raises(InputError, match=r"should end in \.html"):
        simstudy.report(sweep_run, sweep_run / "summary.parquet")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_size_and_memory_do_not_grow_with_kept_replications():
    # A longer run finds more, so the figures are not left to the findings.
    report = "simstudy.report('out', measures='bias', all_figures=True)"
    code = f"import simstudy; {report}; print(open('/proc/self/status').read())"
    peaks, sizes = [], []
    for replications in 20_000, 1_000_000:
        simstudy.run(
            STUDY, replications=replications, n_jobs=1, output_dir="out", keep_estimates=True
        )
        status = subprocess.check_output([sys.executable, "-c", code], text=True)
        peaks.append(int(re.search(r"VmHWM:\s*(\d+)", status)[1]))
        sizes.append(Path("out/report.html").stat().st_size)
    assert peaks[1] < 1.25 * peaks[0]
    assert sizes[1] < min(1.1 * sizes[0], 300_000)
