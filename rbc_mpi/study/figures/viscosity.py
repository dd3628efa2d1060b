"""The rms height against viscosity: by the paper's strip, and on the whole patch."""

from typing import TYPE_CHECKING

import numpy as np

from ... import style, theory
from ...model.case import Case
from ...model.network import Layout
from ...planning.resolution import PAPER_POINTS, grid_with
from ...style import DASHES, GREY, look, points
from ...tables import Table, column, select
from ...theory.cell import patch_waves
from ...theory.membrane import stiffness
from ..overlays import about_points, measured, overlay_files
from ..product import Inputs, Product, ratio
from ..settings import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...result import Result

CAPTION = (
    "The rms height over a decade of viscosity with slowly switching links, from the whole patch "
    "and by the paper's route through a strip 1 µm wide. (a) The anchors' D is fixed. (b) D falls "
    "as 1/η. Lines join the points."
)
FACTORS = (1, 2, 4, 10)  # of the study's viscosity
STRIP_WIDTH = 1.0  # µm
ROUTES = {"patch": "whole patch", "strip": r"strip, then the sum over $\sigma(k)$"}


def _cases(study: Study) -> dict[tuple[str, str, int], Case]:
    cell, spacing, found = study.cell, study.network.spacing, {}
    p = float(f"{theory.intact_share(cell.atp, cell.n_c_slow):.6g}")
    links = {"p": p, "k_d": float(f"{(1 - p) / cell.tau_cd:.6g}")}
    rows = 2 * max(1, round(cell.length / (spacing * np.sqrt(3))))
    # A point is the ratio of two runs. The strip's σ(k) is the noisier, and it is only the detour.
    for route, width, share in [("strip", STRIP_WIDTH, 1.5), ("patch", cell.length, 0.7)]:
        base = study.case(Layout(columns=max(2, round(width / spacing)), rows=rows), links=links)
        # Two points a spacing: the net adds little here, and that grid's bias is a share of it.
        # The warm-up is long, so fewer replicas are cheaper.
        sampling = {"grid": grid_with(base.network, 2, fast=True), "tension_error": 1e9}
        sampling |= {"rms_error": float(f"{share * study.relative_error:.3g}")}
        if not study.sampling.replicas and not study.sampling.realizations:
            sampling["replicas"] = 16
        for diffusion in ("fixed", "scaled"):
            for factor in FACTORS:
                slower = factor if diffusion == "scaled" else 1
                found[route, diffusion, factor] = base.changed(
                    membrane={
                        "viscosity": study.membrane.viscosity * factor,
                        "tension": cell.tension,
                    },
                    network={"diffusion": study.network.diffusion / slower},
                    sampling=sampling,
                )
    return found


def _height_from_strip(result: "Result", length: float) -> tuple[float, float]:
    """The sum over a square patch, with σ(k) interpolated between the strip's lengthwise waves."""
    found, kappa = result.spectrum(), result.case.membrane.kappa
    along = found.m == 0
    known, tension = found.k[along], found.tension[along]
    cell = result.case.network.spacing / PAPER_POINTS
    height = theory.rms_height_sum(lambda k: np.interp(k, known, tension), kappa, length, cell)
    k = patch_waves(length, cell)
    slope = (k / stiffness(k, kappa, np.interp(k, known, tension)) / length) ** 2 / (2 * height)
    weights = np.array([slope @ np.interp(k, known, unit) for unit in np.eye(known.size)])
    return height, result.weighted_tension(found.m[along], found.n[along], weights)[1]


def _table(inputs: Inputs) -> Table:
    heights = {
        label: _height_from_strip(result, inputs.study.cell.length)
        if label[0] == "strip"
        else (result.rms_height, result.rms_height_error)
        for label, result in inputs.results.items()
    }
    rows = []
    for (route, diffusion, factor), (height, height_error) in heights.items():
        result = inputs.results[route, diffusion, factor]
        value, error = ratio(height, height_error, *heights[route, diffusion, 1])
        rows.append(
            {"series": route, "diffusion": diffusion, "viscosity": result.case.membrane.viscosity}
            | {"rms_height": height, "rms_height_error": height_error}
            | {"relative": value, "relative_error": error * (factor > 1)}
            | {"tension": result.tension, "tension_error": result.tension_error}
        )
    return rows + measured(inputs.study, "viscosity")


def draw(table: Table) -> "Figure":
    table = style.derived(table, "fluidity", lambda row: 1 / row["viscosity"])
    figure, axes = style.panels(style.TWO_COLUMNS, 3.1, 1, 2, sharey=True)
    for one, (law, title) in zip(
        axes, [("fixed", "$D$ fixed"), ("scaled", r"$D \propto 1/\eta$")], strict=True
    ):
        for index, (route, label) in enumerate(ROUTES.items()):
            rows = select(table, series=route, diffusion=law)
            marks = look(index) | {"linestyle": DASHES[index], "linewidth": 0.6}
            points(one, rows, "fluidity", "relative", label=label, **marks)
        fluidity = column(rows, "fluidity")
        claim = "the paper's reported drop, about 20%"
        one.plot(fluidity.min(), 0.8, "X", color=GREY, markersize=6, label=claim)
        style.overlay(one, table, "fluidity")
        one.set(xlabel=r"$1/\eta$ (µm$^3$ / $k_BT$ s)", title=title, xlim=(0, None))
    axes[0].set_ylabel("rms height / its value at the lowest viscosity")
    axes[0].legend(loc="center right", frameon=True)
    style.letter(axes)
    return figure


def products(study: Study) -> list[Product]:
    caption = CAPTION + about_points(study, "viscosity", "Tuvia et al. (1997)")
    return [
        Product(
            "viscosity",
            _table,
            caption,
            draw=draw,
            cases=_cases,
            files=overlay_files(study, "viscosity"),
            only_for="hexagonal",
        )
    ]
