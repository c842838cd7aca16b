"""Histories without a regular maximum give a result with its reason."""

import numpy as np
import pytest

from simstudy.data.records.history import EventHistory
from simstudy.estimators.general.mle import Mle
from simstudy.generators.repairable import Repairable


def one_system(times, end):
    cause, system = np.full(len(times), "1"), np.zeros(len(times), int)
    return EventHistory(np.array(times, float), cause, system, np.array([end]), ("1",))


def test_a_rho_on_its_bound_has_no_wald_interval_and_leaves_the_fit_of_perfect_repair(fit):
    log = one_system(np.cumsum([1, 1.2, 1.1, 1.4, 1.3, 1.6, 1.5, 1.8]), 11.5)  # the gaps lengthen
    found = fit(log, intensity="power_law", repair={"type": "ara", "memory": 1})
    perfect = fit(log, intensity="power_law", repair="perfect")
    assert (found["rho"].estimate, found["rho"].notes) == (
        1,
        ["the maximum is on the bound rho = 1"],
    )
    assert np.isnan(found["rho"].limits).all()
    assert found["shape"].limits == pytest.approx(perfect["shape"].limits, rel=1e-4)


def test_a_constant_intensity_does_not_identify_rho(fit):
    found = fit(one_system([1.0, 2.5, 3, 7], 8.0), intensity="constant", repair="ara")
    assert np.isnan(found["rho"].estimate)
    assert "the intensity is constant" in found["rho"].notes[0]
    assert found["rate"].estimate == pytest.approx(4 / 8)


@pytest.mark.parametrize(("last", "exists"), [(8.5, True), (9.5, False)])
def test_goel_okumoto_has_a_maximum_only_if_the_mean_time_is_below_half_the_end(fit, last, exists):
    found = fit(one_system([1, 4, 6, last], 10.0), intensity="goel_okumoto")["total"]
    assert np.isfinite(found.estimate) == exists
    reason = "there is no maximum: the fit keeps improving as total grows without limit"
    assert [note.startswith(reason) for note in found.notes] == [True] * (not exists)


@pytest.mark.parametrize("name", ["power", "rho"])
def test_a_formulas_own_rho_is_searched_like_any_other_parameter(fit, name):
    """There is a lower maximum near a power of 0.4, which only a restart leaves."""
    times = np.array([0.06, 1.02, 1.2, 3.42, 3.78, 3.97, 6.88, 7.38, 7.44, 8.77, 8.96, 9.12])
    found = fit(one_system(times, 9.12), intensity={"mean": f"a * t + (t / 5)^{name}"})
    a, power = np.meshgrid(np.linspace(0.5, 1.5, 201), np.linspace(0.1, 4, 391))
    intensities = a[..., None] + power[..., None] / 5 * (times / 5) ** (power[..., None] - 1)
    heights = np.log(intensities).sum(axis=2) - a * 9.12 - (9.12 / 5) ** power
    assert found[name].estimate == pytest.approx(power.flat[heights.argmax()], abs=0.02)
    assert found["log_likelihood"].estimate == pytest.approx(heights.max(), abs=1e-3)


def test_a_label_is_not_taken_for_the_replacement_period():
    settings = {"intensity": "power_law", "parameters": {"shape": 2, "scale": 1.5}}
    settings |= {"end_time": 9, "repair": "perfect"}
    generator = Repairable(**settings, estimands={"my_replacement_period": "2 * scale"})
    assert generator.truth("my_replacement_period") == pytest.approx(3)
    Mle().check(data := generator.generate(np.random.default_rng(1), 1).data)
    within = {"x": "2 * replacement_period(5)"}
    with pytest.raises(ValueError, match="that of minimal repair"):
        Repairable(**settings, estimands=within)
    with pytest.raises(ValueError, match="that of minimal repair"):
        Mle(estimands=within).check(data)
