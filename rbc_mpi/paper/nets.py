"""The nets themselves: pictures of them, and the spectra of intact ones.

The spectra come from FMC, which has no time step to blur short waves, on a grid twice as fine as
the paper's, so that the spline distorts none of the paper's waves.
"""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from .. import theory
from ..model.case import Case
from ..model.links import Links
from ..model.patch import LATTICES, spanning_links
from ..planning.resolution import PAPER_POINTS, grid_with
from ..plots import style
from ..plots.frames import Scene, scene_of, window_corner
from ..plots.style import BLUE, GREY, INK
from ..study.drawing import GUIDE, panels, plot, with_legend
from ..study.product import Inputs, Product, with_error, with_steps
from ..study.settings import Study
from ..tables import Row, Table
from .experiments import draw_overlay

PLACES = ["x", "y", "h", "x2", "y2", "h2"]  # of a point, or of a link's two ends, in µm


def _snapshot_cases(study: Study) -> dict[str, Case]:
    case = study.case(study.box(study.lattice), links={"p": 0.8, "k_d": 200})
    return {"switching": with_error(case, 0.01)}


def _snapshot_table(inputs: Inputs) -> Iterator[Row]:
    result = inputs.results["switching"]
    frame, graph = result.snapshot(), result.case.network.graph()
    scene = scene_of(graph, frame, window_corner(graph, frame), 120)
    parts = {"surface": scene.surface.reshape(3, -1), "anchor": scene.anchors.T}
    parts |= {f"{name} link": ends.reshape(-1, 6).T for name, ends in scene.links.items()}
    for series, columns in parts.items():
        yield {"series": series, **dict(zip(PLACES, columns, strict=False))}


@Product.figure(_snapshot_table, _snapshot_cases)
def snapshot(table: Table) -> "style.Figure":
    """The membrane with its anchors and links in an FSBD run at p = 0.8 and k_d = 200 /s. Heights
    are exaggerated. Links are drawn straight, and those that cross the periodic edge are left out.
    """
    from ..plots.frames import draw_scene

    def places(series: str) -> np.ndarray:
        return table.loc[table.series == series, PLACES].to_numpy()

    sheet = places("surface")[:, :3]
    surface = sheet.reshape(-1, np.unique(sheet[:, 0]).size, 3).transpose(2, 0, 1)
    links = {name: places(f"{name} link").reshape(-1, 2, 3) for name in ("intact", "broken")}
    return draw_scene(Scene(surface, places("anchor")[:, :3], links), np.abs(surface[2]).max())


LINKS: dict[str, dict[str, Any]] = {
    "spanning": {"label": "spanning cluster", "color": BLUE, "linewidth": 2.0},
    "intact": {"label": "other intact links", "color": INK, "linewidth": 0.8},
    "broken": {"label": "broken links", "color": GREY, "linewidth": 0.5, "linestyle": ":"},
}


def _networks_cases(study: Study) -> dict[tuple[str, float], Case]:
    found = {}
    for name in (name for name in LATTICES if name in study.lattices):
        above, below = (LATTICES[name].threshold + step for step in (0.15, -0.15))
        for p in (1.0, min(round(above, 1), 0.95), max(round(below, 1), 0.05)):
            found[name, p] = with_error(study.case(study.box(name), "fmc", links={"p": p}), 0.01)
    return found


def _networks_table(inputs: Inputs) -> Iterator[Row]:
    """The first replica's last network, whatever it is, drawn on the lattice sites."""
    for (lattice, p), result in inputs.results.items():
        graph, intact = result.case.network.graph(), result.snapshot().intact
        series = np.where(intact, "intact", "broken")
        series = np.where(spanning_links(graph, intact), "spanning", series)
        (x, y), (x2, y2) = graph.sites[graph.tail].T, (graph.sites[graph.tail] + graph.bonds).T
        panel = {"lattice": lattice, "p": p, "p_c": LATTICES[lattice].threshold}
        yield panel | {"series": "box", "x": 0.0, "y": 0.0, "x2": graph.box[0], "y2": graph.box[1]}
        yield panel | {"series": series, "x": x, "y": y, "x2": x2, "y2": y2}


