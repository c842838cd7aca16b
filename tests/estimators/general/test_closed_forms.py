"""Criteria, corrections, bootstraps and forecasts of `fit`, where each has a closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import simstudy

TIMES = np.array([0.3, 0.7, 0.9, 1.2, 1.6, 2.4, 2.5, 4.0])
END = 10
#: A forecast mixes over 4,000 draws of the parameters.
DRAWS = 4000


def fitted(table, settings, **options):
    return simstudy.fit(table, "mle", settings=settings, **options).set_index("parameter")


def fleet(counts, shape=1):
    """Return the failures of systems with a power law's times; every second one is loaded."""
    system = np.repeat(np.arange(len(counts)), counts)
    time = END * np.random.default_rng(1).random(len(system)) ** (1 / shape)
    return pd.DataFrame({"system": system, "time": time, "load": system % 2}).sort_values("time")


def sd_tolerance(draws):
    """Four standard errors of the standard deviation of nearly normal draws, as a share of it."""
    return 4 / np.sqrt(2 * draws)


def test_the_criteria_count_the_units_and_the_free_parameters():
    table = pd.DataFrame({"time": [*TIMES, 5], "failed": [1] * 8 + [0], "count": [1] * 8 + [22]})
    found = fitted(table, {"distribution": "weibull", "fixed": {"shape": 1}}).estimate
    deviance = -2 * 8 * (np.log(8 / (table.time @ table["count"])) - 1)
    assert found["aic"] == pytest.approx(deviance + 2)
    assert found["bic"] == pytest.approx(deviance + np.log(30))


def test_cox_snell_corrects_groups_as_a_sample_of_their_first_failures():
    """The first of 5 is Weibull too, and its scale is a unit's quantile at 1 - exp(-1 / 5)."""
    estimands = {"first_scale": f"quantile({-np.expm1(-1 / 5)})"}
    settings = {"distribution": "weibull", "correction": "cox_snell", "estimands": estimands}
    found = fitted(pd.DataFrame({"time": TIMES, "group_size": 5}), settings).estimate
    shape, _, scale = stats.weibull_min.fit(TIMES, floc=0)
    assert found["shape"] == pytest.approx(shape * (1 - 1.3795 / 8), rel=1e-4)
    bias = (0.5543 - 0.3698 * shape) / (8 * shape**2)
    assert found["first_scale"] == pytest.approx(scale * (1 - bias), rel=1e-4)


@pytest.mark.parametrize("interval", ["wald", "log_wald", "profile", "bootstrap"])
def test_each_interval_has_the_level_that_was_asked_for(interval):
    settings = {"distribution": "exponential", "interval": interval, "resamples": DRAWS}
    found = fitted(pd.DataFrame({"time": TIMES}), settings, level=0.8).loc["rate"]
    ratio = np.array([found.lower, found.upper]) * TIMES.mean()
    scores = {
        "wald": np.sqrt(8) * (ratio - 1),
        "log_wald": np.sqrt(8) * np.log(ratio),
        "profile": np.sign(ratio - 1) * np.sqrt(16 * (ratio - 1 - np.log(ratio))),
    }
    if interval == "bootstrap":
        tails, slack = stats.invgamma.cdf(ratio, 8, scale=8), 4 * np.sqrt(0.09 / DRAWS)
    else:
        tails, slack = stats.norm.cdf(scores[interval]), 1e-4
    assert tails == pytest.approx([0.1, 0.9], abs=slack)


def test_a_bootstrap_draws_frailties_with_their_fitted_variance():
    """The rate's estimate is a mean of negative binomial counts."""
    counts = np.tile([2, 4, 6, 9, 11, 16], 5)
    settings = {"intensity": "constant", "frailty": "gamma", "interval": "bootstrap"}
    found = fitted(fleet(counts)[["system", "time"]], settings | {"resamples": 400}, end_time=END)
    mean = counts.mean()
    eta = optimize.minimize_scalar(
        lambda eta: -stats.nbinom.logpmf(counts, 1 / eta, 1 / (1 + eta * mean)).sum(),
        bounds=(0.01, 5),
    ).x
    exact = np.sqrt((mean + eta * mean**2) / len(counts)) / END
    assert found.se["rate"] == pytest.approx(exact, rel=sd_tolerance(400))


