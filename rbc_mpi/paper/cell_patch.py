"""The paper's cell in simulation: a whole patch, or the strip by which the paper stands for one."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import theory
from ..model.case import Case
from ..model.network import Layout
from ..planning.resolution import PAPER_POINTS
from ..study.settings import Study
from ..theory.cell import patch_waves
from ..theory.membrane import stiffness

if TYPE_CHECKING:
    from ..result import Result

STRIP_WIDTH = 1.0  # µm


def cell_links(study: Study, tau_cd: float) -> dict[str, Any]:
    """The links of the paper's slow fit at the cell's ATP, with this τ_cd in s."""
    p = float(f"{theory.intact_share(study.cell.atp, study.cell.n_c_slow):.6g}")
    return {"p": p, "k_d": float(f"{(1 - p) / tau_cd:.6g}")}


def patch_case(study: Study, width: float, links: dict[str, Any], error: float) -> Case:
    """The hexagonal net under the cell's bare tension, in a box as long as the cell.

    Args:
        study: Its model.
        width: In µm.
        links: Settings to lay over the study's.
        error: To reach on the rms height, as a multiple of the study's ``relative_error``.
    """
    cell, spacing = study.cell, study.network.spacing
    rows = 2 * max(1, round(cell.length / (spacing * np.sqrt(3))))
    base = study.case(Layout(columns=max(2, round(width / spacing)), rows=rows), links=links)
    sampling = {"tension_error": 1e9, "rms_error": float(f"{error * study.relative_error:.3g}")}
    # The warm-up is long, so fewer replicas are cheaper.
    if not study.sampling.replicas and not study.sampling.realizations:
        sampling["replicas"] = 16
    return base.changed(membrane={"tension": cell.tension}, sampling=sampling)


def thickened(case: Case, factor: float, slower: float) -> Case:
    """A case with its viscosity times ``factor``, and its anchors' D over ``slower``."""
    membrane = {"viscosity": case.membrane.viscosity * factor}
    return case.changed(membrane=membrane, network={"diffusion": case.network.diffusion / slower})


def _along(result: "Result") -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numbers n, the wavenumbers and the tensions of a strip's lengthwise waves."""
    found = result.spectrum()
    return found.n[found.m == 0], found.k[found.m == 0], found.tension[found.m == 0]


def strip_height(result: "Result", length: float) -> float:
    """The sum over a square patch, with σ(k) interpolated between the strip's lengthwise waves."""
    (_, known, tension), cell = _along(result), result.case.network.spacing / PAPER_POINTS
    kappa = result.case.membrane.kappa
    return theory.rms_height_sum(lambda k: np.interp(k, known, tension), kappa, length, cell)


def height_from_strip(result: "Result", length: float) -> tuple[float, float]:
    """That height in µm, and its standard error."""
    (n, known, tension), height = _along(result), strip_height(result, length)
    k = patch_waves(length, result.case.network.spacing / PAPER_POINTS)
    total = stiffness(k, result.case.membrane.kappa, np.interp(k, known, tension))
    slope = (k / total / length) ** 2 / (2 * height)
    weights = np.array([slope @ np.interp(k, known, unit) for unit in np.eye(known.size)])
    return height, result.weighted_tension(0, n, weights)[1]
