"""Commands for measurements: track and fit. Most of their flags are made from their settings."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, get_origin

import click

from ..errors import InputError, WhichCellError
from .case_commands import FILE, PICTURES, check_output, output_option, print_summary, switch, warn


def _pairs(_: object, flag: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    found = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"{flag.name}: '{pair}' is not of the form NAME=VALUE")
        found[name.strip()] = value
    return found


def _flags_of(section: Any) -> list[click.Parameter]:
    """A flag for each optional key. It passes its text on, for the section to read and check."""
    from ..settings.sections import own_keys
    from ..settings.values import Flag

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


plot_option = partial(click.option, "--plot", type=FILE, metavar="FILE")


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

    return _flags_of(Tracking)


@click.command(cls=LazyCommand, more=_track_parameters)
@click.argument("images")
@output_option(metavar="OUT.npz", help="The file to store the contours in.")
@switch("--overwrite", help="Replace that file, even if it does not hold these images' contours.")
@plot_option(help="Draw the contours to this PNG, PDF or SVG file.")
def track(images: str, output: Path, overwrite: bool, plot: Path | None, **options: Any) -> None:
    """Find a cell's contour in every frame of a film, for 'rbc-mpi fit movie'.

    IMAGES is a TIFF, AVI, MP4, cine, ND2, LIF or npy file, or a folder of frames. With '--cell
    all', cell N's contours go to OUT_N.npz.
    """
    from ..imaging.field import Field
    from ..imaging.film import open_film
    from ..imaging.settings import Tracking
    from ..imaging.track import draw_cells, holds_a_track, load_track
    from ..plots.style import drawn
    from ..settings.reader import Document
    from ..settings.sections import validate

    check_output(plot, *PICTURES)
    if output.suffix != ".npz":
        raise InputError(f"{output}: the contours' file must end in .npz")
    settings = validate(Tracking, Document(_given(options)))
    with _cells_numbered_in(plot or output.with_suffix(".cells.png")):
        field = Field(open_film(images, settings), settings)
    files = dict.fromkeys(field.cells, output)
    if settings.wants_all:
        files = {cell: output.with_stem(f"{output.stem}_{cell.number}") for cell in files}
    protected = [file for file in files.values() if file.exists() and not overwrite]
    taken = "{}: holds something else. Name a new file, or pass --overwrite"
    if foreign := [file for file in protected if not holds_a_track(file)]:
        raise InputError(taken.format(foreign[0]))

    for cell, found in field.tracks():
        if not (found or settings.wants_all):
            raise InputError(cell.problem)
        if not found:
            warn([f"{images}: cell {cell.number} is not tracked: {cell.problem}"])
            continue
        if files[cell] in protected and load_track(files[cell]).read != found.read:
            raise InputError(taken.format(files[cell]))
        found.save(files[cell])
        (frames, angles), radius = found.radii.shape, found.radii[~found.lost].mean()
        size = f"{radius:.4g} µm" if found.pixel_size else f"{radius:.4g} pixels of unknown size"
        click.echo(f"read      {'; '.join(found.read)}")
        click.echo(f"contours  {frames - found.lost.sum()} of {angles} radii; mean radius {size}")
        warn(found.warnings)
        if settings.wants_all:
            warn([f"{files[cell]}: {flaw}" for flaw in cell.flaws])
        elif plot:
            found.plot(plot)
    if plot and settings.wants_all:
        drawn(lambda: draw_cells(field.image, [cell.rough.points for cell in files]), plot)


def _fit_parameters() -> list[click.Parameter]:
    from ..fitting.settings import KINDS, Options

    kind = click.Argument(["kind"], type=click.Choice(KINDS, case_sensitive=False))
    return [kind, click.Argument(["table"], metavar="FILE"), *_flags_of(Options)]


@click.command(cls=LazyCommand, more=_fit_parameters)
@switch("--json", "as_json", help="Print the result as one JSON object, in place of the text.")
@plot_option(help="Draw the fit and its checks to this PNG, PDF or SVG file.")
def fit(kind: str, table: str, as_json: bool, plot: Path | None, **options: Any) -> None:
    """Fit a recording, a table or a stored result.

    The file is CSV, TSV, text, xlsx, npy, npz, HDF5, netCDF or MATLAB. A spectrum, a contour or a
    psd may also be a result of 'rbc-mpi run'. A movie may be a closed cell's result, or images,
    which are tracked first.
    A plain number is in kT, µm and s, and any value may carry a unit.
    """
    from ..fitting.fit import fit as fit_file
    from ..fitting.summary import described

    check_output(plot, *PICTURES)
    with _cells_numbered_in(plot):
        result = fit_file(kind, table, **_given(options))
    summary = result.summary()
    print_summary(summary, list(described(summary)), as_json)
    if plot:
        result.plot(plot)


def _cells_parameters() -> list[click.Parameter]:
    from ..fitting.settings import KINDS, Options

    foreign = {key for keys in KINDS.values() for key in keys}.difference(KINDS["movie"])
    return [flag for flag in _flags_of(Options) if flag.name not in foreign]


@click.command(cls=LazyCommand, more=_cells_parameters)
@click.argument("films", metavar="FOLDER", type=FILE)
@click.option(
    "-o", "--output", type=FILE, required=True, metavar="OUT", help="The results' folder."
)
@click.option("--cores", type=click.IntRange(1), metavar="N", help="Use only so many cores.")
@click.option("--profile", metavar="NAME", help="Run on a cluster: slurm, or a Snakemake profile.")
def cells(
    films: Path, output: Path, cores: int | None, profile: str | None, **options: Any
) -> None:
    """Track and fit every cell of a folder of films, and compare the conditions.

    Each subfolder of FOLDER is a condition, and the first by name is the control. FOLDER may also
    be a sheet of samples. The same command resumes, and redoes only what has changed.
    """
    from ..workflow import day

    given = {key: value for key, value in options.items() if value not in (None, False, (), {})}
    found, _ = day.cells(films, output, cores=cores, profile=profile, **given)
    for place, (condition, own) in enumerate(found.groupby("condition", sort=False)):
        counted = f"{sum(own.excluded == '')} of {len(own)} cells count"
        click.echo(f"{condition}: {counted}{'' if place else ', as the control'}")
    click.echo(f"Check them in {output / 'review.html'}")
    if (found.status == "failed").all():
        raise InputError(f"no cell could be fitted. The first: {found.excluded[0]}")


COMMANDS = [track, fit, cells]
