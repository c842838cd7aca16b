"""Searches of curves whose roots are known exactly.

`python -m tests.tools.solve.curves SEEDS [WORDS]` prints how often their intervals hold the root.
A replication is drawn from the estimate's exact law, so its skewness and heavy tails are real.
"""

import sys
from collections import Counter, defaultdict
from math import inf, sqrt
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, gammainc, gammaincc, nctdtr, ndtr, ndtri, stdtrit

from simstudy.measures.tails import largest, merge_largest, tail_index
from simstudy.tools.solve.question import checked_goal
from simstudy.tools.solve.search import Points, Search


class Curve(NamedTuple):
    """A measure's exact value at x, and draws of what it averages; a share needs none."""

    exact: object
    draw: object = None


def of_rate(exact, loss):
    """The MLE of an exponential rate of 1, from n failures, is n / Gamma(n)."""
    return Curve(exact, lambda rng, n, size: loss(n / rng.standard_gamma(n, size)))


def with_normal_noise(exact, sd):
    return Curve(exact, lambda rng, x, size: rng.normal(exact(x), sd(x), size))


def t_power(n, difference=0.5):
    df = 2 * n - 2
    return 1 - np.nan_to_num(nctdtr(df, difference * sqrt(n / 2), stdtrit(df, 0.975)))


def bias(n):
    return 1 / (n - 1) if n > 1 else inf


def mse(n):
    return (n + 2) / ((n - 1) * (n - 2)) if n > 2 else inf


BIAS = of_rate(bias, lambda rate: rate - 1)
NEGATIVE_BIAS = of_rate(lambda n: -bias(n), lambda rate: 1 - rate)
MRE = of_rate(lambda n: 1 + bias(n), lambda rate: rate)
SQUARED = of_rate(mse, lambda rate: (rate - 1) ** 2)
STEIN = of_rate(lambda n: bias(n) - np.log(n) + digamma(n), lambda rate: rate - np.log(rate) - 1)
# A loss of 1 for an estimate that is off by a factor of 2.
ZERO_ONE = of_rate(
    lambda n: gammainc(n, n / 2) + gammaincc(n, 2 * n), lambda rate: 1.0 * (abs(np.log2(rate)) > 1)
)
# The bias of that MLE times 1 - 4 / n^2 is -0.17 at n = 3 and 0 at 4, and falls from 0.07 at 7.
HUMP = Curve(
    lambda n: (1 - 4 / n**2) * n / (n - 1) - 1,
    lambda rng, n, size: (1 - 4 / n**2) * n / rng.standard_gamma(n, size) - 1,
)
T_TEST = Curve(t_power)
# The root lies a hair below 64, where a search that looks often is most easily fooled.
EDGE = Curve(lambda n: ndtr(ndtri(0.8) + 2.8 * (sqrt(n / 63.999) - 1)))
KINK = with_normal_noise(lambda x: 1 + (x - 2) * (3 if x > 2 else 0.5), lambda x: 1)


class Case(NamedTuple):
    curve: Curve
    until: str
    low: float
    high: float
    cap: int = 10**6
    tolerance: float | None = None

    def search(self):
        goal = checked_goal(self.until, SimpleNamespace(measures=["loss"]))[2]
        whole = isinstance(self.low, int)
        return Search(goal, self.low, self.high, whole, self.cap, self.tolerance)

    def truth(self):
        """The smallest value that meets the target, by the exact curve; inf if none does."""
        search = self.search()
        goal = search.goal

        def gap(x):
            return np.clip(self.curve.exact(x) - goal.target, -1, 1)

        side = -np.sign(gap(self.low)) if goal.either_way else goal.side
        spaced = np.geomspace if self.low > 0 else np.linspace
        xs = range(self.low, self.high + 1) if search.whole else spaced(self.low, self.high, 1000)
        for before, x in zip([None, *xs], xs, strict=False):
            if side * gap(x) >= 0:
                return x if search.whole or before is None else brentq(gap, before, x)
        return self.low if -side == goal.side and goal.either_way else inf

    def run(self, seed):
        """Return the answer, and the replications at each value."""
        search, rng = self.search(), np.random.default_rng(seed)
        counts, sums, squares, heavy = Counter(), Counter(), Counter(), defaultdict(bool)
        tops = defaultdict(lambda: np.empty(0))
        more = search.first_round()
        while more:
            for x, n in more.items():
                counts[x] += n
                if self.curve.draw is None:
                    hits = rng.binomial(n, self.curve.exact(x))
                    sums[x], squares[x] = sums[x] + hits, squares[x] + hits
                    continue
                values = self.curve.draw(rng, x, n)
                sums[x], squares[x] = sums[x] + values.sum(), squares[x] + (values**2).sum()
                tops[x] = merge_largest(tops[x], largest(abs(values)))
                heavy[x] = tail_index(tops[x], counts[x]).bound < 2
            xs = sorted(counts)
            n, total, square, marks = (
                np.array([each[x] for x in xs]) for each in (counts, sums, squares, heavy)
            )
            mcse = np.sqrt(np.maximum(square / n - (total / n) ** 2, 0) / (n - 1))
            points = Points(np.array(xs, float), total / n, mcse, n, n, marks)
            more = search.next_round(points)
        return search.answer(points), counts


