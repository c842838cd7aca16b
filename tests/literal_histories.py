"""Models of repairable systems, with their intensities written as the textbooks define them."""

import math
from itertools import pairwise

LAWS = {  # the mean function and the intensity
    "power_law": (
        lambda t, shape, scale: (t / scale) ** shape,
        lambda t, shape, scale: shape / scale * (t / scale) ** (shape - 1),
    ),
    "constant": (lambda t, rate: rate * t, lambda t, rate: rate),
    "goel_okumoto": (
        lambda t, total, rate: -total * math.expm1(-rate * t),
        lambda t, total, rate: total * rate * math.exp(-rate * t),
    ),
    "bounded": (
        lambda t, limit, scale: limit * (t + scale * math.expm1(-t / scale)),
        lambda t, limit, scale: -limit * math.expm1(-t / scale),
    ),
    "log_linear": (
        lambda t, intercept, slope: math.exp(intercept) * math.expm1(slope * t) / slope,
        lambda t, intercept, slope: math.exp(intercept + slope * t),
    ),
}
WEAR = {"intensity": "power_law", "parameters": {"shape": 2.2, "scale": 1.0}}
GROWTH = {"intensity": "log_linear", "parameters": {"intercept": -0.5, "slope": 0.7}}
CAUSES = {"causes": {"a": WEAR, "b": GROWTH}, "masking": {"candidates": 0.3}}
FLEET = {"systems": 3, "end_time": 4}
LOADS = {"load": {"effect": 0.5, "values": [0, 1]}, "site": {"effect": -0.3, "normal": [0, 1]}}


def repair(kind, memory, rho=0.4):
    return {"repair": {"type": kind, "rho": rho, "memory": memory}}


MODELS = {
    "minimal": WEAR | {"end_time": [2, 3, 4], "failures": [None, 6, None], "entry": [0, 1, 2]},
    "perfect": WEAR | FLEET | {"repair": "perfect", "end_time": 6},
    "ara 1": WEAR | FLEET | repair("ara", 1),
    "ara 3": WEAR | repair("ara", 3) | {"systems": 2, "failures": 9},
    "ara all": GROWTH | FLEET | repair("ara", "all") | {"end_time": 6},
    "ari 1": WEAR | FLEET | repair("ari", 1),
    "ari 2": GROWTH | FLEET | repair("ari", 2) | {"end_time": 5},
    "ari all": CAUSES | repair("ari", "all") | {"systems": 2, "failures": 8},
    "maintained": WEAR
    | repair("ara", "all", 0.2)
    | {"systems": 2, "failures": 8, "maintenance": {"every": 1.5, "rho": 0.7}},
    "only maintained": WEAR | FLEET | {"maintenance": {"times": [1, 2.5], "rho": 0.6}},
    "windows": WEAR | repair("ara", 2) | {"systems": 3, "windows": [[0.5, 2], [3, 4], [4, 5]]},
    "everything": CAUSES
    | FLEET
    | repair("ara", "all")
    | {
        "maintenance": {"every": 1.5, "rho": 0.7},
        "entry": {"times": [0, 1]},
        "covariates": LOADS,
        "frailty": {"variance": 0.5},
    },
}


def rescaled(model, values, history, system):
    """Follow one system at frailty 1.

    Return the intensity of each failure's candidates, the integral of the whole intensity up to
    each failure, and that integral up to the end.
    """
    kind = model.get("repair", "minimal")
    kind, memory = (kind, "all") if isinstance(kind, str) else (kind["type"], kind["memory"])
    rho = values.get("rho", float(kind == "perfect"))
    laws = []
    for label, cause in model.get("causes", {"": model}).items():
        own = {name: values[name + f"_{label}" * bool(label)] for name in cause["parameters"]}
        laws.append((*LAWS[cause["intensity"]], own))
    covariates = (history.covariates or {}).items()
    factor = math.exp(sum(values[f"effect_{name}"] * x[system] for name, x in covariates))
    rows = history.system == system
    failures = dict(zip(history.time[rows], history.candidates()[rows], strict=True))
    windows = [(a, b) for s, a, b in zip(*history.watched(), strict=True) if s == system]
    actions = [t for s, t in zip(*(history.maintenance or ((), ())), strict=True) if s == system]

    def taken_off(measure, now):
        earlier = [t for t in failures if t <= now][::-1][: None if memory == "all" else memory]
        return rho * sum((1 - rho) ** j * measure(t) for j, t in enumerate(earlier))

    def virtual_age(now):
        if not actions:
            return now - taken_off(float, now) * (kind != "ari")
        age, last = 0.0, 0.0
        for t in sorted(t for t in (*failures, *actions) if t <= now):
            age, last = (age + t - last) * (1 - (rho if t in failures else values["rho_pm"])), t
        return age + now - last

    rates, reached, total = [], [], 0.0
    for a, b in pairwise(sorted({0, *failures, *actions, *(t for w in windows for t in w)})):
        age, each = max(virtual_age(a), 0), []
        for mean, intensity, own in laws:
            off = taken_off(lambda t: intensity(t, **own), a) if kind == "ari" else 0  # noqa: B023
            if any(start <= a and b <= stop for start, stop in windows):
                total += factor * (mean(age + b - a, **own) - mean(age, **own) - off * (b - a))
            each.append(factor * (intensity(age + b - a, **own) - off))
        if b in failures:
            rates.append(sum(rate for rate, named in zip(each, failures[b], strict=True) if named))
            reached.append(total)
    return rates, reached, total
