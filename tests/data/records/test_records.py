"""The two kinds of data set, single and batched, and what models make of their columns."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import array as a

import simstudy
from simstudy import InputError
from simstudy.data.records.history import EventHistories, EventHistory, Maintenance, Windows
from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.data.records.masked_pareto import MaskedParetoData, ProgressiveTest
from simstudy.data.records.poly_weibull import LifetimeData, Lifetimes
from simstudy.data.records.power_law import PowerLawData

LOG = EventHistory(a([4.0, 1.0, 2.0]), a(["x", "y", "x"]), a([1, 1, 0]), a([5.0, 6.0]), ("x", "y"))


def test_life_tests_stack_with_rows_that_say_nothing():
    causes = "x", "y", "z"
    full = LifeTest(
        a([0.0, 3.0, 9.0]),
        a([True, True, False]),
        cause=a(["x|z", "y", ""]),
        causes=causes,
        count=a([2, 1, 40]),
        entry=a([0.0, 1.0, 0.0]),
        upper=a([2.0, np.nan, np.nan]),
    )
    batch = LifeTests.from_datasets([full, LifeTest(a([7.0]), causes=causes, removed=a([4]))])
    expected = {
        "time": [[0, 3, 9], [7, 0, 0]],
        "failed": [[1, 1, 0], [1, 0, 0]],
        "count": [[2, 1, 40], [1, 1, 1]],
        "removed": [[0, 0, 0], [4, 0, 0]],
        "entry": [[0, 1, 0], [0, 0, 0]],
        "upper": [[2, np.nan, np.nan], [np.nan] * 3],
        "candidates": [[[1, 0, 1], [0, 1, 0], [1, 1, 1]], [[1, 1, 1]] * 3],
    }
    for name, values in expected.items():
        np.testing.assert_array_equal(getattr(batch, name), values)
    with pytest.raises(InputError, match="'w' is not one of the causes"):
        replace(full, cause=a(["x|w", "y", ""])).candidates()


@given(st.lists(st.lists(st.tuples(st.integers(0, 2), st.integers(1, 9))), min_size=1))
def test_a_batch_of_histories_keeps_each_row_with_its_system(tables):
    def history(rows):
        system, time = a(rows, dtype=int).reshape(-1, 2).T
        spans = {"windows": Windows(system, time - 1, time), "count": 10 * time + system}
        more = {"maintenance": Maintenance(a([2]), a([0.5])), "covariates": {"x": a([0, 1, 2])}}
        return EventHistory(time, time.astype(str), system, np.full(3, 9), ("1",), **spans, **more)

    batch = EventHistories.from_datasets([history(rows) for rows in tables])
    fleet = batch.fleet
    found = zip(batch.replication[fleet.system], fleet.system % 3, fleet.time, strict=True)
    assert list(found) == sorted((at, *row) for at, rows in enumerate(tables) for row in rows)
    assert (fleet.count == 10 * fleet.time + fleet.covariates["x"][fleet.system]).all()
    assert (fleet.cause == fleet.time.astype(str)).all()
    windows = sorted(zip(fleet.windows.system, fleet.windows.stop, strict=True))
    assert windows == list(zip(fleet.system, fleet.time, strict=True))
    assert batch.replication[fleet.maintenance.system].tolist() == list(range(len(tables)))


@pytest.mark.parametrize(
    ("reduced", "dataset", "column"),
    [
        (PowerLawData, LOG, {"lower": a([0.0, 0.0, 0.0])}),
        (PowerLawData, LOG, {"windows": Windows(a([0]), a([1.0]), a([5.0]))}),
        (LifetimeData, Lifetimes(a([1.0]), a([True])), {"entry": a([0.5])}),
        (LifetimeData, Lifetimes(a([1.0]), a([True])), {"removed": a([3])}),
        (LifetimeData, Lifetimes(a([1.0]), a([True])), {"group_size": 3}),
        (
            MaskedParetoData,
            ProgressiveTest(a([2.0]), a([""]), a([0]), ("1",), 1),
            {"count": a([2])},
        ),
    ],
)
def test_a_model_refuses_what_it_cannot_express(reduced, dataset, column):
    reduced.from_datasets([dataset])
    with pytest.raises(InputError, match=f"cannot use .*'{next(iter(column))}'"):
        reduced.from_datasets([replace(dataset, **column)])


def test_a_batched_estimator_can_ask_for_whole_histories():
    class Counting:
        accepts = EventHistories

        def estimate(self, data):
            rows = data.replication[data.fleet.system]
            return {"alpha_1": np.bincount(rows, minlength=data.replication[-1] + 1) / 2}

    generator = {"name": "power_law", "beta": 1.5, "alpha": 4, "end_time": 5, "systems": 2}
    study = {"generator": generator, "estimators": {"own": Counting, "mle": "plp_mle"}}
    summary = simstudy.run(study, replications=200).query("parameter == 'alpha_1'")
    own, mle = summary.query("measure == 'mse'")["value"]
    assert own == pytest.approx(mle)


def test_fitting_real_data_imports_no_generator():
    program = (
        "import sys, pandas as pd, simstudy\n"
        "simstudy.fit('harvester', ['plp_mle', 'plp_reference'], at=[10])\n"
        "test = pd.DataFrame({'time': [2, 3], 'removed': [1, 0]})\n"
        "simstudy.fit(test, ['pareto_mle'], settings={'tau': 1})\n"
        "import simstudy.estimators.poly_weibull, simstudy.estimators.frailty.gamma\n"
        "print([name for name in sys.modules if name.startswith('simstudy.generators')])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"
