"""The fit command. Most of its flags, and their help, come from ``fitting/options.py``."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

import click

from ..errors import InputError
from ..fitting.kind import KINDS
from .case_commands import FILE, warn

# What the help shows after a flag, if that is not VALUE.
METAVARS = {
    "TEXT": ["label"],
    "LOW-HIGH": ["modes", "exclude", "band"],
    "STEPS": ["posterior"],
    "N": ["seed"],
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


class _WithFitFlags(click.Command):
    """A command with a flag for each setting of a fit. Other commands never load those."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._own_params = vars(self).pop("params")  # or it would hide the property

    @cached_property
    def params(self) -> list[click.Parameter]:  # type: ignore[override]
        from ..config.keys import keys
        from ..fitting.options import Options

        optional = (key for key in keys(Options) if not key.field.is_required())
        flags = (_flag(key.name, key.description, key.field.annotation is bool) for key in optional)
        return [*self._own_params, *flags]


@click.command(cls=_WithFitFlags)
@click.argument("kind", type=click.Choice(KINDS, False))
@click.argument("table", metavar="FILE")
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    help="Print the result as one JSON object, in place of the text.",
)
@click.option(
    "--plot",
    type=FILE,
    metavar="FILE",
    help="Draw the fit and its checks to this PNG, PDF or SVG file.",
)
def fit(kind: str, table: str, as_json: bool, plot: Path | None, **options: Any) -> None:
    """Fit a recording, a table or a stored result.

    The file is CSV, TSV, text, xlsx, npy, npz, HDF5, netCDF or MATLAB. A spectrum, a contour or a
    psd may also be a result of 'rbc-mpi run'. A plain number is in kT, µm and s, and any value may
    carry a unit.
    """
    from ..fitting.description import described
    from ..fitting.fit import fit as fit_file

    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{plot}: a plot's name must end in .png, .pdf or .svg")
    given = {key: value for key, value in options.items() if value is not None}
    result = fit_file(kind, table, **given)
    summary = result.summary()
    rows = list(described(summary))
    width = max(11, *(len(name) for name, _ in rows))
    text = "\n".join(f"{name:<{width}} {value}" for name, value in rows)
    click.echo(json.dumps(summary, indent=2) if as_json else text)
    warn(result.warnings)
    if plot:
        result.plot(plot)
