"""A folder stands alone: what it holds, and what `verify` finds."""

import json
import shutil
import threading
import xml.dom.minidom
from collections import namedtuple
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache, partial, wraps
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy import log as ln
from pydantic import Field

import simstudy
from simstudy import InputError
from simstudy.engine.store import files
from simstudy.study import load_study
from simstudy.study.yaml_files import as_yaml

FORMATS = Path(__file__).resolve().parents[1] / "engine" / "store" / "formats"
WEIGHTS, LAW, TABLE = np.array([0.25, 0.75]), scipy.stats.norm(1, 2), pd.DataFrame({"k": [1.5]})
Pair = namedtuple("Pair", "low high")
LOCK = threading.Lock()


def draw(rng, centre=(0, 1)):
    return rng.normal(np.asarray(centre).sum(), size=4), {"mu": sum(centre)}


@lru_cache
def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)


def doubled(function):
    @wraps(function)
    def wrapper(*arguments, **options):
        return {"mu": 2 * function(*arguments, **options)["mu"]}

    return wrapper


@doubled
def decorated(data, rng):
    return {"mu": data[0] + rng.random()}


class Side(Enum):
    LEFT = 0


class Base(simstudy.Settings):
    shift: float = 0.5


class Derived(Base):
    def estimate(self, data, rng):
        return {"mu": data[:, Side.LEFT.value] + self.shift + rng.random(len(data))}


@dataclass
class Scaled:
    by: float

    def estimate(self, data):
        return {"mu": self.by * data.mean(axis=1)}


def many_globals(data, power=1):
    """Two
    lines."""
    ends = Pair(*data[:2] ** power)
    return {
        "mu": WEIGHTS @ ends
        + LAW.cdf(0)
        + TABLE["k"][0]
        + ln(factorial(3))
        + scipy.stats.t.sf(1, 2)
    }


def closure(shift):
    def shifted(data):
        return {"mu": data.mean() + shift}

    return shifted


SHARE = 0.3


class Frozen(simstudy.Settings):
    field: float = SHARE
    bounded: float = Field(SHARE, gt=0)

    def estimate(self, data, weight=SHARE):
        return {"mu": data[:, 0] * self.field * self.bounded * weight * Plain.own * Plain.added}


class Plain:
    own = SHARE


SHARE, Plain.added = 0.7, np.float64(1.5)  # as a later cell would


def moved(folder):
    """Return a copy that has been through a zip file, with the original gone."""
    shutil.unpack_archive(shutil.make_archive("sent", "zip", folder), "elsewhere")
    shutil.rmtree(folder)
    return "elsewhere"


def test_live_plugins_of_every_kind_are_run_again_by_another_process(command, same_bits):
    estimators = {f"k{k}": lambda data, rng, k=k: {"mu": k + rng.random()} for k in (1, 2)}
    estimators |= {"one": closure(1), "two": closure(2), "cubes": partial(many_globals, power=3)}
    estimators |= {"decorated": decorated, "derived": Derived, "set": Derived(shift=2)}
    estimators |= {"scaled": Scaled(3), "configured": {"name": Scaled, "by": 2}, "frozen": Frozen}
    study = {"generator": draw, "grid": {"centre": [(1, 2), np.array([3.0])]}}
    study |= {"estimators": estimators, "aims": r"The bias of ${\mu}$"}
    study["measures"] = {"cubed": lambda estimate, truth: abs(estimate - truth) ** 3}
    summary = simstudy.run(study, replications=30, n_jobs=1, output_dir="out")
    folder = moved("out")
    assert command("verify", folder).stdout.endswith("The same to the bit.\n")
    command("run", folder, "output_dir=again")
    same_bits(simstudy.load("again"), summary)
    assert [path.name for path in Path("again/plugins").glob("*.py")] == ["notebook.py"]
    assert json.loads(Path("again/manifest.json").read_text())["aims"] == study["aims"]
    assert simstudy.replay(folder, "centre=3", 4, estimators=["two"]).truth == {"mu": 3}


def test_files_and_packages_travel_and_the_home_folder_does_not(tmp_path, monkeypatch, command):
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("work/tools").mkdir(parents=True)
    Path("work/tools/__init__.py").write_text("")
    Path("work/tools/sums.py").write_text("from statistics import fmean")
    Path("work/own.py").write_text(
        "from tools.sums import fmean\n"
        "def draw(rng): return rng.normal(size=3), {'mu': 0}\n"
        "def mean(data):\n"
        "    if data[0] > 1: open(__import__('os').path.expanduser('~/absent'))\n"
        "    return {'mu': fmean(data)}\n"
    )
    Path("work/s.yaml").write_text("generator: own:draw\nestimators: [own:mean]\nreplications: 50")
    command("run", tmp_path / "work/s.yaml", "output_dir=out", "study.seed=4")
    command("report", tmp_path / "out")
    assert "'~/absent'" in simstudy.load("out", "failures")["reason"][0]
    assert not [p for p in Path("out").rglob("*.*") if str(tmp_path).encode() in p.read_bytes()]
    assert simstudy.replay("out", "default", 0).truth == {"mu": 0}
    shutil.rmtree("work")
    assert f"numpy=={np.__version__}\n" in Path("out/requirements.txt").read_text()
    assert "The same to the bit" in command("verify", moved("out")).stdout


