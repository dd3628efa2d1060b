"""σ(p) for every box and rate: the study's main table, and a figure of it for each lattice."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..model.case import Case
from ..model.network import Layout
from ..plots import style
from ..plots.style import DASHES, GREY, INK, line, look, points, rate_label
from ..tables import Row, Table
from ..theory.net import fast_limit, slow_limit
from .expected import medium, with_bare_tension, with_error
from .product import Inputs, Product, job_columns, job_name, over_intact, tension_columns, warn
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
CURVE = ["method", "k_d", "columns", "rows", "network"]  # what tells a lattice's curves apart


class Point(NamedTuple):
    """The columns that name a row of the table."""

    lattice: str
    columns: int
    rows: int
    method: str
    k_d: float
    p: float
    network: str  # empty for a lattice


def tension_points(table: Table) -> Table:
    """tension.csv with all its columns, even if it has no rows or names no network."""
    names = [*Point._fields, "tension", "tension_error", "relative", "relative_error"]
    complete = table.reindex(columns=table.columns.union(names))
    return complete.assign(network=table.get("network", ""))


def lattice_points(table: Table, box: Layout, scale: int = 1) -> Table:
    """Its rows with 0 < p < 1 for a lattice in this box, enlarged ``scale`` times each way."""
    rows = tension_points(table).query("network == '' and 0 < p < 1")
    size = (rows["columns"] == scale * box.columns) & (rows["rows"] == scale * box.rows)
    return rows[size & (rows.lattice == box.lattice)]


def _curves(study: Study) -> Iterator[tuple[Layout, str, float]]:
    for box in study.boxes:
        for k_d in reversed(study.k_d):
            yield box, "fsbd", k_d
        for scale in study.frozen_scales:
            if scale == 1 or not box.custom:
                larger = {"columns": scale * box.columns, "rows": scale * box.rows}
                yield box.model_copy(update=larger), "fmc", 0.0


def _cases(study: Study, methods: tuple[str, ...] = ("fsbd", "fmc")) -> dict[Point, Case]:
    """Links do not switch at p = 0 or 1, so all rates share those runs."""
    found = {}
    for box, method, k_d in _curves(study):
        if method not in methods:
            continue
        for p in sorted({*study.p, 1.0}):
            case = study.case(box, method, links={"p": p, "k_d": k_d if 0 < p < 1 else 0})
            # Every ratio inherits the error of σ(1), and the box's own σ(1) is below the nominal.
            share = study.relative_error * (0.3 if p == 1 else 0.85)
            point = Point(box.lattice, box.columns, box.rows, method, k_d, p, box.name)
            found[point] = with_error(case, share)
    return found


def _fan_out(inputs: Inputs) -> Iterator[Row]:
    """A row for each point of one method, with σ at its box's longest wave."""
    for point, result in inputs.results.items():
        yield point._asdict() | job_columns(inputs.study, result.case) | tension_columns(result)


def _runs(inputs: Inputs) -> dict[str, Row]:
    """The rows of both fan-outs, by their jobs."""
    return {row["job"]: row for name in FAN_OUTS for row in inputs.tables[name].to_dict("records")}


def _spectra(inputs: Inputs) -> Iterator[Row]:
    """A row for each mode of each run. A run that several rates share comes once, at k_d = 0."""
    results = {job_name(result.case): result for result in inputs.results.values()}
    for job, run in _runs(inputs).items():
        point = {key: run[key] for key in Point._fields if key != "network"}
        point["k_d"] = results[job].case.links.k_d
        yield {"job": job, **vars(results[job].spectrum()), **point}


def _relative(inputs: Inputs, doubt: str) -> Iterator[Row]:
    """A row a point, over the σ(1) of the same method and box. ``doubt`` is 'error' or 'bias'."""
    runs = _runs(inputs)
    at = {point: runs[job_name(case)] for point, case in _cases(inputs.study).items()}
    names = [*Point._fields[:-1], "tension", f"tension_{doubt}", "relative", f"relative_{doubt}"]
    if any(point.network for point in at):
        names.append("network")
    for point, run in at.items():
        row = {**run, **point._asdict(), **over_intact(run, at[point._replace(p=1.0)])}
        yield {name: row[name] for name in names}


