"""The paper's cell, and its experiments: the rms height against ATP, and against viscosity.

We have no measured points of our own, and draw no stand-ins. The user may lay some over a figure.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import theory
from ..errors import InputError
from ..fitting.atp import COLUMNS, VISCOSITY_COLUMNS
from ..model.case import Case
from ..model.network import Layout
from ..planning.plan import make_plan
from ..planning.resolution import PAPER_POINTS
from ..plots import style
from ..readers.reading import Reading
from ..readers.tables import POWER_NAMES, WAVENUMBER, read_measurement
from ..readers.text import Quantity
from ..study.drawing import GUIDE, STAR, panels, plot, with_legend
from ..study.product import (
    Inputs,
    Product,
    rounded,
    warn,
    with_replicas,
)
from ..study.settings import OWN_CURVES, Study
from ..study.tension import CURVE, tension_columns, tension_points
from ..tables import Estimate, Row, Table, ratio
from ..theory.membrane import patch_waves, stiffness

if TYPE_CHECKING:
    from ..result import Result

STRIP_WIDTH = 1.0  # µm, in the paper


def cell_links(study: Study, tau_cd: float) -> dict[str, Any]:
    """The links of the paper's slow fit at the cell's ATP, with this τ_cd in s."""
    p = rounded(float(theory.intact_share(study.cell.atp, study.cell.n_c_slow)), 6)
    return {"p": p, "k_d": rounded((1 - p) / tau_cd, 6)}


def patch_case(study: Study, width: float, links: dict[str, Any], error: float) -> Case:
    """The hexagonal net under the cell's bare tension, in a box as long as the cell.

    ``width`` is in µm. ``error`` is that of the rms height, as a multiple of ``relative_error``.
    """
    spacing = study.network.spacing
    rows = 2 * max(1, round(study.cell.length / (spacing * np.sqrt(3))))
    case = study.case(
        Layout(columns=max(2, round(width / spacing)), rows=rows),
        links=links,
        membrane={"tension": study.cell.tension},
        sampling={"tension_error": 1e9, "rms_error": rounded(error * study.relative_error)},
    )
    return with_replicas(case, study.sampling.replicas or 16)  # few, as the warm-up is long


def thickened(case: Case, factor: float, slower: float) -> Case:
    """A case with its viscosity times ``factor``, and its anchors' D over ``slower``."""
    membrane = {"viscosity": case.membrane.viscosity * factor}
    return case.changed(membrane=membrane, network={"diffusion": case.network.diffusion / slower})


def strip_height(result: "Result", length: float) -> float:
    """The sum over a square patch, with σ(k) interpolated between the strip's lengthwise waves."""
    found, cell = result.spectrum(), result.case.network.spacing / PAPER_POINTS
    lengthwise = found.m == 0

    def tension(k: np.ndarray) -> np.ndarray:
        return np.interp(k, found.k[lengthwise], found.tension[lengthwise])

    return theory.rms_height_sum(tension, result.case.membrane.kappa, length, cell)


def height_from_strip(result: "Result", length: float) -> Estimate:
    """That height in µm, and its standard error."""
    found, height = result.spectrum(), strip_height(result, length)
    n, known, tension = (values[found.m == 0] for values in (found.n, found.k, found.tension))
    k = patch_waves(length, result.case.network.spacing / PAPER_POINTS)
    total = stiffness(k, result.case.membrane.kappa, np.interp(k, known, tension))
    slope = (k / total / length) ** 2 / (2 * height)
    weights = np.array([slope @ np.interp(k, known, unit) for unit in np.eye(known.size)])
    return height, result.weighted_tension(0, n, weights)[1]


def patch_height(study: Study, net_tension: np.ndarray | float) -> np.ndarray:
    """The rms height of the study's cell, by the paper's integral, if its net adds this tension."""
    cell = study.cell
    return theory.rms_height_integral(cell.tension + net_tension, study.membrane.kappa, cell.length)


