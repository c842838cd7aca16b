"""Only what simstudy can prove to be its own is replaced, moved or deleted."""

from pathlib import Path

import pandas as pd
import pytest

import simstudy
from simstudy import InputError
from simstudy.reporting.pages import page

TABLE = pd.DataFrame({"mine": [1, 2]}).to_parquet()
HEX = "2026122005010203"
LOOKALIKES = {
    f"fit-{HEX}.parquet": TABLE,
    f"cut-{HEX}.parquet": TABLE[:-9],
    f"all-{HEX}.parquet": TABLE,
    f"all-{HEX[::-1]}.parquet": b"not Parquet",
    f"environment-{HEX}.json": b"{}",
    ".all-notes.tmp": b"mine",
    f".fit-{HEX * 2}.tmp": b"mine",
    f".fit-{HEX}.damaged": b"mine",
}


def plant(files):
    for path, content in files.items():
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_bytes(content)
    return files


def as_found(files):
    return {path: Path(path).read_bytes() for path in files}


def test_files_that_are_named_like_stored_work_outlast_every_command(toy, same_bits):
    parts = "work", "estimates"
    mine = plant({f"out/{p}/{name}": raw for p in parts for name, raw in LOOKALIKES.items()})
    study, keys = toy(replications=20), {"keep_estimates": True, "output_dir": "out"}
    simstudy.run(study, **keys)
    for shard in 0, 1:
        simstudy.run(study, seed=2, overwrite=True, shard=shard, shards=2, **keys)
    same_bits(simstudy.merge("out"), simstudy.run(study, seed=2, keep_estimates=True))
    assert len(simstudy.load("out", "estimates")) == 20
    assert as_found(mine) == mine


@pytest.mark.parametrize("name", ["config.yaml", "manifest.json", "summary.parquet"])
def test_a_lookalike_does_not_make_the_folder_ours(toy, name):
    mine = plant({f"out/work/all-{HEX}.parquet": TABLE, f"out/{name}": b"mine"})
    with pytest.raises(InputError, match=f"{name} was not written by simstudy"):
        simstudy.run(toy(), output_dir="out", overwrite=True)
    assert as_found(mine) == mine


@pytest.mark.parametrize("name", ["summary.parquet", "failures.parquet"])
def test_a_users_table_in_a_runs_folder_is_not_replaced(toy, name):
    simstudy.run(toy(replications=9), output_dir="out")
    mine = plant({f"out/{name}": TABLE})
    with pytest.raises(InputError, match=f"{name} was not written by simstudy"):
        simstudy.run(toy(), output_dir="out", overwrite=True)
    with pytest.raises(InputError, match=f"{name} was not written by simstudy"):
        simstudy.merge("out")
    assert as_found(mine) == mine


def test_only_our_own_config_is_brought_up_to_date(toy):
    for count in 9, 10:
        simstudy.run(toy(replications=count), output_dir="out")
    assert Path("out/config.yaml").read_text().startswith("replications: 10\n")
    mine = plant({"out/config.yaml": b"replications: many\n"})
    simstudy.run(toy(replications=11), output_dir="out", overwrite=True)
    assert as_found(mine) == mine


@pytest.mark.parametrize(
    "harm",
    [lambda raw: b"", lambda raw: bytes(len(raw)), lambda raw: raw[:9] + b"?" + raw[10:]],
    ids=["emptied", "zeroed", "changed"],
)
def test_a_damaged_file_is_set_aside_but_never_deleted(toy, harm):
    study, keys = toy(replications=9), {"keep_estimates": True, "output_dir": "out"}
    simstudy.run(study, **keys)
    (path,) = Path("out/estimates").iterdir()
    path.write_bytes(left := harm(path.read_bytes()))
    simstudy.run(study, overwrite=True, seed=2, **keys)
    assert len(pd.read_parquet("out/estimates")) == 9
    assert [path.read_bytes() for path in Path("out/estimates").glob(".*.damaged")] == [left]


def test_a_page_replaces_only_a_page_of_ours():
    path = Path("report.html")
    for title in "first", "second":
        page.write(path, html := page.render("page.html", title=title))
    assert path.read_text() == html
    path.write_text("<p>mine")
    with pytest.raises(InputError, match=r"report\.html was not written by simstudy"):
        page.write(path, html)
    assert [each.read_text() for each in Path().iterdir()] == ["<p>mine"]


def test_a_figure_or_a_study_replaces_only_an_earlier_one(toy):
    simstudy.run(toy(replications=20), output_dir="out")
    log = pd.DataFrame({"time": [2, 5, 7]})
    for write, pattern in [
        (lambda: simstudy.report("out", figures="figures", measures="bias"), "figures/*.pdf"),
        (lambda: simstudy.fit(log, "plp_mle", end_time=8, study="mine.yaml"), "mine.yaml"),
    ]:
        write()
        write()
        (path := min(Path().glob(pattern))).write_text("mine")
        with pytest.raises(simstudy.InputError, match="was not written by simstudy"):
            write()
        assert path.read_text() == "mine"
