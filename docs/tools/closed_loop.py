"""Film a simulated active membrane, and fit the film: python -m docs.tools.closed_loop

A curved patch holds only for kR ≥ 6, so it cannot be a whole equator. But one of length 2πR/n has
the waves of the contour's modes n, 2n, …, and so several patches together make a contour. The
synthetic microscope films that, and the film is tracked and fitted as a user's would be. The
control is the same net on flat patches, where its links do not kick the membrane.

The script prints the fits beside the net's own values, and writes docs/figures/closed_loop.png.
It takes a few minutes, and 500 MB of temporary disk.
"""

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import tifffile
from scipy.optimize import curve_fit

import rbc_mpi
from rbc_mpi.ensemble.replicas import Sampler
from rbc_mpi.model.case import Case
from rbc_mpi.planning.plan import make_plan
from rbc_mpi.samplers.system import State
from rbc_mpi.synthetic.microscope import ANGLES, Microscope
from rbc_mpi.theory.shapes import Plane, Sphere

FIGURE = Path(__file__).parent.parent / "figures" / "closed_loop.png"
RADIUS, MODES = 4.0, range(6, 19)  # µm; and the modes that are filled and fitted
WIDTH = 1.2  # of a patch, over its length. Its sum over k_x is then within 1% of the integral.
STEP, FRAME, EXPOSURE = 2.5e-4, 16, 4  # s; and the steps in a frame and in its exposure
FRAMES = 15_000
NET = rbc_mpi.load_case(
    {
        "membrane": {"kappa": 50, "viscosity": 6},  # so viscous that the step resolves mode 18
        "network": {"columns": 12, "rows": 14},
        "links": {"p": 0.5, "k_d": 2},
        "sampling": {"time_step": STEP, "tension_error": 3},
    }
)
COLUMNS = {
    "kappa": "κ, kT",
    "tension": "σ, kT/µm²",
    "apparent_tension": "apparent σ",
    "viscosity": "η, kT s/µm³",
    "active_force": "F, kT/µm²",
    "active_time": "τ_a, s",
}


def states(case: Case, steps: np.ndarray, replica: int = 0) -> Iterator[State]:
    """One replica's state at each of these numbers of steps after its warm-up."""
    plan = make_plan(case)
    sampler = Sampler(case, plan, indices=(replica,))
    for step in steps.tolist():
        sampler.advance(0, plan.warmup + step)
        yield sampler.replicas[0].state


def patch(net: Case, n: int) -> Case:
    """A patch of length 2πR/n. Its rows come in pairs, so the spacing changes by up to 5%."""
    length, pitch = 2 * math.pi * RADIUS / n, net.network.row_pitch
    rows = 2 * round(length / (2 * pitch * net.network.spacing))
    spacing = length / (rows * pitch)
    columns = round(WIDTH * length / spacing)
    return net.changed(network={"rows": rows, "columns": columns, "spacing": spacing})


def filmed_waves(case: Case, waves: np.ndarray, frames: int) -> np.ndarray:
    """[frame, wave]: complex amplitudes in µm along the line x = 0, averaged over each exposure."""
    plan, both = make_plan(case), np.concatenate([waves, -waves])
    steps = 1 + FRAME * np.arange(frames)[:, None] + np.arange(EXPOSURE)
    # At x = 0 every cas(k_x x) is 1, so the line's Hartley amplitudes are sums over k_x.
    line = [one.modes[both % plan.ny, : plan.nx].sum(1) for one in states(case, steps.ravel())]
    plus, minus = np.hsplit(np.reshape(line, (frames, EXPOSURE, -1)).mean(axis=1), 2)
    return ((plus + minus) - 1j * (plus - minus)) / 2


