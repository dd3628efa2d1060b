'''How a key is declared, and the one walk that reads the declarations back.

A key is a field of a section, with marks in its ``Annotated`` and its description right under it::

    spacing: Annotated[float, Field(ge=1e-3), Unit("µm")] = 0.112
    """The distance between neighbouring anchors."""

Flags, ``help``, the manual's tables and the JSON schemas are all made from :func:`keys`.
'''

import ast
import inspect
import re
import textwrap
from collections.abc import Collection, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from types import NoneType
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, Field
from pydantic.fields import FieldInfo

from .units import ROOM_TEMPERATURE, to_number

HELP_WIDTH = 88
# In K, at which the settings that are being validated convert SI units to kT.
TEMPERATURE = ContextVar("temperature", default=ROOM_TEMPERATURE)

Mark = TypeVar("Mark")
Text = Annotated[str | None, Field(max_length=200, pattern=r"^[^\x00-\x1f\x7f-\x9f\u2028\u2029]*$")]


def _is_auto(value: object) -> bool:
    return value is None or str(value).lower() == "auto"


class Unit:
    """Marks a float setting: ``Annotated[float, Unit("µm")]`` also takes '112 nm'."""

    def __init__(self, name: str = "") -> None:
        self.name = name

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        def parse(value: object) -> float | None:
            if _is_auto(value) and NoneType in get_args(source):
                return None
            return to_number(value, self.name, TEMPERATURE.get())

        return BeforeValidator(parse).__get_pydantic_core_schema__(source, handler)


def _whole(value: object) -> int | None:
    if _is_auto(value):
        return None
    if type(value) is int or (isinstance(value, str) and value.isdecimal() and len(value) < 40):
        return int(value)
    number = to_number(value, "")
    if not number.is_integer():
        raise ValueError(f"expected a whole number, not {value}")
    return int(number)


Whole = BeforeValidator(_whole)


class Listed:
    """Marks a list, in whose place one value may stand. An optional list is None if it is empty."""

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        def parse(value: object) -> object:
            if not isinstance(value, list | tuple):
                value = [] if value is None else [value]
            return None if not value and NoneType in get_args(source) else value

        return BeforeValidator(parse).__get_pydantic_core_schema__(source, handler)


def choice(**aliases: str) -> BeforeValidator:
    """Marks a word that may be in any letter case, or be given by another name."""

    def parse(value: object) -> object:
        word = value.strip().lower() if isinstance(value, str) else None
        return aliases.get(word, word) if word else value

    return BeforeValidator(parse)


class Choices:
    """Marks a text setting whose values are the names in a table that users may add to."""

    def __init__(self, names: Collection[str], other_names: Collection[str] = ()) -> None:
        self.names, self.other_names = names, other_names


class LaidOver:
    """Marks a mapping that is laid over other settings later, and so must keep its nulls."""


@dataclass(frozen=True)
class Flag:
    """Marks what ``--help`` shows after a key's flag, and its words if they are not the key's."""

    metavar: str = "VALUE"
    help: str = ""


def section_in(annotation: Any) -> type[BaseModel] | None:
    """The section that a type is, or may be, or is a list of."""
    if arguments := get_args(annotation):
        return next(filter(None, map(section_in, arguments)), None)
    is_section = isinstance(annotation, type) and issubclass(annotation, BaseModel)
    return annotation if is_section else None


def spelt(value: Any) -> str:
    """A value as a file would spell it, to six digits."""
    if isinstance(value, tuple):
        return f"[{', '.join(map(spelt, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return re.sub(r"e\+?(-?)0?", r"e\1", f"{value:g}")
    return "not set" if value is None else str(value)


@cache
def _descriptions(section: type) -> dict[str, str]:
    """The docstrings under a class's own fields.

    pydantic's ``use_attribute_docstrings`` would read them at import, which costs each job 30 ms.
    """
    definition: Any = ast.parse(textwrap.dedent(inspect.getsource(section))).body[0]
    found = {}
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                found[name] = " ".join(text.split())
    return found


@dataclass(frozen=True)
class Key:
    """One key. ``path`` leads to it from the top, and the class ``owner`` declares it."""

    path: tuple[str, ...]
    field: FieldInfo
    owner: type

    @property
    def name(self) -> str:
        """Its dotted name."""
        return ".".join(self.path)

    @property
    def description(self) -> str:
        return _descriptions(self.owner).get(self.path[-1], "")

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

    @property
    def item(self) -> "Key":
        """The key as if it held one item of its list, or itself if it is no list."""
        for kind in (self.field.annotation, *get_args(self.field.annotation)):
            if get_origin(kind) is tuple:
                return replace(self, field=FieldInfo.from_annotation(get_args(kind)[0]))
        return self

    @property
    def unit(self) -> str:
        """The unit of a plain number, or '' if it has none."""
        return (self.item.mark(Unit) or Unit()).name

    @property
    def choices(self) -> list[Any]:
        """The values that it takes, if it takes only a few."""
        if table := self.mark(Choices):
            return [*table.names, *table.other_names]
        kinds = (self.field.annotation, *get_args(self.field.annotation))
        return [value for kind in kinds if get_origin(kind) is Literal for value in get_args(kind)]

    def mark(self, kind: type[Mark]) -> Mark | None:
        """Its mark of this class, if it has one."""
        return next((mark for mark in self.field.metadata if isinstance(mark, kind)), None)

    def limits(self, names: Collection[str] = ("ge", "gt", "le", "lt")) -> dict[str, Any]:
        """Those of pydantic's constraints that it has, by name."""
        marks = self.field.metadata
        found = ((name, getattr(mark, name, None)) for mark in marks for name in names)
        return {name: value for name, value in found if value is not None}


def own_keys(section: type[BaseModel], path: tuple[str, ...] = ()) -> list[Key]:
    """A section's keys, without those inside them. The inherited ones come last."""
    owners: dict[str, type] = {}
    for base in section.__mro__:
        for name in inspect.get_annotations(base):
            owners.setdefault(name, base)
    fields = section.model_fields
    return [Key((*path, name), fields[name], owners[name]) for name in owners if name in fields]


def keys(section: type[BaseModel], path: tuple[str, ...] = ()) -> Iterator[Key]:
    """Every key of a section. Each inner section is followed by the keys inside it."""
    for key in own_keys(section, path):
        yield key
        if inner := section_in(key.field.annotation):
            yield from keys(inner, key.path)


def keys_as_help(section: type[BaseModel]) -> str:
    """The ``Attributes:`` of a section's docstring, with every dotted key."""
    lines = ["Attributes:"]
    for key in keys(section):
        has_default = key.default not in ("required", "not set")
        facts = [f"default {key.default}" if has_default else key.default]
        if key.unit:
            facts.append(f"in {key.unit}")
        if key.choices:
            facts.append(f"one of {', '.join(map(str, key.choices))}")
        heading = key.name if key.is_heading else f"{key.name} ({'; '.join(facts)})"
        lines.append(f"    {heading}:")
        for line in textwrap.wrap(key.description, HELP_WIDTH - 8, break_on_hyphens=False):
            lines.append(f"        {line}")
    return "\n".join(lines)
