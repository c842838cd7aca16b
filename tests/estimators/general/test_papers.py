"""Three papers from their study files alone, and the printed first-order biases of a fourth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.estimators.general.life_tests.cox_snell import biases
from simstudy.estimators.general.mle import Mle
from simstudy.generators.lifetimes import LifeTesting

pytestmark = pytest.mark.slow


def compared(study, cells, replications, decimals):
    """Run a study, and return the printed cells that it has, each with its z."""
    ours = simstudy.run(study, output_dir="out", n_jobs=1, progress=False)
    keys = [key for key in cells if key != "printed" and key in ours]
    both = cells.merge(ours, on=keys, validate="one_to_one")
    assert both["n_used"].min() > 0.999 * both["n_used"].max()  # next to no fit failed
    unit = both["truth"].where(both.pop("relative"), 1)
    both["ours"] = both["value"] / unit
    # The paper's Monte Carlo error is ours at its number of replications.
    variance = (both["mcse"] / unit) ** 2 * (1 + both["n_used"] / replications)
    both["z"] = (both["ours"] - both["printed"]) / np.sqrt(variance + 10.0 ** (-2 * decimals) / 12)
    size = both["z"].abs()
    print(
        study.name, len(both), "cells; within 2, 3, 4:", [int((size < z).sum()) for z in (2, 3, 4)]
    )
    print(both.loc[size >= 3, [*keys, "printed", "ours", "z"]].to_string())
    return both


@pytest.mark.parametrize(
    ("study", "count"), [("unit_logistic", 384), ("unit_logistic_bootstrap", 48)]
)
def test_unit_logistic(outside, examples, study, count):
    cells = pd.read_csv(outside / "tables" / "unit_logistic_methods.csv")
    cells["relative"] = cells["measure"].str.startswith("relative_")
    cells = cells[cells["relative"] != study.endswith("bootstrap")]
    cells["measure"] = cells["measure"].str.removeprefix("relative_")
    names = {"mu": "parameters.mu", "beta": "parameters.beta", "n": "units", "method": "estimator"}
    if study.endswith("bootstrap"):
        cells = cells[cells["n"] == 20]
    both = compared(examples / "papers" / f"{study}.yaml", cells.rename(columns=names), 5000, 3)
    assert len(both) == count
    differing = both[both["z"].abs() >= 4]
    # docs/reproduction.md gives these, which are all too narrow in the paper.
    known = "measure == 'width' and parameter == 'beta' and `parameters.beta` == 2 and 0 < z < 11"
    assert len(differing.query(known)) == len(differing) <= 6


@pytest.mark.parametrize(
    ("study", "count"), [("inverse_weibull", 960), ("inverse_weibull_bootstrap", 32)]
)
def test_inverse_weibull(outside, examples, study, count):
    cells = pd.read_csv(outside / "tables" / "inverse_weibull_bias_correction.csv")
    cells["parameter"] = cells["parameter"].replace({"mu": "scale", "beta": "shape"})
    names = {
        "mu": "parameters.scale",
        "beta": "parameters.shape",
        "n": "units",
        "method": "estimator",
    }
    cells = cells.rename(columns=names).melt(
        [*names.values(), "parameter"], ["bias", "rmse"], "measure", "printed"
    )
    both = compared(examples / "papers" / f"{study}.yaml", cells.assign(relative=False), 10_000, 4)
    assert len(both) == count
    # The paper seems to have dropped estimates above 10, which are common only with 10 units.
    differing = both[both["z"].abs() >= 4]
    assert set(differing["units"]) == {10}
    assert len(differing) <= (4 if study.endswith("bootstrap") else 23)


@pytest.mark.parametrize(("study", "count"), [("unit_gamma", 176), ("unit_gamma_bootstrap", 44)])
def test_unit_gamma(outside, examples, study, count):
    cells = pd.read_csv(outside / "tables" / "unit_gamma_methods.csv")
    cells["relative"] = cells["measure"].str.startswith("relative_")
    cells = cells[cells["relative"] != study.endswith("bootstrap")]
    cells["measure"] = cells["measure"].str.removeprefix("relative_")
    cells = cells.rename(columns={"n": "units", "value": "printed"})
    if study.endswith("bootstrap"):
        cells = cells[cells["units"] == 50]
    both = compared(examples / "papers" / f"{study}.yaml", cells, 10_000, 3)
    assert len(both) == count
    assert both["z"].abs().max() < 4


def test_dropping_estimates_above_ten_gives_the_printed_cells_that_differ():
    law = {"distribution": "inverse_weibull", "parameters": {"shape": 5, "scale": 1}}
    data = LifeTesting(**law, units=10).generate(np.random.default_rng(1), 100_000).data
    shapes = Mle().estimate(data)["shape"].estimate
    literal = [stats.invweibull.fit(times, floc=0)[0] for times in data.time[:20]]
    assert shapes[:20] == pytest.approx(literal, rel=1e-3)
    error = np.std(shapes) / 10_000**0.5  # the paper's
    assert abs(shapes[shapes < 10].mean() - 5 - 0.6668) < 4 * error < shapes.mean() - 5 - 0.6668


def test_printed_first_order_biases(outside):
    laws = {"inverse_exponential": {"cdf": "exp(-rate / t)"}}
    cells = pd.read_csv(outside / "tables" / "cox_snell_bias.csv").replace(
        "theta", "rate", regex=True
    )
    found = []
    for cell in cells.itertuples():
        estimator = Mle(distribution=laws.get(cell.distribution, cell.distribution))
        problem = estimator.problem(LifeTests.from_datasets([LifeTest(np.ones(cell.n))]))
        values = dict(pair.split("=") for pair in cell.at.split())
        u = problem.free.to_unbounded([[float(values[name]) for name in problem.free]])
        found.append(biases(problem, u)[cell.parameter][0])
    print(cells.assign(ours=found).to_string())
    assert found == pytest.approx(list(cells["printed_bias"]), rel=1e-3)
