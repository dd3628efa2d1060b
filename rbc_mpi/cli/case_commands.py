"""Commands that run a case, print its summary or measure the speed; and what all commands share."""

import json
import tempfile
from collections.abc import Collection
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import click

from ..ensemble.console import CHECKPOINT_SECONDS
from ..errors import BlownUpError, InputError, RbcError, require_posix, warnings_as_lines

PICTURES = (".png", ".pdf", ".svg")
FILE = click.Path(path_type=Path, readable=False)
CASE = click.argument("case_file", metavar="CASE.yaml", type=FILE)
RESULT = click.argument("path", metavar="OUT.h5", type=FILE)
switch = partial(click.option, is_flag=True)
output_option = partial(click.option, "-o", "--output", required=True, type=FILE)
REPLACE = switch("--overwrite", help="Replace files that hold anything but this case.")
FRESH = switch("--fresh", help="Do not resume: set the stored run aside and start again.")
QUIET = switch("-q", "--quiet", help="Show no progress.")
PARTS: tuple[str, ...] = ("fsbd", "fmc", "patch", "step", "growth", "sphere", "movie", "images")
PARTS += ("cells", "models", "ranks", "workflow")
SOME_PARTS: dict[str, Any] = {"multiple": True, "type": click.Choice(PARTS)}


def warn(messages: list[str]) -> None:
    for warning in messages:
        click.echo(f"warning: {warning}", err=True)


def check_output(output: Path | None, *suffixes: str, overwrite: bool = True) -> None:
    """Refuse, before any work, a file of the wrong type or one that must not be replaced."""
    if output and output.suffix.lower() not in suffixes:
        raise InputError(f"{output}: the name must end in {' or '.join(suffixes)}")
    if output and output.exists() and not overwrite:
        raise InputError(f"{output}: is already there. Pass --overwrite to replace it")


def print_summary(fields: dict[str, Any], rows: Collection[tuple[str, str]], as_json: bool) -> None:
    """Print the fields as JSON, or else the rows in two columns; and then the warnings."""
    width = max(11, *(len(name) for name, _ in rows))
    text = "\n".join(f"{name:<{width}} {value}" for name, value in rows)
    click.echo(json.dumps(fields, indent=2) if as_json else text)
    warn(fields["warnings"])


def _simulated(
    case_file: Path,
    destination: Any,
    quiet: bool,
    *,
    every: float = CHECKPOINT_SECONDS,
    ranks: int | None = None,
    moduli: bool = False,
) -> dict[str, Any] | None:
    """The commands' counterpart of ``api.run``. Rank 0 gets the summary, and the others None."""
    from ..api import with_moduli
    from ..ensemble.ranks import connect
    from ..ensemble.simulation import simulate
    from ..model.case import Case
    from ..result import Result
    from ..settings.reader import read_document
    from ..settings.sections import located, validate

    all_ranks = connect(ranks)
    try:
        document = all_ranks.on_first(lambda: read_document(case_file))
        with warnings_as_lines():
            case = all_ranks.on_first(lambda: validate(Case, document))
        with located(document):  # adds the file and the line to a setting's error
            case = with_moduli(case) if moduli else case
            finished = simulate(case, all_ranks, destination, every, show_progress=not quiet)
    except RbcError as error:
        error.silent = all_ranks.rank > 0  # every rank raises it, and one speaks for all
        raise
    return Result(finished).summary() if all_ranks.rank == 0 else None


