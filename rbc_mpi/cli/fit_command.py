"""The fit command."""

import json
from pathlib import Path
from typing import Any

import click

from ..errors import InputError
from ..fitting.kind import KINDS
from .case_commands import FILE, warn


def _pairs(_: object, __: object, pairs: tuple[str, ...]) -> dict[str, str]:
    if wrong := [pair for pair in pairs if "=" not in pair]:
        raise click.BadParameter(f"'{wrong[0]}' is not of the form NAME=VALUE")
    return {name.strip(): value for name, _, value in (pair.partition("=") for pair in pairs)}


@click.command()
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
@click.option("--label", help="Give the plot this title.")
@click.option(
    "--temperature",
    metavar="VALUE",
    help="Convert between kT and SI units at this temperature, in K or as in '23 "
    "degC'.  [default: 300]",
)
@click.option(
    "--fix",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_pairs,
    help="Hold a parameter at a value instead of fitting it, as in 'viscosity=6 mPa s'. A plain "
    "number is in kT, µm, s and mM. You can fix several.",
)
@click.option(
    "--min",
    metavar="VALUE",
    help="Fit only the data from this x upwards. It is in 1/µm for a spectrum or a contour, in Hz "
    "for a psd, a movie or a trace, and in mM for atp.",
)
@click.option(
    "--max",
    metavar="VALUE",
    help="Fit only the data up to this x. It is in 1/µm for a spectrum or a contour, in Hz for a "
    "psd, a movie or a trace, and in mM for atp.",
)
@click.option(
    "--modes",
    metavar="LOW-HIGH",
    help="Fit only this range of mode numbers of a movie or a contour, as in '6-20'.",
)
@click.option(
    "--exclude",
    multiple=True,
    metavar="LOW-HIGH",
    help="Leave out this band of x, as in '45-55' for the hum of the mains. It is in Hz for a "
    "psd, a movie or a trace, in mode numbers for a contour, in 1/µm for a spectrum, and in "
    "mM for atp. You can leave out several.",
)
@click.option(
    "--posterior",
    metavar="STEPS",
    help="Also sample the parameters' posterior distribution, for this many steps. It needs at "
    "least 100, and 3000 is a good start.",
)
@click.option(
    "--seed",
    metavar="N",
    help="Seed the random numbers that sample the posterior with this.  [default: 1]",
)
@click.option(
    "--geometry",
    metavar="sphere|plane",
    help="Model the membrane as a sphere or as a plane. The default is a sphere for a movie or a "
    "trace, and a plane for a contour or a psd.",
)
@click.option(
    "--radius",
    metavar="VALUE",
    help="The cell has this radius, in µm. Without it, a movie uses its own mean radius.",
)
@click.option(
    "--area",
    metavar="VALUE",
    help="The patch of membrane has this area, in µm². It applies to a spectrum, a psd or a trace.",
)
@click.option(
    "--outside-viscosity",
    metavar="VALUE",
    help="The fluid outside the cell has this viscosity, in kT s/µm³ or as in '0.73 mPa s'.",
)
@click.option(
    "--frame-rate",
    metavar="VALUE",
    help="A movie, a trace or a psd was recorded at this many frames or samples a second.",
)
@click.option(
    "--exposure",
    metavar="VALUE",
    help="Each frame is an average over this time, in s or as in '0.8 ms'. A movie or a trace "
    "needs it, even if it is 0.",
)
@click.option(
    "--pixel-size",
    metavar="VALUE",
    help="One pixel has this size, in µm. Give it if a movie or a trace is in pixels.",
)
@click.option(
    "--noise",
    metavar="fit|VALUE",
    help="Give the instrument's noise, or 'fit' to fit it. For a table it is a floor in the unit "
    "of y, and there is none by default. For a movie or a trace it is the rms error of one "
    "position in µm, and is fitted by default.",
)
@click.option(
    "--blur",
    metavar="fit|VALUE",
    help="The contours of a movie are smoothed by a Gaussian of this standard deviation, in µm. "
    "By default it is fitted if the data call for it, and 0 leaves it out.",
)
@click.option(
    "--low-pass",
    metavar="fit|VALUE",
    help="The signal of a trace, a psd or a movie has passed a low-pass filter, which halves the "
    "power at this frequency, in Hz. Say 'fit' to fit that.",
)
@click.option(
    "--filter",
    metavar="SHAPE",
    help="That filter is the analogue rc, butterworth-2 or butterworth-4, or an exponential "
    "smoothing of the samples. By default it is the one that fits best.",
)
@click.option(
    "--averages",
    metavar="M",
    help="Each row of the table is a mean of this many independent powers, which sets its error.",
)
@click.option(
    "--convention",
    metavar="NAME",
    help="Say how a contour's table defines the power of a mode: complex, relative, cubic, cosine "
    "or relative-cosine. Its unit tells the first three apart.",
)
@click.option("--confinement", is_flag=True, help="Also fit a spectrum's confinement γ, in kT/µm⁴.")
@click.option(
    "--sides",
    metavar="one|two",
    help="Say whether a psd is one-sided or two-sided.  [default: one]",
)
@click.option(
    "--bare-tension",
    metavar="VALUE",
    help="Take this tension, in kT/µm², off the fitted one before asking which net would give the "
    "rest.  [default: 0]",
)
@click.option(
    "--curves",
    metavar="FILE",
    help="Take σ(p) from this tension.csv of a study, in place of the theory.",
)
@click.option(
    "--curve",
    multiple=True,
    metavar="COLUMN=VALUE",
    callback=_pairs,
    help="Use only those rows of the curves that have this value in this column, as in "
    "'lattice=square'. You can name several columns.",
)
@click.option(
    "--kinetics",
    metavar="slow|fast|fit|TIME",
    help="Say how fast the links switch in an atp fit: slow, fast, a switching time τ_cd in s, or "
    "'fit' to fit that time.  [default: slow]",
)
@click.option(
    "--theory",
    metavar="ours|paper",
    help="Use this package's formulas in an atp fit, or the paper's.  [default: ours]",
)
@click.option(
    "--band",
    metavar="LOW-HIGH",
    help="The heights of an atp fit were measured in this band of frequencies, in Hz.",
)
@click.option(
    "--spot",
    metavar="VALUE",
    help="The heights of an atp fit are averages over a disc of this area, in µm².",
)
@click.option(
    "--viscosity-table",
    metavar="FILE",
    help="Fit this table of the rms height against the viscosity together with the atp series.",
)
@click.option(
    "--viscosity-atp",
    metavar="VALUE",
    help="The table of viscosities was measured at this ATP concentration, in mM.  [default: 1.2]",
)
@click.option(
    "--x",
    metavar="COLUMN",
    help="Read x from this column, given by its name or by its number from 1. A recording's x is "
    "its time or its frame number, and 'none' takes its rows as consecutive frames.",
)
@click.option(
    "--y",
    metavar="COLUMN",
    help="Read y from this column, given by its name or by its number from 1. For a movie with a "
    "row for each frame, give the range of columns that are its radii, as in '2-65'.",
)
@click.option(
    "--error",
    metavar="COLUMN",
    help="Read the standard errors of y from this column, or say 'none' to use no errors.",
)
@click.option(
    "--x-unit",
    metavar="UNIT",
    help="Give the unit of x, if the file has none. Say 'mode' for mode numbers.",
)
@click.option(
    "--y-unit",
    metavar="UNIT",
    help="Give the unit of y, or of a recording's lengths, if the file has none. Say 'relative' "
    "for a number without a unit.",
)
@click.option("--sheet", metavar="NAME", help="Read this worksheet of an xlsx file.")
@click.option(
    "--array",
    metavar="NAME",
    help="Read this array or group of an npz, HDF5, netCDF or MATLAB file.",
)
@click.option(
    "--cell", metavar="NAME", help="Fit this cell of a recording whose column 'cell' names several."
)
@click.option(
    "--axes",
    metavar="frames-first|angles-first",
    help="Say whether a movie's array has a row for each frame or for each angle, if its motion "
    "leaves that open.",
)
@click.option(
    "--decimal",
    metavar="point|comma",
    help="Say whether decimals are written with a point or a comma, if the file's numbers leave "
    "that open.",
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
