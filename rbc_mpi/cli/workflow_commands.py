"""Commands around the workflow: init, keep, and the hidden steps that its rules call."""

from collections.abc import Callable
from pathlib import Path

import click

from .case_commands import FILE


@click.command()
@click.argument("folder", metavar="DIR", type=FILE)
def init(folder: Path) -> None:
    """Write a ready workflow into DIR, with the paper's configuration and the example data."""
    from ..workflow.template import write_workflow

    write_workflow(folder)
    click.echo(
        f"The workflow is in {folder}. As it stands, 'snakemake --cores all' there runs the "
        "paper's whole study. To run another, edit config/config.yaml or add a --configfile."
    )


@click.command()
@click.argument("folder", metavar="RESULTS", type=FILE)
def keep(folder: Path) -> None:
    """Keep the runs in a study's folder RESULTS, although other sampling code made them.

    Give it once after an edit or an upgrade that you know to change no number. The workflow then
    takes these runs and checkpoints as current, until the sampling code changes again.
    provenance.csv records it.
    """
    from ..study.stored_runs import keep_runs

    if count := keep_runs(folder):
        click.echo(f"Kept {count} stored run{'s' * (count != 1)} for this version of the code.")
    else:
        click.echo("No stored run is out of date, so nothing was changed.")


@click.command(hidden=True)
@click.argument("kind", type=click.Choice(["table", "figure", "jobs"]))
@click.argument("name")
@click.argument("settings", type=FILE)
def step(kind: str, name: str, settings: Path) -> None:
    """Make a study's list of jobs, or one table or figure, given by its name or its file."""
    from ..study.steps import list_jobs, make_figure, make_table

    if kind == "jobs":
        return list_jobs(settings)
    (make_table if kind == "table" else make_figure)(settings, Path(name).stem)


@click.command(hidden=True)
@click.argument("settings")
@click.argument("stem", type=FILE)
def cell(settings: str, stem: Path) -> None:
    """Fit one recording of a study's sheet of samples."""
    from ..cells.fits import fit_cell_apart

    fit_cell_apart(settings, stem)


@click.command("standby", hidden=True)
@click.argument("listener", type=int)
@click.pass_obj
def stand_by(main: Callable[[], None], listener: int) -> None:
    """Start a workflow's one-rank jobs, as they come in on the socket with this file descriptor."""
    import socket

    from .standby import serve

    serve(socket.socket(fileno=listener), main)
