"""Time a bare vesicle's spectrum beside a mesh code: python -m docs.tools.mesh_peer PYTHON

PYTHON is an interpreter that has pymem3dg and scipy, in which this file runs again. Mem3DG's own
thermostat acts only along the mesh's edges, so it hardly heats a smooth vesicle's waves. Its forces
therefore drive a Langevin step here (BAOAB), along the radii, from an exact thermal start.

The measure is the CPU time to a mean square relative error of (1%)² over the degrees 2 to 20.
"""

import json
import subprocess
import sys
import time

import numpy as np

KAPPA, TENSION, HIGHEST, REPLICAS = 50.0, 500.0, 20, 8  # in kT, on a vesicle of radius 1
STEPS = 2000  # of the mesh, in each replica
DEGREES = np.arange(2, HIGHEST + 1)


def stiffness(degrees: np.ndarray) -> np.ndarray:
    """1/⟨a_lm²⟩, by Milner and Safran."""
    return (degrees * (degrees + 1) - 2) * (KAPPA * degrees * (degrees + 1) + TENSION)


def on_a_mesh() -> dict[str, object]:
    """Each degree's power and its error on 2,562 vertices, and the CPU time."""
    import pymem3dg as dg
    from scipy.special import sph_harm

    faces, n = dg.getIcosphere(radius=1, subdivision=4)
    geometry, settings = dg.Geometry(faces, n), dg.Parameters()
    area, at_rest = geometry.getVertexDualAreas().copy(), geometry.getVolume()
    settings.bending.Kb = 2 * KAPPA  # its energy is Kb H², with the mean curvature H
    settings.tension.form = lambda surface: (TENSION, TENSION * surface)
    settings.osmotic.form = lambda volume: (2 * TENSION + 2e5 * (at_rest - volume), 0.0)
    system = dg.System(geometry, settings)
    system.initialize()

    degree, order = np.transpose([(d, m) for d in DEGREES for m in range(-d, d + 1)])
    waves = sph_harm(abs(order), degree, np.arctan2(n[:, [1]], n[:, [0]]), np.arccos(n[:, [2]]))
    waves = waves.real + np.sign(order) * waves.imag
    project = np.linalg.pinv(np.column_stack([waves, n, np.ones(len(n))]))[: degree.size]
    rng, step, powers = np.random.default_rng(1), 2e-4, []  # 3e-4 is unstable
    kept = np.exp(-step * stiffness(2) ** 0.5)  # which damps the slowest wave at its own rate
    start = time.process_time()
    for _ in range(REPLICAS):
        h = waves @ (rng.normal(size=degree.size) / stiffness(degree) ** 0.5)
        speed, squares = rng.normal(size=len(n)) / area**0.5, np.zeros(degree.size)
        for taken in range(STEPS):
            geometry.setInputVertexPositions((1 + h[:, None]) * n)
            system.updateConfigurations()
            system.computeConservativeForcing()
            forces = system.getForces()
            pull = forces.getSpontaneousCurvatureForceVec() + forces.getCapillaryForceVec()
            speed += step * np.sum((pull + forces.getOsmoticForceVec()) * n, axis=1) / area
            h += step / 2 * speed
            speed = kept * speed + ((1 - kept**2) / area) ** 0.5 * rng.normal(size=len(n))
            h += step / 2 * speed
            if taken % 10 == 0:
                squares += (project @ h) ** 2 / (STEPS / 10)
        powers.append(np.bincount(degree, squares)[2:] / (2 * DEGREES + 1))
    error = np.std(powers, axis=0, ddof=1) / REPLICAS**0.5
    seconds = time.process_time() - start
    return {"power": np.mean(powers, 0).tolist(), "error": error.tolist(), "seconds": seconds}


def ours() -> dict[str, object]:
    """The same by FSBD, with the direct estimator. The time is that of the whole call."""
    import rbc_mpi

    case = {
        "membrane": {"radius": 1, "kappa": KAPPA, "tension": TENSION},
        "network": {"lattice": "geodesic", "frequency": 1, "spring": 0, "diffusion": 0},
        "sampling": {"degree": HIGHEST, "min_steps": 1000},
    }
    rbc_mpi.run(case)  # which loads the kernels
    start = time.process_time()
    found = rbc_mpi.run(case).spectrum()
    return {
        "power": found.power,
        "error": found.power_error,
        "seconds": time.process_time() - start,
    }


def main(python: str) -> None:
    """Print what each found, and the ratio of their speeds."""
    peer, costs = json.loads(subprocess.check_output([python, __file__]).splitlines()[-1]), []
    for name, found in [("pymem3dg", peer), ("rbc-mpi", ours())]:
        power, error = (np.array(found[key]) * stiffness(DEGREES) for key in ("power", "error"))
        costs.append(found["seconds"] * np.mean((error / power) ** 2) / 0.01**2)
        print(f"{name}: {found['seconds']:.3g} s, so {costs[-1]:.3g} s to 1%. Power over theory:")
        print(
            *(f"{d}: {p:.2f} ± {e:.2f}" for d, p, e in np.c_[DEGREES, power, error][::6]), sep="; "
        )
    print(f"speed-up, projected: {costs[0] / costs[1]:.2g}")


if __name__ == "__main__":
    if sys.argv[1:]:
        main(sys.argv[1])
    else:
        print(json.dumps(on_a_mesh()))
