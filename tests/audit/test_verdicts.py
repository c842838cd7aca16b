from decimal import Decimal
from math import inf, nan

import pytest

from simstudy.audit import explanations
from simstudy.audit.cells import Cell
from simstudy.audit.papers import Paper
from simstudy.audit.verdicts import Finding


def finding(printed="1.00", value=1.0, mcse=0.01, exact=nan, heavy=False, undone=()):
    """With 3,000 replications against 1,000, the difference's standard error is 2 MCSE."""
    cell = Cell("row 2", {"measure": "mse"}, "s", "e", "p", "mse", Decimal(printed), 1000)
    return Finding("study", cell, value, mcse, exact, heavy, 3000, (), undone)


@pytest.mark.parametrize(
    ("printed", "value", "z", "verdict"),
    [
        ("1.00", 1.004, 0, "match"),
        ("1.00", 1.084, 3.95, "match"),
        ("1.00", 1.086, 4.05, "differs"),
        ("1.00", 0.914, 4.05, "differs"),
        ("1.0", 1.086, 1.8, "match"),
        ("1", 1.49, 0, "match"),
        ("1.0e2", 105.1, 5, "differs"),
    ],
)
def test_the_rule_allows_rounding_and_both_studies_noise(printed, value, z, verdict):
    found = finding(printed, value)
    assert (found.z, found.verdict) == (pytest.approx(z), verdict)


@pytest.mark.parametrize(
    ("exact", "heavy", "near", "far"),
    [
        (inf, True, "undefined", "undefined"),
        (inf, False, "match", "differs"),
        (1.0, True, "match", "differs"),
        (nan, True, "match", "differs"),
    ],
)
def test_undefined_needs_an_infinite_truth_and_a_heavy_tail(exact, heavy, near, far):
    assert [finding(value=v, exact=exact, heavy=heavy).verdict for v in (1, 9)] == [near, far]


def test_without_a_standard_error_only_rounding_is_allowed():
    assert finding(mcse=0).verdict == "match"
    assert finding(value=1.1, mcse=0).z == inf
    assert finding(value=1.1, mcse=nan).verdict == finding(value=nan).verdict == "differs"


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        ({"exact": 1.07}, explanations.CHANCE),  # the paper's standard error is 0.0173
        ({"exact": 1.08}, explanations.NOT_EXACT),
        ({"exact": inf}, explanations.INFINITE),
        ({"mcse": 0, "exact": 1.08}, explanations.NO_SPREAD),
        ({"mcse": nan}, explanations.NO_FIGURE),
        ({"undone": ("size",), "exact": 1.0}, "Run as stated, without size."),
        ({}, explanations.UNKNOWN),
    ],
)
def test_the_numbers_explain_what_no_note_does(facts, expected):
    note = {"cells": {"measure": "bias"}, "text": "Another cell's."}
    paper = Paper(file="cells.csv", explanations=[note])
    assert explanations.explain(finding(value=2, **facts), paper) == expected
