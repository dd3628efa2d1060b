"""Commands that show or write out a configuration: render, export and network."""

from pathlib import Path

import click

import rbc_mpi

from ..errors import InputError, warnings_as_lines
from .case_commands import FILE, warn

RESULT = click.argument("path", metavar="OUT.h5", type=FILE)
OUTPUT = click.option("-o", "--output", required=True, type=FILE, help="Write to this file.")
OVERWRITE = click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")


def check_output(output: Path, overwrite: bool, *suffixes: str) -> None:
    if output.suffix.lower() not in suffixes:
        raise InputError(f"{output}: the name must end in {' or '.join(suffixes)}")
    if output.exists() and not overwrite:
        raise InputError(f"{output}: is already there. Pass --overwrite to replace it")


def _no_frames(path: Path) -> InputError:
    return InputError(f"{path}: holds no frames. Set record.frames in its case, and run that")


@click.command()
@RESULT
@OUTPUT
@OVERWRITE
@click.option(
    "--frame",
    type=click.IntRange(min=0),
    metavar="N",
    help="Draw the frame with this number, counted from 0, in place of the last configuration. It "
    "does not apply to a GIF.",
)
@click.option(
    "--rate",
    type=click.FloatRange(0.1, 50),
    default=10.0,
    show_default=True,
    metavar="RATE",
    help="Play a GIF at this many frames a second.",
)
def render(path: Path, output: Path, overwrite: bool, frame: int | None, rate: float) -> None:
    """Draw the last configuration (PNG, PDF, SVG), or animate the frames (GIF)."""
    from ..display.surface import render_animation, render_picture

    check_output(output, overwrite, ".png", ".pdf", ".svg", ".gif")
    result = rbc_mpi.load(path)
    graph, frames = result.case.network.graph(), result.frames()
    if output.suffix.lower() == ".gif":
        if not frames:
            raise _no_frames(path)
        render_animation(graph, frames, output, result.case.method == "fsbd", rate)
    elif frame is not None and frame >= len(frames):
        raise InputError(f"{path}: holds {len(frames)} frames, so none with the number {frame}")
    else:
        render_picture(graph, result.snapshot() if frame is None else frames[frame], output)


@click.command()
@RESULT
@OUTPUT
@OVERWRITE
def export(path: Path, output: Path, overwrite: bool) -> None:
    """Write the frames for ParaView: NAME.vtkhdf for the surface, NAME-net.vtkhdf for the net."""
    from ..display.vtkhdf import write_net, write_surface

    check_output(output, overwrite, ".vtkhdf")
    check_output(net := output.with_stem(f"{output.stem}-net"), overwrite, ".vtkhdf")
    result = rbc_mpi.load(path)
    graph, frames = result.case.network.graph(), result.frames()
    if not frames:
        raise _no_frames(path)
    write_surface(graph, frames, output)
    write_net(graph, frames, net)


@click.command()
@click.argument("case_file", metavar="CASE.yaml", type=FILE)
@OUTPUT
@OVERWRITE
def network(case_file: Path, output: Path, overwrite: bool) -> None:
    """Write a case's anchors and links as a network file, to edit or to use as network.file."""
    from ..files import write_whole
    from ..model.case import load_case
    from ..model.network import network_text
    from ..model.traps import net_warnings
    from ..planning.plan import make_plan
    from ..planning.resources import check_memory

    check_output(output, overwrite, ".json")
    with warnings_as_lines():
        case = load_case(case_file)
    check_memory(case, make_plan(case))
    write_whole(output, network_text(case.network.graph()))
    warn(net_warnings(case))


COMMANDS = (render, export, network)
