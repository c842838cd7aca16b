from functools import reduce

import numpy as np
import pytest

import simstudy
from simstudy.measures.heavy_tails import Tail
from simstudy.measures.results import Event, Outcome, Results
from simstudy.measures.summary import ExactTails, judged_rows, summary_rows
from simstudy.measures.tails import KEPT_OF_OTHERS
from simstudy.measures.tallier import Tallier
from simstudy.measures.tally import Tally

MEANS = {"mean", "bias", "mre", "relative_bias"}
SQUARES = {"mse", "rmse", "empirical_se"}
LIMITS = {"width", "mean_lower", "mean_upper"}
R = 20_000


def pareto(index, n=R):
    """The quantiles of a law with this tail index, in a fixed disorder: a sample without luck."""
    return np.random.default_rng(1).permutation((np.arange(n) + 0.5) / n) ** (-1 / index)


def normal(n=R, seed=2):
    return np.random.default_rng(seed).normal(size=n)


def tallies(outcome, leaf=4096):
    n = len(outcome.expanded().estimate)
    whole = Results(0, n, {"x": outcome})
    return [Tallier().tally(whole.cut(at, min(at + leaf, n))) for at in range(0, n, leaf)]


def marked(outcome, **laws):
    tally = reduce(Tally.merge, tallies(outcome))
    known = ExactTails(**{whose: {"x": law} for whose, law in laws.items()})
    return {row.measure for row in summary_rows(tally, None, known) if row.heavy_tail}


@pytest.mark.parametrize(
    ("index", "expected"),
    [(4.2, set()), (3.3, SQUARES), (2.1, SQUARES), (1.65, SQUARES | MEANS)],
)
def test_squares_are_marked_below_an_index_of_4_and_means_below_2(index, expected):
    assert marked(Outcome(0.01, pareto(index))) == expected


@pytest.mark.parametrize(
    ("index", "bias", "mse"),
    [
        (30, Tail.LIGHT, Tail.LIGHT),
        (3.8, Tail.LIGHT, Tail.DOUBTFUL),
        (1.9, Tail.DOUBTFUL, Tail.HEAVY),
        (1.5, Tail.HEAVY, Tail.INFINITE),
        (0.8, Tail.INFINITE, Tail.INFINITE),
    ],
)
def test_the_grades_of_a_tail(index, bias, mse):
    tally = reduce(Tally.merge, tallies(Outcome(0.0, pareto(index))))
    grades = {row.measure: tail for row, tail in judged_rows(tally)}
    assert (grades["bias"], grades["mse"]) == (bias, mse)


def test_each_measure_goes_by_the_tail_of_what_it_averages():
    x, one, wild = 5 + normal(), np.ones(R), pareto(1.2)
    assert marked(Outcome(5.0, x, pareto(2.8), x - 1, x + 1)) == {"model_se"}
    assert marked(Outcome(5.0, x, one, x - 1, x + wild)) == {"width", "mean_upper"}
    assert marked(Outcome(5.0, x, one, x - wild, x + 1)) == {"width", "mean_lower"}
    assert marked(Outcome(5.0, x, one, x - pareto(2.8), x + 1)) == set()
    assert marked(Outcome(1.0, wild, one, wild - 1, wild + 1)) == MEANS | SQUARES | LIMITS - {
        "width"
    }
    assert marked(Outcome(5.0, x, baseline=pareto(3) + 5)) == {"mse_ratio"}
    assert marked(Outcome(1 / wild, 1 / wild + normal())) == {"mre", "relative_bias"}
    assert marked(Outcome(wild, wild + normal())) == {"mean"}


def test_a_limit_is_judged_by_its_distance_from_the_truth():
    x = 1e6 + normal()
    assert "mean_upper" in marked(Outcome(1e6, x, None, x - 1, x + pareto(1.2)))


def test_tables_with_a_heavy_scale_are_marked_like_full_arrays():
    table, lookup = np.array([1.0, 2.0]), np.arange(R) % 2
    outcome = Outcome(1.0, table, table, table / 2, table * 2, None, lookup, pareto(1.2))
    assert marked(outcome) == marked(outcome.expanded()) == MEANS | SQUARES | LIMITS | {"model_se"}


@pytest.mark.parametrize("n", [30, 200, R])
def test_one_wild_value_is_enough(n):
    x = normal(n)
    upper = x + 2 + normal(n, 3) ** 2
    x[7], upper[9] = 8e19, 9e263
    assert marked(Outcome(1.0, x, None, normal(n) - 2, upper)) == MEANS | SQUARES | LIMITS - {
        "mean_lower"
    }


def test_counts_are_not_marked_however_rare_or_rounded():
    rng = np.random.default_rng(3)
    for mean in 0.001, 0.01, 0.1, 3:
        counts = rng.poisson(mean, 1000) + rng.normal(0, 1e-13, 1000)
        assert marked(Outcome(mean, counts)) == set()


