"""What stored work is tied to: the same under any Python, and wherever libraries lie."""

import ast
import linecache
import os
import shutil
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import pytest

from simstudy import Settings, catalogue
from simstudy.generators import masked_pareto, poly_weibull, power_law
from simstudy.study.plugins import define
from simstudy.study.plugins.shipping import pack, unpack
from simstudy.study.plugins.syntax import _needed, outline

#: By name and as an object. Python 3.11.7, 3.12.1, 3.13.0 and 3.14.8 each gave these.
CODES = {
    "quoted": ("43f344d663d0f747", "d5bcfd2aa2018de1"),
    "low": ("4b995e415920dc64", "eb50a78c95d6c51f"),
    "high": ("4b995e415920dc64", "495556a3d6b3eb72"),
    "Record": ("f2318f6118997322", "91bcdaa43b9dd0e7"),
    "Validated": ("d9ae9926d87fb167", "023e9b1ab6966034"),
    "instance": ("f2318f6118997322", "171665677f13392f"),
    "bound": ("43f344d663d0f747", "0d76487b41a868d1"),
}
#: What commit e3c087d gave under Python 3.11.
FORMAT_1_CODES = {
    "quoted": ("3fe3848abc21c256", "a9af4a58c3c36b13"),
    "high": ("07de9009d8913266", "d02950d3ef93ea08"),
    "Validated": ("e6a62c7e6c3b82bb", "c3e30549e03d6719"),
    "bound": ("3fe3848abc21c256", "b7b653d7387ba246"),
}
python_3_11 = pytest.mark.skipif(sys.version_info >= (3, 12), reason="recorded under Python 3.11")


def plugin(name, **settings):
    return define("estimator", name, [Path.cwd()]).configure(settings)


@pytest.fixture
def importable(monkeypatch):
    """Put a folder on the path, and forget its modules afterwards."""
    before = set(sys.modules)

    def add(folder):
        Path(folder).mkdir(exist_ok=True)
        monkeypatch.syspath_prepend(Path(folder).resolve())

    yield add
    for name in set(sys.modules) - before:
        if Path.cwd() in Path(getattr(sys.modules[name], "__file__", None) or "").parents:
            del sys.modules[name]


@pytest.fixture
def both_ways(importable):
    shutil.copy(Path(__file__).with_name("varied_model.py.txt"), "varied_model.py")
    importable(".")
    module = import_module("varied_model")
    return lambda name: [plugin(f"varied_model:{name}"), plugin(getattr(module, name))]


@pytest.mark.parametrize("name", CODES)
def test_the_code_is_the_same_under_every_python(both_ways, name):
    assert tuple(each.code for each in both_ways(name)) == CODES[name]


@python_3_11
@pytest.mark.parametrize("name", FORMAT_1_CODES)
def test_the_code_that_format_1_stored_is_recognised(both_ways, name):
    if name == "Validated" and "model_fields" in vars(Settings):
        pytest.skip("commit e3c087d needed a later pydantic")
    for each, stored in zip(both_ways(name), FORMAT_1_CODES[name], strict=True):
        assert each.format_1_code == stored
        assert each.is_stored_as(stored)
        assert each.is_stored_as(each.code)
        assert not each.is_stored_as("07de9009d8913267")
        assert not each.built_in


@python_3_11
def test_a_function_that_names_the_data_classes_keeps_its_format_1_code():
    classes = power_law.FailureLog, power_law.PowerLawData, masked_pareto.ProgressiveTest
    classes += masked_pareto.MaskedParetoData, poly_weibull.Lifetimes, poly_weibull.LifetimeData
    notebook = {"__name__": "__main__", "classes": classes}
    exec("def kind(data): return {'x': isinstance(data, classes)}", notebook)
    found = define("estimator", notebook["kind"], []).configure({})
    assert found.is_stored_as("20deaf6702ca2feb")  # from commit e3c087d


@python_3_11
def test_a_function_as_a_setting_keeps_its_streams(both_ways):
    low = both_ways("low")[1].target
    assert plugin("varied_model:quoted", scale=low).stream_name == "a34df3cc106343e6"


def test_a_built_in_is_tied_to_its_version(monkeypatch):
    found = define("generator", "poly_weibull", []).found
    settings = {"shape": [2], "scale": [1], "units": 10}
    ways = ["poly_weibull", catalogue.built_in("generator")["poly_weibull"].reference, found]
    first = [define("generator", way, []).configure(settings) for way in ways]
    assert {(each.built_in, each.code) for each in first} == {(True, "version 1")}
    assert first[0].is_stored_as("74a9cd59bfbbc181")
    monkeypatch.setattr(found, "version", 2)
    second = define("generator", "poly_weibull", []).configure(settings)
    assert second.format_1_code is None
    assert not second.is_stored_as("74a9cd59bfbbc181")
    assert not second.is_stored_as("version 1")
    assert second.stream_name == first[0].stream_name


