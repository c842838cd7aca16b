"""A built-in from Python: one call beside `fit`, and a wrapper beside the built-in."""

from functools import partial

import simstudy
from benchmarks.measuring import each, engine, medians, report

LIVES = {
    "name": "lifetimes",
    "distribution": "weibull",
    "parameters": {"shape": 2, "scale": 1},
    "units": 50,
    "plan": {"failures": 30},
}
mle = simstudy.estimator("mle")


class Wrapper:
    def estimate(self, data, level):
        return mle(data, level=level)


def repeated(function, *arguments):
    return lambda count: [function(*arguments) for _ in range(count)]


def main():
    test = simstudy.draw(LIVES)
    studies = [{"generator": LIVES, "estimators": [entry]} for entry in ("mle", Wrapper)]
    call, fit, built_in, wrapped = medians(
        each(repeated(mle, test), 1000),
        each(repeated(simstudy.fit, test.to_frame()), 100),
        *(each(partial(engine, study), 1_000_000) for study in studies),
        repeats=5,
    )
    holds = report(f"one call ({call:.0f} us) over one fit ({fit:.0f} us)", call / fit, most=0.1)
    label = f"a study of a batched wrapper ({wrapped:.2f} us) over one of mle ({built_in:.2f} us)"
    return holds & report(label, wrapped / built_in, most=1.2)
