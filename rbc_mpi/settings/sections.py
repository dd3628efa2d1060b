'''Sections of settings: their keys, and validation that ends in a readable message.

A key is a field of a section, with marks in its ``Annotated`` and its description right under it::

    spacing: Annotated[float, Field(ge=1e-3), Unit("µm")] = 0.112
    """The distance between neighbouring anchors."""

Flags, ``help``, the manual's tables and the schemas' descriptions are all made from :func:`keys`.
'''

import ast
import difflib
import inspect
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic.fields import FieldInfo

from ..errors import InputError
from .reader import Document, KeyPath
from .values import ROOM_TEMPERATURE, TEMPERATURE, Choices, LaidOver, Listed, Unit, to_number

HELP_WIDTH = 80  # of a key's description
MOST_MISTAKES = 10  # that one refusal lists
_FOLDER = ContextVar("folder", default=Path())  # of the file that is being validated

Mark = TypeVar("Mark")
Model = TypeVar("Model", bound=BaseModel)


def _without_nulls(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {key: _without_nulls(inner) for key, inner in value.items() if inner is not None}


class Section(BaseModel):
    """A group of settings: immutable, and with no keys but its own."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="wrap")  # which comes before any validator of a subclass
    @classmethod
    def _null_clears(cls, data: Any, build: Callable[[Any], Any]) -> Any:
        """A key that is null counts as left out, but a list of values that is null is empty."""
        if not isinstance(data, dict):
            return build({} if data is None else data)
        data = dict(data)
        for key in data.keys() & cls.model_fields.keys():
            field = cls.model_fields[key]
            is_list = Listed in field.metadata and isinstance(field.default, tuple)
            if data[key] is None and not is_list:
                del data[key]
            elif get_origin(field.annotation) is dict and LaidOver not in field.metadata:
                data[key] = _without_nulls(data[key])
        return build(data)


# What a section's own checks use.


class SettingError(InputError):
    """A value that is wrong in the light of other values. ``key`` is dotted."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key}: {cause}")
        self.key, self.cause = key, cause

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return SettingError, (self.key, self.cause)  # so that it can pass between ranks


def how_to_clear(*names: str, empty: str = "null") -> str:
    """The end of a message about keys that may come from settings underneath the user's own."""
    which = "it" if len(names) == 1 else "one"
    ways = " or ".join(f"'{name}: {empty}'" for name in names)
    return f"If {which} is inherited from other settings, clear it with {ways}"


def rising(times: Sequence[float], key: str) -> None:
    """Refuse times in s that are out of order. ``key`` has a ``{}`` for the place in the list."""
    for index, (earlier, later) in enumerate(pairwise(times), 1):
        if later <= earlier:
            cause = f"the times must be in rising order, but {later:g} s follows {earlier:g} s"
            raise SettingError(key.format(index), cause)


def named_file(name: str) -> Path:
    """A file that a setting names: beside the file of settings, or else in the working folder."""
    beside = _FOLDER.get() / name
    return beside if beside.exists() else Path(name)


# The declarations, read back.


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
        section = section_in(self.field.annotation)
        return section is not None and section is self.field.default_factory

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


class WithKeysInHelp(type(BaseModel)):  # type: ignore[misc]
    """A metaclass that adds every dotted key to a section's docstring, when that is read."""

    @property
    def __doc__(cls: Any) -> str:  # type: ignore[override]
        lines = [inspect.cleandoc(vars(cls)["__doc__"] or ""), "", "Attributes:"]
        for key in keys(cls):
            has_default = key.default not in ("required", "not set")
            facts = [f"default {key.default}" if has_default else key.default]
            if key.unit:
                facts.append(f"in {key.unit}")
            if key.choices:
                facts.append(f"one of {', '.join(map(str, key.choices))}")
            heading = key.name if key.is_heading else f"{key.name} ({'; '.join(facts)})"
            lines.append(f"    {heading}:")
            for line in textwrap.wrap(key.description, HELP_WIDTH, break_on_hyphens=False):
                lines.append(f"        {line}")
        return "\n".join(lines)


# Validation.


def _suggestion(model: type[BaseModel], path: KeyPath) -> str:
    *section, name = (part for part in path if isinstance(part, str))
    name, known = name.lower(), [key.path for key in keys(model)]
    siblings = {one[-1].lower(): one[-1] for one in known if list(one[:-1]) == section}
    elsewhere = [one for one in known if name in (one[-1], ".".join(one))]
    if elsewhere and name not in siblings:
        *home, last = elsewhere[0]
        return f"'{last}' belongs " + (f"under '{'.'.join(home)}'" if home else "at the top level")
    if close := difflib.get_close_matches(name, siblings, n=1):
        return f"did you mean '{siblings[close[0]]}'?"
    return "the keys here are " + ", ".join(siblings.values())


def _cause(model: type[BaseModel], problem: Any) -> tuple[KeyPath, str]:
    """The key of one of pydantic's problems, and the problem in our words."""
    key, kind, given = problem["loc"], problem["type"], problem["input"]
    context = problem.get("ctx", {})
    error = context.get("error")
    items = "characters" if isinstance(given, str) else "entries"
    if isinstance(error, SettingError):
        return (*key, *error.key.split(".")), error.cause
    if error is not None:
        return key, str(error)
    if kind == "extra_forbidden":
        return key, f"unknown key; {_suggestion(model, key)}"
    if kind == "missing":
        return key, "is required"
    if kind in ("model_type", "dict_type"):
        return key, "expected a section of 'key: value' lines"
    if kind.endswith("too_long"):
        return key, f"has too many {items}: {len(given)}, and the limit is {context['max_length']}"
    if kind.endswith("too_short"):
        least = context["min_length"]
        if len(given) >= least:  # it is called short only because its items were refused
            return key, ""
        return key, f"has too few {items}: {len(given)}, and it needs at least {least}"
    if kind == "string_pattern_mismatch":
        return key, f"is empty or too long, or has a forbidden character: {given!r:.40}"
    cause = problem["msg"].replace("Input should", "must").replace("valid tuple", "list")
    return key, f"{cause}, not {given!r:.40}"


def _message(document: Document, key: KeyPath, cause: str) -> str:
    return ": ".join(filter(None, [document.place(key), ".".join(map(str, key))[:100], cause]))


def validate(model: type[Model], document: Document) -> Model:
    """Build a model, or raise :class:`InputError` with a line for each mistake."""
    context = copy_context()  # in which validators know the document's temperature and folder
    kelvin = 0.0
    with suppress(ValueError):  # validation reports it
        kelvin = to_number(document.data.get("temperature", ROOM_TEMPERATURE), "K")
    context.run(TEMPERATURE.set, kelvin if kelvin > 0 else ROOM_TEMPERATURE)
    context.run(_FOLDER.set, Path(document.name).parent)
    try:
        return context.run(model.model_validate, document.data)
    except ValidationError as error:
        causes = [_cause(model, problem) for problem in error.errors()[:MOST_MISTAKES]]
        lines = [_message(document, key, cause) for key, cause in causes if cause]
        raise InputError("\n".join(lines)) from None


@contextmanager
def located(document: Document) -> Iterator[None]:
    """Add the file and line to a :class:`SettingError` raised after validation."""
    try:
        yield
    except SettingError as error:
        raise InputError(_message(document, tuple(error.key.split(".")), error.cause)) from None