POWER, CAP = "rejection_rate=0.8", 100_000
CASES = {
    "t test": Case(T_TEST, POWER, 10, 300),
    "t test, small cap": Case(T_TEST, POWER, 10, 300, 10**4),
    "t test, near the end": Case(T_TEST, POWER, 10, 66),
    "power, edge": Case(EDGE, POWER, 10, 300),
    "power, difference": Case(Curve(lambda d: t_power(20, d)), POWER, 0.0, 3.0),
    "power, falling": Case(Curve(lambda sd: t_power(20, 1 / sd)), POWER, 0.1, 10.0),
    "power, step": Case(Curve(lambda x: 0.5 + 0.45 * (x >= 37)), POWER, 1.0, 100.0),
    "coverage, plateau": Case(Curve(lambda n: 0.95 - 0.4 / n), "coverage=0.937", 2, 500),
}
# Each target is first met at n = 21, or for the 0-1 loss at 20.
for name, curve, measure, relation, target in [
    ("bias", BIAS, "bias", "<=", 0.052),
    ("mre", MRE, "mre", "<=", 1.051),
    ("mse", SQUARED, "mse", "<=", 0.062),
    ("squared loss", SQUARED, "loss", "<=", 0.062),
    ("Stein's loss", STEIN, "loss", "<=", 0.027),
    ("0-1 loss", ZERO_ONE, "loss", "<=", 0.0045),
]:
    for low, high in [
        *[(10, 200), (18, 24), (2, 100_000), (1, 200), (20, 500), (3, 21), (23, 200), (2, 18)],
        *[(10.0, 200.0), (1.0, 10_000.0), (19.0, 22.0)],
    ]:
        for sign in "=", relation:
            case = Case(curve, f"{measure}{sign}{target}", low, high, CAP)
            CASES[f"{name}, {sign}, {low}:{high}"] = case
    until = f"{measure}={target}"
    CASES[f"{name}, small cap"] = Case(curve, until, 2, 2000, 3000)
    CASES[f"{name}, tolerance"] = Case(curve, until, 2, 2000, CAP, 3)
    CASES[f"{name}, full cap"] = Case(curve, until, 2.0, 2000.0)
for until in "bias=-0.052", "bias>=-0.052":
    for low, high in (2, 2000), (30, 200), (2, 15):
        CASES[f"negative bias, {until}, {low}:{high}"] = Case(NEGATIVE_BIAS, until, low, high, CAP)
for until in "bias=0.03", "bias<=0.03", "bias>=0.03":
    for low in 3, 4, 5:
        CASES[f"hump, {until}, {low}:500"] = Case(HUMP, until, low, 500, CAP)


def coverage(case, seeds):
    """Return the shares of intervals that hold the root and of false verdicts, and median cost."""
    truth, runs = case.truth(), [case.run(seed) for seed in range(10_000, 10_000 + seeds)]
    held = np.array([answer.lower <= truth <= answer.upper for answer, _ in runs])
    verdicts = [answer.status not in ("found", "stopped at the cap") for answer, _ in runs]
    return held.mean(), np.mean(~held & verdicts), np.median([n.total() for _, n in runs])


if __name__ == "__main__":
    seeds, *words = sys.argv[1:]
    for name, case in CASES.items():
        if all(word in name for word in words):
            held, false, cost = coverage(case, int(seeds))
            print(f"{name:38} held {held:6.1%}  false verdicts {false:5.1%}  cost {cost:9,.0f}")
