"""Reading formulas, and refusing bad ones."""

import json
import math
import random
import re
from contextlib import suppress

import numpy as np
import pytest
from pydantic import ValidationError

from simstudy.contract import Settings
from simstudy.errors import InputError
from simstudy.estimators.general.mle import Mle
from simstudy.models.formula import OPERATIONS, parse
from simstudy.models.settings import Distribution, Formula, Intensity, as_distribution, as_law


class Holder(Settings):
    distribution: Distribution = "weibull"
    intensity: Intensity = "power_law"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 - 2 - 3", -4),
        ("8 / 4 / 2 * 3", 3),
        ("2^3**2", 512),
        ("-2^2", -4),
        ("2^-1 * 3", 1.5),
        ("+1 + 2 * -3", -5),
        (".5e1 \N{MINUS SIGN} 2. \N{MULTIPLICATION SIGN}\n1E-1", 4.8),
        ("gamma(4) + gamma_cdf(log(2), 1) * normal_cdf(0)", 6.25),
    ],
)
def test_precedence_and_numbers(text, value):
    assert parse(text).constant == pytest.approx(value)


def test_any_name_is_a_parameter():
    names = ("lambda", "gamma", "beta", "E", "I", "S", "l", "θ", "exp", "import", "x_1", "pi")
    assert parse(" * ".join(names)).names == names


@pytest.mark.parametrize(
    ("text", "message", "place"),
    [
        ("a * (t + 1", "expected an operator such as *, or ')', but the formula ends", 11),
        ("a * t)", "found ')'", 6),
        ("2t", "expected an operator such as *", 2),
        ("a * * t", "expected a number, a name or '('", 5),
        ("", "the formula ends", 1),
        ("a * exq(t)", "unknown function 'exq'. The functions are exp, expm1, log,", 5),
        ("a(t + 1)", "If a is a factor, write a * (...)", 1),
        ("log(t, 2)", "log takes 1 argument", 1),
        ("a * t²", "write a power with ^", 5),
        ("a * t / (1 - 1)", "divides by zero", 7),
        ("t * 9^9^9^9", "no finite number", 8),
        ("t * 1e999", "no finite number", 5),
        ("__import__('os')", "unknown function '__import__'", 1),
        ("t.real", "found '.'", 2),
        ("lambda t: t", "found 't'", 8),
        ("[t][0]", "found '['", 4),
        ("a * [1 + t)", "or ']', but found ')'", 11),
        ("(" * 400 + "t" + ")" * 400, "more than 40 operations deep", 41),
        ("-" * 900 + "t", "more than 40 operations deep", 41),
        ("t" + "+t" * 400, "more than 40 operations deep", 82),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_error_is_pointed_at(text, message, place):
    with pytest.raises(InputError, match=re.escape(message)) as raised:
        parse(text)
    first, excerpt, pointer = str(raised.value).split("\n")
    assert first.startswith(f"at character {place} ")
    assert excerpt[len(pointer) - 1 :][:3] == text[place - 1 :][:3]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("weibul", "Did you mean 'weibull'"),
        ("goel_okumoto", "unknown distribution"),
        (["weibull"], "unknown distribution"),
        ({"mean": "a * t"}, "For a lifetime, use cumulative_hazard"),
        ({}, "give one formula"),
        ({"cdf": "t^a", "survival": "1 - t^a"}, "give one formula"),
        ({"cdf": "t" * 2000}, "the limit is 1,000"),
        ({"cdf": "t^a", "bounds": {"b": [0, 1]}}, "'b' is not a parameter"),
        ({"cdf": "t^a", "bounds": {"a": [1, 1]}}, "lower end first"),
        ({"cdf": "t^a", "support": [0, math.nan]}, "lower end first"),
        ({"cdf": "t^a", "support": [0, "a +"]}, "the formula ends"),
        ({"cdf": "t^a", "support": [0, None]}, "valid number"),
    ],
)
def test_bad_settings_have_one_error(setting, message):
    with pytest.raises(ValidationError, match=message) as raised:
        Holder(distribution=setting)
    assert raised.value.error_count() == 1