def _atp_table(inputs: Inputs) -> Iterator[Row]:
    study, atp, weak = inputs.study, np.linspace(0, 2.4, 241), inputs.study.links.weak
    fits = {"slow": study.cell.n_c_slow, "fast": study.cell.n_c_fast}
    intact = theory.lattice_tension("hexagonal", study.network.spring)
    for kinetics, n_c in fits.items():
        p = theory.intact_share(atp, n_c)
        slow = kinetics == "slow"
        psi = theory.slow_limit(p, "hexagonal", weak) if slow else theory.fast_limit(p, weak)
        relative = patch_height(study, intact * psi) / patch_height(study, intact)
        yield {"series": f"{kinetics} limit", "n_c": n_c, "atp": atp, "p": p, "relative": relative}

    hexagonal = tension_points(inputs.tables["tension"]).query("lattice == 'hexagonal'")
    for kinetics, rates in [("slow", "k_d == 0"), ("fast", "k_d > 0")]:
        candidates = hexagonal.query(rates)
        if candidates.empty:
            continue
        # A lattice before the user's own net, then the highest rate, then the largest box.
        size = candidates["columns"] * candidates["rows"]
        ranks = list(zip(candidates.network == "", candidates.k_d, size, strict=True))
        best = candidates.iloc[ranks.index(max(ranks))]
        curve = candidates[(candidates[CURVE] == best[CURVE]).all(axis="columns")]
        heights, n_c = {}, fits[kinetics]
        for run in curve.query("p > 0").itertuples():
            net = run.tension - study.membrane.tension
            low, centre, high = patch_height(study, net + run.tension_error * np.array([1, 0, -1]))
            heights[run.p] = centre, (high - low) / 2
        for share, height in heights.items():
            value, error = ratio(height, heights[1])
            row = {"series": f"{kinetics} simulated", "n_c": n_c, "atp": n_c * (1 / share - 1) / 2}
            row |= {"p": share, "k_d": best.k_d}
            yield row | {"relative": value, "relative_error": error if share < 1 else 0}


@Product.figure(_atp_table, needs=("tension",), gaussian_theory=True, only_for="hexagonal")
def atp(table: Table) -> "style.Figure":
    """The rms height against ATP, through p = n_c/(n_c + 2n) and the paper's integral for a patch
    under a bare tension. Lines use the two limits of σ(p), and points the simulated σ(p) of the
    hexagonal net."""
    figure, (axes,) = panels(1)
    for index, kinetics in enumerate(("slow", "fast")):
        limit = table[table.series == f"{kinetics} limit"]
        label = f"{kinetics} limit, $n_c = {limit.n_c.iloc[0]:g}$ mM"
        style.line(axes, limit, "atp", "relative", label=label, **style.stroke(index))
        if len(found := table[table.series == f"{kinetics} simulated"]):
            links = style.rate_label(found.k_d.iloc[0]) if kinetics == "fast" else "frozen links"
            label = rf"from simulated $\sigma(p)$, {links}"
            style.points(axes, found, "atp", "relative", label=label, **style.look(index))
    draw_overlay(axes, table, "atp")
    axes.set(xlabel="ATP (mM)", ylabel="rms height / its value without ATP")
    axes.legend(loc="lower right")
    return figure


FACTORS = (1, 2, 4, 10)  # of the study's viscosity
# The runs' own errors, over that of a point, which is the ratio of two runs. At fixed D they are
# paired with the first run, and the ratio's error comes out a little below the later run's own.
FIRST, PAIRED, UNPAIRED = 0.7, 1.1, 0.7
TITLES = {"fixed": "$D$ fixed", "scaled": r"$D \propto 1/\eta$"}
ROUTES = {"patch": "whole patch", "strip": r"strip, then the sum over $\sigma(k)$"}


def _viscosity_cases(study: Study) -> dict[tuple[str, str, int], Case]:
    links = cell_links(study, study.cell.tau_cd)
    found: dict[tuple[str, str, int], Case] = {}
    # The strip's σ(k) is the noisier, and it is only the detour.
    for route, width, error in [("strip", STRIP_WIDTH, 1.27), ("patch", study.cell.length, 0.467)]:
        first, paired, unpaired = (
            patch_case(study, width, links, error * share) for share in (FIRST, PAIRED, UNPAIRED)
        )
        unpaired = unpaired.changed(sampling={"paired": False})
        fixed = [first, *(thickened(paired, factor, 1) for factor in FACTORS[1:])]
        together = {"paired": True, "time_step": min(make_plan(one).time_step for one in fixed)}
        fixed = [one.changed(sampling=together) for one in fixed]
        scaled = [fixed[0], *(thickened(unpaired, factor, factor) for factor in FACTORS[1:])]
        for law, cases in [("fixed", fixed), ("scaled", scaled)]:
            found |= {(route, law, f): case for f, case in zip(FACTORS, cases, strict=True)}
    return found


