"""σ(p) for every box and rate: the study's main table, and a figure of it for each lattice."""

import sys
from collections.abc import Iterator
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from ..model.case import Case
from ..model.network import Layout
from ..plots import style
from ..plots.style import DASHES, GREY, INK, line, look, points, rate_label
from ..tables import Table, column, distinct, from_columns, select
from ..theory.medium import fast_limit, slow_limit
from .expected import medium, with_bare_tension
from .product import (
    Inputs,
    Product,
    job_columns,
    job_name,
    over_intact,
    tension_columns,
    with_error,
)
from .settings import Study

CAPTION = (
    "Tension at the longest wave over the same box's σ(1). Points are simulations, with standard "
    "errors. Black lines are the paper's limits for fast and slow links. Dotted lines are the "
    "any-rate effective medium at each k_d; it leaves out the anchors' entropy, which lifts the "
    "points at low p."
)
TABLE_CAPTION = "σ and σ(p)/σ(1) for every box, rate and p, in kT/µm², with standard errors."
BIAS_CAPTION = "The same points, with bounds on the bias that the grid and the step leave."
RUNS_CAPTION = "σ at the longest wave of each {} run, in kT/µm², with its error and its bias."
SPECTRA_CAPTION = "The power in µm⁶ and the tension in kT/µm² of every mode of every σ(p) run."
FAN_OUTS = {"frozen_networks": "fmc", "rate_sweeps": "fsbd"}
SERIES = ("method", "k_d", "columns", "rows", "network")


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


def _cases(study: Study, methods: tuple[str, ...] = ("fsbd", "fmc")) -> dict[Point, Case]:
    """Links do not switch at p = 0 or 1, so all rates share those runs."""
    found = {}
    for box, method, k_d in (one for one in _series(study) if one[1] in methods):
        for p in sorted({*study.p, 1.0}):
            case = study.case(box, method, links={"p": p, "k_d": k_d if 0 < p < 1 else 0})
            # Every ratio inherits the error of σ(1), and the box's own σ(1) is below the nominal.
            share = study.relative_error * (0.3 if p == 1 else 0.85)
            point = Point(box.lattice, box.columns, box.rows, method, k_d, p, box.name)
            found[point] = with_error(case, share)
    return found


def _gathered(inputs: Inputs) -> Table:
    """A row for each point of one fan-out, with σ at its box's longest wave."""
    return [
        point._asdict() | job_columns(inputs.study, result.case) | tension_columns(result)
        for point, result in inputs.results.items()
    ]


def _spectra(inputs: Inputs) -> Table:
    """A row for each mode of each run. A run that several rates share comes once, at k_d = 0."""
    results, rows = {job_name(one.case): one for one in inputs.results.values()}, []
    for job, run in {row["job"]: row for name in FAN_OUTS for row in inputs.tables[name]}.items():
        own = {key: run[key] for key in Point._fields if key != "network"}
        own["k_d"] = results[job].case.links.k_d
        rows += from_columns(job=job, **vars(results[job].spectrum()), **own)
    return rows


def _rows(inputs: Inputs, left_out: str) -> Table:
    """A row a point, over the σ(1) that the same method found in the same box."""
    runs = {row["job"]: SimpleNamespace(**row) for name in FAN_OUTS for row in inputs.tables[name]}
    at = {point: runs[job_name(case)] for point, case in _cases(inputs.study).items()}
    rows, named = [], any(point.network for point in at)
    for point, run in at.items():
        row = {key: value for key, value in point._asdict().items() if key != "network"}
        row |= tension_columns(run) | over_intact(run, at[point._replace(p=1.0)])
        row = {key: value for key, value in row.items() if not key.endswith(left_out)}
        rows.append(row | ({"network": point.network} if named else {}))
    return rows


def _table(inputs: Inputs) -> Table:
    rows, asked = _rows(inputs, left_out="_bias"), inputs.study.relative_error
    if missed := [row["relative_error"] for row in rows if row["relative_error"] > asked]:
        print(
            f"warning: {len(missed)} points of σ(p)/σ(1) have errors up to {max(missed):.2g}, and "
            f"relative_error is {asked:g}. Their runs ended short, or σ(1) is lower than was "
            "expected. A smaller relative_error extends the runs",
            file=sys.stderr,
        )
    return rows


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


def draw(table: Table) -> "style.Figure":
    figure, (axes,) = style.panels(4.4, 3.9)
    simulated, handles = select(table, series="simulation"), []
    colours: dict[float | None, str] = {}  # of each rate on the lattice
    keys = dict.fromkeys(tuple(map(row.get, SERIES)) for row in simulated)
    for index, key in enumerate(keys):
        method, k_d, columns, rows, network = key
        label = f"FSBD, {rate_label(k_d or 0)}" if method == "fsbd" else "FMC, frozen"
        label += ", " + (str(network).replace("$", r"\$") if network else f"{columns} × {rows}")
        series = select(simulated, **dict(zip(SERIES, key, strict=True)))
        handles.append(points(axes, series, "p", "relative", label=label, **look(index)))
        if not network:
            colours.setdefault(k_d, look(index)["color"])
    for name, dashes in [("fast limit", DASHES[1]), ("slow limit", DASHES[0])]:
        if limit := select(table, series=name):
            handles.append(line(axes, limit, "p", "relative", color=INK, ls=dashes, label=name))
    theory = select(table, series="any-rate theory")
    for k_d in distinct(theory, "k_d"):
        line(axes, select(theory, k_d=k_d), "p", "relative", color=colours[k_d], ls=DASHES[2])
    if theory:
        handles += axes.plot([], [], color=GREY, ls=DASHES[2], label="any-rate theory")
    title = f"{table[0]['lattice'].capitalize()} net"
    if any(row.get("network") for row in simulated):
        title = f"{title} and custom nets" if colours else "Custom nets"
    relative = np.nan_to_num(column(simulated, "relative"))  # which a push can make negative
    limits = min(0, 1.05 * relative.min()) - 0.02, max(1, relative.max()) + 0.05
    axes.set(xlim=(0, 1.03), ylim=limits, title=title)
    axes.set(xlabel="share of intact links, $p$", ylabel=style.RELATIVE_TENSION)
    axes.legend(handles=handles, loc="upper left")
    return figure


def products(study: Study) -> list[Product]:
    """The user's own nets go into the figure of the lattice that they resemble most."""
    product = partial(Product, always=bool(study.k_d or study.frozen_scales))
    found, needs = [], tuple(FAN_OUTS)
    for name, method in FAN_OUTS.items():
        cases = partial(_cases, methods=(method,))
        found.append(product(name, _gathered, RUNS_CAPTION.format(method.upper()), cases=cases))
    found += [
        product("spectra", _spectra, SPECTRA_CAPTION, cases=_cases, needs=needs),
        product("tension", _table, TABLE_CAPTION, needs=needs),
        product("tension_bias", partial(_rows, left_out="_error"), BIAS_CAPTION, needs=needs),
    ]
    figure = partial(product, caption=CAPTION, draw=draw, needs=("tension",))
    for lattice in sorted({box.lattice for box in study.boxes}):
        regular = any(box.lattice == lattice and not box.custom for box in study.boxes)
        table = partial(_plotted, lattice)
        found.append(figure(f"tension_{lattice}", table, gaussian_theory=regular))
    return found
