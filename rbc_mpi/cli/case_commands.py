"""Commands for one case: run, summary, spectrum and response."""

import json
import warnings
from pathlib import Path
from typing import Any

import click

from ..errors import InputError, RbcError

FILE = click.Path(path_type=Path, readable=False)


def warn(messages: list[str]) -> None:
    for warning in messages:
        click.echo(f"warning: {warning}", err=True)


def _with_error(summary: dict[str, Any], name: str, scale: float = 1.0) -> str:
    from ..tables import plus_minus

    value, error = summary[name], summary[f"{name}_error"]
    return plus_minus(scale * value, scale * error, summary.get(f"{name}_bias", 0.0))


def _describe(summary: dict[str, Any]) -> str:
    from ..observables import observables

    case = summary["case"]
    shown = {name: unit for one in observables() for name, unit in one.shown.items()}
    network, links = case["network"], case["links"]
    steps = f"steps of {1e6 * summary['time_step']:g} µs" if summary["time_step"] else "sweeps"
    net = f"{network['lattice']} {network['columns']} × {network['rows']}"
    if custom := network["custom"]:
        net = f"{network['file'] or 'a custom net'} with {len(custom['anchors'])} anchors"
    rows = {
        "case": f"{case['method']} ({case['scheme']}), {net}, "
        f"p = {links['p']:g}, k_d = {links['k_d']:g} /s",
        "tension": f"{_with_error(summary, 'tension')} kT/µm² "
        f"(directly: {_with_error(summary, 'tension_direct')})",
        "bias": f"at most {summary['tension_bias']:.2g} kT/µm², from the grid and the step",
        "rms height": f"{_with_error(summary, 'rms_height', 1e3)} nm "
        f"(directly: {_with_error(summary, 'rms_height_direct', 1e3)})",
        **({"resulting p": _with_error(summary, "p")} if summary["p_error"] else {}),
        **{
            name.replace("_", " "): f"{_with_error(summary, name)} {unit}".strip()
            for name, unit in shown.items()
            if summary.get(f"{name}_error")
        },
        "converged": "yes" if summary["converged"] else "NO",
        "sampled": f"{summary['replicas']} replicas × {summary['steps']} {steps}, "
        f"{summary['realizations']} realizations, grid {' × '.join(map(str, summary['grid']))}",
        "CPU time": f"{summary['cpu_seconds']:.3g} s",
    }
    width = max(map(len, rows)) + 1
    return "\n".join(f"{name:<{max(width, 12)}}{text}" for name, text in rows.items())


@click.command()
@click.argument("case_file", metavar="CASE.yaml", type=FILE)
@click.option("-o", "--output", required=True, type=FILE, metavar="OUT.h5", help="The result.")
@click.option("--overwrite", is_flag=True, help="Replace files that hold anything but this case.")
@click.option(
    "--fresh", is_flag=True, help="Do not resume: set the stored run aside and start again."
)
@click.option(
    "--checkpoint",
    type=FILE,
    help="A checkpoint that is kept afterwards.  [default: OUT.h5.checkpoint, not kept]",
)
@click.option(
    "--checkpoint-every",
    type=click.FloatRange(min=0.01),
    default=60.0,
    show_default=True,
    metavar="SECONDS",
    help="The longest time between checkpoints.",
)
@click.option("--ranks", type=click.IntRange(min=1), help="Stop unless MPI has this many ranks.")
@click.option("-q", "--quiet", is_flag=True, help="Show no progress.")
def run(
    case_file: Path,
    output: Path,
    overwrite: bool,
    fresh: bool,
    checkpoint: Path | None,
    checkpoint_every: float,
    ranks: int | None,
    quiet: bool,
) -> None:
    """Simulate one case, alone or under mpiexec. Run it again to resume."""
    from ..config.reader import read_document
    from ..config.schema import located, validate
    from ..ensemble.destination import Destination
    from ..ensemble.ranks import connect
    from ..ensemble.runner import simulate
    from ..model.case import Case
    from ..result import Result

    job, destination = connect(ranks), Destination(output, checkpoint, overwrite, fresh)
    try:
        document = job.on_first(lambda: read_document(case_file))
        case = job.on_first(lambda: validate(Case, document))
        with located(document):
            finished = simulate(case, job, destination, checkpoint_every, not quiet)
    except RbcError as error:
        error.silent = job.rank > 0  # every rank raises it, and one speaks for all
        raise
    if job.rank == 0:
        found = Result(finished).summary()
        click.echo(_describe(found))
        warn(found["warnings"])


@click.command()
@click.argument("path", metavar="OUT.h5", type=FILE)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, in kT, µm and s.")
def summary(path: Path, as_json: bool) -> None:
    """Print a result."""
    from ..api import load

    found = load(path).summary()
    click.echo(json.dumps(found, indent=2) if as_json else _describe(found))
    warn(found["warnings"])


@click.command()
@click.argument("path", metavar="OUT.h5", type=FILE)
@click.option(
    "--estimator",
    type=click.Choice(["ratio", "direct"]),
    help="Use one estimator for both.  [default: power directly, tension by the ratio]",
)
def spectrum(path: Path, estimator: Any) -> None:
    """Print the spectrum as CSV, a row for each mode with n ≥ 0."""
    from ..api import load
    from ..tables import from_columns, to_csv

    result = load(path)
    click.echo(to_csv(from_columns(**vars(result.spectrum(estimator)))), nl=False)
    warn(result.warnings)


@click.command()
@click.argument("path", metavar="OUT.h5", type=FILE)
@click.option("--point", is_flag=True, help="For the height at one point, not the tracked modes.")
def response(path: Path, point: bool) -> None:
    """Print the effective energy, the PSD and the response as CSV, against frequency.

    The run's case must set record.lags. Units are Hz, kT, µm²/Hz and µm²/kT.
    """
    from ..api import load
    from ..tables import from_columns, to_csv

    result = load(path)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = result.response(point)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    click.echo(to_csv(from_columns(**vars(found))), nl=False)
    warn([str(one.message) for one in caught] + result.warnings)


COMMANDS = (run, summary, spectrum, response)
