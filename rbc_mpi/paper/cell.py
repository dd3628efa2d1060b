"""The paper's cell in simulation: its links, a patch or a strip of it, and its rms height."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import theory
from ..model.case import Case
from ..model.network import Layout
from ..planning.cautions import SOUND_KR
from ..planning.resolution import PAPER_POINTS
from ..study.product import Estimate, nominal_tension, ratio, rounded
from ..study.settings import Study
from ..theory.membrane import patch_waves, stiffness

if TYPE_CHECKING:
    from ..result import Result

STRIP_WIDTH = 1.0  # µm, in the paper
STRIP_COLUMNS = 4  # a wave along a strip is as active as on a whole patch, at far less cost
LOOSE_BIAS = 0.004  # of σ(1), for figures that are read to a per cent or two
FASTEST = 1e4  # the paper's highest k_d, in 1/s
WEAK_LINKS = {"p": 0.111, "weak": 0.29}  # which give the published effect of ATP
SLOW_FIT, FAST_FIT = "the paper's slow fit", "the paper's fast fit"


def cell_links(study: Study, tau_cd: float) -> dict[str, Any]:
    """The links of the paper's slow fit at the cell's ATP, with this τ_cd in s."""
    p = rounded(float(theory.intact_share(study.cell.atp, study.cell.n_c_slow)), 6)
    return {"p": p, "k_d": rounded((1 - p) / tau_cd, 6)}


def fitted_links(study: Study) -> dict[str, dict[str, Any]]:
    """The links of the paper's two fits and of weak links, at the cell's ATP."""
    cell = study.cell
    fast = rounded(float(theory.intact_share(cell.atp, cell.n_c_fast)), 6)
    return {
        SLOW_FIT: cell_links(study, cell.tau_cd),
        FAST_FIT: {"p": fast, "k_d": FASTEST},
        "weak links": WEAK_LINKS | {"k_d": rounded((1 - WEAK_LINKS["p"]) / cell.tau_cd, 6)},
    }


def patch_case(study: Study, width: float, links: dict[str, Any], error: float) -> Case:
    """The hexagonal net under the cell's bare tension, in a box as long as the cell.

    ``width`` is in µm. ``error`` is that of the rms height, as a multiple of ``relative_error``.
    """
    cell, spacing = study.cell, study.network.spacing
    rows = 2 * max(1, round(cell.length / (spacing * np.sqrt(3))))
    base = study.case(Layout(columns=max(2, round(width / spacing)), rows=rows), links=links)
    sampling = {"tension_error": 1e9, "rms_error": rounded(error * study.relative_error)}
    # The warm-up is long, so fewer replicas are cheaper.
    if not study.sampling.replicas and not study.sampling.realizations:
        sampling["replicas"] = 16
    return base.changed(membrane={"tension": cell.tension}, sampling=sampling)


def thickened(case: Case, factor: float, slower: float) -> Case:
    """A case with its viscosity times ``factor``, and its anchors' D over ``slower``."""
    membrane = {"viscosity": case.membrane.viscosity * factor}
    return case.changed(membrane=membrane, network={"diffusion": case.network.diffusion / slower})


def sound_length(study: Study) -> float:
    """The longest wave in µm for which the model holds on a cell of the study's radius."""
    return 2 * math.pi * study.cell.radius / SOUND_KR


def in_box(case: Case, length: float, square: bool = False) -> Case:
    """A case in a strip or a square of at most this length in µm, with few replicas."""
    network, sampling = case.network, case.sampling
    pitch = network.row_pitch / network.stretch  # from row to row, in spacings
    rows = 2 * max(1, math.floor(length / (2 * pitch * network.spacing)))
    columns = max(2, math.floor(rows * pitch / network.stretch)) if square else STRIP_COLUMNS
    return loosely(case.changed(network={"columns": columns, "rows": rows}), sampling.replicas or 8)


def loosely(case: Case, replicas: int) -> Case:
    """A case with a coarser grid and step than usual, and with so many replicas."""
    bias = case.sampling.tension_bias or rounded(LOOSE_BIAS * nominal_tension(case))
    few = {} if case.sampling.realizations else {"replicas": replicas}
    return case.changed(sampling={"tension_bias": bias} | few)


def height_drop(thin: Estimate, thick: Estimate) -> dict[str, float]:
    """The columns for how much lower, in %, the rms height is in the thicker fluid."""
    value, error = ratio(thick, thin)
    return {"drop": 100 * (1 - value), "drop_error": 100 * error}


def _along(result: "Result") -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numbers n, the wavenumbers and the tensions of a strip's lengthwise waves."""
    found = result.spectrum()
    return found.n[found.m == 0], found.k[found.m == 0], found.tension[found.m == 0]


def strip_height(result: "Result", length: float) -> float:
    """The sum over a square patch, with σ(k) interpolated between the strip's lengthwise waves."""
    (_, known, tension), cell = _along(result), result.case.network.spacing / PAPER_POINTS
    kappa = result.case.membrane.kappa
    return theory.rms_height_sum(lambda k: np.interp(k, known, tension), kappa, length, cell)


def height_from_strip(result: "Result", length: float) -> Estimate:
    """That height in µm, and its standard error."""
    (n, known, tension), height = _along(result), strip_height(result, length)
    k = patch_waves(length, result.case.network.spacing / PAPER_POINTS)
    total = stiffness(k, result.case.membrane.kappa, np.interp(k, known, tension))
    slope = (k / total / length) ** 2 / (2 * height)
    weights = np.array([slope @ np.interp(k, known, unit) for unit in np.eye(known.size)])
    return height, result.weighted_tension(0, n, weights)[1]
