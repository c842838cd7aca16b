import numpy as np
import pytest

from simstudy.estimators.general.mle import Mle


@pytest.fixture
def fit():
    """Fit one data set, and return name -> (estimate, se, lower, upper, the notes that apply)."""

    def run(test, estimator=Mle, at=(), **settings):
        data, method = estimator.accepts.from_datasets([test]), estimator(**settings)
        method.check(data)
        found = method.fit(data, rng=np.random.default_rng(1), at=at).estimates
        return {name: _Row(result) for name, result in found.items()}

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
