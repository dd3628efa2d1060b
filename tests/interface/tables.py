"""Synthetic tables, computed from the values below, that need every option of a fit."""

import tempfile
from functools import cache

import numpy as np
import openpyxl

from rbc_mpi import synthetic_film, theory
from rbc_mpi.fitting.atp import Window, height_under, rms_height
from rbc_mpi.model.network import Material
from rbc_mpi.synthetic.cell import SyntheticCell

KAPPA, TENSION = 20, 300
X, ATP = np.arange(1.0, 13), np.array([0.05, 0.1, 0.2, 0.4, 0.8, 1.6])
CELL = {"n_c": 0.5, "tension": TENSION, "kappa": 4.8, "length": 7, **Material().model_dump()}
RADII = SyntheticCell().movie(300, 32, seed=0)[0]

# The options of each fit, and some parameters that it must find.
FITS = {
    "contour": (
        {"table": "contour.xlsx", "sheet": "second", "x": "a", "y": "b", "error": "c"}
        | {"x_unit": "1/um", "y_unit": "nm^2", "radius": "4000 nm", "min": 2, "max": "11 /um"}
        | {"temperature": "23 degC", "label": "synthetic", "geometry": "plane"}
        | {"convention": "complex", "posterior": 100, "seed": 2},
        {"kappa": KAPPA, "tension": TENSION},
    ),
    "spectrum": (
        {"table": "spectrum.csv", "area": 9, "confinement": True, "decimal": "comma"}
        | {"bare_tension": 100},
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
# The same for the instrument's options, whose effects tests/fitting/ checks one by one. A recording
# is random, so only its fixed parameter is known exactly.
FITS |= {
    "contour cosine": (
        {"table": "cosine.csv", "radius": 4, "convention": "cosine", "averages": 500_000}
        | {"noise": "fit", "modes": "3-11", "exclude": "7-7", "geometry": "plane"},
        {"kappa": KAPPA, "noise": 1e-6},
    ),
    "atp seen": (
        {"table": "seen.csv", "band": "0.3-30", "spot": 0.25}
        | {"curves": "curves.csv", "curve": {"k_d": 5}},
        {"n_c": 0.5, "tension": TENSION},
    ),
    "movie": (
        {"table": "movie.npz", "array": "second", "frame_rate": 660, "exposure": "0.8 ms"}
        | {"axes": "angles-first", "cell": 7, "blur": "20 nm"}
        | {"pixel_size": "100 nm", "outside_viscosity": 0.17, "fix": {"viscosity": 0.81}},
        {"inside_viscosity": 1.45, "blur": 0.02},
    ),
    "movie images": (
        {"table": "film.tif", "exposure": "0.8 ms", "blur": 0.12, "look": "halo"}
        | {"frame_range": "10-159", "channel": 1, "plane": 1, "series": 1},
        {"blur": 0.12},
    ),
    "trace": (
        {"table": "trace.npy", "frame_rate": 660, "exposure": 8e-4, "y_unit": "um", "radius": 4}
        | {"window": "0.2 s", "noise": "12 nm", "low_pass": "2 kHz", "filter": "rc"}
        | {"active": True, "fix": {"active_time": 0.1}},
        {"noise": 0.012, "low_pass": 2000, "active_time": 0.1},
    ),
}


@cache
def film():
    with tempfile.TemporaryDirectory() as folder:
        return synthetic_film(f"{folder}/film.tif", frames=160).read_bytes()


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

    power = 4 * (theory.contour_spectrum(X / 4, 8 * np.pi, KAPPA, TENSION) + 1e-6)
    power[[0, 1, 6, 11]] *= 3  # which modes and exclude must leave out
    write("cosine.csv", "mode,power (um^2)", X, power, delimiter=",")
    write("curves.csv", "k_d,p,tension", [0, 0, 5, 5], [0, 1, 0, 1], [0, 9, 0, 800], delimiter=",")
    net = 800 * theory.intact_share(ATP, 0.5)
    seen = height_under(net, CELL | {"viscosity": 1.5}, Window((0.3, 30), 0.25))
    write("seen.csv", "ATP (mM),rms (um)", ATP, seen, delimiter=",")
    both = np.vstack([10 * RADII, 20 * RADII]).T
    np.savez(folder / "movie.npz", first=0 * RADII, second=both, cell=np.repeat([7, 8], 300))
    np.save(folder / "trace.npy", RADII[:, 0])
    (folder / "film.tif").write_bytes(film())
