import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, norm

from benchmarks import coverage
from benchmarks.coverage import Fits, Study, Table, repairable
from benchmarks.coverage.designs import Coverage
from simstudy import catalogue


def test_every_built_in_estimator_has_designs():
    measured = {
        each["name"] if isinstance(each, dict) else each.name
        for tables in coverage.models().values()
        for table in tables
        for design in table.designs
        for each in design.estimators.values()
    }
    assert set(catalogue.built_in("estimator")) - measured == {
        *("goodness_of_fit", "likelihood_ratio", "trend"),  # which give no intervals
        "minimum_distance",  # whose cases, the distances, are measured
    }


def test_a_study_gives_the_known_coverage_of_a_wald_interval():
    # With one cause the interval is theta_hat (1 +- z / sqrt(m)), and 2 m theta / theta_hat is
    # chi-square on 2 m degrees of freedom.
    generator = {
        "name": "masked_pareto",
        "theta": 1,
        "units": 9,
        "failures": 9,
        "removals": [0] * 9,
    }
    (found,) = Study("", generator, {"mle": {"name": "pareto_mle"}}, 20_000).measure()
    exact = np.diff(chi2.cdf(18 * (1 + norm.ppf([0.025, 0.975]) / 3), 18)).item()
    assert found.value == pytest.approx(exact, abs=4 * found.mcse)
    assert (found.parameter, found.given) == ("theta_1", 1)


def test_fits_count_covered_missed_and_absent_intervals():
    log = pd.DataFrame({"system": [1, 2, 2, 2], "time": [3, 4, 5, 6], "end": 10})
    truths = iter([2, 2, 2, 1e9])

    def draw(rng):  # Nothing has failed by time 1, so that row has no interval.
        return log, {"mcf@1": 0.1, "mcf@9": (truth := next(truths)), "mcf@10": truth}

    design = Fits("", draw, {"checks": {"name": "plp_mle"}}, 4, {"at": [1, 9, 10]}, ("mcf",))
    (found,) = design.measure()
    # A data set's two intervals are the same, so together they are worth one.
    assert found[2:] == pytest.approx((0.75, np.sqrt(0.75 * 0.25 / 4), 2 / 3))


def test_a_table_gives_ranges_and_says_where_intervals_are_missing(monkeypatch):
    measured = [
        Coverage("a", "beta_1", 0.95, 0.002, 1),
        Coverage("a", "beta_2", 0.8, 0.004, 1),
        Coverage("b", "eta", 0.5, 0.01, 0.4),
    ]
    monkeypatch.setattr(Study, "measure", lambda self: measured)
    table = Table("", {"beta": "beta_*", "eta": "eta"}, [Study("small", {}, {"a": {}, "b": {}}, 1)])
    assert table.markdown().splitlines()[2:] == [
        "| `a` | small | 80.0 to 95.0 (0.4) | |",
        "| `b` | small | | 50.0 (1.0) in 40% |",
    ]


def test_an_unknown_model_is_refused_with_the_choices():
    with pytest.raises(SystemExit, match=r"unknown model pareto; choose from .*masked_pareto"):
        coverage.main(["pareto"])


@pytest.mark.parametrize("model", repairable.MODELS)
@pytest.mark.parametrize(
    ("kind", "replications"),
    [
        ("log_wald", 300),
        pytest.param("log_wald", 4000, marks=pytest.mark.slow),
        pytest.param("profile", 1000, marks=pytest.mark.slow),
    ],
)
def test_intervals_of_large_fleets_cover_at_their_level(model, kind, replications):
    design = repairable.design(model, 400, {kind: repairable.KINDS[kind]}, replications)
    measured = design.measure()
    assert len(measured) >= 3
    for found in measured:
        assert found.given == 1
        assert abs(found.value - 0.95) < 4 * np.sqrt(0.95 * 0.05 / replications), found
