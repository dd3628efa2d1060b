"""The automatic step, grid and warm-up far from the paper's parameters. About twenty minutes.

A refined run must agree within the two runs' bounds on the bias, beyond `agree`'s false-alarm
rate of 0.001. `test_bias.py` has smaller errors, in a small box.
"""

import numpy as np
import pytest

import rbc_mpi
from rbc_mpi.study.product import nominal_tension, with_error
from tests.support import same_tension

pytestmark = pytest.mark.validation
ERROR = 0.0015  # of σ(1), for each run
ACTIVE_ERROR = 0.004  # for active links, whose steps are shorter


def random_case(seed):
    rng = np.random.default_rng(seed)

    def around(value, factor):
        return float(value * factor ** rng.uniform(-1, 1))

    network = {"lattice": ["square", "hexagonal"][seed % 2], "columns": int(rng.integers(4, 11))}
    network |= {"rows": 2 * int(rng.integers(2, 6)), "spring": around(750, 3)}
    network |= {"diffusion": around(0.53, 10)}
    membrane = {
        "kappa": around(6, 4),
        "viscosity": around(1.5, 6),
        "tension": 150 * (seed % 5 == 0),
    }
    links = {"p": float(rng.uniform(0.15, 0.95)), "k_d": around(500, 40) * (seed % 4 != 3)}
    return with_error(
        rbc_mpi.load_case({"membrane": membrane, "network": network, "links": links}), ERROR
    )


def active_case(seed):
    """One of those cases with switching links, under one of the active models.

    The push is in proportion to the springs, since a stronger one would gather the anchors on a
    spike. Faster links would take hours at the refined step.
    """
    rng, case = np.random.default_rng(seed), random_case(4 * seed)
    links = [
        {"drive": float(rng.uniform(0, 0.8)), "weak": 0.3, "p": 0.9},
        {"bell_length": float(rng.uniform(0.002, 0.008)), "weak": 0.05},
        {"push": float(rng.uniform(0.005, 0.015)) * case.network.spring, "weak": 0.3},
    ]
    case = case.changed(links=links[seed % 3] | {"k_d": min(case.links.k_d, 500)})
    return with_error(case, ACTIVE_ERROR)


@pytest.mark.parametrize("seed", range(29))
def test_refining_everything_changes_nothing(seed):
    case = random_case(seed) if seed < 20 else active_case(seed)
    automatic = rbc_mpi.run(case)
    plan, scale = automatic.summary(), nominal_tension(case)
    finer = {"time_step": plan["time_step"] / 2, "grid": [n * 3 // 2 for n in plan["grid"]]}
    finer["warmup"] = 2 * plan["time_step"] * plan["warmup_steps"]
    refined = rbc_mpi.run(case.changed(sampling=finer))
    gap, error = (
        automatic.tension - refined.tension,
        np.hypot(automatic.tension_error, refined.tension_error),
    )
    print(f"seed {seed}: {100 * gap / scale:+.2f} ± {100 * error / scale:.2f} % of σ(1)")
    assert automatic.tension_bias <= 0.001 * scale
    assert same_tension(automatic, refined, automatic.tension_bias + refined.tension_bias)
    wrong = (0.02 if seed < 20 else 0.05) * scale
    assert not same_tension(automatic, refined, factor=1 + wrong / refined.tension)
    if not case.links.switching:
        assert same_tension(automatic, rbc_mpi.run(case.changed(method="fmc")), 0.002 * scale)
