"""A model's keys, each with its default, unit, limits and description.

A description comes from the ``Attributes:`` section of a class's docstring, and all else from the
field. Docstrings do not enter a fingerprint, so better wording reruns nothing.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from .schema import Unit, section_in

_ATTRIBUTES = re.compile(r"(?m)^( *)Attributes:\n((?:\1 +\S.*(?:\n|\Z))+)")
_ENTRY = re.compile(r"([\w.]+)(?: \(.*?\))?: *(.*)")
HELP_WIDTH = 88


class Choices:
    """Marks a text setting whose values are the names in a table that users may add to."""

    def __init__(self, names: Collection[str], other_names: Collection[str] = ()) -> None:
        self.names, self.other_names = names, other_names


class Key(NamedTuple):
    """One key. ``name`` is dotted, and ``owner`` is the section that has the field."""

    name: str
    field: FieldInfo
    description: str
    owner: type[BaseModel]

    @property
    def unit(self) -> str:
        """The unit of a plain number, or '' if it has none."""
        return unit_of(self.field)

    @property
    def is_heading(self) -> bool:
        """Whether it only gathers other keys, as ``membrane`` does."""
        return section_in(self.field.annotation) is self.field.default_factory is not None

    @property
    def default(self) -> str:
        """The default as a file would spell it, or 'required' or 'not set'."""
        if self.field.is_required():
            return "required"
        return "not set" if self.field.default_factory else spelt(self.field.default)


def spelt(value: Any) -> str:
    """A value as a file would spell it, to six digits."""
    if isinstance(value, tuple):
        return f"[{', '.join(map(spelt, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return re.sub(r"e\+?(-?)0?", r"e\1", f"{value:g}")
    return "not set" if value is None else str(value)


def item_of(field: FieldInfo) -> FieldInfo:
    """The field of a list's items, or the field itself if it is no list."""
    for kind in (field.annotation, *get_args(field.annotation)):
        if get_origin(kind) is tuple:
            return FieldInfo.from_annotation(get_args(kind)[0])
    return field


def unit_of(field: FieldInfo) -> str:
    """The unit of a field or of its items, or ''."""
    return next((mark.name for mark in item_of(field).metadata if isinstance(mark, Unit)), "")


def limits_of(field: FieldInfo, names: Collection[str] = ("ge", "gt", "le", "lt")) -> dict:
    """Those of pydantic's constraints that a field has, by name."""
    found = ((name, getattr(mark, name, None)) for mark in field.metadata for name in names)
    return {name: value for name, value in found if value is not None}


def choices_of(field: FieldInfo) -> list[Any]:
    """The values that a field takes, if it takes only a few."""
    for mark in field.metadata:
        if isinstance(mark, Choices):
            return [*mark.names, *mark.other_names]
    kinds = (field.annotation, *get_args(field.annotation))
    return [value for kind in kinds if get_origin(kind) is Literal for value in get_args(kind)]


@cache
def _attributes(docstring: str) -> Mapping[str, str]:
    if not (section := _ATTRIBUTES.search(docstring)):
        return {}
    indent = len(section[2]) - len(section[2].lstrip())
    entries = re.split(rf"\n(?= {{{indent}}}\S)", section[2])
    found = (_ENTRY.fullmatch(" ".join(entry.split())) for entry in entries)
    return {match[1]: match[2] for match in found if match}


def descriptions(model: type[BaseModel]) -> dict[str, str]:
    """Every field's description, in the docstrings' order. One that has none gets ''."""
    found: dict[str, str] = {}
    fields = model.model_fields
    for base in model.__mro__[: model.__mro__.index(BaseModel)]:
        for name, text in _attributes(base.__doc__ or "").items():
            if name in fields:
                found.setdefault(name, text)
    return found | {name: "" for name in fields if name not in found}


def keys(model: type[BaseModel], prefix: str = "") -> Iterator[Key]:
    """Every key of a model. Each section is followed by the keys inside it."""
    fields = model.model_fields
    for name, description in descriptions(model).items():
        yield Key(prefix + name, fields[name], description, model)
        if section := section_in(fields[name].annotation):
            yield from keys(section, f"{prefix}{name}.")


def _help_entry(key: Key, indent: str) -> str:
    facts = [key.default if key.default in ("required", "not set") else f"default {key.default}"]
    facts += [f"in {key.unit}"] if key.unit else []
    facts += [f"one of {', '.join(map(str, words))}"] if (words := choices_of(key.field)) else []
    head = key.name if key.is_heading else f"{key.name} ({'; '.join(facts)})"
    # textwrap would take several milliseconds of every job's start.
    lines = re.findall(rf"(\S.{{0,{HELP_WIDTH - 9}}})(?: |$)", key.description)
    return f"{indent}{head}:\n" + "".join(f"{indent}    {line}\n" for line in lines)


def list_keys_in_help(model: type[BaseModel]) -> None:
    """Widen the ``Attributes:`` of a model's docstring to every dotted key, for ``help``."""

    def listing(section: re.Match[str]) -> str:
        entries = (_help_entry(key, f"{section[1]}    ") for key in keys(model))
        return f"{section[1]}Attributes:\n{''.join(entries)}"

    if model.__doc__:  # python -OO drops docstrings
        model.__doc__ = _ATTRIBUTES.sub(listing, model.__doc__)
