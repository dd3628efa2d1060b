"""The JSON schemas of a case file and of the workflow's configuration, for editors.

pydantic's own schema describes the values after they have been read. These describe what people
type: text with a unit, ``auto``, an empty section, or one value in place of a list. Rules that tie
several keys together are left to the product.
"""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from ..fitting.settings import KINDS, Options
from ..model.case import Case
from ..settings.keys import Key, Listed, keys, own_keys, section_in
from ..study.settings import Measure, Study

Schema = dict[str, Any]

DRAFT = "http://json-schema.org/draft-07/schema#"  # the one that most editors know
NUMBER = r"[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?"
BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
LENGTHS = {"min_length": "minItems", "max_length": "maxItems"}
TEXT_LIMITS = {"pattern": "pattern", "max_length": "maxLength"}
TEXT = ["string", "number"]  # the product reads `name: 12` as text
RANGE = {"type": [*TEXT, "array", "null"], "items": {"type": TEXT}, "minItems": 2, "maxItems": 2}
PAIRS = {"type": "object", "additionalProperties": {"type": [*TEXT, "null"]}}
ALIASES = {"geometry": ("flat",), "sides": (1, 2, "1", "2"), "decimal": ("point", "comma")}


def _constraints(key: Key, names: dict[str, str]) -> Schema:
    return {names[name]: value for name, value in key.limits(names).items()}


def _any_case(word: str) -> str:
    return "".join(f"[{c.lower()}{c.upper()}]" if c.isalpha() else re.escape(c) for c in word)


def _one_of(values: Iterable[Any]) -> Schema:
    """One of these values. Editors offer them, and words may be in any letter case."""
    values = list(values)
    if not (words := "|".join(_any_case(one) for one in values if isinstance(one, str))):
        return {"enum": values}
    return {"anyOf": [{"enum": values}, {"type": "string", "pattern": f"^({words})$"}]}


def _or_null(schema: Schema) -> Schema:
    """The same, or the null that clears a key."""
    schema = dict(schema)
    for word, null in [("type", "null"), ("enum", None), ("anyOf", {"type": "null"})]:
        if word in schema:
            options = schema[word] if isinstance(schema[word], list) else [schema[word]]
            schema[word] = options if null in options else [*options, null]
    return schema


def _listed(item: Schema, **limits: int) -> Schema:
    """A list, or one item in its place, or nothing if the list may be empty."""
    empty = [] if limits.get("minItems") else [{"type": "null"}]
    return {"anyOf": [{"type": "array", "items": item, **limits}, item, *empty]}


def _object(properties: dict[str, Schema]) -> Schema:
    return {"type": ["object", "null"], "additionalProperties": False, "properties": properties}


def _description(key: Key) -> str:
    text = key.description.replace("``", "`")
    if key.unit and f" in {key.unit}" not in text:
        return f"{text} A plain number is in {key.unit}."
    return text