def test_a_home_folder_in_the_users_own_text_is_pointed_out(toy, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("HOME", str(tmp_path))
    simstudy.run(toy(aims=f"See {tmp_path}/notes."), replications=2)
    assert "Your home folder is named in the results folder's study.yaml" in caplog.text


def locked(data):
    with LOCK:
        return {"mu": data[0]}


@pytest.mark.parametrize(
    ("entry", "named"),
    [
        (locked, "estimators.odd, since it uses a lock"),
        (eval("lambda data: {'mu': 0}"), "estimators.odd, since the source of <lambda> cannot"),
        ({"name": lambda data, f: {"mu": f(data)}, "f": np.mean}, "estimators.odd.f, which is"),
    ],
)
def test_what_cannot_be_stored_is_named_at_the_start(entry, named, caplog):
    study = {"generator": draw, "estimators": {"odd": entry}}
    simstudy.run(study, replications=2, n_jobs=1, output_dir="out")
    assert named in caplog.messages[0]
    with pytest.raises(InputError, match=f"lacks {named}"):
        simstudy.verify("out")


def test_a_users_own_files_are_left_and_simstudys_follow_the_study(toy, caplog):
    Path("out").mkdir()
    Path("out/requirements.txt").write_text("mine")
    simstudy.run(toy(), replications=2, output_dir="out")
    assert "requirements.txt was not written by simstudy" in caplog.text
    simstudy.run(toy(), replications=9, output_dir="out")
    assert load_study("out").replications == 9
    simstudy.run("plp_competing", replications=2, output_dir="out", overwrite=True)
    assert not list(Path("out/plugins").iterdir())
    assert Path("out/requirements.txt").read_text() == "mine"


@given(st.text() | st.sampled_from(["no", "1e6", "010", "${a}", r"\${a}", r"\\${a", "~", "a\xa0b"]))
def test_any_text_comes_back_from_a_stored_study(tmp_path_factory, text):
    path = tmp_path_factory.mktemp("text") / "study.yaml"
    tree = {"defaults": ["plp_competing"], "aims": text, "level": 1e-7}
    path.write_text(as_yaml(tree), encoding="utf-8")
    study = load_study(path)
    assert (study.aims, study.level) == (text, 1e-7)


@pytest.fixture
def run(toy):
    simstudy.run(toy(), replications=5000, keep_estimates=True, output_dir="out")
    return Path("out")


def forged(path, column, change, row=0):
    """Change one cell, and give the file the checksum that it should have."""
    with pq.ParquetFile(path) as stored:
        groups = [stored.read_row_group(at) for at in range(stored.num_row_groups)]
        notes = {k: v for k, v in stored.metadata.metadata.items() if k.startswith(b"simstudy")}
    values = groups[0][column].to_pylist()
    values[row] = change(values[row])
    field = groups[0].schema.field(column)
    groups[0] = groups[0].set_column(
        groups[0].schema.get_field_index(column), field, pa.array(values, field.type)
    )
    old = files.checksum(path)
    with pq.ParquetWriter(path, groups[0].schema) as writer:
        for group in groups:
            writer.write_table(group)
        writer.add_key_value_metadata(notes)
    new = files.checksum(path)
    path.rename(path.with_name(path.name.replace(old, new)))
    manifest = Path("out/manifest.json")
    manifest.write_text(manifest.read_text().replace(old, new))


@pytest.mark.parametrize("pattern", ["summary.parquet", "work/*.parquet", "estimates/*.parquet"])
def test_a_changed_file_is_found_and_left_as_it_is(run, command, pattern):
    (path,) = run.glob(pattern)
    path.write_bytes(path.read_bytes().replace(b"PAR1", b"PAR2", 1))
    assert f"{path.name} is missing, or has changed" in command("verify", run, status=1).stdout
    assert path.exists()


def test_a_forged_summary_cell_is_named(run):
    forged(run / "summary.parquet", "value", lambda value: value * 1.001, row=1)
    (found,) = simstudy.verify(run).differences
    assert "summary.parquet: value of default, mean, mu, bias is" in found


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("manifest.json", '"level": 0.95', '"level": 0.9', "level is 0.95 in study.yaml, and 0.9"),
        ("manifest.json", '"seed": 1', '"seed": 77', "seed is 1 in study.yaml, and 77"),
        ("manifest.json", '"n": 5', '"n": 50', "n of scenario default is 5 in study.yaml, and 50"),
        ("study.yaml", "5000", "50000", "replications is 50000 in study.yaml, and 5000"),
    ],
)
def test_a_record_that_misdescribes_the_run_is_found(run, file, old, new, said):
    (run / file).write_text((run / file).read_text().replace(old, new))
    assert said in simstudy.verify(run).differences[0]


