"""The fit command."""

import json
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any

import click

from ..errors import InputError
from ..fitting.kinds import KINDS
from .case_commands import FILE, warn


def _interval(ends: list[float | None]) -> str:
    return f"{ends[0]:.4g} to {'∞' if ends[1] is None else format(ends[1], '.4g')}"


def _described(recording: dict[str, Any]) -> str:
    low, high = recording["frequencies"]
    text = f"{recording['frames_used']} of {recording['frames']} frames; {low:.3g} to {high:.3g} Hz"
    if "modes" in recording:
        text += "; modes {} to {}; radius {:.4g} µm".format(
            *recording["modes"], recording["radius"]
        )
    return text


def _rows(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    from ..tables import plus_minus

    for name, found in summary["parameters"].items():
        si = found["si"]
        text = f"{plus_minus(found['value'], found['error'])} {found['unit']}"
        text += f"  =  {si['value']:.3g} ± {si['error']:.2g} {si['unit']}"
        if found["fixed"]:
            yield name, f"{text}  (fixed)"
            continue
        if not found["determined"]:
            text = f"NOT DETERMINED (shown at {found['value']:.3g} {found['unit']})"
        yield name, text
        yield "", f"68%: {_interval(found['interval_68'])}; 95%: {_interval(found['interval_95'])}"
        if sampled := summary.get("posterior", {}).get(name):
            yield "", f"posterior {sampled['median']:.4g}; 95%: {_interval(sampled['interval_95'])}"
    for first, second in combinations(summary["correlations"], 2):
        yield "correlation", f"{first}, {second}: {summary['correlations'][first][second]:+.2f}"
    good = summary["goodness"]
    text = f"{good['points']} points, {good['degrees_of_freedom']} degrees of freedom; "
    if "scatter" in good:
        yield (
            "goodness",
            text + f"no error bars, so a scatter of {good['scatter']:.1%} is estimated",
        )
    else:
        yield "goodness", text + f"χ² = {good['chi_squared']:.4g}, p = {good['p_value']:.2g}"
    if recording := summary.get("recording"):
        yield "recording", _described(recording)
    for curve in summary.get("curves", []):
        yield "curve", curve
    if kinetics := summary.get("kinetics"):
        gap = f"AIC(fast) - AIC(slow) = {kinetics['aic_fast_minus_slow']:.1f}"
        yield "kinetics", f"{kinetics['preferred']} is preferred: {gap} ({kinetics['criterion']})"
    if network := summary.get("network"):
        yield "network", f"With a bare tension of {network['bare_tension']:g}: {network['text']}"


def _pairs(_: object, __: object, pairs: tuple[str, ...]) -> dict[str, str]:
    if wrong := [pair for pair in pairs if "=" not in pair]:
        raise click.BadParameter(f"'{wrong[0]}' is not of the form NAME=VALUE")
    return {name.strip(): value for name, _, value in (pair.partition("=") for pair in pairs)}


@click.command()
@click.argument("kind", type=click.Choice(KINDS, False))
@click.argument("table", metavar="FILE")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--plot", type=FILE, help="Draw the fit and its checks to a PNG, PDF or SVG file.")
@click.option("--label", help="The plot's title.")
@click.option("--temperature", help="In K, or as '23 degC'.  [default: 300]")
@click.option("--fix", multiple=True, metavar="NAME=VALUE", callback=_pairs, help="Repeatable.")
@click.option("--min", help="The smallest x to fit, in 1/µm, Hz or mM; for a recording, in Hz.")
@click.option("--max", help="The largest.")
@click.option("--modes", metavar="LOW-HIGH", help="movie, contour: the mode numbers to fit.")
@click.option("--exclude", multiple=True, metavar="LOW-HIGH", help="A band to skip. Repeatable.")
@click.option("--posterior", metavar="STEPS", help="Also sample the posterior; try 3000.")
@click.option("--seed", help="For the posterior.")
@click.option("--geometry", metavar="sphere|plane", help="[default: sphere for a recording only]")
@click.option("--radius", help="The cell's radius, in µm. A movie measures its own.")
@click.option("--area", help="spectrum, psd, trace: the patch's area, in µm².")
@click.option("--outside-viscosity", help="The outer fluid's, as in '0.73 mPa s'.")
@click.option("--frame-rate", help="movie, trace, psd: frames or samples a second.")
@click.option("--exposure", help="The time over which a frame is a mean, as in '0.8 ms'.")
@click.option("--pixel-size", help="movie, trace: in µm, if the file is in pixels.")
@click.option("--noise", metavar="fit|VALUE", help="A table's floor, or a recording's rms noise.")
@click.option("--averages", metavar="M", help="How many independent powers each row is a mean of.")
@click.option("--convention", help="contour: complex, relative, cubic, cosine or relative-cosine.")
@click.option("--confinement", is_flag=True, help="spectrum: fit a confinement γ too.")
@click.option("--sides", metavar="one|two", help="psd: one- or two-sided.  [default: one]")
@click.option("--bare-tension", help="Taken off before asking which net gives the rest.")
@click.option("--curves", metavar="FILE", help="A study's tension.csv, in place of the theory.")
@click.option("--curve", multiple=True, metavar="COLUMN=VALUE", callback=_pairs, help="Its rows.")
@click.option("--kinetics", metavar="slow|fast|fit|TIME", help="atp: τ_cd.  [default: slow]")
@click.option("--theory", metavar="ours|paper", help="atp: whose formulas.  [default: ours]")
@click.option("--band", metavar="LOW-HIGH", help="atp: the frequencies that were measured, in Hz.")
@click.option("--spot", help="atp: the area that the height is a mean over, in µm².")
@click.option("--viscosity-table", help="atp: rms height against viscosity, fitted jointly.")
@click.option("--viscosity-atp", help="atp: that series' ATP, in mM.  [default: 1.2]")
@click.option("--x", metavar="COLUMN", help="The x column, by name or by number from 1.")
@click.option("--y", metavar="COLUMN", help="The y column.")
@click.option("--error", metavar="COLUMN", help="The column of y's standard errors, or 'none'.")
@click.option("--x-unit", help="If the header has none; 'mode' for mode numbers.")
@click.option("--y-unit", help="Likewise; 'relative' for a number without a unit.")
@click.option("--sheet", help="The worksheet of an xlsx file.")
@click.option("--array", metavar="NAME", help="The array of an npz, HDF5 or MATLAB file.")
@click.option("--decimal", metavar="point|comma", help="If the numbers leave it open.")
def fit(kind: str, table: str, as_json: bool, plot: Path | None, **options: Any) -> None:
    """Fit a recording, a table or a stored result.

    A movie of contours or one point's trace comes from a text, npy, npz, HDF5 or MATLAB file. The
    other kinds read a CSV, TSV, text or xlsx table, or a result of 'rbc-mpi run'. A plain number
    is in kT, µm and s, and any value may carry a unit.
    """
    from ..fitting.fit import fit as fit_file

    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{plot}: a plot's name must end in .png, .pdf or .svg")
    given = {key: value for key, value in options.items() if value is not None}
    result = fit_file(kind, table, **given)
    summary = result.summary()
    rows = list(_rows(summary))
    width = max(11, *(len(name) for name, _ in rows))
    text = "\n".join(f"{name:<{width}} {value}" for name, value in rows)
    click.echo(json.dumps(summary, indent=2) if as_json else text)
    warn(result.warnings)
    if plot:
        result.plot(plot)
