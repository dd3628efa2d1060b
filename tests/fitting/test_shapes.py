"""A shape is all that a fit needs to know of a cell's geometry. The data are synthetic."""

from dataclasses import replace

import numpy as np
import pytest

from rbc_mpi import theory
from rbc_mpi.synthetic.cell import SyntheticCell
from rbc_mpi.theory.shapes import SHAPES, Plane, Sphere, closed_tension
from tests.fitting.checks import fit_of, recovers, warns

pytestmark = pytest.mark.quick


def test_a_planes_waves_add_up_to_the_closed_form():
    modes, values = np.arange(2.0, 30), {"kappa": 50, "tension": 200, "viscosity": 1}
    variance = Plane(4).contour(modes)(values).variance.sum(axis=1)
    assert variance == pytest.approx(theory.contour_spectrum(modes / 4, 8 * np.pi, 50, 200), 1e-6)


class Sheared(Sphere):
    """It has a shear modulus to fit, and no tension of its own."""

    def parameters(self):
        return super().parameters() | {"tension": closed_tension(self.radius).at(0.0)}

    def cautions(self, values):
        return [f"its own caution, at a radius of {self.radius:.1f}"]


def test_a_shape_brings_its_own_parameters_and_cautions(monkeypatch):
    monkeypatch.setitem(SHAPES, "sphere", Sheared)
    cell = replace(SyntheticCell(bad_share=0, drift=0), tension=0, shear_modulus=1500)
    fit = fit_of(cell.movie(3000, 64, seed=0)[0], geometry="sphere", modes="2-12", blur=0)
    assert list(fit.parameters)[:4] == ["kappa", "shear_modulus", "viscosity", "noise"]
    assert recovers(fit, {"kappa": cell.kappa, "shear_modulus": 1500})
    assert not recovers(fit, {"shear_modulus": 500})
    assert warns(fit, "its own caution, at a radius of 4.0")
