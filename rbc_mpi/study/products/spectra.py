"""Spectra of the intact net: both lattices, pinned against mobile, and against theory.

They come from FMC, which has no time step to blur short waves, on a grid twice as fine as the
paper's, so that the spline distorts none of the paper's waves.
"""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ... import theory
from ...model.case import Case
from ...model.links import Links
from ...planning.resolution import PAPER_POINTS, grid_with
from ...tables import Table, from_columns
from ..overlays import measured
from ..product import Inputs, Product, with_steps
from ..settings import Study

if TYPE_CHECKING:
    from ...result import Result


def _cases(labels: tuple[str, ...], study: Study) -> dict[str, Case]:
    found = {}
    for label in labels:
        case = study.case(study.box("square" if label == "square" else "hexagonal"), "fmc")
        case = case.changed(
            network={"diffusion": 0} if label == "pinned" else {},
            sampling={"grid": grid_with(case.network, 2 * PAPER_POINTS)},
        )
        found[label] = with_steps(study, case, 2500)
    return found


def _modes(result: "Result") -> dict[str, np.ndarray]:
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


def _over_free(
    case: Case, k: np.ndarray, kappa: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """A uniform membrane's power over the free one's, at the regular lattice's tension."""
    membrane = case.membrane
    tension = membrane.tension + theory.lattice_tension(case.network.lattice, case.network.spring)
    with_wall = tension + membrane.confinement / k**2
    power = theory.tension_spectrum(k, 1.0, membrane.kappa if kappa is None else kappa, with_wall)
    return power / theory.free_spectrum(k, 1.0, membrane.kappa), with_wall


def _intact(inputs: Inputs) -> Table:
    rows = []
    for lattice, result in inputs.results.items():
        modes = _modes(result)
        k = np.geomspace(0.5 * modes["k"].min(), 1.2 * modes["k"].max(), 120)
        relative, tension = _over_free(result.case, k)
        rows += from_columns(series="simulation", lattice=lattice, **modes)
        rows += from_columns(
            series="theory", lattice=lattice, k=k, relative=relative, tension=tension
        )
    mesh = from_columns(series="mesh", k=2 * np.pi / inputs.study.network.spacing)
    return rows + mesh + measured(inputs.study, "spectrum")


def _pinned_mobile(inputs: Inputs) -> Table:
    mobile, pinned = (_modes(inputs.results[label]) for label in ("hexagonal", "pinned"))
    ratio = mobile["relative"] / pinned["relative"]
    error = ratio * np.hypot(*(one["relative_error"] / one["relative"] for one in (mobile, pinned)))
    waves = {name: mobile[name] for name in ("m", "n", "k")}
    return [
        *from_columns(series="mobile", **mobile),
        *from_columns(series="pinned", **pinned),
        *from_columns(series="ratio", **waves, relative=ratio, relative_error=error),
    ]


def pinned_series(study: Study) -> str:
    """The name of the pinned net's solution, which is exact for Gaussian links only."""
    return "exact pinned" if study.links.law == "gaussian" else "Gaussian pinned"


def _theories(inputs: Inputs) -> Table:
    """Each theory at the simulated waves, with the simulation over it as ``ratio``."""
    result = inputs.results["hexagonal"]
    case, modes = result.case, _modes(result)
    network, k = case.network, modes["k"]
    free = theory.free_spectrum(k, network.area, case.membrane.kappa)
    kappa = theory.effective_kappa(case.membrane.kappa, network.spring, network.spacing)
    gaussian = case.model_copy(update={"links": Links()})  # the theories know no other law
    theories = {
        "tension": _over_free(case, k)[0],
        "kappa_eff": _over_free(case, k, kappa)[0] if kappa > 0 else np.nan * k,
        pinned_series(inputs.study): theory.pinned_spectrum(gaussian, modes["m"], modes["n"])
        / free,
    }
    rows = from_columns(series="simulation", **modes)
    for series, relative in theories.items():
        rows += from_columns(
            series=series,
            **{name: modes[name] for name in ("m", "n", "k")},
            relative=relative,
            ratio=modes["relative"] / relative,
            ratio_error=modes["relative_error"] / relative,
        )
    return rows


INTACT = Product(
    "intact_spectrum",
    _intact,
    partial(_cases, ("square", "hexagonal")),
    figure="intact_spectrum",
    gaussian_theory=True,
)
PINNED_MOBILE = Product(
    "pinned_mobile",
    _pinned_mobile,
    partial(_cases, ("hexagonal", "pinned")),
    figure="pinned_mobile",
)
THEORIES = Product(
    "theories", _theories, partial(_cases, ("hexagonal",)), figure="theories", gaussian_theory=True
)