@click.command()
@CASE
@output_option(metavar="OUT.h5", help="The file to store the result in.")
@REPLACE
@FRESH
@click.option(
    "--checkpoint",
    "kept_checkpoint",
    type=FILE,
    help="Use this checkpoint file, and keep it afterwards. Without it, the checkpoint is "
    "OUT.h5.checkpoint, and is removed at the end.",
)
@click.option(
    "--checkpoint-every",
    "every",
    type=click.FloatRange(min=0.01),
    default=CHECKPOINT_SECONDS,
    show_default=True,
    metavar="SECONDS",
    help="The longest time between checkpoints.",
)
@switch(
    "--keep-failure",
    help="If the run blows up, store that as its result and exit with status 0. The workflow "
    "passes this, so that one point does not stop a sweep.",
)
@click.option("--ranks", type=click.IntRange(min=1), help="Stop unless MPI has this many ranks.")
@QUIET
def run(case_file: Path, every: float, ranks: int | None, quiet: bool, **files: Any) -> None:
    """Simulate one case, alone or under mpiexec. Run it again to resume."""
    from ..description import described
    from ..ensemble.resuming import Destination

    destination = Destination(**files)  # the other flags are named after its fields
    try:
        if found := _simulated(case_file, destination, quiet, every=every, ranks=ranks):
            print_summary(found, described(found).items(), as_json=False)
    except BlownUpError as error:
        if not destination.keep_failure:
            raise
        if not error.silent:
            warn([str(error)])


@click.command()
@CASE
@output_option(required=False, metavar="OUT.h5", help="Store the run here, so that it can resume.")
@REPLACE
@FRESH
@switch("--json", "as_json", help="Print one JSON object, in kT/µm².")
@QUIET
def moduli(case_file: Path, output: Path | None, as_json: bool, quiet: bool, **files: Any) -> None:
    """Measure a net's tension, shear moduli and area modulus, alone or under mpiexec.

    It runs the case with record.moduli set, until the errors are about sampling.tension_error.
    """
    from ..description import described
    from ..ensemble.resuming import Destination
    from ..observables.stress import MODULI

    destination = Destination(output, **files) if output else None
    if found := _simulated(case_file, destination, quiet, moduli=True):
        keys = [key for name in MODULI for key in (name, f"{name}_error")]
        keys += ["converged", "cpu_seconds", "warnings"]
        names = [*(name.replace("_", " ") for name in MODULI), "converged", "CPU time"]
        rows = [(name, described(found).get(name, "0")) for name in names]
        print_summary({key: found[key] for key in keys}, rows, as_json)


@click.command()
@RESULT
@switch("--json", "as_json", help="Print one JSON object, in kT, µm and s.")
def summary(path: Path, as_json: bool) -> None:
    """Print a result.

    Given the checkpoint of a run that has not finished, it prints the estimates so far, and marks
    them as provisional. That does not disturb a running job.
    """
    from ..api import load
    from ..description import described

    found = load(path, provisional=True).summary()
    print_summary(found, described(found).items(), as_json)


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

    It takes about twenty minutes, and then as long as the default workflow, which
    '--skip workflow' leaves out. Keep the machine otherwise idle.
    """
    require_posix()
    from ..benchmark import efficiency, growth
    from ..ensemble.ranks import Ranks
    from ..ensemble.resuming import provenance

    if keep and keep.exists():
        raise InputError(f"{keep}: is already there; name a new folder")
    machine, measures = provenance(Ranks()), []
    click.echo(f"{machine['processor']}, numba {machine['numba']}", err=as_json)
    with tempfile.TemporaryDirectory() as scratch:
        folder = (keep or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        parts = [efficiency.fsbd(), efficiency.fmc(), efficiency.patch(), efficiency.steps()]
        parts += [growth.with_the_box(), growth.with_the_degree()]
        parts += [growth.with_the_frames(folder), growth.tracking(folder), growth.fields(folder)]
        parts += [efficiency.models(), efficiency.ranks(folder), efficiency.workflow(folder)]
        for name, part in zip(PARTS, parts, strict=True):
            if name in skip or (only and name not in only):
                continue
            for measure in part:  # a generator, which measures only now
                click.echo(measure, err=as_json)
                measures.append({"part": name, **asdict(measure), "met": measure.met})
    if as_json:
        click.echo(json.dumps({"machine": machine, "measures": measures}, indent=2))


COMMANDS = [run, summary, moduli, benchmark]
