import itertools

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def hostile():
    return ["<b>a&b</b>", "50%_x", "$x", "=1+1", r"\input{x}#~^", "[a]|*b*", "a--b", "é ß β 泵"]


@pytest.fixture
def make_summary():
    """Build a summary in which no two values are equal."""

    def make(
        grid=None,
        parameters=("beta_1", "alpha_pump"),
        estimators=("mle", "cmle"),
        measures=("bias", "mre", "mse", "rmse", "coverage", "failure_rate"),
    ):
        grid = grid or {"systems": [10, 50], "frailty.variance": [0.5, 1.0]}
        rng = np.random.default_rng(1)
        rows = []
        for values in itertools.product(*grid.values()):
            settings = dict(zip(grid, values, strict=True))
            scenario = "/".join(f"{key}={value}" for key, value in settings.items())
            for estimator, parameter, measure in itertools.product(
                estimators, parameters, measures
            ):
                scale = 0 if measure == "failure_rate" else 1
                rows.append(
                    {"study": "demo", "scenario": scenario, "estimator": estimator}
                    | {"parameter": parameter, "measure": measure, "truth": 2.0}
                    | {"value": scale * rng.uniform(-2, 20), "mcse": scale * 0.0003}
                    | {"n_used": 1000, "n_failed": 0, "heavy_tail": False, **settings}
                )
        return pd.DataFrame(rows)

    return make


@pytest.fixture
def summary(make_summary):
    return make_summary()
