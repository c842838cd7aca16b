"""One built-in in full: a plug-in's settings or a law's formula, with a study that uses it."""

import json
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from simstudy import catalogue
from simstudy.data.datasets import DATASETS
from simstudy.errors import InputError, suggest
from simstudy.models.built_in import DISTRIBUTIONS, INTENSITIES
from simstudy.models.law import Law
from simstudy.study.plugins import define
from simstudy.study.yaml_files import as_yaml, read_yaml
from simstudy.tools.schema import Schema, schema_of

LAWS = {"distribution": DISTRIBUTIONS, "intensity": INTENSITIES}
_KINDS: tuple[catalogue.Kind, ...] = ("generator", "estimator")
_WORDS = {"integer": "whole number", "string": "text", "boolean": "true or false"}
_EXAMPLE_VALUES = {"p": 0.3, "slope": 0.01, "intercept": -2, "total": 20, "limit": 0.5}


def described(name: str, width: int) -> str:
    """Return the text on all built-ins of this name."""
    parts = [
        _plugin(kind, name, width)
        for kind in _KINDS
        if name in catalogue.built_in(kind) | catalogue.installed(kind)
    ]
    parts += [_law(role, laws[name]) for role, laws in LAWS.items() if name in laws]
    if path := catalogue.studies().get(name):
        parts.append(f"The study {name}:\n\n{_indented(path.read_text(encoding='utf-8'))}")
    if data := DATASETS.get(name):
        parts.append(textwrap.fill(f"The data set {name}. {data.description} {data.source}", width))
    if name == "laws":
        parts += [textwrap.fill(f"{key}: {', '.join(laws)}", width) for key, laws in LAWS.items()]
    if not parts:
        known = [*catalogue.studies(), *DATASETS, *DISTRIBUTIONS, *INTENSITIES]
        known += [each for kind in _KINDS for each in catalogue.built_in(kind)]
        hint = suggest(name, known, slips_only=True)
        raise InputError(f"nothing built in is named '{name}'. {hint}")
    return "\n\n".join(part.rstrip() for part in parts)


def example(kind: str, name: str) -> dict[str, Any]:
    """Return a small study with a built-in generator, estimator, distribution or intensity."""
    known = read_yaml(Path(__file__).with_name("templates") / "examples.yaml")
    if kind == "estimator":
        generator = next((key for key in known if name in known[key]["estimators"]), "lifetimes")
    else:
        generator = {"distribution": "lifetimes", "intensity": "repairable"}.get(kind, name)
    settings, estimators = known[generator]["settings"], known[generator]["estimators"]
    if kind in LAWS:
        values = {each: _EXAMPLE_VALUES.get(each, 2) for each in LAWS[kind][name].parameters}
        settings = {**settings, kind: name, "parameters": values}
        settings.pop("estimands", None)
        estimators = {"mle": {}}
    label = name if kind == "estimator" else next(iter(estimators))
    entry = {"name": label, **estimators.get(label, {})}
    return {"generator": {"name": generator, **settings}, "estimators": {label: entry}}


def _plugin(kind: catalogue.Kind, name: str, width: int) -> str:
    definition = define(kind, name, ())
    doc = (definition.found.__doc__ or "").strip().partition("\n")[0].replace("`", "")
    lines = [textwrap.fill(f"The {kind} {name}. {doc}", width), ""]
    if hasattr(definition.found, "model_json_schema"):
        schema = schema_of(definition.found)
        lines += _settings(schema, schema.get("$defs", {}), width, 1)
    if name in catalogue.built_in(kind):
        lines += ["", "A study with it:", "", _indented(as_yaml(example(kind, name)))]
    return "\n".join(lines)


def _settings(schema: Schema, definitions: Schema, width: int, depth: int) -> Iterator[str]:
    """Yield each setting's forms, and then what it means. The keys of a plan are spelt out too."""
    margin, alike = "  " * depth, dict[str, list[str]]()
    for key, setting in schema["properties"].items():
        alike.setdefault(setting.get("description", f" {key}"), []).append(key)
    for meaning, keys in alike.items():
        for key in keys:
            setting = schema["properties"][key]
            text = f"{key}: {' | '.join(dict.fromkeys(_forms(setting, definitions)))}"
            if key in schema.get("required", ()):
                text += "; required"
            elif setting.get("default") not in (None, {}, []):
                text += f"; by default {_spelt(setting['default'])}"
            yield _indented(
                textwrap.fill(text, width - len(margin), subsequent_indent=" " * 8), margin
            )
        if not meaning.startswith(" "):
            yield _indented(textwrap.fill(meaning, width - len(margin) - 4), margin + " " * 4)
        if "plan" in keys:
            yield from _settings(definitions["RelativePlan"], definitions, width, depth + 2)


def _forms(schema: Schema, definitions: Schema) -> Iterator[str]:
    """Yield a few words for each form that a value may have."""
    if reference := schema.get("$ref"):
        yield from _forms(definitions[reference.rpartition("/")[2]], definitions)
    elif "anyOf" in schema:
        yield from (form for each in schema["anyOf"] for form in _forms(each, definitions))
    elif "weibull" in schema.get("enum", ()):
        yield "a law's name"
    elif "enum" in schema or "const" in schema:
        yield from map(_spelt, schema.get("enum") or [schema["const"]])
    elif "survival" in schema.get("properties", ()):
        yield "{survival, cdf, hazard, ...: a formula}"
    elif "properties" in schema:
        yield f"{{{', '.join(schema['properties'])}}}"
    elif schema.get("type") == "array":
        items = dict.fromkeys(_forms(schema.get("items") or schema["prefixItems"][0], definitions))
        yield f"[{' | '.join(items)}, ...]"
    elif isinstance(values := schema.get("additionalProperties"), dict):
        yield f"{{NAME: {' | '.join(dict.fromkeys(_forms(values, definitions)))}}}"
    elif (kind := schema.get("type", "any")) != "null":
        yield from (_WORDS.get(each, each) for each in ([kind] if isinstance(kind, str) else kind))


def _law(role: str, law: Law) -> str:
    lines = [f"The {role} {law.name}.", "", f"  {law.kind.replace('_', ' ')}: {law.formula}"]
    start, end = (each if isinstance(each, str) else f"{each:g}" for each in law.written_ends)
    lines.append(f"  t: {'whole numbers ' if law.discrete else ''}from {start} to {end}")
    for name, (lower, upper) in zip(law.parameters, law.bounds, strict=True):
        lines.append(f"  {name}: between {lower:g} and {upper:g}")
    return "\n".join(
        [*lines, "", "A study with it:", "", _indented(as_yaml(example(role, law.name)))]
    )


def _spelt(value: Any) -> str:
    return json.dumps(value).replace('"', "")


def _indented(text: str, margin: str = "  ") -> str:
    return textwrap.indent(text, margin)
