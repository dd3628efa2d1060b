"""σ(p) for every box and rate: the study's main table, and a figure of it for each lattice."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ..model.case import Case
from ..model.network import Layout
from ..plots import style
from ..tables import Row, Table, estimate, ratio
from ..theory.net import any_rate, fast_limit, slow_limit
from .drawing import plot
from .product import (
    Inputs,
    Product,
    caption_of,
    job_columns,
    job_name,
    nominal_tension,
    warn,
    with_error,
)
from .settings import Study

TABLE_CAPTION = "σ and σ(p)/σ(1) for every box, rate and p, in kT/µm², with standard errors."
BIAS_CAPTION = "The same points, with bounds on the bias that the grid and the step leave."
RUNS_CAPTION = "σ at the longest wave of each {} run, in kT/µm², with its error and its bias."
SPECTRA_CAPTION = "The power in µm⁶ and the tension in kT/µm² of every mode of every σ(p) run."
FAN_OUTS = {"frozen_networks": "fmc", "rate_sweeps": "fsbd"}
CURVE = ["method", "k_d", "columns", "rows", "network"]  # what tells a lattice's curves apart
POINT = ["lattice", "columns", "rows", "method", "k_d", "p"]  # with ``network``, they name a row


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


def tension_columns(result: Any) -> dict[str, float]:
    """σ in kT/µm², its standard error, and the bound on its bias."""
    return {name: getattr(result, name) for name in ("tension", "tension_error", "tension_bias")}


def over_intact(run: Row, intact: Row) -> dict[str, float]:
    """σ(p)/σ(1), its error and its bias, from two rows that have the :func:`tension_columns`."""
    value, error = ratio(estimate(run, "tension"), estimate(intact, "tension"))
    whole = abs(intact["tension"]) or math.nan  # nothing is known of a ratio over zero
    bias = (run["tension_bias"] + abs(value) * intact["tension_bias"]) / whole
    if run is intact:
        error = bias = 0.0
    return {"relative": value, "relative_error": error, "relative_bias": bias}


def tension_points(table: Table) -> Table:
    """tension.csv with all its columns, even if it has no rows or names no network."""
    names = [*POINT, "tension", "tension_error", "relative", "relative_error"]
    complete = table.reindex(columns=table.columns.union(names))
    return complete.assign(network=table.get("network", ""))


def lattice_points(table: Table, box: Layout, scale: int = 1) -> Table:
    """Its rows with 0 < p < 1 for a lattice in this box, enlarged ``scale`` times each way."""
    rows = tension_points(table).query("network == '' and 0 < p < 1")
    size = (rows["columns"] == scale * box.columns) & (rows["rows"] == scale * box.rows)
    return rows[size & (rows.lattice == box.lattice)]


def _cases(study: Study, methods: tuple[str, ...] = ("fsbd", "fmc")) -> dict[tuple, Case]:
    """Under ``POINT`` and the net's name. No link switches at p = 0 or 1, so rates share those."""
    found = {}
    for box in study.boxes:
        curves = [(1, "fsbd", k_d) for k_d in reversed(study.k_d)]
        curves += [(s, "fmc", 0.0) for s in study.frozen_scales if s == 1 or not box.custom]
        for (scale, method, k_d), p in product(curves, sorted({*study.p, 1.0})):
            if method not in methods:
                continue
            columns, rows = scale * box.columns, scale * box.rows
            larger = box.model_copy(update={"columns": columns, "rows": rows})
            case = study.case(larger, method, links={"p": p, "k_d": k_d if 0 < p < 1 else 0})
            # Every ratio inherits the error of σ(1), and the box's own σ(1) is below the nominal.
            share = study.relative_error * (0.3 if p == 1 else 0.85)
            found[box.lattice, columns, rows, method, k_d, p, box.name] = with_error(case, share)
    return found


def _runs(inputs: Inputs) -> dict[str, Row]:
    """The rows of both fan-outs, by their jobs."""
    return {row["job"]: row for name in FAN_OUTS for row in inputs.tables[name].to_dict("records")}


def _fan_out(inputs: Inputs) -> Iterator[Row]:
    """A row for each point of one method, with σ at its box's longest wave."""
    for label, result in inputs.results.items():
        point = dict(zip([*POINT, "network"], label, strict=True))
        yield point | job_columns(inputs.study, result.case) | tension_columns(result)


