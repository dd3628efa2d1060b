"""Flags that are made from a class of settings, and what the commands that have them share."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from ..errors import InputError, WhichCellError
from .case_commands import FILE

# What the help shows after a flag, if that is not VALUE.
METAVARS = {
    "TEXT": ["label"],
    "LOW-HIGH": ["modes", "exclude", "band", "frame_range"],
    "STEPS": ["posterior"],
    "N": ["seed", "channel", "series"],
    "N|all": ["plane"],
    "ring|filled|halo": ["look"],
    "M": ["averages"],
    "SHAPE": ["filter"],
    "NAME": ["convention", "sheet", "array", "cell"],
    "FILE": ["curves", "viscosity_table"],
    "COLUMN": ["x", "y", "error"],
    "UNIT": ["x_unit", "y_unit"],
    "NAME=VALUE": ["fix"],
    "COLUMN=VALUE": ["curve"],
    "fit|VALUE": ["noise", "blur", "low_pass"],
    "sphere|plane": ["geometry"],
    "one|two": ["sides"],
    "slow|fast|fit|TIME": ["kinetics"],
    "ours|paper": ["theory"],
    "frames-first|angles-first": ["axes"],
    "point|comma": ["decimal"],
}
# These settings are mappings, and their flags take one pair at a time.
PAIRS_HELP = {
    "fix": "Hold a parameter at a value instead of fitting it, as in 'viscosity=6 mPa s'. A plain "
    "number is in kT, µm, s and mM. You can fix several.",
    "curve": "Use only those rows of the curves that have this value in this column, as in "
    "'lattice=square'. You can name several columns.",
}


def _pairs(_: object, flag: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    if wrong := [pair for pair in pairs if "=" not in pair]:
        raise InputError(f"{flag.name}: '{wrong[0]}' is not of the form NAME=VALUE")
    return {name.strip(): value for name, _, value in (pair.partition("=") for pair in pairs)}


def _flag(name: str, text: str, is_switch: bool) -> click.Option:
    """The flag of one setting. It passes its text on, for the setting to read and check."""
    form: dict[str, Any] = {"multiple": name == "exclude", "help": text.replace(" [", "  [")}
    if name in PAIRS_HELP:
        form = {"multiple": True, "callback": _pairs, "help": PAIRS_HELP[name]}
    shown = (metavar for metavar, names in METAVARS.items() if name in names)
    form |= {"is_flag": True} if is_switch else {"metavar": next(shown, "VALUE")}
    return click.Option([f"--{name.replace('_', '-')}"], **form)


def with_flags_of(module: str, name: str) -> type[click.Command]:
    """The class of a command with a flag for each optional setting of a class in our package."""

    class WithFlags(click.Command):
        """It loads the settings only when it is used, since every command would pay for that."""

        def __init__(self, *arguments: Any, **keywords: Any) -> None:
            super().__init__(*arguments, **keywords)
            self._own_params = vars(self).pop("params")  # or it would hide the property

        @cached_property
        def params(self) -> list[click.Parameter]:  # type: ignore[override]
            from ..settings.keys import keys

            settings = keys(getattr(import_module(f"rbc_mpi.{module}"), name))
            optional = (key for key in settings if not key.field.is_required())
            flags = (_flag(k.name, k.description, k.field.annotation is bool) for k in optional)
            return [*self._own_params, *flags]

    return WithFlags


def _picture(_: object, __: object, path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: a plot's name must end in .png, .pdf or .svg")
    return path


plot_option = partial(click.option, "--plot", type=FILE, metavar="FILE", callback=_picture)


@contextmanager
def cells_numbered_in(picture: Path | None) -> Iterator[None]:
    """If images show several cells, draw them with their numbers, or say how to."""
    try:
        yield
    except WhichCellError as error:
        if picture:
            error.plot(picture)
        shown = f"{picture} shows them" if picture else "--plot FILE would show them"
        raise InputError(f"{error}. {shown}") from None
