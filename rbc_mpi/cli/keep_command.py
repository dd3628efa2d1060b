"""The command that keeps a study's runs although the sampling code has changed."""

from pathlib import Path

import click

from .case_commands import FILE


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
