"""The intact net's spectra, which three figures share.

They come from FMC, which has no time step to blur short waves, on a grid twice as fine as the
paper's, so that the spline distorts none of the paper's waves.
"""

from typing import TYPE_CHECKING

import numpy as np

from ... import theory
from ...model.case import Case
from ...planning.resolution import PAPER_POINTS, grid_with
from ...study.product import with_steps
from ...study.settings import Study

if TYPE_CHECKING:
    from ...result import Result


SWEEPS = 2500  # for each replica, at the default error


def case(study: Study, lattice: str, pinned: bool = False) -> Case:
    """The intact net of one lattice, with mobile anchors unless they are ``pinned``."""
    found = study.case(study.box(lattice), "fmc")
    grid = grid_with(found.network, 2 * PAPER_POINTS)
    found = found.changed(network={"diffusion": 0} if pinned else {}, sampling={"grid": grid})
    return with_steps(study, found, SWEEPS)


def modes(result: "Result") -> dict[str, np.ndarray]:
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


def over_free(
    case: Case, k: np.ndarray, kappa: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """A uniform membrane's power over the free one's, at the regular lattice's tension."""
    membrane = case.membrane
    tension = membrane.tension + theory.lattice_tension(case.network.lattice, case.network.spring)
    with_wall = tension + membrane.confinement / k**2
    power = theory.tension_spectrum(k, 1.0, membrane.kappa if kappa is None else kappa, with_wall)
    return power / theory.free_spectrum(k, 1.0, membrane.kappa), with_wall