def test_a_bootstrap_keeps_the_effects_of_covariates():
    """The effect's estimate is the log ratio of two Poisson counts."""
    settings = {"intensity": "constant", "interval": "bootstrap", "resamples": 400}
    found = fitted(fleet([60, 240]), settings, end_time=END, covariates="load").loc["effect_load"]
    loaded, idle = np.random.default_rng(1).poisson([240, 60], (100_000, 2)).T
    tails = [np.mean(np.log(loaded / idle) < limit) for limit in (found.lower, found.upper)]
    assert tails == pytest.approx([0.025, 0.975], abs=4 * np.sqrt(0.025 * 0.975 / 400))


def test_a_forecast_has_the_variance_of_its_mean_and_of_a_poisson_count():
    """With one end for all, the count so far and the shape's estimate are independent."""
    log, window = fleet([100, 300], shape=2), 2
    settings = {"intensity": "power_law"}
    found = fitted(log, settings, end_time=END, covariates="load", window=window)
    shape = 400 / np.log(END / log.time).sum()
    growth = (1 + window / END) ** shape
    mean = 400 * (growth - 1)
    variance = mean**2 / 400 + 400 * (growth * np.log(growth)) ** 2
    assert found.estimate["expected_failures"] == pytest.approx(mean)
    assert found.se[["expected_failures", "future_failures"]].tolist() == pytest.approx(
        np.sqrt([variance, variance + mean]), rel=sd_tolerance(DRAWS)
    )


def test_a_forecast_gives_each_system_its_own_frailty():
    counts = np.array([1, 10, 3, 45, 9, 20, 14, 70])
    log, settings = fleet(counts), {"intensity": "constant", "frailty": "gamma"}
    found = fitted(log, settings, end_time=END, covariates="load", window=2).estimate
    rates, eta = found["rate"] * np.exp(found["effect_load"] * (np.arange(8) % 2)), found["eta"]
    frailties = (1 + eta * counts) / (1 + eta * rates * END)
    assert found["expected_failures"] == pytest.approx(2 * rates @ frailties)


def test_a_forecast_starts_from_the_age_that_maintenance_left():
    """Maintenance at 8 halves the age, so H = (t / scale)^2 has gained 8^2 + 6^2 - 4^2 by 10."""
    log = pd.DataFrame({"system": 1, "time": [*TIMES, 8], "event": ["failure"] * 8 + ["pm"]})
    settings = {"intensity": "power_law", "fixed": {"shape": 2, "rho_pm": 0.5}}
    found = fitted(log, settings, end_time=END, window=2).estimate["future_failures"]
    mean = 8 / (8**2 + 6**2 - 4**2) * (8**2 - 6**2)
    assert found == pytest.approx(mean, abs=4 * np.sqrt(mean / DRAWS))


def test_a_local_maximum_gives_way_to_a_distant_limit_that_fits_better():
    """The exponentiated Weibull law tends to one with the cdf (t / latest)^k."""
    time = np.array([4, 6, 33, 44, 47, 72, 74, 76, 89, 89, 102, 102, 109, 113, 142, 149, 160])
    time = np.append(time, [248, 260, 262]) / 10
    local = stats.exponweib.fit(time, 0.4, 2.4, floc=0, scale=18)
    limit = stats.powerlaw(1 / np.log(time.max() / time).mean(), scale=time.max())
    assert limit.logpdf(time).sum() > stats.exponweib.logpdf(time, *local).sum() + 1
    found = fitted(pd.DataFrame({"time": time}), {"distribution": "exponentiated_weibull"})
    assert found.estimate[["shape", "power"]].isna().all()
    assert "there is no maximum" in found.note["shape"]
