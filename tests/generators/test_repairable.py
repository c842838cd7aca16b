import numpy as np
import pytest
from scipy import stats

import simstudy
from simstudy.errors import InputError
from simstudy.generators.repairable import Repairable
from simstudy.study.plugins import define
from tests.literal_histories import MODELS, rescaled


def power_law(shape, scale):
    return {"intensity": "power_law", "parameters": {"shape": shape, "scale": scale}}


def draw(size, **settings):
    return Repairable(**settings).generate(np.random.default_rng(1), size)


def assert_mean(values, expected):
    assert np.mean(values) == pytest.approx(expected, abs=4 * stats.sem(values))


@pytest.mark.parametrize("model", MODELS)
def test_time_rescaled_gaps_are_standard_exponential(model):
    """Laid end to end, the systems' integrated intensities give one Poisson process of rate 1."""
    generator = Repairable(**MODELS[model])
    batch = generator.generate(np.random.default_rng(1), 60)
    times, total = [], 0.0
    for row in range(60):
        history = generator.dataset(batch.data, row, None)
        frailties = batch.latent["frailty"][row] if batch.latent else np.ones(len(history.end))
        for system, frailty in enumerate(frailties):
            _, reached, whole = rescaled(MODELS[model], batch.truth, history, system)
            times += [total + frailty * each for each in reached]
            total += frailty * whole
    gaps = np.diff(times, prepend=0)
    assert len(gaps) > 700
    assert_mean(gaps, 1)
    assert stats.kstest(gaps, "expon").pvalue > 1e-3


def test_kijimas_models_have_their_exact_moments():
    second = {"type": "ara", "rho": 0.4, "memory": "all"}
    times = draw(40_000, **power_law(2, 1), repair=second, failures=5).data.fleet.time
    age = np.diff(times.reshape(-1, 5), prepend=0) @ 0.6 ** np.arange(5, 0, -1)
    assert_mean(age**2, 0.5590988)
    first = {"type": "ara", "rho": 0.5, "memory": 1}
    systems = draw(40_000, **power_law(2, 1), repair=first, end_time=3).data.fleet.system
    assert_mean(np.bincount(systems, minlength=40_000), 5.7116023)


@pytest.mark.parametrize(("stop", "choose"), [("first", np.minimum), ("last", np.maximum)])
def test_a_watch_stops_at_the_first_or_last_of_its_failure_and_its_age(stop, choose):
    """After the entry, H = t^2 gains a Poisson count by the age, and a gamma by the failure."""
    watch = {"entry": 1, "end_time": 2, "failures": 3, "stop": stop}
    fleet = draw(20_000, **power_law(2, 1), **watch).data.fleet
    assert_mean(fleet.end == 2, (stats.gamma.sf if stop == "first" else stats.gamma.cdf)(3, 3))
    assert_mean(fleet.end**2 - 1, stats.gamma(3).expect(lambda gain: choose(gain, 3)))
    counts = np.arange(40)
    expected = choose(counts, 3) @ stats.poisson.pmf(counts, 3)
    assert_mean(np.bincount(fleet.system, minlength=20_000), expected)


def test_causes_and_masking_have_their_shares():
    causes = {"a": power_law(1, 1), "b": power_law(2, 1)}
    cause = draw(3000, causes=causes, end_time=2, masking={"probability": 0.25}).data.fleet.cause
    assert_mean(cause == "", 0.25)
    assert_mean(cause == "a", 0.75 * 2 / 6)


@pytest.mark.parametrize(
    ("form", "law"),
    [({"normal": [1, 3]}, stats.norm(1, 3)), ({"uniform": [1, 3]}, stats.uniform(1, 2))],
)
def test_covariates_have_their_laws(form, law):
    batch = draw(2000, **power_law(2, 1), end_time=1, covariates={"x": {"effect": 0, **form}})
    assert stats.kstest(batch.data.fleet.covariates["x"], law.cdf).pvalue > 1e-3


def test_counts_at_inspections_are_poisson():
    watch = {"windows": [[0.5, 2], [3, 4]], "inspections": [1, 2.5]}
    fleet = draw(4000, **power_law(2, 1), **watch).data.fleet
    intervals = sorted(set(zip(fleet.lower, fleet.time, strict=True)))
    assert intervals == [(0.5, 1), (1, 2), (3, 4)]
    for lower, upper in intervals:
        rows = fleet.time == upper
        assert_mean(np.bincount(fleet.system[rows], fleet.count[rows], 4000), upper**2 - lower**2)


def test_power_law_estimators_perform_as_on_their_own_generator():
    def run(generator):
        estimands = ["intensity@2", "replacement_period@4"]
        estimators = {"mle": {"name": "plp_mle", "estimands": estimands}}
        study = {"generator": generator | {"systems": 3, "end_time": 3}, "estimators": estimators}
        summary = simstudy.run(study, replications=1000, output_dir=generator["name"], n_jobs=1)
        summary = summary[summary["measure"].isin(["bias", "coverage"])]
        return summary.set_index(["parameter", "measure"]).sort_index()

    general = run({"name": "repairable", **power_law(2, 1)})
    special = run({"name": "power_law", "beta": 2, "alpha": 9})
    assert general["truth"].to_numpy() == pytest.approx(special["truth"].to_numpy())
    se = np.hypot(general["mcse"], special["mcse"])
    assert np.all(np.abs(general["value"] - special["value"]) < 4 * se)


