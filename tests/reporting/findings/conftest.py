import numpy as np
import pandas as pd
import pytest

from simstudy.reporting.findings.sentences import Writer
from simstudy.reporting.findings.verdicts import Verdicts
from simstudy.reporting.source import SummarySource, open_source
from simstudy.reporting.tables.sheet import PLAIN_TEXT


def rows_of(errors, truth):
    """Work out a cell's rows from its errors, with intervals of plus and minus 1.96."""
    lost, e = np.isnan(errors), errors[~np.isnan(errors)]
    n, sd, mse = len(e), e.std(ddof=1), np.mean(e**2)
    kurtosis = np.mean((e - e.mean()) ** 4) / e.var() ** 2 if sd else 1
    of_mse = np.std(e**2, ddof=1) / n**0.5
    shares = {"coverage": np.abs(e) < 1.959964, "failure_rate": lost}
    figures = {
        "bias": (e.mean(), sd / n**0.5),
        "mse": (mse, of_mse),
        "rmse": (mse**0.5, of_mse / (2 * mse**0.5) if mse else 0),
        "empirical_se": (sd, sd / 2 * np.sqrt(max(kurtosis - 1, 0) / n)),
        **{name: (x.mean(), x.std() / len(x) ** 0.5) for name, x in shares.items()},
    }
    for measure, (value, mcse) in figures.items():
        used = len(errors) if measure == "failure_rate" else n
        yield measure, truth, value, mcse, used, len(errors) - used


@pytest.fixture
def summary_of():
    """Make a summary from {(setting n, estimator): errors}, where NaN is a failed fit."""

    def make(cells, truth=10.0):
        rows = [
            (f"n={n}", n, estimator, "theta", *row)
            for (n, estimator), errors in cells.items()
            for row in rows_of(errors, truth)
        ]
        names = "scenario n estimator parameter measure truth value mcse n_used n_failed"
        return pd.DataFrame(rows, columns=names.split())

    return make


@pytest.fixture
def found_in():
    """Return the findings by topic, of a run or of a bare summary at the level 95%."""

    def find(summary):
        source = open_source(summary)
        if not source.manifest:
            source = SummarySource(source.summary, source.columns, manifest={"level": 0.95})
        found = Writer(Verdicts(source), PLAIN_TEXT).findings()
        return {each.topic: each for each in found}

    return find
