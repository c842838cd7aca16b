"""Geweke's joint-distribution test.

A chain that alternates one sweep with fresh counts has the prior as its stationary law if every
step is right. The prior is simulated directly, with no code in common.
"""

import importlib
import shutil
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.special import logsumexp

from simstudy.estimators.frailty import samplers

SYSTEMS, FAILURES = 6, 12
DEFAULT = (2.0, 2.0, 2.0, 1.0, 0.0, 1.0)
# No two alike and none 0 or 1, so that a misplaced or forgotten one shows.
UNEVEN = (3.0, 2.2, 2.5, 0.7, 0.4, 0.6)
UNCOMPILED_SWEEPS = 1600
STATISTICS = ("variance", "c", "components", "log tau", "mu", "z n", "residual^2")


@cache
def prior_means(sampler, prior, size):
    """Return the statistics' prior means and their standard errors, by the Chinese restaurant."""
    a0, b0, d0, p0, m0, s0 = prior
    rng, rows = np.random.default_rng(1), np.arange(size)
    c = rng.gamma(a0, 1 / b0, size)
    label = np.zeros((size, SYSTEMS), dtype=int)
    for j in range(1, SYSTEMS):
        joined = label[rows, rng.integers(j, size=size)]
        label[:, j] = np.where(rng.random(size) < c / (c + j), j, joined)
    occupied = label == np.arange(SYSTEMS)
    tau = rng.gamma(d0, 1 / (d0 * p0), label.shape)
    mu = rng.normal(m0, (s0 * tau) ** -0.5)
    w = rng.normal(mu[rows[:, None], label], tau[rows[:, None], label] ** -0.5)
    log_mean = logsumexp(w, axis=1, keepdims=True) - np.log(SYSTEMS)
    z, residual = np.exp(w - log_mean), tau[:, 0] * (w[:, 0] - mu[:, 0]) ** 2

    weights = np.ones(size)
    if sampler == "hmc":
        # Conditioning on log_mean = 0 weights a draw by the density of the shift that gives it.
        precision = np.sum(tau * occupied, axis=1)
        pull = np.sum(tau * occupied * (m0 - mu + log_mean), axis=1)
        weights = np.sqrt(precision) * np.exp(-s0 * pull**2 / (2 * precision))
        mu = mu - log_mean
    weights /= weights.sum()
    zn = z[:, 0] ** 2 * FAILURES / SYSTEMS
    values = np.array(
        [z.var(axis=1, ddof=1), c, occupied.sum(axis=1), np.log(tau[:, 0]), mu[:, 0], zn, residual]
    )
    means = values @ weights
    return means, np.linalg.norm((values - means[:, None]) * weights, axis=1)


def gaps(package, sampler, prior, sweeps):
    """Return each statistic's gap between the chain and the prior, in standard errors."""
    module = importlib.import_module(f"{package}.{sampler}")
    chain = getattr(module, f"{sampler.title()}Chain")(
        module.Hyperparameters(*prior), np.zeros(SYSTEMS)
    )
    rng, values = np.random.default_rng(2), []
    counts = np.full(SYSTEMS, FAILURES / SYSTEMS)
    for _ in range(sweeps + 200):
        (variance,) = chain.advance(rng, counts, 1)
        shares = np.exp(chain.w - chain.w.max())
        shares /= shares.sum()
        counts = rng.multinomial(FAILURES, shares).astype(float)
        mu, tau = chain.mu[chain.label[0]], chain.tau[chain.label[0]]
        components, zn = len(set(chain.label.tolist())), SYSTEMS * shares[0] * counts[0]
        residual = tau * (chain.w[0] - mu) ** 2
        values.append((variance, chain.c, components, np.log(tau), mu, zn, residual))
    batches = np.reshape(values[200:], (40, -1, len(STATISTICS))).mean(axis=1)
    means, errors = prior_means(sampler, prior, 100_000 if sweeps <= 20_000 else 400_000)
    errors = np.hypot(errors, batches.std(axis=0, ddof=1) / np.sqrt(len(batches)))
    return dict(zip(STATISTICS, np.abs(batches.mean(axis=0) - means) / errors, strict=True))


@pytest.mark.parametrize(
    "sampler", ["softmax", "hmc", pytest.param("collapsed", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(
    ("prior", "sweeps"),
    [
        (UNEVEN, 20_000),
        pytest.param(UNEVEN, 160_000, marks=pytest.mark.slow),
        pytest.param(DEFAULT, 80_000, marks=pytest.mark.slow),
    ],
)
def test_sampler_keeps_the_joint_distribution(sampler, prior, sweeps):
    found = gaps(samplers.__name__, sampler, prior, sweeps)
    assert max(found.values()) < 4, found


@pytest.fixture
def altered(tmp_path, monkeypatch):
    """Make a copy of the samplers with one piece of source replaced. It runs uncompiled."""

    def alter(file, right, wrong):
        copy = shutil.copytree(Path(samplers.__file__).parent, tmp_path / "altered")
        (copy / "compiling.py").write_text("compiled = inlined = kernel = lambda f: f")
        for path in copy.glob("*.py"):
            path.write_text(
                path.read_text().replace("from simstudy.models.jit.elementary", "from numpy")
            )
        source = (copy / file).read_text()
        assert source.count(right) == 1
        (copy / file).write_text(source.replace(right, wrong))
        monkeypatch.syspath_prepend(tmp_path)
        return "altered"

    with np.errstate(all="ignore"):
        yield alter
    for name in [name for name in sys.modules if name.partition(".")[0] == "altered"]:
        del sys.modules[name]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("sampler", "file", "right", "wrong"),
    [
        ("softmax", "softmax.py", "prior.a0 + k - 1", "prior.a0 + k"),
        ("hmc", "mixture.py", "spread / 2", "spread"),
        slow("softmax", "mixture.py", "prior.d0 + size[k] / 2", "prior.d0 + size[k]"),
        slow("softmax", "softmax.py", " * p * (1 - p) * square(1 + exp(-t))", " * exp(-t)"),
        slow("collapsed", "collapsed.py", " * math.sqrt(precision))", ")"),
        slow("collapsed", "collapsed.py", " - top - below - log", " - top - log"),
        slow("hmc", "hmc.py", "later -= sizes[k]", "later += sizes[k]"),  # the paper's equation 47
        slow("hmc", "hmc.py", "total += counts[j] * w[j]", "total += (counts[j] + 1) * w[j]"),
    ],
)
def test_a_wrong_step_is_detected(altered, sampler, file, right, wrong):
    found = gaps(altered(file, right, wrong), sampler, UNEVEN, UNCOMPILED_SWEEPS)
    assert max(found.values()) > 4, found


@pytest.mark.parametrize("sampler", ["softmax", "hmc"])
def test_an_unaltered_copy_passes(altered, sampler):
    same = "import math"
    found = gaps(altered("mixture.py", same, same), sampler, UNEVEN, UNCOMPILED_SWEEPS)
    assert max(found.values()) < 4, found