def test_missing_estimates_are_named(run):
    shutil.rmtree(run / "estimates")
    assert "estimates/ are missing" in simstudy.verify(run).differences[0]


def test_a_change_in_the_last_digits_is_rounding(run):
    forged(run / "summary.parquet", "value", lambda value: value * (1 + 1e-13), row=1)
    assert simstudy.verify(run).verdict == "rounding"


def test_a_forged_tally_is_found_even_with_a_summary_to_match(run):
    forged(*run.glob("work/*.parquet"), "values", lambda v: [v[0], v[1] + 0.01, *v[2:]], row=1)
    assert "summary.parquet: " in simstudy.verify(run).differences[0]
    simstudy.merge(run)
    assert (
        "The tally of default, mean, replications 1,024 to" in simstudy.verify(run).differences[0]
    )


def test_a_forged_estimate_is_found_even_with_a_summary_to_match(run):
    forged(*run.glob("estimates/*.parquet"), "estimate", lambda value: value + 0.01)
    simstudy.merge(run)
    (found,) = simstudy.verify(run).differences
    assert "A kept estimate: estimate of default, mean, 0, mu is" in found


def test_edited_code_is_run_by_verify_and_never_by_show_or_report(run, command):
    plugin = run / "plugins" / "toy.py"
    plugin.write_text(plugin.read_text() + "\nopen('ran', 'w')\nmean = lambda data: {'mu': 0.0}\n")
    command("show", run)
    command("report", run)
    assert not Path("ran").exists()
    done = command("verify", run, status=1)
    assert "plugins/toy.py is missing, or has been edited" in done.stdout
    assert done.stdout.endswith("DIFFERENT.\n")
    assert Path("ran").exists()
    assert "RUNS THE CODE" in " ".join(command("verify", "--help").stdout.split())


def test_the_time_bounds_the_sample_and_every_cell_comes_first(monkeypatch):
    simstudy.run("plp_competing", only="s1", replications=2**17, output_dir="out")
    clock = iter(range(10**9))
    monkeypatch.setattr("simstudy.tools.verifying.monotonic", lambda: next(clock) / 1000)
    found = simstudy.verify("out", seconds=0.05)
    assert found.verdict == "identical"
    assert found.redone["redone"].between(1, 2**17 - 1).all()
    with pytest.raises(InputError, match="Give more --seconds"):
        simstudy.verify("out", seconds=1e-6)


def test_work_of_earlier_commands_is_said_to_be_left_out(toy):
    simstudy.run(toy(), replications=3, output_dir="out")
    simstudy.run(
        toy(), overrides={"estimators": {"new": "toy:mean"}}, replications=3, output_dir="out"
    )
    assert "Not done again: 1 pair that study.yaml does not have" in str(simstudy.verify("out"))


@pytest.mark.parametrize("version", [1, 2])
def test_released_formats_say_what_they_lack(version):
    runs = [p.parent for p in (FORMATS / str(version)).rglob("summary.parquet")]
    folder = shutil.copytree(next(p for p in sorted(runs) if (p / "work").is_dir()), "old")
    with pytest.raises(InputError, match=f"format {version}, and lacks study.yaml, plugins/ and"):
        simstudy.verify(folder)


def test_the_record_of_a_runs_keys_points_to_the_study(run, command):
    assert "Run the study.yaml beside it" in command("run", run / "config.yaml", status=2).stderr


@pytest.mark.parametrize("viewer", ["show", "report"])
def test_finished_shards_are_merged_by_whatever_shows_them(command, viewer):
    words = ["study=plp_competing", "only=s1", "replications=9000", "shards=2", "output_dir=out"]
    command("run", *words, "shard=0")
    assert "missing shards: 1" in command(viewer, "out", status=2).stderr
    last = command("run", "-m", *words, "shard=0,1").stdout.splitlines()[-1]
    assert last.endswith("simstudy show out")
    command(viewer, "out")
    assert simstudy.verify("out").verdict == "identical"


def test_fits_that_run_to_a_limit_are_verified_with_it():
    lives = {"distribution": "lomax", "parameters": {"shape": 5, "rate": 1}, "units": 8}
    study = {"generator": {"name": "lifetimes", **lives}, "estimators": ["mle"]}
    simstudy.run(study, replications=50, keep_estimates=True, output_dir="out")
    assert simstudy.load("out", "estimates")["limit"].notna().any()
    found = simstudy.verify("out")
    assert len(found.redone)
    assert not found.differences


def parsed(data):
    return {"mu": data[0] + len(xml.dom.minidom.parseString("<a/>").childNodes)}


def test_a_submodule_that_a_live_function_reaches_is_imported_for_it(command):
    simstudy.run({"generator": draw, "estimators": {"x": parsed}}, replications=5, output_dir="out")
    assert "__import__('xml.dom.minidom')" in Path("out/plugins/notebook.py").read_text()
    assert command("verify", "out").stdout.endswith("The same to the bit.\n")