def _viscosity_table(inputs: Inputs) -> Iterator[Row]:
    length = inputs.study.cell.length

    def log_height(run: Any) -> float:
        return math.log(strip_height(run, length) if route == "strip" else run.rms_height)

    for (route, law, factor), result in inputs.results.items():
        height = result.rms_height, result.rms_height_error
        if route == "strip":
            height = height_from_strip(result, length)
        if factor == 1:  # which comes first in each series
            first, first_height = result, height
        value, error = ratio(height, first_height)
        if factor == 1:
            error = 0.0
        elif result.case.sampling.paired:
            error = value * result.minus(first, log_height)[1]
        row = {"series": route, "diffusion": law, "viscosity": result.case.membrane.viscosity}
        row["rms_height"], row["rms_height_error"] = height
        yield row | {"relative": value, "relative_error": error} | tension_columns(result)


@Product.figure(_viscosity_table, _viscosity_cases, only_for="hexagonal", pairs=True)
def viscosity(table: Table) -> "style.Figure":
    """The rms height over a decade of viscosity with slowly switching links, from the whole patch
    and by the paper's route through a strip 1 µm wide. (a) The anchors' D is fixed, and the runs
    share their random numbers, which the errors allow for. (b) D falls as 1/η. Lines join the
    points."""
    table = table.assign(fluidity=1 / table.viscosity)
    figure, axes = panels(2, sharey=True)
    for one, (law, title) in zip(axes, TITLES.items(), strict=True):
        rows = table[table.diffusion == law]
        plot(one, rows, "fluidity", "relative", label=ROUTES.__getitem__, joined=True, title=title)
        one.plot(rows.fluidity.min(), 0.8, "X", label="the paper's drop, about 20%", **GUIDE)
        draw_overlay(one, table, "fluidity")
        one.set(xlabel=r"$1/\eta$ (µm$^3$ / $k_BT$ s)", xlim=(0, None))
    axes[0].set_ylabel("rms height / its value at the lowest viscosity")
    return with_legend(figure)


RELATIVE_POWER = Quantity("relative power", f"relative|{POWER_NAMES}", ("",), "relative")
# For a figure: its key in ``overlays``, that table's columns, and whose points the paper shows.
OVERLAYS = {
    "intact_spectrum": ("spectrum", (WAVENUMBER, RELATIVE_POWER), "Zilker et al. (1987)"),
    "atp": ("atp", COLUMNS, "Tuvia et al. (1998)"),
    "viscosity": ("viscosity", VISCOSITY_COLUMNS, "Tuvia et al. (1997)"),
}


def _users_points(study: Study, figure: str) -> Row:
    """The series 'measured', from the table that the configuration names."""
    overlay, columns, _ = OVERLAYS[figure]
    file = getattr(study.overlays, overlay)
    data = read_measurement(Path(file), columns, Reading(), study.temperature)
    for note in data.notes:
        warn(note)
    if data.y_unit and overlay == "atp" and data.x[0] > 0:
        raise InputError(f"{file}: absolute heights need a row at zero ATP to be compared with")
    scale = data.y[data.x == data.x[0]].mean() if data.y_unit else 1.0
    return {
        "series": "measured",
        "k" if overlay == "spectrum" else overlay: data.x,
        "relative": data.y / scale,
        "relative_error": np.nan if data.error is None else data.error / scale,
    }


def with_overlay(figure: Product, study: Study) -> Product:
    """One of the ``OVERLAYS``, with the user's points in its table."""
    overlay, _, source = OVERLAYS[figure.name]
    caption = f"{figure.caption} The experimental points of {source} are absent: "
    caption += "they are not available."
    if not (file := getattr(study.overlays, overlay)):
        return replace(figure, caption=caption)

    def table(inputs: Inputs) -> Iterator[Row]:
        assert figure.table
        yield from figure.table(inputs)
        yield _users_points(inputs.study, figure.name)

    caption += f" Stars are the points in {Path(file).name}."
    return replace(figure, table=table, caption=caption, files=(file,))


def draw_overlay(axes: "style.Axes", table: Table, x: str) -> None:
    """The user's measured points, or a legend entry saying that there are none."""
    if len(rows := table.query("series == 'measured'")):
        style.points(axes, rows, x, "relative", label="measured", **STAR)
    else:
        axes.errorbar([], [], linestyle="none", label="(no experimental points)")


def check_tables(study: Study) -> None:
    """Read every table that the configuration names, to refuse a bad one before any simulation."""
    for figure, (overlay, *_) in OVERLAYS.items():
        if getattr(study.overlays, overlay):
            _users_points(study, figure)
    for options in study.fits:
        from ..fitting.fit import make_model  # scipy is slow to load

        if options.curves == OWN_CURVES:  # which are yet to be simulated
            options = options.model_copy(update={"curves": None, "curve": {}})
        make_model(options)
