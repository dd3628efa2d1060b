"""A section of settings, and validation that ends in a readable message."""

import difflib
import inspect
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, TypeVar, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from ..errors import InputError
from .keys import TEMPERATURE, LaidOver, Listed, keys, keys_as_help
from .reader import Document, KeyPath
from .units import ROOM_TEMPERATURE, to_number

_FOLDER = ContextVar("folder", default=Path())  # of the file that is being validated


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


def _without_nulls(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {key: _without_nulls(inner) for key, inner in value.items() if inner is not None}


class WithKeysInHelp(type(BaseModel)):  # type: ignore[misc]
    """A metaclass that adds a section's keys to its docstring, at the time when that is read."""

    @property
    def __doc__(cls: Any) -> str:  # type: ignore[override]
        return f"{inspect.cleandoc(vars(cls)['__doc__'] or '')}\n\n{keys_as_help(cls)}"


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


def rising(times: Sequence[float], key: str) -> None:
    """Refuse times in s that are out of order. ``key`` has a ``{}`` for the place in the list."""
    for index, (earlier, later) in enumerate(pairwise(times), 1):
        if later <= earlier:
            cause = f"the times must be in rising order, but {later:g} s follows {earlier:g} s"
            raise SettingError(key.format(index), cause)


def one_of(names: Collection[str], given: object) -> str:
    """A name in a table that users may add to, given in any letter case. Raises ValueError."""
    word = str(given).strip().lower()
    if word not in names:
        raise ValueError(f"must be {' or '.join(map(repr, names))}, not {given!r:.40}")
    return word


def named_file(name: str) -> Path:
    """A file that a setting names: beside the file of settings, or else in the working folder."""
    beside = _FOLDER.get() / name
    return beside if beside.exists() else Path(name)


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
    error, items = context.get("error"), "characters" if isinstance(given, str) else "entries"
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


Model = TypeVar("Model", bound=BaseModel)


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
        causes = (_cause(model, problem) for problem in error.errors())
        lines = (_message(document, key, cause) for key, cause in causes if cause)
        raise InputError("\n".join(islice(lines, 10))) from None


@contextmanager
def located(document: Document) -> Iterator[None]:
    """Add the file and line to a :class:`SettingError` raised after validation."""
    try:
        yield
    except SettingError as error:
        raise InputError(_message(document, tuple(error.key.split(".")), error.cause)) from None
