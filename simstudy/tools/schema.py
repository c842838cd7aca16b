"""A JSON Schema of study files, made from the classes that validate them."""

import inspect
import re
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from simstudy import catalogue
from simstudy.study.plugins import define
from simstudy.study.schema import Selection, StudyFile

Schema = dict[str, Any]

_INTERPOLATION = {"type": "string", "pattern": r"\$\{"}
#: ``module:attribute``, or what an installed package offers, is known only when the study is run.
_OWN_NAME = {"type": ["string", "object"]}
#: Pydantic leaves these in its own words where a validator comes first.
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_DESCRIBED = re.compile(r"^(\w[\w, ]*)(?: :.*)?\n((?: {4}.*\n?)+)", re.MULTILINE)


class _AsWritten(GenerateJsonSchema):
    """Adds the forms that validators take, and the docstrings' account of each setting."""

    def _widened(self, schema: Any) -> Schema:
        plain = self.generate_inner(schema["schema"])
        forms = getattr(schema["function"]["function"], "also_takes", ())
        others = [form(plain) if callable(form) else form for form in forms]
        return {"anyOf": [plain, *others]} if others else plain

    function_before_schema = function_wrap_schema = _widened

    def model_schema(self, schema: Any) -> Schema:
        found = super().model_schema(schema)
        model, described = schema["cls"], descriptions(schema["cls"])
        found["description"] = inspect.cleandoc(model.__doc__ or "").partition("\n")[0]
        if "anyOf" in found and "additionalProperties" in found:  # it concerns the mapping alone
            found["anyOf"][0]["additionalProperties"] = found.pop("additionalProperties")
        for form in found.get("anyOf", [found]):
            for key, setting in form.get("properties", {}).items():
                setting |= {"description": described[key]} if key in described else {}
        return found

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def descriptions(model: type) -> dict[str, str]:
    """Return what the docstrings of a class and its bases say of each attribute."""
    found: dict[str, str] = {}
    for each in reversed(model.__mro__):
        section = inspect.cleandoc(each.__doc__ or "").partition("Attributes\n----------\n")[2]
        for names, text in _DESCRIBED.findall(section):
            found |= dict.fromkeys(names.split(", "), " ".join(text.replace("`", "").split()))
    return found


def schema_of(model: Any) -> Schema:
    """Return the schema of one class of settings."""
    found: Schema = model.model_json_schema(schema_generator=_AsWritten)
    return found


def study_schema() -> Schema:
    """Return the schema of a study file. It knows keys and forms, and not how values must agree."""
    kinds: list[catalogue.Kind] = ["generator", "estimator"]
    built_in = {k: {n: define(k, n, ()).found for n in catalogue.built_in(k)} for k in kinds}
    models: list[Any] = [
        StudyFile,
        Selection,
        *(cls for each in built_in.values() for cls in each.values()),
    ]
    references, whole = models_json_schema(
        [(model, "validation") for model in models], schema_generator=_AsWritten
    )
    definitions = whole["$defs"]

    def taken(model: type) -> Schema:
        return dict(definitions.pop(references[model, "validation"]["$ref"].rpartition("/")[2]))

    study, only = taken(StudyFile), taken(Selection)["properties"]
    for kind, classes in built_in.items():
        more = only if kind == "estimator" else {}
        definitions[kind] = _entry({name: taken(cls) for name, cls in classes.items()}, more)
    keys, estimator = study["properties"], {"$ref": "#/$defs/estimator"}
    keys["generator"] |= {"$ref": "#/$defs/generator"}
    keys["estimators"] = {
        "description": keys["estimators"]["description"],
        "type": ["object", "array"],
        "additionalProperties": estimator,
        "items": estimator,
    }
    keys["scenarios"]["anyOf"].append({"type": "array", "items": {"type": "object"}})
    keys["defaults"] = {"type": "array", "description": "The studies to start from."}
    loose: Schema = _loosened({**study, "$defs": definitions})
    return {"$schema": GenerateJsonSchema.schema_dialect, **loose, "title": "simstudy study"}


def _entry(built_in: dict[str, Schema], more: Schema) -> Schema:
    """Return the schema of a plug-in's name alone, or of a name with its settings."""
    names = [{"const": name, "description": each["description"]} for name, each in built_in.items()]
    name = {"anyOf": [*names, _OWN_NAME]}
    cases = [
        {
            "if": {"properties": {"name": {"const": key}}, "required": ["name"]},
            "then": {**each, "properties": {"name": {}, **each["properties"], **more}},
        }
        for key, each in built_in.items()
    ]
    with_settings = {"type": "object", "properties": {"name": name, **more}, "allOf": cases}
    return {"anyOf": [*names, {"type": "string"}, with_settings]}


def _loosened(schema: Any) -> Any:
    """Require no setting, since a grid or a default may give it; and let each be interpolated."""
    if isinstance(schema, list):
        return list(map(_loosened, schema))
    if not isinstance(schema, dict):
        return schema
    kept = (key for key in schema if key not in ("required", "default", "if"))
    found = {**schema, **{key: _loosened(schema[key]) for key in kept}}
    found.pop("required", None)
    found = {_BOUNDS.get(key, key): value for key, value in found.items()}
    for key, each in found.get("properties", {}).items():
        notes = {word: each[word] for word in ("description", "default") if word in each}
        found["properties"][key] = {**notes, "anyOf": [_bare(each), _INTERPOLATION]}
    for key in "items", "additionalProperties":
        if isinstance(found.get(key), dict):
            found[key] = {"anyOf": [found[key], _INTERPOLATION]}
    return found


def _bare(schema: Schema) -> Schema:
    return {key: value for key, value in schema.items() if key not in ("description", "default")}
