"""Measure what a closed cell's automatic choices miss: python -m docs.tools.sphere_bias

Each net runs with them, and again with 2.5 times the degree, a third of the step and three times
the warm-up. The script prints the table of docs/sphere.md, in about eight minutes.
"""

import math
from unittest import mock

import rbc_mpi
from rbc_mpi.planning import resolution
from rbc_mpi.planning.plan import make_plan

CELL = rbc_mpi.load_case(
    {"membrane": {"radius": 0.56}, "network": {"lattice": "geodesic"}, "sampling": {"replicas": 16}}
)
HARMONIC = {"law": "harmonic", "rest_length": 0.1}
NETS = {
    "Gaussian, pinned, switching": {"network": {"diffusion": 0}, "links": {"p": 0.5, "k_d": 200}},
    "Wormlike, weakening": {
        "network": {"spring": 1000},
        "links": {"law": "wormlike", "contour_length": 0.25, "rest_length": 0.1}
        | {"p": 0.2, "k_d": 100, "weak": 0.3},
    },
    "Harmonic, intact": {"network": {"spring": 3000}, "links": HARMONIC},
    "Harmonic, lengthening": {
        "network": {"spring": 1500},
        "links": HARMONIC | {"weak_rest_length": 0.12, "weak": 1, "p": 0.5, "k_d": 200},
    },
}


def main() -> None:
    """Print a row for each net."""
    for name, net in NETS.items():
        case = CELL.changed(**net).changed(sampling={"tension_error": 2.5})
        usual, plan = rbc_mpi.run(case), make_plan(case)
        sampling = {"time_step": plan.time_step / 3, "warmup": 3 * plan.warmup * plan.time_step}
        points = 2.5 * plan.nx * case.network.bond / case.network.box[0]
        with mock.patch.object(resolution, "LEAST_ON_A_SPHERE", points):
            fine = rbc_mpi.run(case.changed(sampling=sampling | {"tension_error": 4}))
        cells = [name, f"{plan.nx - 1}, {1e6 * plan.time_step:g} µs", f"{usual.tension:.0f}"]
        for degrees in ([2], [3, 4, 5]):
            both = [one.weighted_tension(degrees, 0, 1 / len(degrees)) for one in (usual, fine)]
            (value, error), (exact, its_error) = both
            cells.append(f"{value - exact:+.1f} ± {math.hypot(error, its_error):.1f}")
        print("|", " | ".join([*cells, f"{usual.tension_bias:.1f}"]), "|", flush=True)


if __name__ == "__main__":
    main()
