import numpy as np
import pytest
from scipy.signal import lfilter

from simstudy.estimators.numerics.convergence import Convergence, autocorrelation, geweke


def autoregression(phi, chains, draws):
    noise = np.random.default_rng(1).standard_normal((chains, draws + 200))
    return lfilter([1], [1, -phi], noise)[:, 200:]


@pytest.mark.parametrize("chains", [1, 4])
def test_ess_and_autocorrelation_of_an_autoregression(chains):
    draws = autoregression(0.6, chains, 40_001)
    found = Convergence.of(draws)
    assert found.ess == pytest.approx(draws.size * (1 - 0.6) / (1 + 0.6), rel=0.1)
    assert not any(found.notes.values())
    assert autocorrelation(draws)[-1, :4] == pytest.approx(0.6 ** np.arange(4), abs=0.025)


@pytest.mark.parametrize(
    "draws",
    [
        autoregression(0, 1, 4000) + np.linspace(0, 1, 4000),
        autoregression(0, 2, 4000) + np.array([[0], [0.5]]),
        np.ones((1, 4000)),
    ],
    ids=["drifting", "apart", "stuck"],
)
def test_rhat_warns(draws):
    assert any(applies and "R-hat" in note for note, applies in Convergence.of(draws).notes.items())


def test_geweke_is_standard_normal_for_correlated_chains_and_large_after_a_bad_start():
    draws = autoregression(0.6, 200, 5000)
    assert geweke(draws).std() == pytest.approx(1, abs=4 / np.sqrt(2 * 200))
    draws[:, :500] += 1.5
    assert geweke(draws).min() > 4