class Builder:
    """Turns sections into schemas, and gathers the definitions that those refer to."""

    def __init__(self) -> None:
        self.definitions: dict[str, Schema] = {}
        self.special: dict[str, Schema] = {}  # by dotted key, where its type does not tell enough

    def defined(self, name: str, schema: Schema) -> Schema:
        """A reference to a schema, which is then written only once."""
        self.definitions[name] = schema
        return {"allOf": [{"$ref": f"#/definitions/{name}"}]}  # a bare $ref hides a description

    def section(
        self, section: type[BaseModel], path: tuple[str, ...] = (), partial: bool = False
    ) -> Schema:
        """A section's schema. A ``partial`` one is laid over others, and so requires no key."""
        found = own_keys(section, path)
        schema = _object({key.path[-1]: self._key(key, partial) for key in found})
        required = [key.path[-1] for key in found if key.field.is_required()]
        return schema | {"required": required} if required and not partial else schema

    def _key(self, key: Key, partial: bool) -> Schema:
        field = key.field
        notes: Schema = {"description": _description(key)}
        if not field.is_required() and not field.default_factory:
            notes["default"] = field.default
        value = self.special.get(key.name) or self._value(key, partial)
        return notes | (value if field.is_required() and not partial else _or_null(value))

    def _value(self, key: Key, partial: bool) -> Schema:
        annotation = key.field.annotation
        is_union = get_origin(annotation) in (Union, UnionType)
        kind, *others = get_args(annotation) if is_union else (annotation,)
        if key.choices:
            return _one_of([*key.choices, *ALIASES.get(key.path[-1], ())])
        if kind in (int, float):
            text = NUMBER + ("[^,]*" if key.unit else "" if kind is int else r"\s*(%|percent)?")
            if NoneType in others:
                text += f"|{_any_case('auto')}"
            kinds = ["integer" if kind is int else "number", "string"]
            return {"type": kinds, **_constraints(key, BOUNDS), "pattern": f"^({text})$"}
        if kind is str:
            return {"type": TEXT} | _constraints(key, TEXT_LIMITS)
        if kind is bool:
            return _one_of([True, False, "yes", "no", "on", "off"])
        if get_origin(kind) in (tuple, list):
            return self._list(key, get_args(kind))
        if section := section_in(kind):
            return self.section(section, key.path, partial)
        return {"type": "object"} if get_origin(kind) is dict else {}

    def _list(self, key: Key, kinds: tuple[Any, ...]) -> Schema:
        # A list is replaced whole, so its items are never partial.
        item = self._value(replace(key, field=FieldInfo.from_annotation(kinds[0])), partial=False)
        if section := section_in(kinds[0]):
            item = self.defined(section.__name__, item | {"type": "object"})
        limits = _constraints(key, LENGTHS)
        if len(kinds) > 1 and kinds[-1] is not ...:
            limits = {"minItems": len(kinds), "maxItems": len(kinds)}
        if Listed in key.field.metadata:
            return _listed(item, **limits)
        return {"type": "array", "items": item, **limits}

    def document(self, title: str, schema: Schema) -> Schema:
        """A whole schema file."""
        return {"$schema": DRAFT, "title": title, **schema, "definitions": self.definitions}


def case_schema() -> Schema:
    """The schema of a case file."""
    builder = Builder()
    return builder.document("A case of rbc-mpi", builder.section(Case))


def config_schema() -> Schema:
    """The schema of config/config.yaml, and of a file that is laid over it."""
    builder = Builder()
    case = builder.section(Case, partial=True)
    # A sweep's cases have a case's keys and perhaps a name. Its vary has lists, by dotted key.
    named: Schema = {"name": {"type": TEXT, "description": "The name in the table and figure."}}
    lists = {}
    for key in (key for key in keys(Case) if len(key.path) <= 2):
        place = {"$ref": "#/definitions/Case/properties/" + "/properties/".join(key.path)}
        notes = {"description": _description(key)}
        if len(key.path) == 1:
            named[key.name] = {**place, **notes}
        if not key.is_heading:
            lists[key.name] = notes | _listed(place, minItems=1)
    a_case, varied = builder.defined("Case", case), builder.defined("Varied", _object(lists))
    builder.special = {
        "fits.kind": _one_of(KINDS),
        "fits.fix": PAIRS,
        "fits.curve": PAIRS,
        "fits.modes": RANGE,
        "fits.band": RANGE,
        "fits.exclude": _listed(RANGE),
        "fits.kinetics": {"type": [*TEXT, "null"], "examples": ["slow", "fast", "fit"]},
        "sweeps.case": a_case,
        "sweeps.reference": a_case,
        "sweeps.cases": _listed(_object(named)),
        "sweeps.vary": varied,
        "rivals.case": a_case,
        "rivals.vary": varied,
        "rivals.fitted": _listed({"enum": list(get_args(Measure))}),
        "figures": _listed({"type": "string", "examples": ["all"]}),
    }
    builder.special["sample_settings"] = builder.section(Options, ("fits",), partial=True)
    study = builder.section(Study, partial=True)
    del study["properties"]["sampling"]["properties"]["tension_error"]  # it sets relative_error
    return builder.document("The configuration of rbc-mpi's workflow", study)


SCHEMAS = {"case": case_schema, "config": config_schema}


def schema_text(kind: str) -> str:
    """One of ``SCHEMAS`` as JSON. It is ASCII, so that any terminal passes it on unharmed."""
    return json.dumps(SCHEMAS[kind](), indent=2) + "\n"
