"""What the commands share: common flags, and flags that are made from a section of settings."""

from collections.abc import Callable, Collection
from functools import cache, partial
from pathlib import Path
from typing import Any, get_origin

import click

from ..errors import InputError

PICTURES = (".png", ".pdf", ".svg")
FILE = click.Path(path_type=Path, readable=False)
CASE = click.argument("case_file", metavar="CASE.yaml", type=FILE)
RESULT = click.argument("path", metavar="OUT.h5", type=FILE)
switch = partial(click.option, is_flag=True)
output_option = partial(click.option, "-o", "--output", required=True, type=FILE)


def warn(messages: list[str]) -> None:
    for warning in messages:
        click.echo(f"warning: {warning}", err=True)


def print_rows(rows: Collection[tuple[str, str]]) -> None:
    """Print names and their texts in two columns."""
    width = max(11, *(len(name) for name, _ in rows))
    click.echo("\n".join(f"{name:<{width}} {text}" for name, text in rows))


def _pairs(_: object, flag: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    found = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"{flag.name}: '{pair}' is not of the form NAME=VALUE")
        found[name.strip()] = value
    return found


def flags_of(section: Any) -> list[click.Parameter]:
    """A flag for each optional key. It passes its text on, for the section to read and check."""
    from ..settings.keys import Flag, own_keys

    flags: list[click.Parameter] = []
    for key in own_keys(section):
        if key.field.is_required():
            continue
        flag, kind = key.mark(Flag) or Flag(), key.field.annotation
        form: dict[str, Any] = {"is_flag": True} if kind is bool else {"metavar": flag.metavar}
        if get_origin(kind) is dict:
            form |= {"multiple": True, "callback": _pairs}
        elif get_origin(kind) is tuple:
            form |= {"multiple": True}
        text = (flag.help or key.description).replace(" [", "  [")
        flags.append(click.Option([f"--{key.name.replace('_', '-')}"], help=text, **form))
    return flags


class LazyCommand(click.Command):
    """A command that also has the parameters which ``more()`` returns.

    That is called only when the command is used, or every command would pay for its imports.
    """

    def __init__(self, *arguments: Any, more: Callable[[], list], **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._more = cache(more)

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        *own, help_flag = super().get_params(ctx)
        return [*own, *self._more(), help_flag]
