"""A printed formula means what was typed."""

import re

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from simstudy import InputError
from simstudy.models.formula import parse
from simstudy.models.prose import _printed


@pytest.mark.parametrize(
    ("typed", "tex"),
    [
        ("a - (b - c)", "a - (b - c)"),
        ("((a - b)) - c", "a - b - c"),
        ("a * (b + c)", r"a \, (b + c)"),
        ("a / (b * c)", r"a/(b \, c)"),
        ("a / b * c", r"(a/b) \, c"),
        ("a * (b / c) * t", r"a \, (b/c) \, t"),
        ("-(a / b) * c", r"-(a/b) \, c"),
        ("a * 2^t", r"a \cdot 2^{t}"),
        ("-a^2", "-a^{2}"),
        ("(-a)^2", "(-a)^{2}"),
        ("a^b^c", "a^{b^{c}}"),
        ("(a^b)^c", "(a^{b})^{c}"),
        ("t**-(a + 1)", "t^{-(a + 1)}"),
        ("a * -b", r"a \, (-b)"),
        ("a - -b * c", r"a - (-b \, c)"),
        ("t / 2e-7", r"t/(2 \times 10^{-7})"),
        ("2e-7^a", r"(2 \times 10^{-7})^{a}"),
        ("sqrt(a + b) / gamma(c)", r"\sqrt{a + b}/\Gamma(c)"),
        ("gamma_cdf(t, a)^2", r"[\gamma(a, t)/\Gamma(a)]^{2}"),
    ],
)
def test_precedence_powers_and_signs(typed, tex):
    assert _printed(parse(typed), str, tex=True) == tex


FORMULAS = st.recursive(
    st.sampled_from(["a", "b", "t", "2", "0.5", "3e-5"]),
    lambda inner: st.one_of(
        st.builds("({}){}({})".format, inner, st.sampled_from("+-*/^"), inner),
        st.builds("{}({})".format, st.sampled_from(["-", "exp", "sqrt"]), inner),
    ),
    max_leaves=7,
)
AS_PYTHON = {r"\,": "*", r"\cdot": "*", r"\times": "*", "\\": "", "{": "(", "}": ")", "^": "**"}


def value(text):
    """Let Python read a formula, in floating point."""
    for old, new in AS_PYTHON.items():
        text = text.replace(old, new)
    text = re.sub(r"[\d.]+(e-\d+)?", r"number(\g<0>)", text)
    names = dict(zip("abt", np.array([1.3, 0.7, 2.1]), strict=True))
    with np.errstate(all="ignore"):
        return eval(text, {"number": np.float64, "exp": np.exp, "sqrt": np.sqrt, **names})


def levels(tex):
    """Yield what each pair of brackets holds, with an x for any inner pair."""
    while found := re.search(r"[({]([^(){}]*)[)}]", tex):
        yield found[1]
        tex = f"{tex[: found.start()]}x{tex[found.end() :]}"
    yield tex


@settings(max_examples=300)
@given(FORMULAS.filter(lambda typed: not re.search(r"sqrt\(\(.*\^\(2\)", typed)))  # read as abs
def test_a_printed_formula_has_the_typed_value_and_one_reading(typed):
    try:
        tree = parse(typed)
    except InputError:  # a constant part is not finite
        reject()
    plain, tex = (_printed(tree, str, tex) for tex in (False, True))
    assert [value(plain), value(tex)] == pytest.approx([value(typed)] * 2, nan_ok=True)
    for level in levels(tex):
        assert not re.search(r"/[^+-]*\\(,|cdot|times)", level), "a product after a solidus"
        assert not re.search(r"\^x\^|[-+/] ?-", level), "two superscripts, or two signs"
