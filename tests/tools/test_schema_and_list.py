"""The JSON Schema and `list NAME`, against the validators themselves."""

import json
import re
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from simstudy import InputError, catalogue
from simstudy.engine.replication.tasks import setups_of
from simstudy.engine.replication.trials import require_suitable
from simstudy.study import load_study
from simstudy.study.plugins import define
from simstudy.study.yaml_files import parse_yaml, read_yaml
from simstudy.tools.describing import LAWS, described
from simstudy.tools.schema import descriptions, study_schema

ROOT = Path(__file__).resolve().parents[2]
PLUGINS = [(kind, name) for kind in ("generator", "estimator") for name in catalogue.built_in(kind)]


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(json.dumps(study_schema(), allow_nan=False))
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def shipped_studies():
    for folder in "conf/study", "examples":
        yield from ((path.name, read_yaml(path)) for path in (ROOT / folder).rglob("*.yaml"))
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for text in re.findall(r"```yaml.*\n((?s:.*?))```", page.read_text(encoding="utf-8")):
            if {"generator", "defaults"} & set(tree := parse_yaml(text, page.name)):
                yield page.name, tree


def test_every_shipped_study_is_accepted(validator):
    studies = list(shipped_studies())
    assert len(studies) > 50
    assert [name for name, tree in studies if not validator.is_valid(tree)] == []


LIVES = {"name": "lifetimes", "distribution": "weibull", "parameters": {"shape": 1, "scale": 1}}
FLEET = {"name": "repairable", "intensity": "constant", "parameters": {"rate": 1}, "systems": 2}


@pytest.mark.parametrize(
    ("base", "changes", "valid"),
    [
        (LIVES, {"generator": {"estimands": "mean", "plan": {"inspections": 1}}}, True),
        (LIVES, {"generator": {"units": "${study.seed}"}, "seed": 9}, True),
        (LIVES, {"generator": {"plan": {"failures": 2, "removals": [1, 2]}}}, True),
        (LIVES, {"estimators": ["mle", {"name": "spacings", "only": "default"}]}, True),
        (LIVES, {"estimators": {"a": {"name": "bayes", "prior": 1}}, "baseline": "a"}, True),
        (FLEET, {"generator": {"end_time": 5, "inspections": [1, 5], "repair": "minimal"}}, True),
        (FLEET, {"generator": {"end_time": 5, "entry": 1}, "scenarios": [{"systems": 3}]}, True),
        (LIVES, {"generator": {"unit": 5}}, False),
        (LIVES, {"generator": {"units": 0}}, False),
        (LIVES, {"generator": {"distribution": "weibul"}}, False),
        (LIVES, {"generator": {"plan": {"stop": "soon"}}}, False),
        (LIVES, {"estimators": {"a": {"name": "mle", "interval": "walt"}}}, False),
        (LIVES, {"estimators": [{"name": "mle", "prior": "flat"}]}, False),
        (LIVES, {"replications": "many"}, False),
        (LIVES, {"level": 95}, False),
        (LIVES, {"seeds": 1}, False),
    ],
)
def test_the_schema_and_the_loader_agree(validator, base, changes, valid):
    units = {"units": 5} if base is LIVES else {}
    generator = base | units | changes.get("generator", {})
    study = {"estimators": ["mle"], **changes, "generator": generator}
    assert validator.is_valid(study) == valid
    if valid:
        load_study(study)
    else:
        with pytest.raises(InputError):
            load_study(study)


@pytest.mark.parametrize(("kind", "name"), PLUGINS)
def test_every_setting_is_shown_and_explained(kind, name):
    model, text = define(kind, name, ()).found, described(name, 100)
    assert model.model_fields.keys() <= descriptions(model).keys()
    assert all(f"\n  {key}: " in text for key in model.model_fields)


@pytest.mark.parametrize("name", sorted({n for _, n in PLUGINS}.union(*LAWS.values())))
def test_every_example_is_a_study(validator, name):
    examples = re.findall(r"A study with it:\n\n((?:  .*\n?)+)", described(name, 100))
    assert examples
    for tree in (parse_yaml(each, name) for each in examples):
        validator.validate(tree)
        assert name in str(tree)
        require_suitable(setups_of(load_study(tree)))


def test_the_commands(command):
    assert "(t / scale)^shape" in command("list", "weibull").stdout
    assert "aims:" in command("list", "plp_competing").stdout
    assert "Did you mean 'spacings'" in command("list", "spacing", status=2).stderr
    assert "estimators" in json.loads(command("schema").stdout)["properties"]