def test_the_largest_widths_merge_exactly_and_only_if_every_part_has_them():
    x, width = normal(), pareto(1.2)
    parts = tallies(Outcome(0.0, x, None, x, x + width))
    whole = reduce(Tally.merge, parts).parameters["x"]
    assert np.array_equal(whole.tails["width"], np.sort(x + width - x)[-KEPT_OF_OTHERS:])
    del parts[2].parameters["x"].tails["width"]  # as in a tally of format 1
    assert "width" not in reduce(Tally.merge, parts).parameters["x"].tails


def test_a_law_overrules_the_sample():
    light, wild = Outcome(1.0, normal(1000)), Outcome(1.0, pareto(1, 1000))
    assert marked(wild, own={}) == marked(wild, own={4: 1}) == set()
    assert marked(light, own={3: 0.0003, 2: 0.0003}) == SQUARES
    assert marked(light, own={3: 0.0002, 2: 0.0002}) == set()
    assert marked(light, own={2: 0.5, 1: 0.0004}) == SQUARES
    assert marked(light, own={1: 0.0006}) == SQUARES | MEANS
    paired = light._replace(baseline=normal(1000, 4))
    assert marked(paired, own={}, baseline={3: 0.1}) == {"mse_ratio"}
    assert "mse_ratio" in marked(paired, own={3: 0.1}, baseline={})


@pytest.mark.parametrize("errors", [normal(), pareto(1), 1e100 * normal()])
def test_the_baselines_own_ratio_is_1_without_error(errors):
    tally = reduce(Tally.merge, tallies(Outcome(0.0, errors, baseline=errors.copy()), 1024))
    (row,) = [row for row in summary_rows(tally) if row.measure == "mse_ratio"]
    assert (row.value, row.mcse, row.heavy_tail) == (1, 0, False)


def test_what_a_whole_part_lacks_is_counted_among_the_incidents():
    one = np.ones(10)
    raised = {Event("", "error", "ValueError"): np.array([1])}
    parts = [
        Results(0, 10, {}, raised),
        Results(10, 20, {"x": Outcome(1.0, np.where(np.arange(10) < 2, np.nan, 1))}),
        Results(20, 30, {"x": Outcome(1.0, one, one, one, one)}),
        Results(30, 40, {}),
    ]
    tally = reduce(Tally.merge, map(Tallier().tally, parts[1:]))
    assert {each.examples[0] for each in tally.incidents.values()} == {10, 12}
    tally = reduce(Tally.merge, map(Tallier().tally, parts))
    assert {each.reason: each[1:] for each in tally.incidents.values()} == {
        "ValueError": (1, (1,)),
        "the estimate is not finite": (21, (0, 2, 3, 4, 5)),
        "the standard error is not finite": (8, ()),  # no replication is known for certain,
        "the interval is missing": (8, ()),
    }
    failed = {row.measure: row.n_failed for row in summary_rows(tally)}
    assert (failed["bias"], failed["model_se"], failed["coverage"]) == (22, 30, 30)


def test_a_rarely_returned_estimand_has_one_count_of_failures():
    def draw(rng):
        return rng.normal(1, 1, 5), {"mu": 1.0, "var": 1.0}

    def rare(x):
        return {"mu": x.mean()} | ({"var": x.var(ddof=1)} if x[0] > 4.2 else {})

    study = {"generator": {"name": draw}, "estimators": {"rare": {"name": rare}}}
    summary = simstudy.run(study, replications=5000, n_jobs=1, output_dir="out")
    (failed,) = set(summary.query("parameter == 'var' and measure == 'bias'")["n_failed"])
    assert 4990 < failed == simstudy.load("out", "failures")["count"].sum()
    assert f"{failed:,} failures" in simstudy.table("out")


@pytest.mark.parametrize(
    ("most", "expected"), [(9.5, set()), (10.5, SQUARES), (105, SQUARES | MEANS)]
)
def test_an_outlier_is_one_that_the_limiting_tail_gives_once_in_1000_runs(most, expected):
    # Ten values over a threshold of 1 reach (10 / 0.001)^(1 / index): 10 at 4, and 100 at 2.
    errors = np.append(np.linspace(0.1, 1, 90), [*np.linspace(1.01, 1.09, 9), most])
    assert marked(Outcome(1e-9, errors)) == expected


def test_an_mcse_that_overflows_is_marked():
    assert marked(Outcome(1.0, 1e100 * normal(100))) == SQUARES


def test_an_equal_mse_is_not_taken_for_the_baselines_own():
    errors = np.array([5.0, 0, 5, 0]), np.array([3.0, 4, 3, 4])
    (tally,) = tallies(Outcome(0.0, errors[0], baseline=errors[1]))
    (row,) = [row for row in summary_rows(tally) if row.measure == "mse_ratio"]
    difference = errors[0] ** 2 - errors[1] ** 2
    assert (row.value, row.mcse) == pytest.approx((1, difference.std(ddof=1) / 2 / 12.5))
