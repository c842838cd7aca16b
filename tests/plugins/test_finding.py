from pathlib import Path

import pytest

import simstudy
from simstudy import InputError, catalogue
from simstudy.plugins import build, define
from simstudy.plugins.fingerprint import object_digest


def test_the_catalogue_names_what_the_classes_declare():
    for kind in "generator", "estimator":
        for name, entry in catalogue.built_in(kind).items():
            assert define(kind, name, []).found.name == name
            assert entry.description
    assert {"power_law", "masked_pareto", "poly_weibull"} <= catalogue.built_in("generator").keys()


def test_target_and_entry_point_name_the_same_function(toy, monkeypatch):
    package = Path("site-packages")
    (package / "extra-1.0.dist-info").mkdir(parents=True)
    (package / "extra_models.py").write_text("def first(data):\n    return {'mu': data[0]}\n")
    (package / "extra-1.0.dist-info/METADATA").write_text("Name: extra\nVersion: 1.0\n")
    points = "[simstudy.estimators]\nfirst_value = extra_models:first\n"
    (package / "extra-1.0.dist-info/entry_points.txt").write_text(points)
    monkeypatch.syspath_prepend(package.resolve())
    ways = {"a": "toy:first", "b": {"_target_": "toy.first"}, "c": {"name": "first_value"}}
    mse = simstudy.run(toy(estimators=ways, replications=50)).query("measure == 'mse'")["value"]
    assert (len(mse), mse.nunique()) == (3, 1)


def test_modules_of_one_name_in_two_folders_stay_apart():
    for value in 1, 2, 1:
        folder = Path(f"folder{value}")
        (folder / "models").mkdir(parents=True, exist_ok=True)
        (folder / "models/own.py").write_text("from .part import *\nf = lambda data: VALUE")
        (folder / "models/part.py").write_text("from sibling import VALUE")
        (folder / "sibling.py").write_text(f"VALUE = {value}")
        assert define("estimator", "models.own:f", [folder.resolve()]).found(None) == value


@pytest.mark.parametrize(
    ("before", "after", "same"),
    [
        ("K = 1", "K = 2", False),
        ("return K", "return -K", False),
        ("OTHER = 5", "OTHER = 6", False),  # in the imported file
        ("UNUSED = 1", "UNUSED = 2", True),
        ("Words.", "Other words.", True),
    ],
)
def test_the_digest_follows_all_that_a_function_leads_to(before, after, same):
    files = {
        "own.py": "from part import OTHER\nK = 1\nUNUSED = 1\ndef g():\n    return K\n"
        "def f(data):\n    'Words.'\n    return g() + OTHER\n",
        "part.py": "OTHER = 5\n",
    }
    codes = set()
    for new in before, after:
        for name, text in files.items():
            Path(name).write_text(text.replace(before, new))
        codes.add(define("estimator", "own:f", [Path.cwd()]).code)
    assert (len(codes) == 1) == same


def test_a_live_functions_digest_follows_its_globals():
    def digest(source):
        names = {"__name__": "__main__"}
        exec(f"import numpy as np\n{source}\ndef f(data): return g(data)", names)
        return object_digest(names["f"])

    sources = [f"W = np.arange({n})\ndef g(x): return W @ x + {c}" for n in (2, 3) for c in (0, 1)]
    assert len(set(map(digest, sources * 2))) == 4


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("tyo:mean", {}, "estimator tyo:mean: no module 'tyo' in "),
        ("toy:maen", {}, "has no 'maen'. Did you mean 'mean'"),
        ("toy.py:mean", {}, "leave out '.py'"),
        (
            "toy:logged",
            {"second": 1},
            "toy:logged: unknown setting 'second'. Did you mean 'seconds'",
        ),
        ("toy:dies_in_workers", {}, "the setting 'once' is missing"),
        ("toy:noisy", {"rng": 1}, "'rng' is passed by simstudy"),
        ("toy:Draw", {}, "a class with a method 'estimate'"),
        ("broken:f", {}, r"No module named 'absent'.*broken.py, line 2"),
        ("garbled:f", {}, "SyntaxError"),
    ],
)
def test_a_plugin_that_cannot_be_had_is_named(toy, name, settings, message):
    Path("broken.py").write_text("\nimport absent")
    Path("garbled.py").write_text("def f(:")
    with pytest.raises(InputError, match=message):
        build("estimator", name, settings)
