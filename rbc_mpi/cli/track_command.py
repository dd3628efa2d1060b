"""The track command. Most of its flags, and their help, come from ``imaging/settings.py``."""

from pathlib import Path
from typing import Any

import click

from ..errors import InputError
from .case_commands import output_option, switch, warn
from .flags import cells_numbered_in, plot_option, with_flags_of


@click.command(cls=with_flags_of("imaging.settings", "Tracking"))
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
    if (kept := output.exists() and not overwrite) and not holds_a_track(output):
        raise taken
    with cells_numbered_in(plot or output.with_suffix(".cells.png")):
        found = track_images(images, **{key: v for key, v in options.items() if v is not None})
    if kept and load_track(output).read != found.read:
        raise taken
    found.save(output)
    (frames, angles), radius = found.radii.shape, found.radii[~found.lost].mean()
    size = f"{radius:.4g} µm" if found.pixel_size else f"{radius:.4g} pixels of unknown size"
    click.echo(f"read      {'; '.join(found.read)}")
    click.echo(f"contours  {frames - found.lost.sum()} of {angles} radii; mean radius {size}")
    warn(found.warnings)
    if plot:
        found.plot(plot)
