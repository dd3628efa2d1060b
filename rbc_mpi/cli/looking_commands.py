"""Commands for looking: at a result, a net, a study's jobs, the manual and the schemas."""

import json
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from ..errors import InputError, warnings_as_lines
from .case_commands import CASE, FILE, PICTURES, RESULT, check_output, output_option, switch, warn

OUTPUT = output_option(help="Write to this file.")
OVERWRITE = switch("--overwrite", help="Replace the output if it exists.")
NO_FRAMES = "holds no frames. Set record.frames in its case, and run that"


def _load(path: Path, provisional: bool = False) -> Any:
    from ..api import load

    return load(path, provisional=provisional)


def _print_csv(path: Path, part: Callable[[Any], Any]) -> tuple[Any, Any]:
    """Print one part of a stored result. Returns the result, and that part as a table."""
    from ..tables import stack, to_csv

    result = _load(path)
    try:
        with warnings_as_lines():
            table = stack([vars(part(result))])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    click.echo(to_csv(table), nl=False)
    warn(result.warnings)
    return result, table


@click.command()
@RESULT
@click.option(
    "--estimator",
    type=click.Choice(["ratio", "direct"]),
    help="Take the power and the tension from this one estimator. Without it, the power is "
    "measured directly and the tension by the ratio.",
)
def spectrum(path: Path, estimator: Any) -> None:
    """Print the spectrum as CSV, a row for each mode with n ≥ 0, or a closed cell's degree."""
    _print_csv(path, lambda result: result.spectrum(estimator))


@click.command()
@RESULT
@switch("--point", help="Give them for the height at one point, in place of the modes.")
def response(path: Path, point: bool) -> None:
    """Print the effective energy, the PSD and the response as CSV, against frequency.

    The run's case must set record.lags. Units are Hz, kT, µm²/Hz and µm²/kT.
    """
    _print_csv(path, lambda result: result.response(point))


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
    from ..plots.frames import render_animation, render_picture

    check_output(output, *PICTURES, ".gif", overwrite=overwrite)
    result = _load(path)
    graph, frames = result.case.network.graph(), result.frames()
    if output.suffix.lower() == ".gif":
        if not frames:
            raise InputError(f"{path}: {NO_FRAMES}")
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
    from ..plots.paraview import write_net, write_surface

    check_output(output, ".vtkhdf", overwrite=overwrite)
    net = output.with_stem(f"{output.stem}-net")
    check_output(net, ".vtkhdf", overwrite=overwrite)
    result = _load(path)
    graph, frames = result.case.network.graph(), result.frames()
    if not frames:
        raise InputError(f"{path}: {NO_FRAMES}")
    write_surface(graph, frames, output)
    write_net(graph, frames, net)


@click.command()
@CASE
@OUTPUT
@OVERWRITE
def network(case_file: Path, output: Path, overwrite: bool) -> None:
    """Write a case's anchors and links as a network file, to edit or to use as network.file."""
    from ..files import write_whole
    from ..model.case import load_case
    from ..model.network import network_text
    from ..planning.cautions import net_warnings
    from ..planning.plan import check_memory, make_plan

    check_output(output, ".json", overwrite=overwrite)
    with warnings_as_lines():
        case = load_case(case_file)
    if case.closed:
        raise InputError(f"{case_file}: a network file holds a periodic patch, and no closed cell")
    check_memory(case, make_plan(case))
    write_whole(output, network_text(case.network.graph()))
    warn(net_warnings(case))


