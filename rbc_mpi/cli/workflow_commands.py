"""Commands around the workflow: init, keep, and the hidden steps that its rules call."""

import os
import sys
from collections.abc import Callable
from functools import partial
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
    from ..ensemble.resuming import keep_runs

    if count := keep_runs(folder):
        runs = "run" if count == 1 else "runs"
        click.echo(f"Kept {count} stored {runs} for this version of the code.")
    else:
        click.echo("No stored run is out of date, so nothing was changed.")


@click.command(hidden=True)
@click.argument("kind")
@click.argument("code")
@click.argument("settings")
@click.argument("files", nargs=-1)
@click.option("--threads", default=1)
def step(kind: str, code: str, settings: str, files: tuple[str, ...], threads: int) -> None:
    """Do a rule's work on its FILES. With a last one of '-', more are read from standard input."""
    from ..workflow import steps

    if files[-1:] == ("-",):  # a table may have more runs than a command line has room for
        files = (*files[:-1], *filter(None, map(os.fsdecode, sys.stdin.buffer.read().splitlines())))
    work: dict[str, Callable[..., None]] = {
        "table": steps.make_table,
        "fit": steps.make_fit,
        "track": steps.track_sample,
        "blur": partial(steps.share_blur, threads=threads),
        "cell": partial(steps.fit_sample, threads=threads),
        "review": steps.make_review,
        "figure": steps.make_figure,
        "jobs": steps.list_jobs,
    }
    work[kind](code, settings, *map(Path, files))


@click.command("standby", hidden=True)
@click.argument("listener", type=int)
@click.pass_obj
def stand_by(main: Callable[[], None], listener: int) -> None:
    """Start a workflow's one-rank jobs, as they come in on the socket with this file descriptor."""
    from ..workflow import steps

    steps.stand_by(listener, main)
