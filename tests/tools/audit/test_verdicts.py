from decimal import Decimal
from math import inf, nan

import pytest

from simstudy.tools.audit import verdicts
from simstudy.tools.audit.cells import PrintedCell
from simstudy.tools.audit.papers import Paper
from simstudy.tools.audit.verdicts import AuditedCell


def finding(printed="1.00", value=1.0, mcse=0.01, exact=nan, heavy=False, undone=(), measure="mse"):
    """With 3,000 replications against 1,000, the difference's standard error is 2 MCSE."""
    cell = PrintedCell(
        "row 2", {"measure": measure}, "s", "e", "p", measure, Decimal(printed), 1000
    )
    return AuditedCell("study", cell, value, mcse, exact, heavy, 3000, (), undone)


@pytest.mark.parametrize(
    ("printed", "value", "z", "verdict"),
    [
        ("1.00", 1.004, 0, "match"),
        ("1.00", 1.084, 3.95, "match"),
        ("1.00", 1.086, 4.05, "differs"),
        ("1.00", 0.914, 4.05, "differs"),
        ("1.0", 1.086, 1.8, "match"),
        ("2", 2.49, 0, "match"),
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
        (1.0, True, "inconclusive", "inconclusive"),
        (-inf, True, "undefined", "undefined"),
        (nan, True, "inconclusive", "inconclusive"),
    ],
)
def test_undefined_needs_an_infinite_truth_and_a_heavy_tail(exact, heavy, near, far):
    assert [finding(value=v, exact=exact, heavy=heavy).verdict for v in (1, 9)] == [near, far]


def test_without_a_standard_error_only_rounding_is_allowed():
    assert finding(mcse=0).verdict == "match"
    assert finding(value=1.1, mcse=0).z == inf
    assert finding(value=1.1, mcse=nan).verdict == finding(value=nan).verdict == "inconclusive"
    assert finding("0.00", value=0, mcse=0, measure="mean_lower").verdict == "match"


@pytest.mark.parametrize(
    ("measure", "printed", "verdict"),
    [
        ("rmse", "-5", "differs"),
        ("width", "-0.1", "differs"),
        ("coverage", "1.01", "differs"),
        ("failure_rate", "-0.01", "differs"),
        ("rmse", "0.0", "undefined"),
        ("coverage", "1.00", "undefined"),
        ("bias", "-5", "undefined"),
    ],
)
def test_an_impossible_value_differs_whatever_else_holds(measure, printed, verdict):
    found = finding(printed, exact=inf, heavy=True, measure=measure)
    assert found.verdict == verdict
    assert verdict != "differs" or verdicts.explain(found, None) == verdicts.IMPOSSIBLE


@pytest.mark.parametrize(
    ("measure", "printed", "value", "mcse", "tolerance", "verdict"),
    [
        ("mse", "1.00", 1, 0.06, 0.485, "match"),
        ("mse", "1.00", 1, 0.065, 0.525, "inconclusive"),
        ("mse", "2.00", 1, 0.065, 0.525, "differs"),
        ("mse", "0.000", 0.0003, 1e-6, 0.000508, "inconclusive"),
        ("coverage", "0.95", 0.95, 0.011, 0.093, "match"),
        ("coverage", "0.95", 0.95, 0.013, 0.109, "inconclusive"),
        ("bias", "0.0", 0, 0.003, 0.074, "match"),  # the errors' sd is 0.164
        ("bias", "0.0", 0, 0.002, 0.066, "inconclusive"),  # 0.110
        ("bias", "-1.0", -1, 0.002, 0.066, "match"),
    ],
)
def test_agreement_within_too_wide_a_tolerance_is_inconclusive(
    measure, printed, value, mcse, tolerance, verdict
):
    found = finding(printed, value, mcse, measure=measure)
    assert (found.tolerance, found.verdict) == (pytest.approx(tolerance), verdict)


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        ({"exact": 1.07}, verdicts.CHANCE),  # the paper's standard error is 0.0173
        ({"exact": 1.08}, verdicts.NOT_EXACT),
        ({"exact": inf}, verdicts.INFINITE),
        ({"mcse": 0, "exact": 1.08}, verdicts.NO_SPREAD),
        ({"heavy": True}, verdicts.HEAVY),
        ({"mcse": 1}, verdicts.TOO_WIDE),
        ({"mcse": nan}, verdicts.NO_FIGURE),
        ({"undone": ("size",), "exact": 1.0}, "Run as stated, without size."),
        ({}, verdicts.UNKNOWN),
    ],
)
def test_the_numbers_explain_what_no_note_does(facts, expected):
    note = {"cells": {"measure": "bias"}, "text": "Another cell's."}
    paper = Paper(file="cells.csv", explanations=[note])
    assert verdicts.explain(finding(value=2, **facts), paper) == expected
