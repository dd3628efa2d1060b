"""The JSON schemas of a case file and of the workflow's configuration, for editors.

pydantic describes the values after they have been read. :class:`AsTyped` widens that to what people
type: text with a unit, ``auto``, an empty section, or one value in place of a list. Rules that tie
several keys together are left to the product.
"""

import json
import re
from collections.abc import Sequence
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from ..fitting.settings import Options
from ..model.case import Case
from ..settings.sections import Key, own_keys
from ..settings.values import Listed
from ..study.settings import Study

Schema = dict[str, Any]

DRAFT = "http://json-schema.org/draft-07/schema#"  # the one that most editors know
PLACE = "#/definitions/{model}"
NUMBER = r"[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?"
TEXT = ["string", "number"]  # the product reads `name: 12` as text
NULL = {"type": "null"}
RANGE = {"type": [*TEXT, "array"], "items": {"type": TEXT}, "minItems": 2, "maxItems": 2}
PAIRS = {"type": "object", "additionalProperties": {"type": [*TEXT, "null"]}}
ALIASES = {"geometry": ("flat",), "sides": (1, 2, "1", "2"), "decimal": ("point", "comma")}


def _one_of(values: Sequence[Any]) -> list[Schema]:
    """The forms of a choice. Editors offer its values, and words may be in any letter case."""
    words = "|".join(re.escape(value) for value in values if isinstance(value, str))
    any_case = re.sub("[a-z]", lambda letter: f"[{letter[0]}{letter[0].upper()}]", words)
    pattern = any_case.replace(r"\-", "-")  # JavaScript may refuse that escape
    return [{"enum": list(values)}, {"type": "string", "pattern": f"^({pattern})$"}]


def _one_or_more(item: Schema) -> list[Schema]:
    return [{"type": "array", "items": item}, item]


def _object(properties: dict[str, Schema]) -> Schema:
    return {"type": ["object", "null"], "additionalProperties": False, "properties": properties}


def _help(key: Key) -> str:
    text = key.description.replace("``", "`")
    if key.unit and f" in {key.unit}" not in text:
        return f"{text} A plain number is in {key.unit}."
    return text


class AsTyped(GenerateJsonSchema):
    """pydantic calls one method for each type. A key's forms are listed under its ``anyOf``."""

    def float_schema(self, schema: Any) -> Schema:
        as_text = {"type": ["number", "string"], "pattern": f"^{NUMBER}[^,]*$"}
        return super().float_schema(schema) | as_text

    def int_schema(self, schema: Any) -> Schema:
        as_text = {"type": ["integer", "string"], "pattern": f"^{NUMBER}$"}
        return super().int_schema(schema) | as_text

    def str_schema(self, schema: Any) -> Schema:
        return super().str_schema(schema) | {"type": TEXT}

    def bool_schema(self, schema: Any) -> Schema:
        return {"anyOf": _one_of([True, False, "yes", "no", "on", "off"])}

    def nullable_schema(self, schema: Any) -> Schema:
        inner = self.generate_inner(schema["schema"])  # its key adds the null
        is_number = schema["schema"]["type"] in ("int", "float")
        return {"anyOf": [inner, *_one_of(["auto"])]} if is_number else inner

    def tuple_schema(self, schema: Any) -> Schema:
        found = super().tuple_schema(schema)
        if "prefixItems" in found:  # which draft 7 lacks; a tuple's items are all alike here
            found["items"] = found.pop("prefixItems")[0]
        return found

    def model_schema(self, schema: Any) -> Schema:
        found, properties = super().model_schema(schema), {}
        for key in own_keys(schema["cls"]):
            value = found["properties"][key.name]
            notes: Schema = {"description": _help(key)}
            if "default" in value:
                notes["default"] = value.pop("default")
            forms = value.get("anyOf", [value])
            if Listed in key.field.metadata:
                forms.append(value["items"])
            elif key.choices:
                forms = _one_of([*key.choices, *ALIASES.get(key.name, ())])
            if not key.field.is_required():
                forms.append(NULL)
            properties[key.name] = notes | {"anyOf": forms}
        return _object(properties) | {"required": found.get("required", [])}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def case_schema() -> Schema:
    """The schema of a case file."""
    found = Case.model_json_schema(ref_template=PLACE, schema_generator=AsTyped)
    found["definitions"] = found.pop("$defs")
    return {"$schema": DRAFT, "title": "A case of rbc-mpi", **found}


def config_schema() -> Schema:
    """The schema of config/config.yaml, and of a file that is laid over it."""
    sections: Any = [(section, "validation") for section in (Study, Case, Options)]
    _, found = models_json_schema(sections, ref_template=PLACE, schema_generator=AsTyped)
    definitions = found["$defs"]
    for name in ("ForceTable", "RateTable", "Custom", "Options"):  # the rest may lie underneath
        del definitions[name]["required"]

    # A sweep's cases have a case's keys and perhaps a name. Its vary has lists, by dotted key.
    name_of_case = {"type": TEXT, "description": "The name in the table and figure."}
    definitions["NamedCase"] = _object(definitions["Case"]["properties"] | {"name": name_of_case})
    lists = {}
    for top in own_keys(Case):
        holder: Any = top.field.annotation if top.is_heading else Case
        for key in own_keys(holder, top.path) if top.is_heading else [top]:
            place = PLACE.format(model=f"{holder.__name__}/properties/{key.path[-1]}")
            forms = _one_or_more({"$ref": place})
            lists[key.name] = {"description": _help(key), "anyOf": forms, "minItems": 1}
    definitions["Varied"] = _object(lists)

    # The forms of the keys whose types do not tell enough.
    ref = {name: {"$ref": PLACE.format(model=name)} for name in definitions}
    of_a_fit = {"fix": [PAIRS], "curve": [PAIRS], "modes": [RANGE], "band": [RANGE]}
    of_a_fit["exclude"] = _one_or_more(RANGE)
    of_a_fit["kinetics"] = [{"type": TEXT, "examples": ["slow", "fast", "fit"]}]
    of_a_rival = {"case": [ref["Case"]], "vary": [ref["Varied"]]}
    figure = {"type": "string", "examples": ["all"]}
    special: dict[str, dict[str, Any]] = {
        "Options": of_a_fit,
        "NamedFit": of_a_fit,
        "Sweep": of_a_rival | {"reference": [ref["Case"]], "cases": _one_or_more(ref["NamedCase"])},
        "Rival": of_a_rival,
        "Study": {"sample_settings": [ref["Options"]], "figures": _one_or_more(figure)},
    }
    for section, forms_by_key in special.items():
        for name, forms in forms_by_key.items():
            definitions[section]["properties"][name]["anyOf"] = [*forms, NULL]

    study = definitions.pop("Study")
    study["properties"]["sampling"]["not"] = {"type": "object", "required": ["tension_error"]}
    title = "The configuration of rbc-mpi's workflow"
    return {"$schema": DRAFT, "title": title, **study, "definitions": definitions}


SCHEMAS = {"case": case_schema, "config": config_schema}


def schema_text(kind: str) -> str:
    """One of ``SCHEMAS`` as JSON. It is ASCII, so that any terminal passes it on unharmed."""
    return json.dumps(SCHEMAS[kind](), indent=2) + "\n"
