"""The fit command. Most of its flags, and their help, come from ``fitting/options.py``."""

import json
from pathlib import Path
from typing import Any

import click

from ..fitting.kind import KINDS
from .case_commands import switch, warn
from .flags import cells_numbered_in, plot_option, with_flags_of


@click.command(cls=with_flags_of("fitting.options", "Options"))
@click.argument("kind", type=click.Choice(KINDS, False))
@click.argument("table", metavar="FILE")
@switch("--json", "as_json", help="Print the result as one JSON object, in place of the text.")
@plot_option(help="Draw the fit and its checks to this PNG, PDF or SVG file.")
def fit(kind: str, table: str, as_json: bool, plot: Path | None, **options: Any) -> None:
    """Fit a recording, a table or a stored result.

    The file is CSV, TSV, text, xlsx, npy, npz, HDF5, netCDF or MATLAB. A spectrum, a contour or a
    psd may also be a result of 'rbc-mpi run', and a movie may be images, which are tracked first.
    A plain number is in kT, µm and s, and any value may carry a unit.
    """
    from ..fitting.description import described
    from ..fitting.fit import fit as fit_file

    given = {key: value for key, value in options.items() if value is not None}
    with cells_numbered_in(plot):
        result = fit_file(kind, table, **given)
    summary = result.summary()
    rows = list(described(summary))
    width = max(11, *(len(name) for name, _ in rows))
    text = "\n".join(f"{name:<{width}} {value}" for name, value in rows)
    click.echo(json.dumps(summary, indent=2) if as_json else text)
    warn(result.warnings)
    if plot:
        result.plot(plot)
