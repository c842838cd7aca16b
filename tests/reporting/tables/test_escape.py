import html
import io

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from matplotlib.figure import Figure

from simstudy.reporting.tables import escape

SIGNS = st.text("ab1 _*`[]()<>&|$\\#~!;-{}^%@.", min_size=1, max_size=12).filter(
    lambda text: text == text.strip()
)


@given(st.text())
def test_terminal_text_is_one_line_without_controls(text):
    safe = escape.terminal(text)
    assert len(safe.splitlines()) <= 1
    assert not {"\x1b", "\x9b", "\x07", "\x08", "\u202e"} & set(safe)


@given(SIGNS)
def test_markdown_renders_as_the_text_itself(text):
    parser = MarkdownIt().enable(["table", "strikethrough"])
    page = parser.render(f"| h |\n|---|\n| {escape.markdown(text)} |\n")
    assert f"<td>{html.escape(text, quote=False)}</td>" in page


@pytest.mark.parametrize("text", ["=1+1", "+a", "-a", "@SUM(A1)", " =1", "-1+1"])
def test_csv_disarms_formulas(text):
    assert escape.csv(text) == "'" + text


@pytest.mark.parametrize("text", ["-0.5", "+1e-3", "a=1", "beta@5", ""])
def test_csv_leaves_other_text_alone(text):
    assert escape.csv(text) == text


def test_csv_table_guards_headers_and_cells_but_not_numbers():
    frame = pd.DataFrame({"=h": ["=1+1", "\r=2", None], "x": [-0.1, 1 / 3, 1e-300]})
    back = pd.read_csv(io.StringIO(escape.csv_table(frame)))
    assert back["'=h"].tolist()[:2] == ["'=1+1", r"\r=2"]
    assert back["x"].tolist() == frame["x"].tolist()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("beta", "β"),
        ("lambda_1", "λ<sub>1</sub>"),
        ("beta_1.10", "β<sub>1.10</sub>"),
        ("alpha_feed_pump", "α<sub>feed_pump</sub>"),  # noqa: RUF001
        ("intensity_1.1@5", "intensity<sub>1.1</sub>(5)"),
        ("reliability@0.5", "reliability(0.5)"),
        ("frailty_variance", "frailty_variance"),
        ("beta_<b>@home", "β<sub>&lt;b&gt;@home</sub>"),
        ("beta_", "beta_"),
    ],
)
def test_parameters_are_spelt_in_greek(name, expected):
    assert escape.html_parameter(name) == expected


@given(SIGNS)
def test_matplotlib_can_draw_any_label(text):
    figure = Figure()
    for label in escape.plot(text), escape.plot_parameter("beta_" + text):
        assert figure.text(0, 0, label).get_window_extent().width > 0
