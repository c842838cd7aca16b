import pandas as pd
import pytest

from simstudy.reporting.factors import factors
from simstudy.reporting.source import open_source


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        ({"scenario": ["one"]}, ["scenario"]),
        ({"scenario": ["small", "large"], "n": [5, 50]}, ["n"]),
        ({"scenario": ["a", "b", "c"], "n": [5, 50, 9], "sd": [1, 2, 3]}, ["scenario"]),
        ({"scenario": [*"abcd"], "n": [5, 5, 9, 9], "sd": [1, 2, 1, 2]}, ["n", "sd"]),
        (
            {
                "scenario": ["A/n=5", "A/n=9", "B/n=5", "B/n=9"],
                "n": [5, 9, 5, 9],
                "mean": [0, 0, 1, 1],
                "sd": [1, 1, 2, 2],
            },
            ["scenario", "n"],
        ),
        ({"scenario": [*"abab"], "job": [*"0011"], "seed": [1, 1, 2, 2]}, ["seed", "scenario"]),
        ({"scenario": [*"aa"], "job": [*"01"]}, ["job"]),
    ],
)
def test_settings_are_factors_only_where_they_are_not_confounded(design, expected):
    summary = pd.DataFrame(design).assign(
        estimator="e", parameter="p", measure="bias", value=0.0, mcse=1.0
    )
    found = factors(open_source(summary))
    assert list(found.columns) == expected
    assert len(found.drop_duplicates()) == len(summary)
