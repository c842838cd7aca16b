import sys
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pytest

from simstudy import InputError
from simstudy.reporting.charts.style import figure
from simstudy.reporting.pages import page


def test_another_package_extends_the_page_and_is_escaped(tmp_path, monkeypatch):
    (tmp_path / "other/templates").mkdir(parents=True)
    (tmp_path / "other/__init__.py").touch()
    (tmp_path / "other/templates/own.html").write_text(
        '{% extends "page.html" %}'
        "{% block content %}{{ text }} {{ name | parameter }}{% endblock %}"
    )
    monkeypatch.syspath_prepend(tmp_path)
    html = page.render("own.html", "other", title="<t>", text="<b>&", name="beta_<i>")
    del sys.modules["other"]
    assert "<title>&lt;t&gt;</title>" in html
    assert "&lt;b&gt;&amp; β<sub>&lt;i&gt;</sub>" in html


def test_figures_are_repeatable_and_leave_matplotlib_as_it_was():
    label = 'id="x" 3.14159  font-family: <b>--&'

    def picture():
        with figure(3, 2) as canvas:
            canvas.subplots().set_title(label)
            return page.embed(canvas, '"quoted"')

    plain = picture()
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        before = matplotlib.rcParams.copy()
        assert picture() == plain
        assert dict.__eq__(matplotlib.rcParams, before)
    svg = ElementTree.fromstring(plain)
    assert svg.get("aria-label") == '"quoted"'
    assert label in svg.itertext()


def test_a_page_that_cannot_be_written_is_bad_input():
    Path("file").touch()
    for path in Path("file/report.html"), Path():
        with pytest.raises(InputError):
            page.write(path, "x")
    assert [path.name for path in Path().iterdir()] == ["file"]