def test_settings_survive_json():
    typed = {"mean": "exp(a) * t^b", "bounds": {"a": "real", "b": [1, math.inf]}}
    holder = Holder(distribution="gamma", intensity=typed)
    text = json.dumps(holder.model_dump(exclude_defaults=True), allow_nan=False)
    assert {Holder(**json.loads(text))} == {holder}
    moving = Holder(distribution={"cdf": "exp(t - e)", "support": [-math.inf, "e"]})
    text = json.dumps(moving.model_dump(exclude_defaults=True), allow_nan=False)
    assert Holder(**json.loads(text)) == moving
    assert as_law(holder.intensity).bounds == ((-math.inf, math.inf), (1, math.inf))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"shape": 1}, "'scale' of weibull needs a value"),
        ({"shape": 1, "scale": 1, "rate": 1}, "'rate' is not a parameter of weibull"),
        ({"shape": 0, "scale": 1}, "is 0, and must lie strictly between"),
    ],
)
def test_parameters_must_match(law, values, message):
    with pytest.raises(InputError, match=message):
        law("weibull").checked(values)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"cdf": "exp(-a * t)"}, r"it falls from 1 at t = \S+ to 0.49\d* at t = 0.35"),
        ({"cdf": "t^a"}, r"it is 1.04\d* at t = 1.02\d*, outside \[0, 1\]"),
        ({"survival": "exp(-a * t) / 2"}, "it is 0.5 at .*, but must start at 1"),
        ({"survival": "(1 + exp(-a * t)) / 2"}, "it is 0.5 at .*, but must fall to 0"),
        ({"cdf": "t^a / 2", "support": [0, 1]}, "it is 0.5 at t = 1, but must rise to 1"),
        ({"cumulative_hazard": "1 - exp(-a * t)"}, "must grow without limit"),
        ({"cumulative_hazard": "a * sqrt(t - 1)"}, "at t = 0.98.*not a number"),
        ({"mean": "a * log(t)"}, "is no mean function: .* below 0"),
        ({"mean": "exp(a * t)"}, "must start at 0"),
        ({"mean": "t * exp(-a * t)"}, "it falls from 0.1839"),
    ],
)
def test_what_is_no_law_is_refused_with_a_point(setting, message):
    law = as_law(Formula(**setting))
    with pytest.raises(InputError, match=message):
        law.checked({"a": 2})
    if message.endswith(("fall to 0", "without limit")):  # A fitted law may have a cure share.
        law.check()
    else:
        with pytest.raises(InputError, match="is no"):
            law.check()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("chen", {"lambda": 1e-9, "beta": 0.01}),
        ("chen", {"lambda": 1e9, "beta": 300}),
        ("unit_logistic", {"mu": 0.999, "beta": 0.05}),
        pytest.param("kumaraswamy", {"a": 0.01, "b": 0.01}, marks=pytest.mark.slow),
        pytest.param("transmuted", {"l": -0.9, "r": 1e20}, marks=pytest.mark.slow),
        pytest.param("pareto", {"a": 0.002}, marks=pytest.mark.slow),
    ],
)
def test_extreme_laws_are_laws(law, name, values):
    assert law(name).checked(values).tolist() == list(values.values())
    law(name).check()


PIECES = [*"ta()+-*/^,. 019e_'\"[]\\\n\0٣²θ", "**", "exp(", "log(", "gamma_cdf(", "1e308", "9^9"]
PIECES += ["ln[", "min(", "abs(", "arctan(", "beta(", "beta_cdf(", "\N{EN DASH}", "t,", "a]"]


def test_any_character_is_read_or_refused():
    codes = [*range(600), *random.Random(1).sample(range(0x20000), 1000)]
    assert 100 < sum(read_or_refuse(f"a * t{chr(code)}") for code in codes) < 1500


def test_any_string_of_pieces_is_read_or_refused():
    rng = random.Random(1)
    texts = ["".join(rng.choices(PIECES, k=rng.randint(1, 9))) for _ in range(5000)]
    assert 50 < sum(map(read_or_refuse, texts)) < 4000


