"""The JSON schemas of a case file and of the workflow's configuration."""

import json

from ..config.json_schema import TEXT, Builder, Schema, listed, one_of
from ..config.keys import choices_of
from ..fitting.kind import KINDS
from ..fitting.options import Options
from ..model.case import Case
from ..study.settings import Study, Sweep

RANGE = {"type": [*TEXT, "array", "null"], "items": {"type": TEXT}, "minItems": 2, "maxItems": 2}
PAIRS = {"type": "object", "additionalProperties": {"type": [*TEXT, "null"]}}
OTHER_SPELLINGS: dict[str, list[str | int]] = {
    "geometry": ["flat"],
    "sides": [1, 2, "1", "2"],
    "decimal": ["point", "comma"],
}


def _fit_values() -> dict[str, Schema]:
    """The options whose types do not tell what may be typed."""
    found: dict[str, Schema] = {
        "kind": one_of(KINDS),
        "fix": PAIRS,
        "curve": PAIRS,
        "modes": RANGE,
        "band": RANGE,
        "exclude": listed(RANGE),
        "kinetics": {"type": [*TEXT, "null"], "examples": ["slow", "fast", "fit"]},
    }
    for name, others in OTHER_SPELLINGS.items():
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
        (Sweep, "vary"): _varied(case),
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
