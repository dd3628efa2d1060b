"""The nets and the boxes that the figures of a curved patch share."""

import math
from typing import Any

from ... import theory
from ...model.case import Case
from ...planning.curvature import SOUND_KR
from ...study.expected import nominal_tension
from ...study.settings import Study
from ..activity.dissipation import WEAK_LINKS
from ..cell_patch import cell_links

FAST = 1e4  # k_d in 1/s: the paper's fastest
STRIP_COLUMNS = 4  # a wave along a strip is as active as on a whole patch, at far less cost
LOOSE_BIAS = 0.004  # of σ(1). These figures are read to a per cent or two.
SLOW_FIT, FAST_FIT = "the paper's slow fit", "the paper's fast fit"


def nets(study: Study) -> dict[str, dict[str, Any]]:
    """The links of the paper's two fits and of weak links, at the cell's ATP."""
    cell = study.cell
    fast = float(f"{theory.intact_share(cell.atp, cell.n_c_fast):.6g}")
    weak = WEAK_LINKS | {"k_d": float(f"{(1 - WEAK_LINKS['p']) / cell.tau_cd:.6g}")}
    slow = cell_links(study, cell.tau_cd)
    return {SLOW_FIT: slow, FAST_FIT: {"p": fast, "k_d": FAST}, "weak links": weak}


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
    bias = case.sampling.tension_bias or float(f"{LOOSE_BIAS * nominal_tension(case):.3g}")
    few = {} if case.sampling.realizations else {"replicas": replicas}
    return case.changed(sampling={"tension_bias": bias} | few)
