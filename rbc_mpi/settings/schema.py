"""The kinds of setting, and validation that ends in a readable message."""

import difflib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from ..errors import InputError
from .reader import Document, Key
from .units import ROOM_TEMPERATURE, to_number

_temperature = ContextVar("temperature", default=ROOM_TEMPERATURE)
_folder = ContextVar("folder", default=Path())
Text = Annotated[str | None, Field(max_length=200, pattern=r"^[^\x00-\x1f\x7f-\x9f\u2028\u2029]*$")]


class SettingError(InputError):
    """A value that is wrong in the light of other values. ``key`` is dotted."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key}: {cause}")
        self.key, self.cause = key, cause

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return SettingError, (self.key, self.cause)  # so that it can pass between ranks


def how_to_clear(*keys: str, empty: str = "null") -> str:
    """The end of a message about keys that may come from settings underneath the user's own."""
    which = "it" if len(keys) == 1 else "one"
    ways = " or ".join(f"'{key}: {empty}'" for key in keys)
    return f"If {which} is inherited from other settings, clear it with {ways}"


class LaidOver:
    """Marks a mapping that is laid over other settings later, and so must keep its nulls."""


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


class Unit:
    """Marks a float setting: ``Annotated[float, Unit("µm")]`` also takes '112 nm'."""

    def __init__(self, name: str = "") -> None:
        self.name = name

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        optional = type(None) in get_args(source)

        def parse(value: object) -> float | None:
            if optional and (value is None or str(value).lower() == "auto"):
                return None
            return to_number(value, self.name, _temperature.get())

        return BeforeValidator(parse).__get_pydantic_core_schema__(source, handler)


def _whole(value: object) -> int | None:
    if value is None or str(value).lower() == "auto":
        return None
    if type(value) is int or (isinstance(value, str) and value.isdecimal() and len(value) < 40):
        return int(value)
    number = to_number(value, "")
    if not number.is_integer():
        raise ValueError(f"expected a whole number, not {value}")
    return int(number)


Whole = BeforeValidator(_whole)
Listed = BeforeValidator(
    lambda value: value if isinstance(value, list | tuple) else [] if value is None else [value]
)
# For an optional list: one value is a list of one, and an empty list is none.
or_none = BeforeValidator(
    lambda value: (value or None) if isinstance(value, list | tuple | None) else [value]
)


def rising(times: Sequence[float], key: str) -> None:
    """Refuse times in s that are out of order. ``key`` has a ``{}`` for the place in the list."""
    for index, (earlier, later) in enumerate(pairwise(times), 1):
        if later <= earlier:
            cause = f"the times must be in rising order, but {later:g} s follows {earlier:g} s"
            raise SettingError(key.format(index), cause)


def choice(**aliases: str) -> BeforeValidator:
    """A word in any letter case, or another name for it."""

    def parse(value: object) -> object:
        word = value.strip().lower() if isinstance(value, str) else None
        return aliases.get(word, word) if word else value

    return BeforeValidator(parse)


def named_file(name: str) -> Path:
    """A file that a setting names: beside the file of settings, or else in the working folder."""
    beside = _folder.get() / name
    return beside if beside.exists() else Path(name)


def section_in(annotation: Any) -> type[BaseModel] | None:
    """The section that a type is, or may be, or is a list of."""
    if arguments := get_args(annotation):
        return next(filter(None, map(section_in, arguments)), None)
    is_section = isinstance(annotation, type) and issubclass(annotation, BaseModel)
    return annotation if is_section else None


def known_keys(model: type[BaseModel]) -> Iterator[tuple[str, ...]]:
    """Every key of a model and of the sections inside it."""
    for name, field in model.model_fields.items():
        yield (name,)
        if section := section_in(field.annotation):
            yield from ((name, *key) for key in known_keys(section))


def _suggestion(model: type[BaseModel], key: Key) -> str:
    *section, name = (part for part in key if isinstance(part, str))
    keys = list(known_keys(model))
    siblings = {k[-1].lower(): k[-1] for k in keys if list(k[:-1]) == section}
    elsewhere = [k for k in keys if name.lower() in (k[-1], ".".join(k))]
    if elsewhere and name.lower() not in siblings:
        *home, last = elsewhere[0]
        return f"'{last}' belongs " + (f"under '{'.'.join(home)}'" if home else "at the top level")
    if close := difflib.get_close_matches(name.lower(), siblings, n=1):
        return f"did you mean '{siblings[close[0]]}'?"
    return "the keys here are " + ", ".join(siblings.values())


def _wrong_length(given: Any, limits: dict[str, Any]) -> str:
    count, what = len(given), "characters" if isinstance(given, str) else "entries"
    if "max_length" in limits:
        return f"has too many {what}: {count}, and the limit is {limits['max_length']}"
    return f"has too few {what}: {count}, and it needs at least {limits['min_length']}"


def _cause(model: type[BaseModel], problem: Any) -> tuple[Key, str]:
    key, error = problem["loc"], problem.get("ctx", {}).get("error")
    if isinstance(error, SettingError):
        return (*key, *error.key.split(".")), error.cause
    if error is not None:
        return key, str(error)
    if problem["type"] == "extra_forbidden":
        return key, f"unknown key; {_suggestion(model, key)}"
    if problem["type"] == "missing":
        return key, "is required"
    if problem["type"] in ("model_type", "dict_type"):
        return key, "expected a section of 'key: value' lines"
    if problem["type"].endswith(("too_long", "too_short")):
        return key, _wrong_length(problem["input"], problem["ctx"])
    if problem["type"] == "string_pattern_mismatch":
        return key, f"is empty or too long, or has a forbidden character: {problem['input']!r:.40}"
    cause = problem["msg"].replace("Input should", "must").replace("valid tuple", "list")
    return key, f"{cause}, not {problem['input']!r:.40}"


def _is_echo(problem: Any) -> bool:
    """Whether a list is called too short only because its items were refused."""
    return problem["type"] == "too_short" and len(problem["input"]) >= problem["ctx"]["min_length"]


def _message(document: Document, key: Key, cause: str) -> str:
    return ": ".join(filter(None, [document.place(key), ".".join(map(str, key))[:100], cause]))


Model = TypeVar("Model", bound=BaseModel)


def validate(model: type[Model], document: Document) -> Model:
    """Build a model, or raise :class:`InputError` with a line for each mistake."""
    context = copy_context()  # in which validators know the document's temperature and folder
    kelvin = 0.0
    with suppress(ValueError):  # validation reports it
        kelvin = to_number(document.data.get("temperature", ROOM_TEMPERATURE), "K")
    context.run(_temperature.set, kelvin if kelvin > 0 else ROOM_TEMPERATURE)
    context.run(_folder.set, Path(document.name).parent)
    try:
        return context.run(model.model_validate, document.data)
    except ValidationError as error:
        problems = [problem for problem in error.errors() if not _is_echo(problem)]
        lines = [_message(document, *_cause(model, problem)) for problem in problems[:10]]
        raise InputError("\n".join(lines)) from None


@contextmanager
def located(document: Document) -> Iterator[None]:
    """Add the file and line to a :class:`SettingError` raised after validation."""
    try:
        yield
    except SettingError as error:
        raise InputError(_message(document, tuple(error.key.split(".")), error.cause)) from None