def contours(net: Case, modes: range, frames: int) -> np.ndarray:
    """[frame, angle]: the radii in µm of an equator that has only these modes."""
    amplitudes, left = np.zeros((frames, ANGLES // 2 + 1), complex), np.array(modes)
    while left.size:
        n = int(left[0])
        held, left = left[left % n == 0], left[left % n != 0]
        # A wave's power goes as 1/L, and the equator is n times as long as the patch.
        amplitudes[:, held] = filmed_waves(patch(net, n), held // n, frames) / math.sqrt(n)
    return RADIUS + np.fft.irfft(amplitudes, ANGLES, norm="forward")


def tracked(radii: np.ndarray) -> rbc_mpi.Track:
    """Write a synthetic film of these contours, and find them in it again."""
    microscope = Microscope("halo")
    with TemporaryDirectory() as folder:
        tifffile.imwrite(
            path := Path(folder, "synthetic.tif"),
            microscope.film(radii, seed=1),
            shape=(len(radii), microscope.size, microscope.size),
            dtype=np.uint16,
            imagej=True,
            resolution=(1 / microscope.pixel_size,) * 2,
            metadata={"axes": "TYX", "unit": "um", "finterval": FRAME * STEP},
        )
        return rbc_mpi.track(path)


def pressure_noise(net: Case, replicas: int = 12, samples: int = 5000) -> np.ndarray:
    """[F or its memory, value or error], from the tension τ of a flat patch alone.

    On a sphere τ presses inwards with 2τ/R. If distant places are independent, a patch of area S
    therefore has (2/R)² S ⟨δτ(0) δτ(t)⟩ = F² exp(−t/τ_a). The lags start at 20 ms, by when the
    anchors' thermal jitter is forgotten. The errors are the jackknife's, over the replicas.
    """
    graph, area, apart = net.network.graph(), net.network.area, 80
    lags, offsets = np.arange(1, 26), graph.laps * graph.box

    def tension(state: State) -> float:  # of Gaussian links, but for a constant
        spans = state.anchors[graph.head, :2] + offsets - state.anchors[graph.tail, :2]
        return net.network.spring * np.sum(spans[state.intact[: len(spans)] > 0] ** 2) / (2 * area)

    steps = apart * np.arange(1, samples + 1)
    series = np.array([[*map(tension, states(net, steps, one))] for one in range(replicas)])
    pressure = 2 / RADIUS * math.sqrt(area) * (series - series.mean())
    products = np.array([np.mean(pressure[:, j:] * pressure[:, :-j], axis=1) for j in lags])
    times, found = lags * apart * STEP, []
    for one in range(replicas):
        mean = np.delete(products, one, axis=1).mean(axis=1)
        guess = math.sqrt(mean[0]), 1 / net.links.rate
        found.append(curve_fit(lambda t, f, tau: f**2 * np.exp(-t / tau), times, mean, guess)[0])
    return np.column_stack([np.mean(found, 0), np.std(found, 0) * math.sqrt(replicas - 1)])


def sphere_over_plane(n: int, values: dict[str, float]) -> np.ndarray:
    """A passive mode's power and its mean time of decay on a sphere, over those on a plane."""
    both = (shape(RADIUS).contour(np.array([float(n)]))(values) for shape in (Sphere, Plane))
    return np.divide(*([v.sum(), np.average(1 / rate, weights=v)] for v, rate in both))


def shown(value: float, error: float) -> str:
    """A value with its error, which keeps two digits if it starts with a 1 or a 2."""
    digits = max(0, -math.floor(math.log10(error / 3)))
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def fitted(name: str, track: rbc_mpi.Track, **options: Any) -> rbc_mpi.Fit:
    """Fit a film, and print its row of the table. Its remarks go to standard error."""
    options = {"modes": f"{MODES[0]}-{MODES[-1]}", "geometry": "sphere"} | options
    fit = rbc_mpi.fit("movie", track, exposure=EXPOSURE * STEP, **options)
    found = {key: one for key, one in fit.parameters.items() if key in COLUMNS}
    cells = {k: one.get("bound") or shown(one["value"], one["error"]) for k, one in found.items()}
    quality = f"{fit.goodness['chi_squared']:.0f}/{fit.goodness['degrees_of_freedom']}"
    print("|", " | ".join([name, *(cells.get(key, "–") for key in COLUMNS), quality]), "|")
    if "active_force" in found:
        print(f"{name}: {fit.summary()['activity']}", file=sys.stderr)
    for warning in fit.warnings:
        print(f"{name}: {warning}", file=sys.stderr)
    return fit


def main() -> None:
    """Print the table and the net's other values, and draw the first fit."""
    moduli, flicker = rbc_mpi.moduli(NET), rbc_mpi.run(patch(NET, 12))
    force, memory = (shown(*one) for one in pressure_noise(NET))
    curved = tracked(contours(NET.changed(membrane={"radius": RADIUS}), MODES, FRAMES))
    flat = tracked(contours(NET, MODES, FRAMES))

    print("| |", " | ".join(COLUMNS.values()), "| χ²/degrees of freedom |")
    print("|---" * (len(COLUMNS) + 2) + "|")
    kappa, viscosity = NET.membrane.kappa, NET.membrane.viscosity
    sigma = shown(flicker.tension, flicker.tension_error)
    own = f"{kappa:g} | {sigma} | | {viscosity:g} | {force} | {memory}"
    print(f"| The net's own values | {own} | |")
    fix = {name: moduli[name] for name in ("shear_modulus", "area_modulus")}
    label = f"A synthetic film of a curved, active net. Only modes {MODES[0]} to {MODES[-1]} move."
    fitted("Curved, with G and K given", curved, fix=fix, label=label).plot(FIGURE)
    fitted("Curved, with G fitted", curved)
    fitted("Flat control, as a sphere", flat, fix=fix)
    fitted("Flat control, as a plane", flat, geometry="plane")

    print(f"\nτ_cd: {1 / NET.links.rate:g} s")
    for name in ("net_tension", *fix):
        print(f"{name}: {shown(moduli[name], moduli[f'{name}_error'])} kT/µm²")
    values = {"kappa": kappa, "tension": flicker.tension, "viscosity": viscosity}
    for n in (MODES[0], MODES[-1]):
        print(f"mode {n}, sphere/plane: power and time {sphere_over_plane(n, values).round(3)}")


if __name__ == "__main__":
    main()
