"""Film simulated cells, and fit the films: python -m docs.tools.closed_loop [FOLDER]

Each net runs on a closed cell. The synthetic microscope films each replica's equator, and the film
is tracked and fitted as a user's would be. The script prints the fits beside the net's own values,
and writes docs/figures/closed_loop.png. It takes ten minutes, and keeps its runs in FOLDER.
"""

import math
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tifffile
from scipy.optimize import curve_fit
from scipy.signal import resample

import rbc_mpi
from rbc_mpi.ensemble.replicas import Sampler
from rbc_mpi.planning.plan import make_plan
from rbc_mpi.synthetic.microscope import ANGLES, Microscope
from rbc_mpi.tables import plus_minus

FIGURE = Path(__file__).parent.parent / "figures" / "closed_loop.png"
RADIUS, FRAME_TIME, FILMS = 4.0, 0.002, 4
PATCH = rbc_mpi.load_case(
    {
        "membrane": {"kappa": 50},
        "network": {"columns": 12, "rows": 14},
        "sampling": {"tension_error": 3},
    }
)
# Each net with its time step and its films' frames. The first has a force, the second a skeleton.
NETS = {
    "Gaussian, breaking": ({"links": {"p": 0.5, "k_d": 2}}, 2.5e-4, 6000),
    "Harmonic, intact": (
        {"network": {"spring": 1500}, "links": {"law": "harmonic", "rest_length": 0.1}},
        1e-4,
        3000,
    ),
}
COLUMNS = {
    "kappa": "κ, kT",
    "tension": "σ, kT/µm²",
    "shear_modulus": "G, kT/µm²",
    "viscosity": "η, kT s/µm³",
    "active_force": "F, kT/µm²",
    "active_time": "τ_a, s",
}


def tracked(radii: np.ndarray, seed: int) -> rbc_mpi.Track:
    """Write a synthetic film of these contours, and find them in it again."""
    microscope = Microscope("halo")
    with TemporaryDirectory() as folder:
        tifffile.imwrite(
            path := Path(folder, "synthetic.tif"),
            microscope.film(resample(radii, ANGLES, axis=1), seed=seed),
            shape=(len(radii), microscope.size, microscope.size),
            dtype=np.uint16,
            imagej=True,
            resolution=(1 / microscope.pixel_size,) * 2,
            metadata={"axes": "TYX", "unit": "um", "finterval": FRAME_TIME},
        )
        return rbc_mpi.track(path)


def pressure_noise(patch: rbc_mpi.Case, replicas: int = 12) -> list[str]:
    """The active force F and its memory, from the tension τ of a flat patch of Gaussian links.

    On a sphere τ presses inwards with 2τ/R. If distant places are independent, a patch of area S
    therefore has (2/R)² S ⟨δτ(0) δτ(t)⟩ = F² exp(−t/τ_a). The lags start at 20 ms, by when the
    anchors' thermal jitter is forgotten. The errors are the jackknife's, over the replicas.
    """
    graph, area, plan = patch.network.graph(), patch.network.area, make_plan(patch)
    sampler, apart = Sampler(patch, plan, range(replicas)), round(0.02 / plan.time_step)
    series, lags = np.zeros((replicas, 5000)), np.arange(1, 26)
    for place, sample in np.ndindex(series.shape):
        sampler.advance(place, plan.warmup + apart * (sample + 1))
        state = sampler.replicas[place].state
        squares = graph.lengths(state.anchors) ** 2
        series[place, sample] = patch.network.spring * squares @ state.intact / (2 * area)
    pressure = 2 / RADIUS * math.sqrt(area) * (series - series.mean())
    products = np.array([np.mean(pressure[:, j:] * pressure[:, :-j], axis=1) for j in lags])
    times, found = lags * apart * plan.time_step, []
    for one in range(replicas):
        mean = np.delete(products, one, axis=1).mean(axis=1)
        guess = math.sqrt(mean[0]), 1 / patch.links.rate
        found.append(curve_fit(lambda t, f, tau: f**2 * np.exp(-t / tau), times, mean, guess)[0])
    return list(map(plus_minus, np.mean(found, 0), np.std(found, 0) * math.sqrt(replicas - 1)))


def own_values(patch: rbc_mpi.Case) -> list[str]:
    """From flat patches: the flicker's tension, the shear modulus, and any force."""
    flicker, moduli = rbc_mpi.run(patch), rbc_mpi.moduli(patch)
    print(f"K: {plus_minus(moduli['area_modulus'], moduli['area_modulus_error'])}", file=sys.stderr)
    shear = plus_minus(moduli["mean_shear_modulus"], moduli["mean_shear_modulus_error"])
    force = pressure_noise(patch) if patch.links.switching else ["0", "–"]
    tension, membrane = plus_minus(flicker.tension, flicker.tension_error), patch.membrane
    return [f"{membrane.kappa:g}", tension, shear, f"{membrane.viscosity:g}", *force]


def main(folder: Path) -> None:
    """Print the table, and draw the first fit."""
    print("| |", " | ".join(COLUMNS.values()), "| shape | χ²/degrees of freedom |")
    print("|---" * (len(COLUMNS) + 3) + "|")
    for number, (name, (net, step, frames)) in enumerate(NETS.items()):
        patch = PATCH.changed(**net)
        cell = patch.changed(
            membrane={"radius": RADIUS},
            network={"lattice": "geodesic"},
            sampling={"degree": 90, "replicas": FILMS, "time_step": step, "tension_error": 1e9},
            record={"equator": frames, "lag_time": FRAME_TIME},
        )
        result = rbc_mpi.run(cell, folder / f"cell_{number}.h5")
        print(f"| **{name}** |", " | ".join(own_values(patch)), "| sphere | |", flush=True)
        for film in range(FILMS):
            track = tracked(result.equator(film)["radius (um)"], seed=film)
            label = f"A synthetic film of a simulated cell: {name}"
            fit = rbc_mpi.fit("movie", track, exposure=0, label=label)
            found = [fit.parameters.get(key, {"bound": "–"}) for key in COLUMNS]
            cells = [one.get("bound") or plus_minus(one["value"], one["error"]) for one in found]
            cells.append(fit.summary()["geometry"]["shape"])
            cells.append("{chi_squared:.0f}/{degrees_of_freedom}".format(**fit.goodness))
            print(f"| Film {film + 1} |", " | ".join(cells), "|", flush=True)
            print(*fit.warnings, sep="\n", file=sys.stderr)
            if number == film == 0:
                fit.plot(FIGURE)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(*sys.argv[1:2] or [scratch]))
