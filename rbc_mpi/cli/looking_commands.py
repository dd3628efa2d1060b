"""Commands for looking: at a result's spectrum, at a study's jobs, and at the manual."""

import json
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

import rbc_mpi

from ..errors import InputError
from .case_commands import FILE, warn
from .watch_commands import OUTPUT, OVERWRITE, check_output

if TYPE_CHECKING:
    from ..workflow.status import JobStatus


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
    check_output(output, overwrite, ".png", ".pdf", ".svg")
    if labels and len(labels) != len(paths):
        raise InputError(f"--label: give it once for each run, {len(paths)} times in all")
    results = [rbc_mpi.load(path, provisional=True) for path in paths]
    results[0].plot(output, results[1:], labels or None)
    for path, result in zip(paths, results, strict=True):
        warn([f"{path}: {warning}" for warning in result.warnings])


def _cells(one: "JobStatus") -> list[str]:
    from ..tables import plus_minus

    remarks = "; ".join(filter(None, [one.settings, one.note]))
    if one.tension is None:
        return [one.state, one.job, "", "", "", remarks]
    return [
        one.state,
        one.job,
        plus_minus(one.tension, one.tension_error or 0.0, one.tension_bias or 0.0),
        "" if one.error_over_goal is None else f"{one.error_over_goal:.2f}",
        f"{one.cpu_seconds:.1f}",
        remarks,
    ]


@click.command()
@click.argument("folder", metavar="[RESULTS]", default="results", type=FILE)
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list, with an object a job.")
def status(folder: Path, as_json: bool) -> None:
    """Show a study's simulations: done, waiting, stopped, running or failed, with σ so far.

    Run it where Snakemake runs. RESULTS is the study's output folder, 'results' by default. It
    changes no file, so it is safe while the study runs.
    """
    from ..workflow.status import STATES, statuses

    found = statuses(folder)
    if as_json:
        click.echo(json.dumps([asdict(one) for one in found], indent=2))
        return
    rows = [["state", "job", "σ (kT/µm²)", "error/goal", "CPU (s)", ""], *map(_cells, found)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows if found else ():
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())
    counts = Counter(one.state for one in found)
    tally = ", ".join(f"{counts[state]} {state}" for state in STATES if counts[state])
    click.echo(f"{len(found)} simulation{'s' * (len(found) != 1)}{': ' * bool(tally)}{tally}")


@click.command()
@click.argument("page", default="index")
@click.option("--path", "only_path", is_flag=True, help="Print the page's file, and open nothing.")
def manual(page: str, only_path: bool) -> None:
    """Open the manual in a browser. It is installed with the program, and works offline.

    PAGE is a page's name, such as 'model', 'cases', 'config' or 'tutorials/first'.
    """
    from ..manual import is_outdated, open_in_browser, page_file

    file = page_file(page)
    if is_outdated():
        warn(["the manual is older than this checkout's pages: 'python3 make.py manual' renews it"])
    if only_path:
        click.echo(file)
    elif not open_in_browser(file):
        click.echo(f"No browser was found. Open this file in one:\n{file}")


COMMANDS = (plot, status, manual)
