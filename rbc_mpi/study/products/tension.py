"""σ(p) for every box and rate: the study's main table, and what its two figures plot."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...model.case import Case, Layout
from ...tables import Table, from_columns, select
from ...theory.medium import any_rate, fast_limit, slow_limit
from ..product import Inputs, Product, nominal_tension, with_error
from ..settings import Study


class Point(NamedTuple):
    """The columns that name a row of the table."""

    lattice: str
    columns: int
    rows: int
    method: str
    k_d: float
    p: float


def _series(study: Study) -> Iterator[tuple[Layout, str, float]]:
    for box in study.boxes:
        for k_d in reversed(study.k_d):
            yield box, "fsbd", k_d
        for scale in study.frozen_scales:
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
            found[Point(box.lattice, box.columns, box.rows, method, k_d, p)] = with_error(
                case, share
            )
    return found


def table(inputs: Inputs) -> Table:
    """A row a point, over the σ(1) that the same method found in the same box."""
    rows = []
    for point, result in inputs.results.items():
        intact = inputs.results[point._replace(p=1.0)]
        relative = result.tension / intact.tension
        error = math.hypot(result.tension_error, relative * intact.tension_error) / intact.tension
        rows.append(
            point._asdict()
            | {"tension": result.tension, "tension_error": result.tension_error}
            | {"relative": relative, "relative_error": error if point.p < 1 else 0.0}
        )
    return rows


def medium(study: Study, lattice: str, p: np.ndarray, rate: np.ndarray | float) -> np.ndarray:
    """The any-rate theory's σ(p)/σ(1) for the net alone, where ``rate`` is k_c + k_d."""
    pull = study.network.diffusion * study.network.spring
    return any_rate(p, rate / pull if pull else np.inf, lattice, study.links.weak)


def _plotted(lattice: str, inputs: Inputs) -> Table:
    study, p = inputs.study, np.linspace(0, 1, 121)
    rows = [
        {"series": "simulation"} | {k: v for k, v in row.items() if not k.startswith("tension")}
        for row in select(inputs.tables["tension"], lattice=lattice)
    ]
    # The bare tension is in both σ(p) and σ(1).
    case = study.case(next(box for box in study.boxes if box.lattice == lattice))
    bare = study.membrane.tension / (study.membrane.tension + nominal_tension(case))

    def line(series: str, psi: np.ndarray, **more: float) -> Table:
        relative = bare + (1 - bare) * psi
        return from_columns(series=series, lattice=lattice, p=p, relative=relative, **more)

    rows += line("fast limit", fast_limit(p, study.links.weak))
    rows += line("slow limit", slow_limit(p, lattice, study.links.weak))
    for k_d in filter(None, study.k_d):
        rate = k_d / np.maximum(1 - p, 1e-9)
        rows += line("any-rate theory", medium(study, lattice, p, rate), k_d=k_d)
    return rows


TENSION = Product("tension", table, cases)


def figure_of(lattice: str) -> Product:
    """σ(p)/σ(1) for one lattice."""
    plotted = partial(_plotted, lattice)
    return Product(f"tension_{lattice}", plotted, needs=("tension",), figure="tension")