@Product.figure(_networks_table, _networks_cases)
def networks(table: Table) -> "style.Figure":
    """Each lattice in its periodic box: whole, and one frozen realization from FMC above and one
    below the threshold p_c, drawn on the lattice sites. A spanning cluster winds around the box."""
    from matplotlib.collections import LineCollection

    boxes = table.query("series == 'box'")[::3]
    heights, laps = list(boxes.y2 / boxes.x2), list(product((-1, 0, 1), repeat=2))
    height = 1.3 + 2 * sum(heights)
    figure, axes = style.panels(style.TWO_COLUMNS, height, len(heights), 3, height_ratios=heights)
    for one, (_, rows) in zip(axes, table.groupby(["lattice", "p"], sort=False), strict=True):
        box, links = rows.iloc[0], rows.iloc[1:]
        size = np.array([box.x2, box.y2])
        ends = links[["x", "y", "x2", "y2"]].to_numpy().reshape(-1, 2, 2)
        # They are moved a little, off the frame.
        ends = ends + np.linalg.norm(ends[0, 1] - ends[0, 0]) * np.array([0.25, 0.45])
        for name, marks in LINKS.items():
            images = [ends[links.series == name] + size * lap for lap in laps]
            one.add_collection(LineCollection(list(np.concatenate(images)), **marks))
        one.plot(*ends[:, 0].T, "o", color=INK, markersize=2.5, markerfacecolor="white")
        side = " > p_c" if box.p > box.p_c else " < p_c"
        one.set(xlim=(0, size[0]), ylim=(0, size[1]), aspect="equal", xlabel="$x$ (µm)")
        one.set_title(f"{box.lattice}, $p = {box.p:g}{side if box.p < 1 else ''}$", loc="right")
        one.tick_params(direction="out", top=False, right=False)
    figure.supylabel("$y$ (µm)", fontsize="medium")
    style.letter(axes)
    return with_legend(figure)


OVER_FREE: dict[str, Any] = {"ylabel": "power / the free membrane's", "yscale": "log"}
SWEEPS = 2500  # for each replica of an intact net, at the default error


def _intact_net(study: Study, lattice: str) -> Case:
    case = study.case(study.box(lattice), "fmc")
    finer = case.changed(sampling={"grid": grid_with(case.network, 2 * PAPER_POINTS)})
    return with_steps(study, finer, SWEEPS)


def _modes(result: Any) -> dict[str, np.ndarray]:
    """The paper's waves, once each. ``relative`` is the power over the free membrane's."""
    case, found = result.case, result.spectrum("ratio")
    nx, ny = grid_with(case.network, PAPER_POINTS)
    m, n = found.m, found.n
    keep = (-nx < 2 * m) & (2 * m <= nx) & (2 * n <= ny) & ((n > 0) | (m > 0))
    free = theory.free_spectrum(found.k, case.network.area, case.membrane.kappa)
    columns = {"m": m, "n": n, "k": found.k}
    columns |= {"relative": found.power / free, "relative_error": found.power_error / free}
    columns |= {"tension": found.tension, "tension_error": found.tension_error}
    return {name: values[keep] for name, values in columns.items()}


def _uniform(case: Case, k: np.ndarray, kappa: float) -> dict[str, np.ndarray]:
    """Those columns for a uniform membrane with this κ, at the regular lattice's tension."""
    membrane = case.membrane
    tension = membrane.tension + theory.lattice_tension(case.network.lattice, case.network.spring)
    with_wall = tension + membrane.confinement / k**2
    power = theory.tension_spectrum(k, 1.0, kappa, with_wall)
    free = theory.free_spectrum(k, 1.0, membrane.kappa)
    return {"k": k, "relative": power / free, "tension": with_wall}


TENSIONS = {"square": r"$\sigma = \mu$", "hexagonal": r"$\sigma = \sqrt{3}\,\mu$"}


def _intact_cases(study: Study) -> dict[str, Case]:
    return {lattice: _intact_net(study, lattice) for lattice in study.lattices}


def _intact_table(inputs: Inputs) -> Iterator[Row]:
    for lattice, result in inputs.results.items():
        case, modes = result.case, _modes(result)
        bias = np.full(len(modes["k"]), np.nan)
        bias[0] = result.tension_bias  # only the longest wave has a bound
        yield {"series": "simulation", "lattice": lattice, **modes, "tension_bias": bias}
        k = np.geomspace(0.5 * modes["k"].min(), 1.2 * modes["k"].max(), 120)
        yield {"series": "theory", "lattice": lattice, **_uniform(case, k, case.membrane.kappa)}
    yield {"series": "mesh", "k": 2 * np.pi / inputs.study.network.spacing}


@Product.figure(_intact_table, _intact_cases, gaussian_theory=True)
def intact_spectrum(table: Table) -> "style.Figure":
    """Intact nets with mobile anchors, by FMC and the ratio estimator, for every wave of the
    paper's grid. (a) The spectrum over a free membrane's, with the lines of a uniform tension. (b)
    The tension that each mode implies. The spread at one k is dependence on direction. The grey
    line marks a wavelength of one anchor spacing A."""
    table = table.assign(inverse_k=1 / table.k)
    figure, (powers, tensions) = panels(2, sharex=True)

    def label(lattice: str) -> str:
        return f"{lattice} net, " + TENSIONS.get(lattice, "and its lattice's tension")

    nets = table.dropna(subset="lattice")
    plot(powers, nets, "inverse_k", "relative", "lattice", label, **OVER_FREE)
    plot(tensions, nets, "inverse_k", "tension", "lattice", label)
    for axes in (powers, tensions):
        axes.axvline(table.inverse_k[table.series == "mesh"].item(), label=r"$k = 2\pi/A$", **GUIDE)
    draw_overlay(powers, table, "inverse_k")
    return with_legend(figure)


