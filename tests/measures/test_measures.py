from functools import reduce
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from simstudy.engine.replication.losses import with_losses
from simstudy.measures import kept
from simstudy.measures.formulas import MEASURES, ON_REQUEST
from simstudy.measures.losses import BUILT_IN
from simstudy.measures.results import Event, Outcome, Results
from simstudy.measures.summary import summary_rows
from simstudy.measures.tails import KEPT, largest, merge_largest, tail_index
from simstudy.measures.tallier import Criteria, Tallier
from simstudy.measures.tally import Tally

OF_ESTIMATES = {*MEASURES, "linex"} - {"sd", "share"}


def sample(rng, n, truth=2.0):
    """Skewed estimates with intervals, and a correlated baseline."""
    errors = rng.gamma(3, 0.3, n) - 0.8
    estimate, se = truth + errors, rng.uniform(0.2, 0.5, n)
    baseline = truth + 0.7 * errors + rng.normal(0, 0.4, n)
    return Outcome(truth, estimate, se, estimate - 2 * se, estimate + 2 * se, baseline)


def results(outcome):
    return Results(0, len(outcome.expanded().estimate), {"x": outcome})


def linex(estimate, truth):
    return np.expm1(-(estimate - truth)) + estimate - truth


def measured(outcome, cuts=(), null=1.5):
    whole = with_losses(results(outcome), {**BUILT_IN, "linex": linex}, 0.95)
    parts = [whole.cut(*part) for part in pairwise([0, *cuts, whole.stop])]
    criteria = Criteria(0.95, {"x": null}, ON_REQUEST)
    tally = reduce(Tally.merge, [Tallier(criteria).tally(part) for part in parts])
    truth, estimate, _, lower, upper = outcome.expanded()[:5]
    errors, limits = ([each].copy for each in kept.series_of(truth, estimate, lower, upper))
    found = kept.median_figures(errors) | kept.bias_eliminated_coverage(errors, limits)
    return {row.measure: row for row in summary_rows(tally, {"x": found})}


def literal(outcome, null=1.5):
    """Every measure and MCSE straight from its definition."""
    t, x, s, low, high, base = outcome[:6]
    e, n = x - t, len(x)

    def mean(values):
        return values.mean(), stats.sem(values)

    def share(hits):
        return hits.mean(), np.sqrt(hits.mean() * (1 - hits.mean()) / n)

    def root(squares):
        return np.sqrt(squares.mean()), stats.sem(squares) / (2 * np.sqrt(squares.mean()))

    a, b = e**2, (base - t) ** 2
    gradient = np.array([1 / b.mean(), -a.mean() / b.mean() ** 2])
    sd, kurtosis = e.std(ddof=1), stats.kurtosis(e, fisher=False)

    def percent(ratio, *terms):
        """The delta method for a product of powers of means, given as (power, values)."""
        influence = sum(power * values / values.mean() for power, values in terms)
        return 100 * (ratio - 1), 100 * ratio * stats.sem(influence)

    own, theirs = (e - e.mean()) ** 2, (base - t - (base - t).mean()) ** 2
    missed = np.where(t < low, low - t, np.where(t > high, t - high, 0))
    return {
        "mae": mean(abs(e)),
        "interval_score": mean(high - low + 40 * missed),
        "linex": mean(np.exp(-e) + e - 1),
        "relative_precision": percent((base - t).var() / e.var(), (1, theirs), (-1, own)),
        "relative_error_model_se": percent(root(s**2)[0] / sd, (0.5, s**2), (-0.5, own)),
        "mean": mean(x),
        "bias": mean(e),
        "mre": mean(x / t),
        "relative_bias": mean(e / t),
        "mse": mean(a),
        "rmse": root(a),
        "empirical_se": (sd, sd / 2 * np.sqrt((kurtosis - 1) / n)),
        "model_se": root(s**2),
        "coverage": share((low <= t) & (t <= high)),
        "miss_below": share(high < t),
        "miss_above": share(low > t),
        "width": mean(high - low),
        "mean_lower": mean(low),
        "mean_upper": mean(high),
        "rejection_rate": share((low > null) | (high < null)),
        "failure_rate": (0, 0),
        "mse_ratio": (a.mean() / b.mean(), np.sqrt(gradient @ np.cov(a, b) @ gradient / n)),
    }