@click.command()
@click.argument("paths", metavar="OUT.h5...", nargs=-1, required=True, type=FILE)
@OUTPUT
@OVERWRITE
@click.option(
    "--label",
    "labels",
    multiple=True,
    help="A run's name in the legend. Give it once for each run, in order. Without it, runs are "
    "named by the settings in which they differ.",
)
def plot(paths: tuple[Path, ...], output: Path, overwrite: bool, labels: tuple[str, ...]) -> None:
    """Draw the spectra of one run or several, with the theory that applies (PNG, PDF, SVG).

    A checkpoint of an unfinished run is drawn too, and marked as provisional.
    """
    check_output(output, *PICTURES, overwrite=overwrite)
    if labels and len(labels) != len(paths):
        raise InputError(f"--label: give it once for each run, {len(paths)} times in all")
    results = [_load(path, provisional=True) for path in paths]
    results[0].plot(output, results[1:], labels or None)
    for path, result in zip(paths, results, strict=True):
        warn([f"{path}: {warning}" for warning in result.warnings])


@click.command()
@RESULT
@click.option("--plot", "picture", type=FILE, help="Draw it too, in this PNG, PDF or SVG file.")
@OVERWRITE
def transient(path: Path, picture: Path | None, overwrite: bool) -> None:
    """Print the rms height and the share of intact links as CSV, a row for each of record.times.

    The run's case must set links.schedule. Units are s and µm.
    """
    from ..plots.runs import draw_transients
    from ..plots.style import drawn

    check_output(picture, *PICTURES, overwrite=overwrite)
    result, table = _print_csv(path, lambda result: result.transient())
    if picture:
        changes = [change.time for change in result.case.links.schedule or ()]
        drawn(lambda: draw_transients({"": (table, changes)}), picture)


@click.command()
@click.argument("folder", metavar="[RESULTS]", default="results", type=FILE)
@switch("--json", "as_json", help="Print a JSON list, with an object a job.")
def status(folder: Path, as_json: bool) -> None:
    """Show a study's simulations: done, waiting, stopped, running or failed, with σ so far.

    Run it where Snakemake runs. RESULTS is the study's output folder, 'results' by default. It
    changes no file, so it is safe while the study runs.
    """
    from ..tables import plus_minus
    from ..workflow.status import STATES, statuses

    found = statuses(folder)
    if as_json:
        click.echo(json.dumps([asdict(one) for one in found], indent=2))
        return
    if not found:
        click.echo("0 simulations")
        return
    rows = [["state", "job", "σ (kT/µm²)", "error/goal", "CPU (s)", ""]]
    for one in found:
        numbers = ["", "", ""]
        if one.tension is not None:
            tension = plus_minus(one.tension, one.tension_error or 0.0, one.tension_bias or 0.0)
            progress = "" if one.error_over_goal is None else f"{one.error_over_goal:.2f}"
            numbers = [tension, progress, f"{one.cpu_seconds:.1f}"]
        remarks = "; ".join(filter(None, [one.settings, one.note]))
        rows.append([one.state, one.job, *numbers, remarks])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())
    counts = Counter(one.state for one in found)
    tally = ", ".join(f"{counts[state]} {state}" for state in STATES if counts[state])
    click.echo(f"{len(found)} {'simulation' if len(found) == 1 else 'simulations'}: {tally}")


@click.command()
@click.argument("page", default="index")
@switch("--path", "only_path", help="Print the page's file, and open nothing.")
def manual(page: str, only_path: bool) -> None:
    """Open the manual in a browser. It is installed with the program, and works offline.

    PAGE is a page's name, such as 'model', 'cases', 'config' or 'tutorials/first'.
    """
    import webbrowser

    from ..manual import is_outdated, page_file

    file = page_file(page)
    if is_outdated():
        warn(["the manual is older than this checkout's pages: 'python3 make.py manual' renews it"])
    if only_path:
        click.echo(file)
    elif not webbrowser.open(file.as_uri()):
        click.echo(f"No browser was found. Open this file in one:\n{file}")


@click.command()
@click.argument("kind", type=click.Choice(["case", "config"]))
def schema(kind: str) -> None:
    """Print the JSON schema of a case file or of the workflow's configuration.

    An editor that is given the schema completes the keys, explains them and marks misspelt ones.
    """
    from .schemas import schema_text

    click.echo(schema_text(kind), nl=False)


COMMANDS = [spectrum, response, transient, plot, render, export, network, status, manual, schema]