def _anchors_cases(study: Study) -> dict[str, Case]:
    mobile = _intact_net(study, study.lattice)
    return {"mobile": mobile, "pinned": mobile.changed(network={"diffusion": 0})}


def _anchors_table(inputs: Inputs) -> Iterator[Row]:
    mobile, pinned = _modes(inputs.results["mobile"]), _modes(inputs.results["pinned"])
    ratio = mobile["relative"] / pinned["relative"]
    error = ratio * np.hypot(*(one["relative_error"] / one["relative"] for one in (mobile, pinned)))
    waves = {name: mobile[name] for name in ("m", "n", "k")}
    yield {"series": "mobile", **mobile}
    yield {"series": "pinned", **pinned}
    yield {"series": "ratio", **waves, "relative": ratio, "relative_error": error}


@Product.figure(_anchors_table, _anchors_cases)
def pinned_mobile(table: Table) -> "style.Figure":
    """The intact {lattice} net. (a) Its spectrum over a free membrane's, with pinned and with
    mobile anchors. (b) Their ratio, with standard errors."""
    table = table.assign(inverse_k=1 / table.k)
    figure, (powers, ratios) = panels(2, sharex=True)
    shown = partial(plot, table=table, x="inverse_k", y="relative")
    shown(powers, where="series != 'ratio'", **OVER_FREE)
    shown(ratios, where="series == 'ratio'", ylabel="mobile / pinned")
    ratios.axhline(1, **GUIDE)
    return with_legend(figure)


THEORIES = {
    "simulation": "simulation, mobile anchors",
    "tension": r"$\sigma = \sqrt{3}\,\mu$",
    "kappa_eff": r"$\sigma = \sqrt{3}\,\mu$ with $\kappa_\mathrm{eff}$",
    "exact pinned": "exact, pinned anchors",
    "Gaussian pinned": "Gaussian links, pinned anchors",
}


def pinned_series(study: Study) -> str:
    """The name of the pinned net's solution, which is exact for Gaussian links only."""
    return "exact pinned" if study.links.law == "gaussian" else "Gaussian pinned"


def _theories_cases(study: Study) -> dict[str, Case]:
    return {"hexagonal": _intact_net(study, "hexagonal")}


def _theories_table(inputs: Inputs) -> Iterator[Row]:
    """Each theory at the simulated waves, with the simulation over it as ``ratio``."""
    result = inputs.results["hexagonal"]
    case, modes = result.case, _modes(result)
    network, k = case.network, modes["k"]
    free = theory.free_spectrum(k, network.area, case.membrane.kappa)
    kappa = theory.effective_kappa(case.membrane.kappa, network.spring, network.spacing)
    gaussian = case.model_copy(update={"links": Links()})  # the theories know no other law
    pinned = theory.pinned_spectrum(gaussian, modes["m"], modes["n"])
    theories = {
        "tension": _uniform(case, k, case.membrane.kappa)["relative"],
        "kappa_eff": _uniform(case, k, kappa)["relative"] if kappa > 0 else np.nan * k,
        pinned_series(inputs.study): pinned / free,
    }
    yield {"series": "simulation", **modes}
    for series, relative in theories.items():
        ratio, error = modes["relative"] / relative, modes["relative_error"] / relative
        curve = {"m": modes["m"], "n": modes["n"], "k": k, "relative": relative}
        yield {"series": series, **curve, "ratio": ratio, "ratio_error": error}


@Product.figure(_theories_table, _theories_cases, gaussian_theory=True, only_for="hexagonal")
def theories(table: Table) -> "style.Figure":
    """The intact hexagonal net with mobile anchors against a uniform tension, the same with the
    corrected bending modulus κ_eff, and the solution for Gaussian links on pinned anchors. (a)
    Spectra over a free membrane's. (b) The simulation over each theory."""
    table = table.assign(inverse_k=1 / table.k, curve=table.series.map(THEORIES))
    figure, (powers, ratios) = panels(2, sharex=True)
    as_lines = table.assign(series=np.where(table.series == "simulation", "", "theory"))
    plot(powers, as_lines, "inverse_k", "relative", "curve", **OVER_FREE)
    plot(ratios, table, "inverse_k", "ratio", "curve", where="series != 'simulation'")
    ratios.set_ylabel("simulation / theory")
    ratios.axhline(1, **GUIDE)
    return with_legend(figure)
