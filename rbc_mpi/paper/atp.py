"""The rms height against ATP: the paper's two fits, and the same from the simulated σ(p)."""

import numpy as np

from .. import theory
from ..plots import style
from ..plots.style import line, look, points
from ..study.product import Inputs, Product, ratio
from ..study.settings import Study
from ..tables import Row, Table, from_columns, select
from .overlays import with_overlay

CAPTION = (
    "The rms height against ATP, through p = n_c/(n_c + 2n) and the paper's integral for a patch "
    "under a bare tension. Lines use the two limits of σ(p), and points the simulated σ(p) of the "
    "hexagonal net."
)


def patch_height(study: Study, net_tension: np.ndarray | float) -> np.ndarray:
    """The rms height of the study's cell, by the paper's integral, if its net adds this tension."""
    cell = study.cell
    return theory.rms_height_integral(cell.tension + net_tension, study.membrane.kappa, cell.length)


def _simulated(study: Study, series: str, n_c: float, points: Table) -> Table:
    def height(row: dict[str, float]) -> tuple[float, float]:
        net = row["tension"] - study.membrane.tension
        low, centre, high = patch_height(study, net + row["tension_error"] * np.array([1, 0, -1]))
        return float(centre), float(high - low) / 2

    rows = []
    for row in (row for row in points if row["p"] > 0):
        value, error = ratio(*height(row), *height(select(points, p=1)[0]))
        rows.append(
            {"series": series, "n_c": n_c, "atp": n_c * (1 / row["p"] - 1) / 2, "p": row["p"]}
            | {"k_d": row["k_d"], "relative": value, "relative_error": error * (row["p"] < 1)}
        )
    return rows


def _preference(row: Row) -> tuple[bool, float, int]:
    return not row.get("network"), row["k_d"], row["columns"] * row["rows"]


def _table(inputs: Inputs) -> Table:
    study, atp, rows = inputs.study, np.linspace(0, 2.4, 241), []
    cell, weak = study.cell, study.links.weak
    intact = theory.lattice_tension("hexagonal", study.network.spring)
    for kinetics, n_c in [("slow", cell.n_c_slow), ("fast", cell.n_c_fast)]:
        p = theory.intact_share(atp, n_c)
        slow = kinetics == "slow"
        psi = theory.slow_limit(p, "hexagonal", weak) if slow else theory.fast_limit(p, weak)
        relative = patch_height(study, intact * psi) / patch_height(study, intact)
        rows += from_columns(series=f"{kinetics} limit", n_c=n_c, atp=atp, p=p, relative=relative)

    # Slow: frozen links in the largest box. Fast: the highest rate.
    hexagonal = select(inputs.tables["tension"], lattice="hexagonal")
    for series, n_c, candidates in [
        ("slow simulated", cell.n_c_slow, select(hexagonal, k_d=0)),
        ("fast simulated", cell.n_c_fast, [row for row in hexagonal if row["k_d"] > 0]),
    ]:
        if candidates:
            best = max(candidates, key=_preference)
            same = {key: best.get(key) for key in ("method", "k_d", "columns", "rows", "network")}
            rows += _simulated(study, series, n_c, select(candidates, **same))
    return rows


def draw(table: Table) -> "style.Figure":
    figure, (axes,) = style.panels(4.4, 3.5)
    for index, kinetics in enumerate(("slow", "fast")):
        limit = select(table, series=f"{kinetics} limit")
        label = f"{kinetics} limit, $n_c = {limit[0]['n_c']:g}$ mM"
        line(axes, limit, "atp", "relative", label=label, **style.stroke(index))
        if found := select(table, series=f"{kinetics} simulated"):
            links = style.rate_label(found[0]["k_d"]) if found[0]["k_d"] else "frozen links"
            label = rf"from simulated $\sigma(p)$, {links}"
            points(axes, found, "atp", "relative", label=label, **look(index))
    style.overlay(axes, table, "atp")
    axes.set(xlabel="ATP (mM)", ylabel="rms height / its value without ATP")
    axes.legend(loc="lower right")
    return figure


def products(study: Study) -> list[Product]:
    figure = Product(
        "atp", _table, CAPTION, draw, needs=("tension",), gaussian_theory=True, only_for="hexagonal"
    )
    return [with_overlay(figure, study, "atp", "Tuvia et al. (1998)")]