@given(st.sets(st.integers(1, 299), max_size=8), st.booleans())
def test_merged_tallies_give_each_definition(cuts, varying):
    rng = np.random.default_rng(1)
    outcome = sample(rng, 300, rng.uniform(1, 3, 300) if varying else 2.0)
    rows = measured(outcome, sorted(cuts))
    assert rows.keys() == OF_ESTIMATES
    for measure, expected in literal(outcome).items():
        assert (rows[measure].value, rows[measure].mcse) == pytest.approx(expected, rel=1e-10)
    assert np.isnan(rows["bias"].truth) == varying


def test_accurate_when_the_truth_dwarfs_the_spread():
    outcome = sample(np.random.default_rng(2), 20_000, 1e8)
    rows = measured(outcome, range(1000, 20_000, 1000))
    for measure, (value, mcse) in literal(outcome).items():
        assert rows[measure].value == pytest.approx(value, rel=1e-10), measure
        assert rows[measure].mcse == pytest.approx(mcse, rel=1e-6), measure


@pytest.mark.parametrize("entries", [40, 700])
@pytest.mark.parametrize("scale", [None, "skewed", "narrow", "with gaps"])
def test_tables_tally_like_full_arrays(scale, entries):
    rng = np.random.default_rng(3)
    scales = {
        "skewed": 5 / rng.gamma(5, size=5000),
        "narrow": rng.normal(1, 1e-7, 5000),
        "with gaps": rng.choice([np.nan, -1, 0, 2], 5000),
    }
    lookup = rng.poisson(9, 5000) + rng.choice([0, entries - 40], 5000)
    outcome = sample(rng, entries)._replace(baseline=None, lookup=lookup, scale=scales.get(scale))
    outcome.estimate[[4, 39]] = np.nan
    outcome.lower[7], outcome.upper[8] = np.nan, np.inf
    tabled, full = measured(outcome), measured(outcome.expanded())
    assert tabled["bias"].n_failed > 0
    for measure, row in full.items():
        assert tabled[measure][2:] == pytest.approx(row[2:], rel=1e-10, nan_ok=True), measure
    tails = [
        Tallier().tally(results(o)).parameters["x"].tails for o in (outcome, outcome.expanded())
    ]
    assert np.array_equal(tails[0]["error"], tails[1]["error"])


def test_mcses_are_calibrated():
    studies = 1000
    rng = np.random.default_rng(4)
    runs = [measured(sample(rng, 1500)) for _ in range(studies)]
    for measure in OF_ESTIMATES - {"failure_rate"}:
        values, claimed = np.array([(r[measure].value, r[measure].mcse) for r in runs]).T
        # The standard error of a log standard deviation.
        error = np.sqrt((stats.kurtosis(values, fisher=False) - 1) / (4 * studies))
        assert abs(np.log(values.std(ddof=1) / claimed.mean())) < 4 * error, measure


@pytest.mark.parametrize("shape", [1, 5, 500])
def test_bias_eliminated_coverage_and_its_mcse_under_skewness(shape):
    """Wald intervals of an exponential mean. At shape 5 a share's MCSE would be 17% too large."""
    found = []
    for means in np.random.default_rng(6).gamma(shape, 1 / shape, (800, 1000)):
        lower, upper = means * (1 - 2 / np.sqrt(shape)), means * (1 + 2 / np.sqrt(shape))
        series = ([each].copy for each in kept.series_of(3.0, means, lower, upper))
        found += kept.bias_eliminated_coverage(*series).values()
        assert found[-1].value == np.mean((lower <= means.mean()) & (means.mean() <= upper))
    values, claimed, _ = np.array(found).T
    assert abs(np.log(values.std(ddof=1) / claimed.mean())) < 4 / np.sqrt(2 * 800)


def test_each_measure_uses_the_replications_that_have_what_it_needs():
    outcome = sample(np.random.default_rng(5), 100)
    outcome.estimate[:2], outcome.se[:5] = [np.nan, np.inf], np.nan
    outcome.lower[:10], outcome.upper[10:13], outcome.baseline[1:20] = np.nan, np.inf, np.nan
    rows = measured(outcome, [7, 50])
    used = {"bias": 98, "model_se": 95, "coverage": 90, "width": 87, "mse_ratio": 80}
    assert {m: (rows[m].n_used, rows[m].n_failed) for m in used} == {
        m: (n, 100 - n) for m, n in used.items()
    }
    assert rows["failure_rate"].value == 0.02
    assert rows["bias"].value == pytest.approx(outcome.estimate[2:].mean() - 2)