def test_a_live_function_is_not_taken_for_its_edited_file(importable):
    importable(".")
    codes = {}
    for name, factor in ("stale", 2), ("fresh", 30):
        Path(f"{name}.py").write_text(f"def f(data): return {factor} * data")
        function = import_module(name).f
        Path(f"{name}.py").write_text("def f(data): return 30 * data")
        codes[name] = plugin(function).code
    assert codes["stale"] != codes["fresh"]


def test_a_notebooks_function_is_read_from_its_cell(monkeypatch):
    def code(cell, docstring):
        text = f"import numpy as np\ndef f(data):\n    '{docstring}'\n    return np.mean(data)\n"
        monkeypatch.setitem(linecache.cache, cell, (0, None, text.splitlines(True), cell))
        names = {"__name__": "__main__"}
        for statement in ast.parse(text).body:  # as IPython does
            exec(compile(ast.Module([statement], []), cell, "exec"), names)
        return plugin(names["f"]).code

    assert code("<cell 1>", "Words.") == code("<cell 2>", "Other words.")  # bytecode holds them


def install(folder, name, text, *, metadata=True):
    Path(folder, name).mkdir(parents=True, exist_ok=True)
    Path(folder, name, "__init__.py").write_text(text)
    if metadata:
        (info := Path(folder, "some_library-1.5.dist-info")).mkdir(exist_ok=True)
        (info / "METADATA").write_text("Name: some-library\nVersion: 1.5\n")
        (info / "RECORD").write_text(f"{name}/__init__.py,,\n")


@pytest.mark.parametrize("folder", ["target", "dist-packages", "."])
def test_an_installed_library_is_not_read_wherever_it_lies(importable, folder):
    install(folder, "somelib", "not Python at all")
    importable(folder)
    Path("uses.py").write_text("def f(data):\n    import somelib.part, json")

    def live(data):
        import somelib  # noqa: F401

    for each in plugin("uses:f"), plugin(live):
        assert each.libraries() == {"some-library": "1.5"}


def test_an_editable_install_is_watched_and_its_libraries_are_named(importable):
    install("site-packages", "editable.pth", "")
    Path("source/mine.egg-info").mkdir(parents=True)
    importable("site-packages")
    importable("source")
    Path("uses.py").write_text("def f(data):\n    import mine")
    found = []
    for value in 1, 2:
        install("source", "mine", f"import yaml\nK = {value}", metadata=False)
        found.append(plugin("uses:f"))
    assert found[0].code != found[1].code
    assert found[0].libraries() == {"PyYAML": version("PyYAML")}


def test_a_built_in_names_its_libraries():
    assert plugin("plp_mle").libraries().items() >= {(n, version(n)) for n in ("numpy", "scipy")}
    assert "numba" in plugin("frailty_dpm").libraries()


def test_prints_at_import_and_configuration_go_to_standard_error(capfd):
    Path("chatty.py").write_text(
        "import ctypes, os\nprint('imported')\nos.write(1, b'written')\n"
        "if os.name == 'posix': ctypes.CDLL(None).puts(b'compiled')\n"
        "class E:\n    def __init__(self): print('made')\n    def estimate(self, data): pass\n"
        "    def __reduce__(self): return E, ()\n"
    )
    definition = define("estimator", "chatty:E", [Path.cwd()])
    unpack(pack(definition.configure({}), definition.sources))
    print("a result")
    out, err = capfd.readouterr()
    assert out == "a result\n"
    assert [err.count(word) for word in ("imported", "written", "made")] == [1, 1, 2]
    assert "compiled" in err or os.name != "posix"


@pytest.mark.parametrize("entry", ["RULES[f.__name__] = f", "RULES.update({f.__name__: f})"])
def test_a_function_that_is_reached_through_a_registry_counts(entry):
    def code(rule, idle):
        text = (
            f"RULES = {{}}\ndef register(f):\n    {entry}\n"
            f"@register\ndef rule(): return {rule}\ndef idle(): return {idle}\n"
            "def fit(data): return RULES['rule']()\n"
        )
        return outline(_needed(ast.parse(text).body, "fit"))

    assert code(1, 1) == code(1, 2) != code(2, 1)
