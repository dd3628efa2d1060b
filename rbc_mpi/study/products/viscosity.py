"""The rms height against viscosity: by the paper's strip, and on the whole patch."""

from typing import TYPE_CHECKING

import numpy as np

from ... import theory
from ...model.case import Case
from ...model.network import Layout
from ...planning.resolution import PAPER_POINTS, grid_with
from ...tables import Table
from ...theory.cell import patch_waves
from ...theory.membrane import stiffness
from ..overlays import measured
from ..product import Inputs, Product, ratio
from ..settings import Study

if TYPE_CHECKING:
    from ...result import Result

FACTORS = (1, 2, 4, 10)  # of the study's viscosity
STRIP_WIDTH = 1.0  # µm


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
    spread = result._estimators.weighted_tension(found.m[along], found.n[along], weights)
    return height, float(spread.error)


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


VISCOSITY = Product("viscosity", _table, _cases, figure="viscosity")
