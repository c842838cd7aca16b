import numpy as np
import pytest

import simstudy
from simstudy.estimators.general.mle import Mle


@pytest.fixture
def measured(tmp_path_factory):
    """Run one scenario, and return its summary by estimator, parameter and measure."""

    def run(generator, estimators, replications, **keys):
        study = {"generator": {"name": "lifetimes", **generator}, "estimators": estimators, **keys}
        folder = tmp_path_factory.mktemp("run")
        summary = simstudy.run(
            study, replications=replications, output_dir=folder, n_jobs=1, progress=False
        )
        return _Summary(summary)

    return run


class _Summary:
    def __init__(self, summary):
        self.rows = summary.set_index(["measure", "estimator", "parameter"]).sort_index()

    def values(self, *key):
        return self.rows.loc[key]["value"]

    def assert_share(self, expected, *key):
        """All shares under this measure, and any estimator and parameter, are within 4 MCSE."""
        rows = self.rows.loc[key]
        mcse = np.sqrt(expected * (1 - expected) / rows["n_used"])
        assert np.all(np.abs(rows["value"] - expected) < 4 * mcse), rows["value"]


@pytest.fixture
def fit():
    """Fit one data set, and return name -> (estimate, se, lower, upper, the notes that apply)."""

    def run(test, estimator=Mle, at=(), **settings):
        data, method = estimator.accepts.from_datasets([test]), estimator(**settings)
        method.check(data)
        found = method.fit(data, rng=np.random.default_rng(1), at=at).estimates
        return {name: _Row(result) for name, result in found.items() if hasattr(result, "se")}

    return run


class _Row:
    def __init__(self, result):
        for name in "estimate", "se", "lower", "upper":
            value = getattr(result, name)
            setattr(self, name, None if value is None else value[0])
        self.limits = self.lower, self.upper
        # The coverage warnings have their own tests.
        self.notes = [
            why
            for why, where in (result.notes or {}).items()
            if np.any(where) and "undercover" not in why
        ]
