"""The fit command."""

import json
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any

import click

from ..errors import InputError
from .case_commands import FILE, warn


def _interval(ends: list[float | None]) -> str:
    return f"{ends[0]:.4g} to {'∞' if ends[1] is None else format(ends[1], '.4g')}"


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
    if kinetics := summary.get("kinetics"):
        gap = f"AIC(fast) - AIC(slow) = {kinetics['aic_fast_minus_slow']:.1f}"
        yield "kinetics", f"{kinetics['preferred']} is preferred: {gap} ({kinetics['criterion']})"
    if network := summary.get("network"):
        yield "network", f"With a bare tension of {network['bare_tension']:g}: {network['text']}"


def _fixed(_: object, __: object, pairs: tuple[str, ...]) -> dict[str, str]:
    if wrong := [pair for pair in pairs if "=" not in pair]:
        raise click.BadParameter(f"'{wrong[0]}' is not of the form NAME=VALUE")
    return {name.strip(): value for name, _, value in (pair.partition("=") for pair in pairs)}


@click.command()
@click.argument("kind", type=click.Choice(["atp", "spectrum", "contour", "psd"], False))
@click.argument("table")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--plot", type=FILE, help="Draw the fit and its residuals to a PNG, PDF or SVG file.")
@click.option("--label", help="The plot's title.")
@click.option("--temperature", help="In K, or as '23 degC'.  [default: 300]")
@click.option("--fix", multiple=True, metavar="NAME=VALUE", callback=_fixed, help="Repeatable.")
@click.option("--min", help="The smallest x to fit, in 1/µm, Hz or mM, or with a unit.")
@click.option("--max", help="The largest.")
@click.option("--posterior", metavar="STEPS", help="Also sample the posterior; try 3000.")
@click.option("--seed", help="For the posterior.")
@click.option("--bare-tension", help="Taken off before asking which net gives the rest.")
@click.option("--radius", help="contour, psd: the cell's radius, in µm.")
@click.option("--area", help="spectrum, psd: the patch's area, in µm².")
@click.option("--confinement", is_flag=True, help="spectrum: fit a confinement γ too.")
@click.option("--sides", metavar="one|two", help="psd: one- or two-sided.  [default: one]")
@click.option("--kinetics", metavar="slow|fast|fit|TIME", help="atp: τ_cd.  [default: slow]")
@click.option("--theory", metavar="ours|paper", help="atp: whose formulas.  [default: ours]")
@click.option("--viscosity-table", help="atp: rms height against viscosity, fitted jointly.")
@click.option("--viscosity-atp", help="atp: that series' ATP, in mM.  [default: 1.2]")
@click.option("--x", metavar="COLUMN", help="The x column, by name or by number from 1.")
@click.option("--y", metavar="COLUMN", help="The y column.")
@click.option("--error", metavar="COLUMN", help="The column of y's standard errors, or 'none'.")
@click.option("--x-unit", help="If the header has none.")
@click.option("--y-unit", help="Likewise; 'relative' for a relative height.")
@click.option("--sheet", help="The worksheet of an xlsx file.")
@click.option("--decimal", metavar="point|comma", help="If the numbers leave it open.")
def fit(kind: str, table: str, as_json: bool, plot: Path | None, **options: Any) -> None:
    """Fit a measurement from a CSV, TSV, text or xlsx table."""
    from ..experiments import fitting

    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{plot}: a plot's name must end in .png, .pdf or .svg")
    given = {key: value for key, value in options.items() if value is not None}
    result = fitting.fit(kind, table, **given)
    summary = result.summary()
    text = "\n".join(f"{name:<12}{value}" for name, value in _rows(summary))
    click.echo(json.dumps(summary, indent=2) if as_json else text)
    warn(result.warnings)
    if plot:
        result.plot(plot)
