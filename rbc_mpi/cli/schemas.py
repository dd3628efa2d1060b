"""The JSON schemas of a case file and of the workflow's configuration, for editors.

pydantic's own schema describes the values after they have been read. These describe what people
type: text with a unit, ``auto``, an empty section, or one value in place of a list. Rules that tie
several keys together are left to the product.
"""

import json
import re
from collections.abc import Iterable, Mapping
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from ..fitting.kind import KINDS
from ..fitting.options import Options
from ..model.case import Case
from ..settings.keys import choices_of, descriptions, limits_of, unit_of
from ..settings.schema import Listed, or_none, section_in
from ..study.settings import Measure, Rival, Study, Sweep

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


def _constraints(field: FieldInfo, names: Mapping[str, str]) -> Schema:
    return {names[name]: value for name, value in limits_of(field, names).items()}


def _any_case(word: str) -> str:
    return "".join(f"[{c.lower()}{c.upper()}]" if c.isalpha() else re.escape(c) for c in word)


def one_of(values: Iterable[Any]) -> Schema:
    """One of these values. Editors offer them, and words may be in any letter case."""
    values = list(values)
    if not (words := "|".join(_any_case(one) for one in values if isinstance(one, str))):
        return {"enum": values}
    return {"anyOf": [{"enum": values}, {"type": "string", "pattern": f"^({words})$"}]}


def or_null(schema: Schema) -> Schema:
    """The same, or the null that clears a key."""
    nulls: Schema = {"type": "null", "enum": None, "anyOf": {"type": "null"}}
    for word in nulls.keys() & schema.keys():
        options = schema[word] if isinstance(schema[word], list) else [schema[word]]
        schema = schema | {word: options + [nulls[word]] * (nulls[word] not in options)}
    return schema


def listed(item: Schema, **limits: int) -> Schema:
    """A list, or one item in its place, or nothing if the list may be empty."""
    empty = [] if limits.get("minItems") else [{"type": "null"}]
    return {"anyOf": [{"type": "array", "items": item, **limits}, item, *empty]}


def _number(field: FieldInfo, whole: bool, optional: bool) -> Schema:
    text = NUMBER + ("[^,]*" if unit_of(field) else "" if whole else r"\s*(%|percent)?")
    schema: Schema = {"type": ["integer" if whole else "number", "string"]}
    if optional:
        text += f"|{_any_case('auto')}"
    return schema | _constraints(field, BOUNDS) | {"pattern": f"^({text})$"}


class Builder:
    """Turns models into schemas, and gathers the definitions that those refer to.

    Attributes:
        special: By a model and a field's name, a schema to use in place of the field's own.
    """

    def __init__(self) -> None:
        self.definitions: dict[str, Schema] = {}
        self.special: dict[tuple[type[BaseModel], str], Schema] = {}

    def defined(self, name: str, schema: Schema) -> Schema:
        """A reference to a schema, which is then written only once."""
        self.definitions[name] = schema
        return {"allOf": [{"$ref": f"#/definitions/{name}"}]}  # a bare $ref hides a description

    def section(self, model: type[BaseModel], partial: bool = False) -> Schema:
        """A model's schema. A ``partial`` one is laid over others, and so requires no key."""
        fields, texts = model.model_fields, descriptions(model)
        properties = {name: self._key(model, name, text, partial) for name, text in texts.items()}
        schema: Schema = {"type": ["object", "null"], "additionalProperties": False}
        if not partial and (required := [name for name in fields if fields[name].is_required()]):
            schema |= {"required": required}
        return schema | {"properties": properties}

    def _key(self, model: type[BaseModel], name: str, text: str, partial: bool) -> Schema:
        field, text = model.model_fields[name], text.replace("``", "`")
        if (unit := unit_of(field)) and f" in {unit}" not in text:
            text = f"{text} A plain number is in {unit}.".strip()
        notes: Schema = {"description": text} if text else {}
        if not field.is_required() and not field.default_factory:
            notes["default"] = field.default
        special = (self.special.get((base, name)) for base in model.__mro__)
        value = next(filter(None, special), None) or self._value(field, partial)
        return notes | (value if field.is_required() and not partial else or_null(value))

    def _value(self, field: FieldInfo, partial: bool) -> Schema:
        union = get_origin(field.annotation) in (Union, UnionType)
        kinds = get_args(field.annotation) if union else (field.annotation,)
        kind = kinds[0]
        if values := choices_of(field):
            return one_of(values)
        if kind in (int, float):
            return _number(field, kind is int, NoneType in kinds)
        if kind is str:
            return {"type": TEXT} | _constraints(field, TEXT_LIMITS)
        if kind is bool:
            return one_of([True, False, "yes", "no", "on", "off"])
        if get_origin(kind) in (tuple, list):
            return self._list(field, get_args(kind))
        if model := section_in(kind):
            return self.section(model, partial)
        return {"type": "object"} if get_origin(kind) is dict else {}

    def _list(self, field: FieldInfo, kinds: tuple[Any, ...]) -> Schema:
        # A list is replaced whole, so its items are never partial.
        item = self._value(FieldInfo.from_annotation(kinds[0]), partial=False)
        if model := section_in(kinds[0]):
            item = self.defined(model.__name__, item | {"type": "object"})
        limits = _constraints(field, LENGTHS)
        if len(kinds) > 1 and kinds[-1] is not ...:
            limits = {"minItems": len(kinds), "maxItems": len(kinds)}
        if any(mark is Listed or mark is or_none for mark in field.metadata):
            return listed(item, **limits)
        return {"type": "array", "items": item, **limits}

    def document(self, title: str, schema: Schema) -> Schema:
        """A whole schema file."""
        definitions = {"definitions": self.definitions} if self.definitions else {}
        return {"$schema": DRAFT, "title": title, **schema, **definitions}