def _spectra(inputs: Inputs) -> Iterator[Row]:
    """A row for each mode of each run. A run that several rates share comes once, at k_d = 0."""
    results = {job_name(result.case): result for result in inputs.results.values()}
    for job, run in _runs(inputs).items():
        point = {key: run[key] for key in POINT} | {"k_d": results[job].case.links.k_d}
        yield {"job": job, **vars(results[job].spectrum()), **point}


def _relative(doubt: str, inputs: Inputs) -> Iterator[Row]:
    """A row a point, over the σ(1) of the same method and box. ``doubt`` is 'error' or 'bias'."""
    study, runs, missed = inputs.study, _runs(inputs), []
    at = {point: runs[job_name(case)] for point, case in _cases(study).items()}
    names = [*POINT, "tension", f"tension_{doubt}", "relative", f"relative_{doubt}"]
    if any(network for *_, network in at):
        names.append("network")
    for (*curve, p, network), run in at.items():
        found = {**run, **over_intact(run, at[*curve, 1.0, network])}
        found |= dict(zip(POINT, [*curve, p], strict=True))  # a shared run has another's k_d
        yield {name: found[name] for name in names}
        if found["relative_error"] > study.relative_error:
            missed.append(found["relative_error"])
    if missed and doubt == "error":
        warn(
            f"{len(missed)} points of σ(p)/σ(1) have errors up to {max(missed):.2g}, and "
            f"relative_error is {study.relative_error:g}. Their runs ended short, or σ(1) is lower "
            "than was expected. A smaller relative_error extends the runs"
        )


def _with_theories(lattice: str, inputs: Inputs) -> Iterator[Row]:
    study, table, p = inputs.study, inputs.tables["tension"], np.linspace(0, 1, 121)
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
    """Tension at the longest wave over the same box's σ(1). Points are simulations, with standard
    errors. Black lines are the paper's limits for fast and slow links. Dotted lines are the
    any-rate effective medium at each k_d; it leaves out the anchors' entropy, which lifts the
    points at low p."""

    def label(method: str, k_d: float, columns: float, rows: float, network: str) -> str:
        links = f"FSBD, {style.rate_label(k_d)}" if method == "fsbd" else "FMC, frozen"
        return f"{links}, " + (network.replace("$", r"\$") or f"{columns:.0f} × {rows:.0f}")

    figure, (axes,) = style.panels(4.4, 3.9)
    simulated = tension_points(table.query("series == 'simulation'"))
    curves = simulated.drop_duplicates(CURVE).reset_index()
    regular = curves[curves.network == ""]
    title = f"{table.lattice[0].capitalize()} net"
    if len(regular) < len(curves):
        title = f"{title} and custom nets" if len(regular) else "Custom nets"
    plot(axes, simulated, "p", "relative", CURVE, label, title=title, xlim=(0, 1.03))
    for name, dashes in [("fast limit", "--"), ("slow limit", "-")]:
        if len(limit := table[table.series == name]):
            style.line(axes, limit, "p", "relative", color=style.INK, ls=dashes, label=name)
    for k_d, curve in table.query("series == 'any-rate theory'").groupby("k_d", sort=False):
        colour = style.look(regular.index[regular.k_d == k_d][0])["color"]  # as its points have
        style.line(axes, curve, "p", "relative", color=colour, ls=":")
    if "any-rate theory" in table.series.to_numpy():
        axes.plot([], [], color=style.GREY, ls=":", label="any-rate theory")
    axes.legend(loc="upper left")
    return figure


def products(study: Study) -> Iterator[Product]:
    """The user's own nets go into the figure of the lattice that they resemble most."""
    new = partial(Product, made="always" if study.k_d or study.frozen_scales else "on request")
    for name, method in FAN_OUTS.items():
        cases = partial(_cases, methods=(method,))
        yield new(name, _fan_out, RUNS_CAPTION.format(method.upper()), cases=cases)
    needs = tuple(FAN_OUTS)
    yield new("spectra", _spectra, SPECTRA_CAPTION, cases=_cases, needs=needs)
    yield new("tension", partial(_relative, "error"), TABLE_CAPTION, needs=needs)
    yield new("tension_bias", partial(_relative, "bias"), BIAS_CAPTION, needs=needs)
    for lattice in sorted({box.lattice for box in study.boxes}):
        regular = any(box.lattice == lattice and not box.custom for box in study.boxes)
        name, table = f"tension_{lattice}", partial(_with_theories, lattice)
        yield new(name, table, caption_of(draw), draw, needs=("tension",), gaussian_theory=regular)
