import numpy as np
import pytest
from scipy import stats

from simstudy.errors import InputError
from simstudy.generators.poly_weibull import LifetimeData, Lifetimes, PolyWeibull

BASE = {"shape": [0.5, 2, 1], "scale": [750, 3000, 5000], "units": 8}
PLANS = [
    {},
    {"time": 600},
    {"failures": 5},
    {"random_mean": 900},
    {"time": 1500, "failures": 4, "random_mean": 900},
]


def literal_test(rng, time=np.inf, failures=None, random_mean=None):
    """Follow the units through time, and stop when the plan says so."""
    events = []
    for _ in range(BASE["units"]):
        life = min(BASE["scale"] * rng.weibull(BASE["shape"]))
        leaves = rng.exponential(random_mean) if random_mean else np.inf
        events.append((min(life, leaves), life <= leaves))
    seen, total, end = 0, 0.0, time
    for when, failed in sorted(events):
        total += min(when, end)
        seen += failed and when <= end
        if seen == failures:
            end = min(end, when)
    return seen, total


@pytest.mark.parametrize("plan", PLANS, ids=str)
def test_has_the_law_of_the_literal_experiment(plan):
    rng = np.random.default_rng(1)
    data = PolyWeibull(**BASE, censoring=plan).generate(rng, 20_000).data
    seen, total = np.transpose([literal_test(rng, **plan) for _ in range(1500)])
    assert stats.ks_2samp(data.time.sum(axis=1), total).pvalue > 1e-3
    mcse = seen.std() * np.sqrt(1 / 1500 + 1 / 20_000)
    assert abs(data.failed.sum(axis=1).mean() - seen.mean()) <= 4 * mcse


def test_lifetimes_and_truth_follow_the_survival_function():
    def survival(t):
        return np.exp(-((t / 750) ** 0.5) - (t / 3000) ** 2 - t / 5000)

    batch = PolyWeibull(**BASE, mission_time=500).generate(np.random.default_rng(2), 5000)
    assert stats.kstest(survival(batch.data.time.ravel()), "uniform").pvalue > 1e-3
    assert batch.truth["reliability"] == pytest.approx(survival(500))
    assert (batch.truth["theta_3"], batch.truth["beta_3"]) == (5000, 1)


def test_scales_follow_their_prior_and_drive_the_lifetimes():
    prior = {"a": [15, 0.3], "b": [430, 1e6]}
    generator = PolyWeibull(shape=[0.5, 2], scale_prior=prior, units=1, mission_time=500)
    batch = generator.generate(np.random.default_rng(3), 20_000)
    first, second = batch.truth["theta_1"], batch.truth["theta_2"]
    assert stats.kstest(430 * first**-0.5, stats.gamma(15).cdf).pvalue > 1e-3
    assert stats.kstest(1e6 * second**-2, stats.gamma(0.3).cdf).pvalue > 1e-3
    time = batch.data.time[:, 0]
    assert stats.kstest((time / first) ** 0.5 + (time / second) ** 2, "expon").pvalue > 1e-3
    expected = np.exp(-((500 / first) ** 0.5) - (500 / second) ** 2)
    np.testing.assert_allclose(batch.truth["reliability"], expected)


def test_a_vague_prior_still_gives_finite_positive_times():
    generator = PolyWeibull(
        shape=[0.02, 3], scale_prior={"a": [1e-3] * 2, "b": [1e-3] * 2}, units=5
    )
    time = generator.generate(np.random.default_rng(4), 1000).data.time
    assert np.all(np.isfinite(time) & (time > 0))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shape": [2, 1, 2]}, "must all differ"),
        ({"scale": [1, 2]}, "one value for each shape"),
        ({"scale": None}, "either scale or scale_prior"),
        ({"scale_prior": {"a": [1] * 3, "b": [1] * 3}}, "either scale or scale_prior"),
        ({"scale": None, "scale_prior": {"a": [1] * 3, "b": [1]}}, "scale_prior.b needs"),
        ({"scale": None, "scale_prior": {"a": [1, 0, 1], "b": [1] * 3}}, "greater than 0"),
        ({"censoring": {"failures": 9}}, "more than the 8 units"),
        ({"units": 10**7}, "less than or equal"),
    ],
)
def test_refuses_bad_settings(change, message):
    with pytest.raises(ValueError, match=message):
        PolyWeibull(**BASE | change)


def test_data_sets_stack_back_into_the_batch():
    generator, rng = PolyWeibull(**BASE, censoring={"time": 600}), np.random.default_rng(5)
    data = generator.generate(rng, 3).data
    again = LifetimeData.from_datasets([generator.dataset(data, row, rng) for row in range(3)])
    np.testing.assert_equal(vars(again), vars(data))
    assert list(generator.dataset(data, 0, rng).columns()) == ["time", "failed"]


@pytest.mark.parametrize("time", [0, -1, np.nan, np.inf])
def test_refuses_an_impossible_failure_time(time):
    with pytest.raises(InputError, match="failure times above 0"):
        LifetimeData.from_datasets([Lifetimes(np.array([1.0, time]), np.array([True, True]))])


@pytest.mark.parametrize("plan", [*PLANS[:4], {"time": 1500, "random_mean": 900}], ids=str)
def test_from_fit_recovers_the_design(plan):
    generator = PolyWeibull(**BASE | {"units": 4000}, censoring=plan or None)
    rng = np.random.default_rng(6)
    batch = generator.generate(rng, 1)
    settings = PolyWeibull.from_fit(generator.dataset(batch.data, 0, rng), batch.truth)
    # About 1700 withdrawals give the mean a relative standard error of 2.5%.
    assert settings.get("censoring", {}) == pytest.approx(plan, rel=0.1)
    assert PolyWeibull(**settings | {"censoring": plan or None}) == generator


def test_from_fit_takes_failures_tied_with_the_end_as_a_fixed_time():
    dataset = Lifetimes(np.r_[1, 3, 4, 4, [12.0] * 24], np.arange(28) < 8, shape=(1.0,))
    settings = PolyWeibull.from_fit(dataset, {"theta_1": 40})
    assert settings == {"shape": [1], "scale": [40], "units": 28, "censoring": {"time": 12}}


@pytest.mark.parametrize("estimates", [{}, {"theta_1": 2}, {"theta_1": np.nan, "beta_1": 1}])
def test_from_fit_refuses_an_incomplete_fit(estimates):
    with pytest.raises(InputError, match="finite shape and scale"):
        PolyWeibull.from_fit(Lifetimes(np.ones(1), np.ones(1, bool)), estimates)
