from pathlib import Path

import pytest

from simstudy.fitting import fit


@pytest.fixture
def fit_csv():
    """Fit a file whose rows are separated by spaces here."""

    def run(rows, *estimator, **options):
        Path("log.csv").write_text(rows.replace(" ", "\n") + "\n", encoding="utf-8")
        return fit("log.csv", *estimator, **options)

    return run