def _table(inputs: Inputs) -> list[Row]:
    rows, asked = list(_relative(inputs, "error")), inputs.study.relative_error
    if missed := [row["relative_error"] for row in rows if row["relative_error"] > asked]:
        warn(
            f"{len(missed)} points of σ(p)/σ(1) have errors up to {max(missed):.2g}, and "
            f"relative_error is {asked:g}. Their runs ended short, or σ(1) is lower than was "
            "expected. A smaller relative_error extends the runs"
        )
    return rows


def _with_theories(lattice: str, inputs: Inputs) -> Iterator[Row]:
    study, table, p = inputs.study, inputs.tables["tension"], np.linspace(0, 1, 121)
    if table.empty:
        return
    simulated = table[table.lattice == lattice].drop(columns=["tension", "tension_error"])
    yield {"series": "simulation", **simulated}
    if (tension_points(simulated).network != "").all():  # the theories are for lattices
        return
    case, weak = study.case(study.box(lattice)), study.links.weak
    for name, psi in [("fast", fast_limit(p, weak)), ("slow", slow_limit(p, lattice, weak))]:
        curve = {"lattice": lattice, "p": p, "relative": with_bare_tension(case, psi)}
        yield {"series": f"{name} limit", **curve}
    for k_d in filter(None, study.k_d):
        relative = medium(case, p, k_d / np.maximum(1 - p, 1e-9))
        curve = {"lattice": lattice, "p": p, "relative": relative}
        yield {"series": "any-rate theory", "k_d": k_d, **curve}


def draw(table: Table) -> "style.Figure":
    figure, (axes,) = style.panels(4.4, 3.9)
    simulated, handles = tension_points(table.query("series == 'simulation'")), []
    colours: dict[float, str] = {}  # of each rate on the lattice
    for index, (key, curve) in enumerate(simulated.groupby(CURVE, sort=False)):
        method, k_d, columns, rows, network = key
        label = f"FSBD, {rate_label(k_d)}" if method == "fsbd" else "FMC, frozen"
        label += ", " + (network.replace("$", r"\$") or f"{columns:.0f} × {rows:.0f}")
        handles.append(points(axes, curve, "p", "relative", label=label, **look(index)))
        if not network:
            colours.setdefault(k_d, look(index)["color"])
    for name, dashes in [("fast limit", DASHES[1]), ("slow limit", DASHES[0])]:
        if len(limit := table[table.series == name]):
            handles.append(line(axes, limit, "p", "relative", color=INK, ls=dashes, label=name))
    theory = table.query("series == 'any-rate theory'")
    for k_d, curve in theory.groupby("k_d", sort=False):
        line(axes, curve, "p", "relative", color=colours[k_d], ls=DASHES[2])
    if len(theory):
        handles += axes.plot([], [], color=GREY, ls=DASHES[2], label="any-rate theory")
    title = f"{table.lattice[0].capitalize()} net"
    if (simulated.network != "").any():
        title = f"{title} and custom nets" if colours else "Custom nets"
    relative = simulated.relative.fillna(0)  # which a push can make negative
    limits = min(0, 1.05 * relative.min()) - 0.02, max(1, relative.max()) + 0.05
    axes.set(xlim=(0, 1.03), ylim=limits, title=title)
    axes.set(xlabel="share of intact links, $p$", ylabel=style.RELATIVE_TENSION)
    axes.legend(handles=handles, loc="upper left")
    return figure


def products(study: Study) -> Iterator[Product]:
    """The user's own nets go into the figure of the lattice that they resemble most."""
    product = partial(Product, made="always" if study.k_d or study.frozen_scales else "on request")
    for name, method in FAN_OUTS.items():
        cases = partial(_cases, methods=(method,))
        yield product(name, _fan_out, RUNS_CAPTION.format(method.upper()), cases=cases)
    needs = tuple(FAN_OUTS)
    yield product("spectra", _spectra, SPECTRA_CAPTION, cases=_cases, needs=needs)
    yield product("tension", _table, TABLE_CAPTION, needs=needs)
    yield product("tension_bias", partial(_relative, doubt="bias"), BIAS_CAPTION, needs=needs)
    for lattice in sorted({box.lattice for box in study.boxes}):
        regular = any(box.lattice == lattice and not box.custom for box in study.boxes)
        name, table = f"tension_{lattice}", partial(_with_theories, lattice)
        yield product(name, table, CAPTION, draw, needs=("tension",), gaussian_theory=regular)