@pytest.mark.parametrize("truth", [0.0, np.array([1.0, 0.0, 2.0])])
def test_no_relative_measures_when_a_truth_is_zero(truth):
    rows = measured(Outcome(truth, np.array([1.0, 2.0, 4.0])), [1])
    assert "bias" in rows
    assert not {"mre", "relative_bias", "coverage", "model_se"} & rows.keys()


def test_notes_explain_failures_and_are_otherwise_warnings():
    outcome = Outcome(1.0, np.array([np.nan, 1.0, np.nan, np.nan, 2.0]))
    events = {
        Event("x", "note", "at its bound"): np.array([10, 11]),
        Event("", "error", "ValueError: 17 is odd"): np.array([12]),
    }
    incidents = Tallier().tally(Results(10, 15, {"x": outcome}, events)).incidents
    assert {(e.kind, i.reason): i.examples for e, i in incidents.items()} == {
        ("non-finite", "at its bound"): (10,),
        ("warning", "at its bound"): (11,),
        ("error", "ValueError: 17 is odd"): (12,),
        ("non-finite", "the estimate is not finite"): (13,),
    }


def test_reasons_are_bounded_in_number_and_none_is_uncounted():
    words = ["".join(chr(97 + int(digit)) for digit in str(i)) for i in range(300)]
    events = {Event("", "error", word): np.array([i]) for i, word in enumerate(words)}
    incidents = Tallier().tally(Results(0, 300, {}, events)).incidents
    assert len(incidents) == 51
    assert sum(each.total for each in incidents.values()) == 300


@given(st.integers(0, 30_000), st.integers(0, 30_000), st.sampled_from(["as drawn", "up", "down"]))
def test_the_largest_errors_merge_exactly(first, second, order):
    values = np.random.default_rng(first).exponential(size=first + second)
    values = {"as drawn": values, "up": np.sort(values), "down": np.sort(values)[::-1]}[order]
    merged = merge_largest(largest(values[:first]), largest(values[first:]))
    assert np.array_equal(merged, np.sort(values)[-KEPT:])


@pytest.mark.parametrize("n", [100, 2000, 20_000, 300_000])
@pytest.mark.parametrize(
    "law",
    [stats.norm(), stats.expon(), stats.gamma(0.5), stats.poisson(0.1), stats.nbinom(2, 0.04)],
    ids=["normal", "exponential", "gamma", "poisson", "negative binomial"],
)
def test_light_tails_are_not_flagged(law, n):
    for seed in range(3):
        assert tail_index(largest(np.abs(law.rvs(n, random_state=seed) - law.mean())), n).bound > 4


@pytest.mark.parametrize("index", [1, 2, 2.5])
def test_heavy_tails_are_flagged(index):
    top = largest(np.abs(stats.t(index).rvs(50_000, random_state=1)))
    assert index < tail_index(top, 50_000).bound < 1.3 * index


@given(st.lists(st.floats(-1e300, 1e300) | st.sampled_from([0.0, 1.0]), min_size=1, max_size=60))
def test_medians_are_exact_beyond_memory(values):
    errors = np.array(values)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kept, "_IN_MEMORY", 3)
        found = kept.median_figures(lambda: np.array_split(errors, 4))
    assert found["median_bias"].value == np.median(errors)
    assert found["median_absolute_error"].value == np.median(np.abs(errors))


@pytest.mark.parametrize("form", ["rows", "tables", "scaled tables"])
def test_an_interval_holds_its_own_limits(form):
    lower = np.array([1.0, 2.0])
    lookup = None if form == "rows" else np.arange(2)
    scale = np.ones(2) if form == "scaled tables" else None
    rows = measured(Outcome(2.0, lower, None, lower, lower + 1, None, lookup, scale), null=2.0)
    assert (rows["coverage"].value, rows["rejection_rate"].value) == (1, 0)
