"""Programs written against commit d3fc1ac, with the numbers that it gives. Never edit them.

They cover what that commit added to the folder above, use public names alone, and pass at that
commit. figures.json was written there, by running this folder with SIMSTUDY_RECORD=1. Later
releases may add rows and columns, and reword messages. Results that were wrong there are left
out, as are the exact figures of `solve`.
"""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

FIGURES = Path(__file__).with_name("figures.json")
LABELS = ["scenario", "replication", "estimator", "baseline", "parameter", "at", "measure"]


@pytest.fixture(scope="session")
def _figures():
    figures = json.loads(FIGURES.read_bytes())
    yield figures
    if os.environ.get("SIMSTUDY_RECORD"):
        lines = (f"{json.dumps(key)}: {json.dumps(figures[key])}" for key in sorted(figures))
        FIGURES.write_text("{\n" + ",\n".join(lines) + "\n}\n")


@pytest.fixture
def as_released(_figures):
    """Assert that lists of numbers by label, or these columns of a table, are those recorded.

    The default tolerance leaves room for a search that stops elsewhere near the same maximum.
    """

    def compare(name, found, *columns, rel=1e-5):
        if isinstance(found, pd.DataFrame):
            labels = found[[label for label in LABELS if label in found]].to_numpy(object)
            keys = [" ".join(str(each) for each in row if pd.notna(each)) for row in labels]
            assert len(set(keys)) == len(keys)
            found = dict(zip(keys, found[list(columns)].astype(float).to_numpy(), strict=True))
        found = {f"{name}: {key}": np.ravel(row) for key, row in found.items()}
        if os.environ.get("SIMSTUDY_RECORD"):
            _figures.update({key: [float(f"{x:.10g}") for x in found[key]] for key in found})
        expected = {key: row for key, row in _figures.items() if key.startswith(f"{name}: ")}
        assert expected
        for key, row in expected.items():
            assert list(found[key]) == pytest.approx(row, rel=rel, abs=rel / 1000, nan_ok=True), key

    return compare
