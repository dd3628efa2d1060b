"""Commands for measurements: track and fit. Most of their flags are made from their settings."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import click

from ..errors import InputError, WhichCellError
from .flags import FILE, PICTURES, LazyCommand, flags_of, output_option, print_rows, switch, warn


def _picture(_: object, __: object, path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in PICTURES:
        raise InputError(f"{path}: a plot's name must end in .png, .pdf or .svg")
    return path


plot_option = partial(click.option, "--plot", type=FILE, metavar="FILE", callback=_picture)


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


@contextmanager
def _cells_numbered_in(picture: Path | None) -> Iterator[None]:
    """If images show several cells, draw them with their numbers, or say how to."""
    try:
        yield
    except WhichCellError as error:
        if picture:
            error.plot(picture)
        shown = f"{picture} shows them" if picture else "--plot FILE would show them"
        raise InputError(f"{error}. {shown}") from None


def _track_parameters() -> list[click.Parameter]:
    from ..imaging.settings import Tracking

    return flags_of(Tracking)


@click.command(cls=LazyCommand, more=_track_parameters)
@click.argument("images")
@output_option(metavar="OUT.npz", help="The file to store the contours in.")
@switch("--overwrite", help="Replace that file, even if it does not hold these images' contours.")
@plot_option(help="Draw the contours to this PNG, PDF or SVG file.")
def track(images: str, output: Path, overwrite: bool, plot: Path | None, **options: Any) -> None:
    """Find a cell's contour in every frame of a film, for 'rbc-mpi fit movie'.

    IMAGES is a TIFF, AVI, MP4, cine, ND2, LIF or npy file, or a folder of frames.
    """
    from ..imaging.track import holds_a_track, load_track
    from ..imaging.tracker import track as track_images

    if output.suffix != ".npz":
        raise InputError(f"{output}: the contours' file must end in .npz")
    taken = InputError(f"{output}: holds something else. Name a new file, or pass --overwrite")
    is_protected = output.exists() and not overwrite
    if is_protected and not holds_a_track(output):
        raise taken
    with _cells_numbered_in(plot or output.with_suffix(".cells.png")):
        found = track_images(images, **_given(options))
    if is_protected and load_track(output).read != found.read:
        raise taken
    found.save(output)
    (frames, angles), radius = found.radii.shape, found.radii[~found.lost].mean()
    size = f"{radius:.4g} µm" if found.pixel_size else f"{radius:.4g} pixels of unknown size"
    click.echo(f"read      {'; '.join(found.read)}")
    click.echo(f"contours  {frames - found.lost.sum()} of {angles} radii; mean radius {size}")
    warn(found.warnings)
    if plot:
        found.plot(plot)


def _fit_parameters() -> list[click.Parameter]:
    from ..fitting.settings import KINDS, Options

    kind = click.Argument(["kind"], type=click.Choice(KINDS, case_sensitive=False))
    return [kind, click.Argument(["table"], metavar="FILE"), *flags_of(Options)]


@click.command(cls=LazyCommand, more=_fit_parameters)
@switch("--json", "as_json", help="Print the result as one JSON object, in place of the text.")
@plot_option(help="Draw the fit and its checks to this PNG, PDF or SVG file.")
def fit(kind: str, table: str, as_json: bool, plot: Path | None, **options: Any) -> None:
    """Fit a recording, a table or a stored result.

    The file is CSV, TSV, text, xlsx, npy, npz, HDF5, netCDF or MATLAB. A spectrum, a contour or a
    psd may also be a result of 'rbc-mpi run', and a movie may be images, which are tracked first.
    A plain number is in kT, µm and s, and any value may carry a unit.
    """
    from ..fitting.fit import fit as fit_file
    from ..fitting.summary import described

    with _cells_numbered_in(plot):
        result = fit_file(kind, table, **_given(options))
    summary = result.summary()
    if as_json:
        click.echo(json.dumps(summary, indent=2))
    else:
        print_rows(list(described(summary)))
    warn(result.warnings)
    if plot:
        result.plot(plot)


COMMANDS = [track, fit]