def read_or_refuse(text):
    try:
        return all(name in text for name in parse(text).names) or pytest.fail(text)
    except InputError as error:
        if str(error).count("\n") != 2:
            raise
        return False


def test_any_typed_law_is_read_or_refused():
    rng, read = random.Random(1), 0
    ends = [0, 1, -2.5, math.inf, -math.inf, "-.inf", "a", "1/a", "g", "t", "2*3", "", "[", None]
    kinds = ["cdf", "survival", "pdf", "hazard", "quantile", "pmf", "intensity", "name"]
    for _ in range(1500):
        typed = {rng.choice(kinds): rng.choice([random_formula(rng, 3), "a * u", "weibull"])}
        further = {"support": rng.choices(ends, k=2), "discrete": True, "variable": "b"}
        typed |= {key: value for key, value in further.items() if rng.random() < 0.3}
        with suppress(ValidationError, InputError):
            law = as_distribution(Holder(distribution=typed).distribution)
            assert law.support[0] < law.support[1] or law.moves
            read += 1
    assert 200 < read < 1200


def random_formula(rng, depth):
    if not depth or rng.random() < 0.15:
        return rng.choice(["t", "t", "t", "a", "b", "c", "1", "1", "2", "0.5"])
    x, y = random_formula(rng, depth - 1), random_formula(rng, depth - 1)
    forms = [f"({x} {operator} {y})" for operator in "++--**//^"]
    forms += [f"{name}({x})" for name in ("exp", "log", "sqrt", "expm1", "log1p", "normal_cdf")]
    forms += [f"{rng.choice(['min', 'max'])}[{x}, {y}]"]
    forms += [f"{rng.choice(['abs', 'sin', 'cos', 'atan', 'sinh', 'tanh', 'asinh', 'erf'])}({x})"]
    return rng.choice([*forms, f"(1 - {x})", f"(1 + {x})", f"exp(-{x})", f"({x})^-2", f"({x})^3"])


@pytest.mark.parametrize("count", [15, pytest.param(200, marks=pytest.mark.slow)])
def test_rewriting_keeps_the_meaning_of_random_formulas(count):
    rng, t, compared = random.Random(count), np.linspace(0.1, 2.9, 15), 0
    values = {"a": 0.7, "b": -0.4, "c": 0.3}

    def literal(node, t):
        if node.constant is not None or node.name:
            return {**values, "t": t}.get(node.name, node.constant)
        result = OPERATIONS[node.operation].value(*(literal(x, t) for x in node.operands))
        return np.where(abs(result) < 1e6, result, np.nan)

    for _ in range(count):
        text = f"{random_formula(rng, 4)} + 0 * a * b * c * t"
        kind = rng.choice(["survival", "cdf", "cumulative_hazard"])
        try:
            law = as_law(Formula(**{kind: text}, bounds={"b": "real", "c": [0, 1]}))
        except ValidationError:  # a constant such as log(0)
            continue
        with np.errstate(all="ignore"):
            f = np.array([literal(parse(text), t + step) for step in (0, 1e-6, -1e-6)])
            f = {"survival": -np.log(f), "cdf": -np.log1p(-f)}.get(kind, f)
            slope = (f[1] - f[2]) / 2e-6
            smooth = (abs(f[0]) < 10) & (abs(f[1] + f[2] - 2 * f[0]) < 1e-9)
        u = [{"a": math.log(0.7), "b": -0.4, "c": math.log(3 / 7)}[x] for x in law.parameters]
        (cumulative,), (log_hazard,) = law.terms(t, u, order=0)
        assert cumulative[smooth] == pytest.approx(f[0][smooth], rel=1e-7, abs=1e-8), (kind, text)
        rising = smooth & (slope > 0.01)
        assert log_hazard[rising] == pytest.approx(np.log(slope[rising]), abs=1e-3), (kind, text)
        compared += rising.any()
    assert compared > count / 10


def test_a_misspelt_law_of_a_cause_is_not_called_an_intensity():
    with pytest.raises(ValueError, match=r"unknown law 'weibul'.*weibull.*cumulative_hazard"):
        Mle(causes={"pump": "weibul"})
