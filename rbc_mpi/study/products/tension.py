"""σ(p) for every box and rate: the study's main table, and what its two figures plot."""

import sys
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...model.case import Case
from ...model.network import Layout
from ...tables import Table, from_columns, select
from ...theory.medium import any_rate, fast_limit, slow_limit
from ..product import Inputs, Product, nominal_tension, over_intact, with_error
from ..settings import Study


class Point(NamedTuple):
    """The columns that name a row of the table."""

    lattice: str
    columns: int
    rows: int
    method: str
    k_d: float
    p: float
    network: str  # empty for a lattice


def _series(study: Study) -> Iterator[tuple[Layout, str, float]]:
    for box in study.boxes:
        for k_d in reversed(study.k_d):
            yield box, "fsbd", k_d
        for scale in [s for s in study.frozen_scales if s == 1 or not box.custom]:
            larger = {"columns": scale * box.columns, "rows": scale * box.rows}
            yield box.model_copy(update=larger), "fmc", 0.0


def cases(study: Study) -> dict[Point, Case]:
    """Links do not switch at p = 0 or 1, so all rates share those runs."""
    found = {}
    for box, method, k_d in _series(study):
        for p in sorted({*study.p, 1.0}):
            case = study.case(box, method, links={"p": p, "k_d": k_d if 0 < p < 1 else 0})
            # Every ratio inherits the error of σ(1), and the box's own σ(1) is below the nominal.
            share = study.relative_error * (0.3 if p == 1 else 0.85)
            point = Point(box.lattice, box.columns, box.rows, method, k_d, p, box.name)
            found[point] = with_error(case, share)
    return found


def table(inputs: Inputs) -> Table:
    """A row a point, over the σ(1) that the same method found in the same box."""
    rows, named = [], any(point.network for point in inputs.results)
    for point, result in inputs.results.items():
        row = {key: value for key, value in point._asdict().items() if key != "network"}
        row |= {"tension": result.tension, "tension_error": result.tension_error}
        row |= over_intact(result, inputs.results[point._replace(p=1.0)])
        rows.append(row | ({"network": point.network} if named else {}))
    asked = inputs.study.relative_error
    if missed := [row["relative_error"] for row in rows if row["relative_error"] > asked]:
        print(
            f"warning: {len(missed)} points of σ(p)/σ(1) have errors up to {max(missed):.2g}, and "
            f"relative_error is {asked:g}. Their runs ended short, or σ(1) is lower than was "
            "expected. A smaller relative_error extends the runs",
            file=sys.stderr,
        )
    return rows


def with_bare_tension(case: Case, psi: np.ndarray) -> np.ndarray:
    """A theory's σ(p)/σ(1) for the net alone, once the bare tension is in both."""
    bare = case.membrane.tension / (case.membrane.tension + nominal_tension(case))
    return bare + (1 - bare) * psi


def medium(case: Case, p: np.ndarray | float, rate: np.ndarray | float) -> np.ndarray:
    """The any-rate theory's σ(p)/σ(1), where ``rate`` is k_c + k_d."""
    network = case.network
    pull = network.diffusion * network.spring
    speed = rate / pull if pull else np.full_like(rate, np.inf)
    return with_bare_tension(case, any_rate(p, speed, network.lattice, case.links.weak))


def _plotted(lattice: str, inputs: Inputs) -> Table:
    study, p = inputs.study, np.linspace(0, 1, 121)
    case, weak = study.case(study.box(lattice)), study.links.weak
    rows = [
        {"series": "simulation"} | {k: v for k, v in row.items() if not k.startswith("tension")}
        for row in select(inputs.tables["tension"], lattice=lattice)
    ]
    if all(row.get("network") for row in rows):  # the theories are for lattices
        return rows
    for series, psi in [("fast", fast_limit(p, weak)), ("slow", slow_limit(p, lattice, weak))]:
        relative = with_bare_tension(case, psi)
        rows += from_columns(series=f"{series} limit", lattice=lattice, p=p, relative=relative)
    for k_d in filter(None, study.k_d):
        relative = medium(case, p, k_d / np.maximum(1 - p, 1e-9))
        series = "any-rate theory"
        rows += from_columns(series=series, lattice=lattice, k_d=k_d, p=p, relative=relative)
    return rows


TENSION = Product("tension", table, cases)


def figure_of(study: Study, lattice: str) -> Product:
    """σ(p)/σ(1) for one lattice, and for the user's own nets that resemble it most."""
    on_lattice = any(box.lattice == lattice and not box.custom for box in study.boxes)
    plotted = partial(_plotted, lattice)
    return Product(
        f"tension_{lattice}",
        plotted,
        needs=("tension",),
        figure="tension",
        gaussian_theory=on_lattice,
    )
