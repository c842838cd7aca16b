"""One local search from a given start, and the order of components that can change places."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import simstudy
from simstudy.data.records.life_test import LifeTest
from simstudy.estimators.general.bayes.estimator import Bayes
from simstudy.estimators.general.exchangeable import ALIKE
from simstudy.estimators.general.minimum_distance import LeastSquares, Spacings
from simstudy.estimators.general.mle import Mle
from simstudy.generators.lifetimes import LifeTesting
from simstudy.models.built_in import DISTRIBUTIONS
from simstudy.models.settings import Formula, as_law
from simstudy.models.symmetries import symmetries
from tests.estimators.general.test_hard_laws import TRANSMUTED, table
from tests.models.catalogue import CATALOGUE

slow = pytest.mark.slow
WEIBULL = {"name": "lifetimes", "distribution": "weibull", "units": 20}
WEIBULL["parameters"] = {"shape": 1.5, "scale": 2}
ADDITIVE = CATALOGUE["additive Weibull"]["distribution"]
MIXTURE = CATALOGUE["Weibull mixture"]["distribution"]
EXPONENTIALS = {"survival": "p*exp(-a*t) + (1-p)*exp(-b*t)", "bounds": {"p": [0, 1]}}
SHARES = {"bounds": {"p": [0, 1], "q": [0, 1]}}
BELLS = [f"exp(-(t/{name})^5)" for name in "abc"]
THREE = {"survival": "p*{} + q*{} + (1-p-q)*{}".format(*BELLS), **SHARES}
STICKS = {"survival": "p*{} + (1-p)*(q*{} + (1-q)*{})".format(*BELLS), **SHARES}


def run(estimators, generator=WEIBULL, **keys):
    study = {"generator": generator, "estimators": estimators}
    return simstudy.run(study, **{"replications": 20, "n_jobs": 1, "output_dir": "out"} | keys)


def estimates(estimator, size, units, **settings):
    generator = LifeTesting(**settings, units=units)
    data = generator.generate(np.random.default_rng(1), size).data
    extra = {"rng": 1} if getattr(estimator, "resampled", False) else {}
    return data, estimator.estimate(data, truth_of=generator.truth, **extra)


def test_outputs_say_that_the_truth_was_used():
    summary = run({"wide": "mle", "local": {"name": "mle", "start": "truth"}})
    wide, local = (summary.query(f"estimator == '{k}'")["value"] for k in ("wide", "local"))
    assert_allclose(local, wide, 1e-6, 1e-9)
    said = "Each fit by local is one local search from the true values"
    for style in "table", "latex":
        assert said in " ".join(simstudy.table("out", format=style).split())
    assert said not in simstudy.table("out", where={"estimator": "wide"})


@slow
def test_the_report_says_so_too():
    run({"local": {"name": "spacings", "start": "truth"}})
    page = simstudy.report("out").read_text(encoding="utf-8")
    assert "Each fit by local is one local search from the true values" in page


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"start": "truth", "distribution": "lomax"}, "no true value for shape, rate"),
        ({"start": "true"}, "write truth, or a value for each"),
        ({"start": {"shape": 1}}, "give a value for scale too"),
        ({"start": {"shape": 1, "scal": 1}}, "Did you mean 'scale'"),
        ({"start": {"shape": 0, "scale": 1}}, "shape must lie strictly between 0 and inf"),
    ],
)
def test_a_start_without_values_is_refused(settings, message):
    with pytest.raises(simstudy.InputError, match=message):
        run({"mle": {"name": "mle", **settings}}, WEIBULL | {"estimands": ["mean"]})


def test_real_data_have_no_truth(fit):
    with pytest.raises(simstudy.InputError, match="real data have no true values"):
        fit(table("threshold"), distribution="weibull", start="truth")


@slow
def test_a_start_gives_the_nearest_maximum_and_so_do_its_refits(fit):
    """The highest maximum of these data is at l = -1, and another lies near 0.6."""
    test, start = table("transmuted_profile"), {"l": 0.5, "s": 2, "k": 1.7}
    wide = fit(test, distribution=TRANSMUTED, interval="bootstrap", resamples=100)
    local = fit(test, distribution=TRANSMUTED, start=start, interval="bootstrap", resamples=100)
    assert wide["l"].estimate == -1
    assert 0.3 < local["l"].estimate < 0.9
    assert local["log_likelihood"].estimate < wide["log_likelihood"].estimate - 0.5
    assert local["l"].lower > -1


@slow
def test_a_true_value_on_a_bound_is_a_start():
    generator = {"name": "repairable", "intensity": "power_law", "systems": 5, "end_time": 10}
    generator["parameters"] = {"shape": 2, "scale": 2}
    summary = run({"ara": {"name": "mle", "repair": {"type": "ara"}, "start": "truth"}}, generator)
    assert summary.query("measure == 'failure_rate'")["value"].max() < 0.2


@pytest.mark.parametrize(
    ("law", "swaps"),
    [
        (ADDITIVE, {"ac bd"}),
        (MIXTURE, {"ac bd p"}),
        ({"density": "p*a*exp(-a*t) + b*exp(-b*t) - p*b/exp(b*t)"}, {"ab p"}),
        ({"hazard": "a*t^b + c*t^d + f*t^g"}, {"ac bd", "af bg", "cf dg"}),
        (THREE, {"pq ab", "ac pq", "bc qp"}),
        (STICKS, {"ab pq", "ac pq", "bc q"}),
        ({"cumulative_hazard": "(t/a)^b + 2*(t/c)^d"}, set()),
        ({"cumulative_hazard": "t + max(t - 500, 0)/a + max(t - 700, 0)/b"}, set()),
    ],
)
def test_components_are_found_however_they_are_written(law, swaps):
    law, found = as_law(Formula(**law)), set()
    for pairs, weights, _ in symmetries(law):
        groups = ("".join(law.parameters[j] for j in group) for group in (*pairs, weights))
        found.add(" ".join(groups).strip())
    assert found == swaps


def test_no_other_law_has_components():
    typed = {name: as_law(Formula(**each["distribution"])) for name, each in CATALOGUE.items()}
    having = {name for name, law in (typed | DISTRIBUTIONS).items() if symmetries(law)}
    assert having == {"additive Weibull", "Weibull mixture"}


@slow
@pytest.mark.parametrize(
    ("estimator", "law", "truth"),
    [
        (Mle(), ADDITIVE, {"a": 8, "b": 0.5, "c": 3, "d": 5}),
        (Mle(), ADDITIVE, {"a": 3, "b": 5, "c": 3, "d": 0.5}),
        (Mle(fixed={"d": 5}), ADDITIVE, {"a": 8, "b": 0.5, "c": 3, "d": 5}),
        (Spacings(), ADDITIVE, {"a": 3, "b": 5, "c": 8, "d": 0.5}),
        (Mle(), MIXTURE, {"p": 0.3, "a": 8, "b": 3, "c": 1, "d": 3}),
        (Mle(fixed={"b": 3, "d": 3}), MIXTURE, {"p": 0.3, "a": 8, "b": 3, "c": 1, "d": 3}),
        (LeastSquares(), MIXTURE, {"p": 0.3, "a": 1, "b": 2, "c": 8, "d": 5}),
        (Mle(), THREE, {"p": 0.2, "q": 0.5, "a": 3, "b": 9, "c": 1}),
        (Mle(), STICKS, {"p": 0.2, "q": 0.6, "a": 9, "b": 1, "c": 3}),
    ],
)
def test_components_have_the_order_of_the_truth(estimator, law, truth):
    _, found = estimates(estimator, 100, 200, distribution=law, parameters=truth)
    for name, result in found.items():
        error = np.log(result.estimate / truth[name])
        assert abs(np.nanmedian(error)) < stats.iqr(error, nan_policy="omit") / 2
        assert (np.abs(error) < 1).mean() > 0.9
        if result.lower is not None:
            assert ((result.lower < truth[name]) & (truth[name] < result.upper)).mean() > 0.85


@slow
@pytest.mark.parametrize("law", [THREE, STICKS])
def test_a_swap_carries_the_standard_errors_along(fit, law):
    truth = {"p": 0.2, "q": 0.5, "a": 9, "b": 3, "c": 1}
    data, swapped = estimates(
        Mle(start=truth | {"a": 1, "c": 9}), 1, 200, distribution=law, parameters=truth
    )
    direct = fit(data.dataset(0), distribution=law, start=truth)
    for name, result in swapped.items():
        assert_allclose(
            [result.estimate[0], result.se[0]], [direct[name].estimate, direct[name].se], 1e-5
        )


@slow
def test_real_data_and_their_bootstrap_have_one_order(fit):
    times = np.random.default_rng(1).weibull(3, 150) * np.repeat([8, 1, 1], 50)
    found = fit(LifeTest(times), distribution=MIXTURE, interval="bootstrap", resamples=100)
    assert found["a"].upper < 1.3 < 6 < found["c"].lower
    assert found["p"].limits == pytest.approx((0.59, 0.74), abs=0.03)
    assert found["p"].notes == [ALIKE.format("a and c")]


@slow
def test_no_bit_of_an_ordered_fit_depends_on_the_batch():
    settings = CATALOGUE["Weibull mixture"]
    data, together = estimates(Mle(interval="profile"), 12, 40, **settings)
    for row in range(12):
        alone = Mle(interval="profile").estimate(
            data, wanted_rows=slice(row, row + 1), truth_of=settings["parameters"].__getitem__
        )
        for name, each in alone.items():
            for key in "estimate", "se", "lower", "upper":
                assert_array_equal(getattr(each, key)[0], getattr(together[name], key)[row])


@slow
@pytest.mark.parametrize(("a", "b"), [(0.2, 3), (3, 0.2)])
def test_the_posterior_of_a_mixture_is_that_of_the_ordered_components(a, b):
    prior = {"p": "flat", "a": {"gamma": [2, 1]}, "b": {"gamma": [2, 1]}}
    truth = {"p": 0.4, "a": a, "b": b}
    data, found = estimates(Bayes(prior=prior), 1, 40, distribution=EXPONENTIALS, parameters=truth)

    rate, p = np.geomspace(0.01, 30, 160), (np.arange(60) + 0.5) / 60
    density = stats.expon.pdf(data.time[0], scale=1 / rate[:, None])
    mixed = (w * density[:, None] + (1 - w) * density for w in p)
    prior = stats.gamma.pdf(rate, 2) * rate
    mass = np.array([each.prod(axis=2) for each in mixed]) * prior[:, None] * prior
    mass *= 1 + np.sign((rate[:, None] - rate) * (a - b))
    for name, values in ("p", p[:, None, None]), ("a", rate[:, None]), ("b", rate):
        assert found[name].estimate[0] == pytest.approx((mass * values).sum() / mass.sum(), 2e-3)
