"""Synthetic tables, computed from the values below, that need every option of a fit."""

import numpy as np
import openpyxl

from rbc_mpi import theory
from rbc_mpi.experiments.models import rms_height
from rbc_mpi.model.network import Material

KAPPA, TENSION = 20, 300
X, ATP = np.arange(1.0, 13), np.array([0.05, 0.1, 0.2, 0.4, 0.8, 1.6])
CELL = {"n_c": 0.5, "tension": TENSION, "kappa": 4.8, "length": 7, **Material().model_dump()}

# The options of each fit, and some parameters that it must find.
FITS = {
    "contour": (
        {"table": "contour.xlsx", "sheet": "second", "x": "a", "y": "b", "error": "c"}
        | {"x_unit": "1/um", "y_unit": "nm^2", "radius": "4000 nm", "min": 2, "max": "11 /um"}
        | {"temperature": "23 degC", "label": "synthetic", "bare_tension": 100}
        | {"posterior": 100, "seed": 2},
        {"kappa": KAPPA, "tension": TENSION},
    ),
    "spectrum": (
        {"table": "spectrum.csv", "area": 9, "confinement": True, "decimal": "comma"},
        {"kappa": KAPPA, "confinement": 500},
    ),
    "psd": (
        {"table": "psd.csv", "sides": "two", "fix": {"viscosity": 2}},
        {"kappa": KAPPA, "tension": TENSION},
    ),
    "atp": (
        {"table": "atp.csv", "kinetics": "20 ms", "theory": "ours"}
        | {"viscosity_table": "viscosity.csv", "viscosity_atp": 0.3},
        {"n_c": 0.5, "tension": TENSION},
    ),
}


def write_tables(folder):
    def write(name, header, *columns, **form):
        np.savetxt(folder / name, np.transpose(columns), header=header, comments="", **form)

    book, power = openpyxl.Workbook(), 1e6 * theory.contour_spectrum(X, 8 * np.pi, KAPPA, TENSION)
    power[[0, -1]] *= 3  # which min and max must cut off
    for sheet, factor in [(book.active, 2), (book.create_sheet("second"), 1)]:
        for row in [["c", "b", "a"], *np.transpose([0.01 * power, factor * power, X]).tolist()]:
            sheet.append(row)
    book.save(folder / "contour.xlsx")

    spectrum = 9 / (KAPPA * X**4 + TENSION * X**2 + 500)
    write("spectrum.csv", "k (1/um);power (um^6)", X, spectrum, delimiter=";")
    (folder / "spectrum.csv").write_text((folder / "spectrum.csv").read_text().replace(".", ","))
    psd = theory.point_psd(X**3, KAPPA, TENSION, 2, sides=2)
    write("psd.csv", "f (Hz),PSD (um^2/Hz)", X**3, psd, delimiter=",")

    cell = CELL | {"tau_cd": 0.02}
    write("atp.csv", "ATP (mM),rms (um)", ATP, rms_height(ATP, cell, False), delimiter=",")
    thick = [rms_height(0.3, cell, False, factor) for factor in (1, 3, 9)]
    write("viscosity.csv", "viscosity (mPa s),rms (um)", [1, 3, 9], thick, delimiter=",")
