"""The benchmark command."""

import json
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from ..errors import InputError, require_posix
from .case_commands import FILE, switch

PARTS = ("fsbd", "fmc", "patch", "step", "growth", "movie", "images", "ranks", "workflow")
SOME_PARTS: dict[str, Any] = {"multiple": True, "type": click.Choice(PARTS)}


@click.command()
@switch("--json", "as_json", help="Print all the figures as one JSON object at the end.")
@click.option("--only", **SOME_PARTS, help="Measure only this part. You can name several.")
@click.option("--skip", **SOME_PARTS, help="Leave out this part. You can name several.")
@click.option(
    "--keep",
    type=FILE,
    metavar="DIR",
    help="Work in this new folder and keep it, in place of a temporary one.",
)
def benchmark(as_json: bool, only: tuple[str], skip: tuple[str], keep: Path | None) -> None:
    """Measure the speed figures that the docs quote.

    It takes about five minutes, and then as long as the default workflow, which
    '--skip workflow' leaves out. Keep the machine otherwise idle.
    """
    require_posix()
    from ..benchmark import efficiency, floor, growth, images, launching
    from ..ensemble.provenance import provenance
    from ..ensemble.ranks import Ranks

    if keep and keep.exists():
        raise InputError(f"{keep}: is already there; name a new folder")
    machine, measures = provenance(Ranks()), []
    click.echo(f"{machine['processor']}, numba {machine['numba']}", err=as_json)
    with tempfile.TemporaryDirectory() as scratch:
        folder = (keep or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        parts = [efficiency.fsbd(), efficiency.fmc(), efficiency.patch(), floor.steps()]
        parts += [growth.with_the_box(), growth.with_the_frames(folder), images.tracking(folder)]
        parts += [launching.ranks(folder), launching.workflow(folder)]
        for name, part in zip(PARTS, parts, strict=True):
            for measure in part if name in (only or PARTS) and name not in skip else ():
                click.echo(measure, err=as_json)
                measures.append({"part": name, **asdict(measure), "met": measure.met})
    if as_json:
        click.echo(json.dumps({"machine": machine, "measures": measures}, indent=2))
