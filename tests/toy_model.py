"""Normal samples, with well-behaved and ill-behaved plug-ins of both kinds."""

import ctypes
import itertools
import os
import signal
import time
import warnings
from dataclasses import dataclass
from multiprocessing import parent_process
from pathlib import Path

import numpy as np

from simstudy import Batch, Estimate


def draw(rng, n, mu=1.0):
    return rng.normal(mu, 1, n), {"mu": mu}


def draw_mu_too(rng, n):
    mu = rng.normal()
    noise = rng.normal(0, 1, n)
    return mu + noise, {"mu": mu}, {"noise": noise}


@dataclass(frozen=True)
class Draw:
    n: int
    mu: float = 1.0
    block_size = 512

    def generate(self, rng, size):
        return Batch(rng.normal(self.mu, 1, (size, self.n)), {"mu": self.mu})


def mean(data):
    centre, se = data.mean(), len(data) ** -0.5
    return {"mu": Estimate(centre, se, centre - 1.96 * se, centre + 1.96 * se)}


class Mean:
    def estimate(self, data):
        centre, se = data.mean(axis=1), data.shape[1] ** -0.5
        return {"mu": Estimate(centre, se, centre - 1.96 * se, centre + 1.96 * se)}


def first(data):
    return {"mu": data[0]}


def noisy(data, rng):
    return {"mu": data[0] + rng.spawn(1)[0].normal() + rng.normal()}


class Noisy:
    slice_size = 16

    def estimate(self, data, rng):
        return {"mu": data[:, 0] + rng.normal(size=(2, len(data))).sum(axis=0)}


def ratio(data):
    return {"mu": data[0] / data[1]}


def fragile(data):
    if data[0] > 2:
        raise ValueError(f"{data[0]} is too large")
    if data[0] < -1:
        return None
    if data[1] > 2:
        warnings.warn("shaky", stacklevel=1)
    return {"mu": np.nan if data[0] < 0 else data[0]}


class Fragile:
    def estimate(self, data):
        if (data[:, 0] > 2).any():
            raise ValueError("too large")
        return {"mu": data[:, 0]}


def sorts(data):
    data.sort()
    return {"mu": data[len(data) // 2]}


def logged(data, seconds=0.0):
    """Leave a line per call in calls.log, with the process's id."""
    with Path("calls.log").open("a") as log:
        log.write(f"{os.getpid()}\n")
    time.sleep(seconds)
    return {"mu": data[0]}


def dies_in_workers(data, once):
    time.sleep(0.004)
    if parent_process() and not (once and Path("died").exists()):
        Path("died").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return {"mu": data[0]}


def bug(data):
    return {"mu": data.no_such_method()}


def unlucky(data, above=3.6):
    """Misbehave as how.txt says when the first value is large: by default, once in 200."""
    if np.max(data[..., 0]) > above:
        how = Path("how.txt").read_text()
        if how == "raise":
            raise ValueError("unlucky")
        if how == "segfault":
            ctypes.string_at(0)
        if how == "abort":
            os.abort()
        if how == "exit":
            os._exit(0)
        if how == "sleep":
            Path("hanging").touch()
            time.sleep(1e6)
        if how == "spin":  # compiled code that holds the interpreter's lock, and heeds no signal
            Path("hanging").touch()
            sum(itertools.repeat(0))
        if how == "memory":
            np.ones(10**15)
        if how == "disk":
            try:
                Path("/dev/full").write_text("scratch")
            except OSError as error:
                raise ValueError("cannot save") from error
    return {"mu": data[..., 0]}


@dataclass(frozen=True)
class Unlucky:
    above: float = 3.6
    slice_size = 4

    def estimate(self, data, rng):
        return {"mu": unlucky(data, self.above)["mu"] + rng.normal(size=len(data))}


def draw_unlucky(rng, n):
    data = rng.normal(1, 1, n)
    unlucky(data)
    return data, {"mu": 1.0}


def chatty(data):
    print("from Python")
    ctypes.CDLL(None).puts(b"from C")
    return {"mu": data[0]}


def _interrupted(how):
    """Be interrupted at the call that signal.txt names, and treat that as some libraries do."""
    if not Path("signal.txt").exists():
        return False
    number, calls = map(int, Path("signal.txt").read_text().split())
    if calls:
        Path("signal.txt").write_text(f"{number} {calls - 1}")
        return False
    Path("signal.txt").unlink()
    try:
        signal.raise_signal(number)
        time.sleep(5)
    except BaseException as error:
        if how == "wraps":
            raise SystemError("returned a result with an exception set") from error
    if how == "replaces":
        raise ValueError("the search failed")
    return True


def careless(data, how):
    return {"mu": -99.0 if _interrupted(how) else data[0]}


@dataclass(frozen=True)
class Careless:
    how: str
    slice_size = 4

    def estimate(self, data):
        return {"mu": data[:, 0] - 99 * _interrupted(self.how)}


def draw_carelessly(rng, n, how):
    return rng.normal(1, 1, n) - 99 * _interrupted(how), {"mu": 1.0}