def _fit_values() -> dict[str, Schema]:
    """The options whose types do not tell what may be typed."""
    found: dict[str, Schema] = {"kind": one_of(KINDS), "fix": PAIRS, "curve": PAIRS}
    found |= {"modes": RANGE, "band": RANGE, "exclude": listed(RANGE)}
    found["kinetics"] = {"type": [*TEXT, "null"], "examples": ["slow", "fast", "fit"]}
    for name, others in ALIASES.items():
        found[name] = one_of([*choices_of(Options.model_fields[name]), *others])
    return found


def _varied(case: Schema) -> Schema:
    """A sweep's ``vary``: each key of a case, dotted, with a list of values."""
    keys = {}
    for section, inner in case["properties"].items():
        for name, value in inner.get("properties", {"": inner}).items():
            key = f"{section}.{name}".rstrip(".")
            item = {"$ref": "#/definitions/Case/properties/" + key.replace(".", "/properties/")}
            notes = {"description": value["description"]} if "description" in value else {}
            keys[key] = notes | listed(item, minItems=1)
    return {"type": ["object", "null"], "additionalProperties": False, "properties": keys}


def _named(case: Schema) -> Schema:
    """One of a sweep's ``cases``, which has a case's keys and perhaps a name."""
    keys = {"name": {"type": TEXT, "description": "The case's name in the table and the figure."}}
    for key, value in case["properties"].items():
        place = f"#/definitions/Case/properties/{key}"
        keys[key] = {"$ref": place, "description": value["description"]}
    return case | {"properties": keys}


def case_schema() -> Schema:
    """The schema of a case file."""
    builder = Builder()
    return builder.document("A case of rbc-mpi", builder.section(Case))


def config_schema() -> Schema:
    """The schema of config/config.yaml, and of a file that is laid over it."""
    builder = Builder()
    case = builder.section(Case, partial=True)
    builder.special = {(Options, name): schema for name, schema in _fit_values().items()}
    builder.special |= {
        (Sweep, "case"): builder.defined("Case", case),
        (Sweep, "reference"): builder.defined("Case", case),
        (Sweep, "cases"): listed(_named(case)),
        (Sweep, "vary"): builder.defined("Varied", _varied(case)),
        (Rival, "vary"): builder.defined("Varied", _varied(case)),
        (Rival, "case"): builder.defined("Case", case),
        (Rival, "fitted"): listed({"enum": list(get_args(Measure))}),
        (Study, "sample_settings"): builder.section(Options, partial=True),
        (Study, "figures"): listed({"type": "string", "examples": ["all"]}),
    }
    study = builder.section(Study, partial=True)
    del study["properties"]["sampling"]["properties"]["tension_error"]  # it sets relative_error
    return builder.document("The configuration of rbc-mpi's workflow", study)


SCHEMAS = {"case": case_schema, "config": config_schema}


def schema_text(kind: str) -> str:
    """One of ``SCHEMAS`` as JSON. It is ASCII, so that any terminal passes it on unharmed."""
    return json.dumps(SCHEMAS[kind](), indent=2) + "\n"
