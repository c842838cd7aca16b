import io
from math import sqrt

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from simstudy import InputError
from simstudy.reporting.pairwise import differences
from simstudy.reporting.pairwise.differences import Difference

MODEL = """
import numpy as np
from scipy.special import ndtr
from simstudy import Batch, Choice, Estimate, PValue, Value

class Draw:
    def __init__(self, mean):
        self.mean = mean
    def generate(self, rng, size):
        return Batch(rng.normal(self.mean, 1, (size, 2)), {"mean": self.mean})

class Blend:
    def __init__(self, weight, shift=0, limit=99):
        self.weight, self.shift, self.limit = weight, shift, limit
    def estimate(self, data):
        x = np.where(data[:, 0] > self.limit, np.nan, data @ [self.weight, 1 - self.weight])
        x += self.shift
        return {
            "mean": Estimate(x, 0.5 + np.abs(data[:, 1]) * self.weight / 2),
            "zero": PValue(ndtr(-x)),
            "size": Value(np.abs(x)),
            "sign": Choice(np.where(x > 0, "up", "down")),
        }

def cubed(estimate, truth):
    return np.abs(estimate - truth) ** 3
"""
STUDY = {
    "generator": {"name": "blend:Draw"},
    "grid": {"mean": [1, 2]},
    "estimators": {
        "even": {"name": "blend:Blend", "weight": 0.5},
        "uneven": {"name": "blend:Blend", "weight": 0.8, "shift": 0.2},
        "fragile": {"name": "blend:Blend", "weight": 1, "shift": -0.5, "limit": 3.5},
    },
    "measures": {"mae": {}, "interval_score": {}, "cubed": {"name": "blend:cubed"}},
    "null_values": {"mean": 0},
    "baseline": "even",
    "replications": 5000,
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    home = tmp_path_factory.mktemp("compare")
    (home / "blend.py").write_text(MODEL)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        return {
            kept: simstudy.run(STUDY, keep_estimates=kept, n_jobs=1, output_dir=home / str(kept))
            for kept in (True, False)
        }


def one(frame, **whose):
    (row,) = frame[(frame[list(whose)] == list(whose.values())).all(axis=1)].itertuples()
    return row


def test_every_paired_difference_is_that_of_the_summary_and_within_the_bound(runs, monkeypatch):
    monkeypatch.setattr(differences, "_HELD", 1)  # so that the replications come in two ranges
    where = {"estimator": ["even", "uneven"]}
    paired, bounded = (
        simstudy.compare(runs[kept], "all", where=where).differences for kept in runs
    )
    both = paired.merge(bounded, on=["scenario", "parameter", "measure"], suffixes=("", "_bound"))
    assert set(both.loc[~both["paired"], "measure"]) == {"mse_ratio"}
    assert {"share", "sd", "cubed", "rejection_rate", "model_se"} <= set(both["measure"])
    assert both["value"].tolist() == pytest.approx(both["value_bound"].tolist(), abs=1e-12)
    assert (both["mcse"] <= both["mcse_bound"] * 1.001).all()
    # Without kept estimates, the ratio to the baseline's MSE holds the pairing.
    ratios = both[both["paired_bound"]]
    assert set(ratios["measure"]) == {"mse", "rmse"}
    assert ratios["mcse"].tolist() == pytest.approx(ratios["mcse_bound"].tolist(), rel=1e-6)


def test_with_failures_it_is_the_paired_t_tests_on_the_replications_that_both_have(runs):
    rows = simstudy.load(runs[True].attrs["output_dir"], "estimates")
    rows = rows[(rows["scenario"] == "mean=2") & (rows["parameter"] == "mean")]
    errors = rows.pivot(index="replication", columns="estimator", values="estimate").dropna() - 2
    found = simstudy.compare(runs[True], ["mse", "empirical_se"]).differences
    mse, sd = (
        one(found, scenario="mean=2", estimator="fragile", measure=m)
        for m in ("mse", "empirical_se")
    )
    test = stats.ttest_rel(errors["fragile"] ** 2, errors["even"] ** 2)
    assert mse.value / mse.mcse == pytest.approx(test.statistic)
    assert (mse.n_used, mse.n_failed) == (len(errors), 5000 - len(errors))
    assert sd.value == pytest.approx(errors["fragile"].std() - errors["even"].std())


@pytest.mark.parametrize("measure", ["rmse", "empirical_se"])
def test_the_mcse_of_a_difference_of_roots_is_its_spread_over_studies(measure):
    rng, figures = np.random.default_rng(1), []
    for _ in range(600):
        x, y = rng.gamma(4, size=(2, 500))
        difference = Difference(measure)
        difference.add(x, x + 0.5 * y)
        figures.append(difference.figure())
    values, errors, _ = np.array(figures).T
    assert errors.mean() / values.std() == pytest.approx(1, abs=4 / sqrt(2 * 600))


def test_ranks_follow_the_theory_and_add_up(runs):
    found = simstudy.compare(runs[True], ["bias", "mse"])
    assert found.ranks["rank"].tolist() == [1, 1, 2, 2, 3, 3] * 2
    assert found.overall.to_numpy().tolist() == [
        [name, 4 * rank, 4 * rank, 4 * rank, rank, rank, rank]
        for rank, name in enumerate(["even", "uneven", "fragile"], 1)
    ]


def summary_of(values, measure="bias", mcse=0.01):
    frame = pd.DataFrame({"estimator": list("abc"), "value": values, "mcse": mcse})
    return frame.assign(scenario="s", parameter="p", measure=measure)


def test_biases_on_opposite_sides_differ_and_yet_cannot_be_ranked():
    found = simstudy.compare(summary_of([0.3, -0.31, 0.9]))
    assert found.ranks[["rank", "rank_lower", "rank_upper"]].to_numpy().tolist() == [
        [1, 1, 2],
        [2, 1, 2],
        [3, 3, 3],
    ]
    assert "Any of these may be first: a, b." in found.table()
    assert "keep_estimates=true" in found.table()


def test_a_heavy_tail_separates_nothing():
    found = simstudy.compare(summary_of([1, 2, 30], "mse").assign(heavy_tail=[False, False, True]))
    assert found.ranks["rank_lower"].tolist() == [1, 2, 1]


def test_equal_estimators_are_told_apart_at_no_more_than_the_stated_rate():
    class Half:
        def __init__(self, column):
            self.column = column

        def estimate(self, data):
            return {"mean": data[:, self.column]}

    class Draw:
        def __init__(self, number):
            self.number = number

        def generate(self, rng, size):
            return simstudy.Batch(rng.normal(size=(size, 2)), {"mean": 0})

    estimators = {name: {"name": Half, "column": i} for i, name in enumerate("ab")}
    study = {"generator": {"name": Draw}, "grid": {"number": range(30)}, "estimators": estimators}
    found = simstudy.compare(simstudy.run(study, replications=200, keep_estimates=True, n_jobs=1))
    apart = found.ranks["rank_lower"] == found.ranks["rank_upper"]
    assert apart.mean() <= 0.05 + 3 * sqrt(0.05 * 0.95 / 60)
    assert found.overall["rank_lower"].tolist() == [1, 1]


def test_the_command_prints_each_format(runs, command):
    folder = runs[False].attrs["output_dir"]
    text = command("compare", folder, "--baseline", "uneven").stdout
    assert "even - uneven" in text
    assert "Overall rank" in text
    comparison = simstudy.compare(folder, "mse")
    overall = pd.read_csv(io.StringIO(comparison.table("csv", "overall")))
    assert overall["sum"].tolist() == comparison.overall["sum"].tolist()
    assert comparison.table("markdown").count("Table: ") == 3
    assert comparison._repr_html_().count("<table") == 3
    latex = comparison.table("latex", "ranks", caption="Ranks", label="tab:ranks", mcse=False)
    assert r"\caption{Ranks}\label{tab:ranks}" in latex


def test_estimators_that_agree_in_every_replication_are_tied_for_certain():
    estimators = {name: {"name": f"plp_{name}"} for name in ("mle", "cmle", "jeffreys")}
    keys = {"replications": 500, "only": ["s2"], "keep_estimates": True, "n_jobs": 1}
    summary = simstudy.run("plp_competing", overrides={"estimators": estimators}, **keys)
    ranks = simstudy.compare(summary, "mse", where={"parameter": "beta_1"}).ranks
    assert ranks["rank_lower"].tolist() == ranks["rank_upper"].tolist() == [3, 1.5, 1.5]


def test_estimates_made_elsewhere_are_paired_through_their_baseline():
    x, y = np.random.default_rng(1).normal(size=(2, 50))
    rows = pd.DataFrame({"b": [*x, *(x + y)], "by": ["a"] * 50 + ["b"] * 50, "i": [*range(50)] * 2})
    columns = {"estimate": "b", "estimator": "by", "replication": "i"}
    summary = simstudy.summarize(rows, truth=0, baseline="a", output_dir="out", **columns)
    found = simstudy.compare(summary)
    mse = one(found.differences, measure="mse")
    assert mse.mcse == pytest.approx(stats.sem((x + y) ** 2 - x**2))
    assert "--baseline" in found.table()


def test_what_cannot_be_compared_is_refused(runs):
    with pytest.raises(InputError, match="nothing to compare"):
        simstudy.compare(runs[True], where={"estimator": "even"})
    with pytest.raises(InputError, match="may be a size or a power"):
        simstudy.compare(runs[True], where={"parameter": "zero"}).table(only="ranks")
