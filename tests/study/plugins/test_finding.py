import sys
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from types import ModuleType

import pytest

import simstudy
from simstudy import InputError, catalogue
from simstudy.study.plugins import define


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
        ("UNUSED = 1", "UNUSED: float = float(2)", True),
        ("UNUSED = 1", "import spare, functools\n@functools.cache\ndef h(): return spare.X", True),
        ("UNUSED = 1", "if __name__ == '__main__': print(K)", True),
        ("UNUSED = 1", "K += 1", False),
        ("UNUSED = 1", "UNUSED = str(K)", False),
    ],
)
def test_the_digest_follows_all_that_a_function_leads_to(before, after, same):
    files = {
        "own.py": "from part import OTHER\nK = 1\nUNUSED = 1\ndef g():\n    return K\n"
        "def f(data):\n    'Words.'\n    return g() + OTHER\n",
        "part.py": "OTHER = 5\n",
        "spare.py": "X = 1\n",
    }
    codes = set()
    for new in before, after:
        for name, text in files.items():
            Path(name).write_text(text.replace(before, new))
        codes.add(define("estimator", "own:f", [Path.cwd()]).origin.digest)
    assert (len(codes) == 1) == same


def test_a_live_functions_digest_follows_its_globals():
    def digest(source):
        names = {"__name__": "__main__"}
        exec(f"import numpy as np\n{source}\ndef f(data): return g(data)", names)
        return define("estimator", names["f"], []).origin.digest

    sources = [f"W = np.arange({n})\ndef g(x): return W @ x + {c}" for n in (2, 3) for c in (0, 1)]
    assert len(set(map(digest, sources * 2))) == 4


@pytest.mark.parametrize(
    "source",
    [
        "class E(Settings):\n    shift: float = {}",
        "class E:\n    _SHIFT = {}",
        "@dataclass\nclass E:\n    shifts: list = field(default_factory=lambda: [{}])",
        "class Side(Enum):\n    LOW = {}\nclass E:\n    side = Side.LOW",
        "class E:\n    def __init__(self): self.shift = {}",
        "class E:\n    @staticmethod\n    def _shift(): return {}",
        "class E:\n    @cached_property\n    def shift(self): return {}",
    ],
)
def test_a_live_classes_digest_follows_its_members(source):
    def digest(value):
        names = {"__name__": "__main__", "Settings": simstudy.Settings, "Enum": Enum}
        names |= {"dataclass": dataclass, "field": field}
        exec(f"from functools import cached_property\n{source.format(value)}", names)
        return define("estimator", names["E"], []).origin.digest

    assert digest(0) == digest(0) != digest(5)


def test_own_code_counts_wherever_it_is_imported_from(monkeypatch):
    Path("lib").mkdir()
    Path("lib/outer_part.py").write_text("from inner_part import K")
    Path("by_path.py").write_text("def f(data):\n    import outer_part")
    Path("by_folder.py").write_text("from lib.inner_part import K\ndef f(data): return K")
    monkeypatch.syspath_prepend(Path("lib").resolve())

    def live(data):
        import outer_part  # noqa: F401

    codes = []
    for value in 1, 2:
        Path("lib/inner_part.py").write_text(f"K = {value}")
        codes += [
            define("estimator", f, [Path.cwd()]).origin.digest
            for f in ("by_path:f", "by_folder:f", live)
        ]
    assert len(set(codes)) == 6


def test_a_notebooks_older_import_is_neither_used_nor_disturbed(monkeypatch):
    Path("shift.py").write_text("C = 0")
    Path("uses_shift.py").write_text("import shift\ndef f(data): return shift.C")
    older = ModuleType("shift")
    older.C = -1
    monkeypatch.setitem(sys.modules, "shift", older)
    assert define("estimator", "uses_shift:f", [Path.cwd()]).configure({}).target(None) == 0
    assert sys.modules["shift"] is older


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
        define("estimator", name, [Path.cwd()]).configure(settings)