def test_wider_and_other_models_have_their_truths():
    renewal = Repairable(**power_law(2, 1), repair="perfect", end_time=3)
    assert [renewal.truth(name) for name in ("rho", "eta", "beta_1")] == [1, 0, 2]
    assert np.isnan(renewal.truth("replacement_period@4"))
    falling = Repairable(intensity="goel_okumoto", parameters={"total": 9, "rate": 1}, end_time=1)
    assert np.isnan(falling.truth("beta_1"))
    assert falling.truth("alpha_1") == pytest.approx(9 * (1 - np.exp(-1)))
    with pytest.raises(KeyError):
        falling.truth("shape")


def test_a_typed_law_has_the_shape_of_its_mean_function():
    def shape(intensity, **parameters):
        return Repairable(intensity=intensity, parameters=parameters, end_time=0.9).truth("beta_1")

    assert shape({"mean": "(t / scale)^shape"}, shape=2, scale=0.5) == 2
    assert shape({"mean": "rate * t"}, rate=3) == 1
    assert np.isnan(shape({"cdf": "rate * t", "support": [0, 1]}, rate=1))


def test_the_mean_cumulative_function_has_a_truth_only_at_a_number():
    generator = Repairable(**power_law(2, 1), end_time=3)
    assert generator.truth("mcf@2") == pytest.approx(4)
    for name in "mcf", "mcf@end":
        with pytest.raises(KeyError):
            generator.truth(name)


def test_a_history_shows_its_events_as_a_table():
    settings = {"entry": 1, "end_time": 2.5, "maintenance": {"every": 1, "rho": 0.5}}
    covariates = {"load": {"effect": 0, "values": [3]}}
    table = draw(1, **power_law(2, 1e3), **settings, covariates=covariates).data.fleet.columns()
    assert table["event"].tolist() == ["pm", "start", "pm", "end"]
    assert table["time"].tolist() == [1, 1, 2, 2.5]
    assert table["load"].tolist() == [3] * 4


@pytest.mark.parametrize(
    "watch",
    [
        {"end_time": [3, 4], "entry": [0, 1], "covariates": {"x": {"effect": 1, "values": [0, 1]}}},
        {"windows": [[[0, 1], [2, 3]], [[1, 4]]], "frailty": {"variance": 0.5}},
        {"end_time": 3, "inspections": [0, 1, 2, 3]},
        {"end_time": 3, "maintenance": {"times": [[], [1, 2]], "rho": 0.25}},
    ],
)
def test_a_study_from_a_fit_has_the_watch_that_gave_the_data(watch):
    settings = power_law(2, 0.2) | {"systems": 2} | watch
    batch = draw(1, **settings)
    found = Repairable.from_fit(batch.data.fleet, batch.truth, {"intensity": "power_law"})
    assert Repairable(**found).model_dump() == Repairable(**settings).model_dump()


ARI = {"type": "ari", "rho": 0.5}
DRY = {"intensity": "goel_okumoto", "parameters": {"total": 30, "rate": 1}}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"repair": {"type": "ara", "rho": 1.2}}, "repair.rho: should be from 0, as bad as old"),
        ({"maintenance": {"every": 1, "rho": -0.1}}, "maintenance.rho: should be from 0"),
        ({"repair": "ara"}, "ara needs its efficiency"),
        ({"repair": {"rho": 0.5}}, "minimal repair has no rho"),
        ({"repair": ARI | {"memory": 0}}, "memory: should be a whole number"),
        ({"repair": ARI, **power_law(0.8, 1)}, "could make the intensity negative"),
        ({"repair": ARI, "maintenance": {"every": 1, "rho": 0.5}}, "ara with memory: all"),
        (power_law(30, 1), "explodes"),
        ({"intensity": {"cdf": "t^a", "support": [0, 1]}, "parameters": {"a": 1}}, "explodes"),
        ({"repair": {"type": "ara", "rho": 0.01}, **power_law(30, 1)}, "explodes"),
        ({"maintenance": {"every": 1e-9, "rho": 0.5}}, "every is so short"),
        ({**DRY, "failures": 20}, "might never come"),
        ({"end_time": None}, "give end_time, or the failures"),
        ({"end_time": [1, 2], "systems": 3}, "end_time has 2 entries"),
        ({"entry": 3}, "entry must come before end_time"),
        ({"entry": {"times": [3, 4]}}, "entry must come before end_time"),
        ({"stop": "last"}, "give both"),
        ({"frailty": {"variance": 1}, "estimands": {"fleet_variance": "1 / shape"}}, "Rename"),
        ({"end_time": None, "windows": [[0, 2], [1, 3]]}, "overlap"),
        ({"windows": [[0, 2]]}, "windows replace end_time"),
        ({"inspections": [1], "repair": "perfect"}, "need minimal repair"),
        ({"masking": {"probability": 0.1}}, "give causes"),
        ({"covariates": {"x": {"effect": 1}}}, "give one of values"),
        ({"repair": "perfect", "estimands": ["replacement_period@5"]}, "that of minimal repair"),
        ({"intensity": {"mean": "rho * t"}, "parameters": {"rho": 1}, "repair": ARI}, "Rename it"),
    ],
)
def test_bad_settings_are_refused_with_their_cause(settings, message):
    with pytest.raises(InputError, match=message):
        define("generator", "repairable", []).configure(
            power_law(2, 1) | {"end_time": 3} | settings
        )
