"""The runs between slow and fast links that two figures share."""

from typing import NamedTuple

import numpy as np

from ...model.case import Case
from ...study.product import Inputs, over_intact, with_error
from ...study.settings import Study
from ...tables import Row

RATES = (20, 63, 200, 630, 2000, 6300)  # k_d in 1/s, two to a decade
THEORY_RATES = np.geomspace(5, 2e5, 47)  # k_c + k_d


class Setting(NamedTuple):
    """D and η are factors on the study's."""

    p: float
    k_d: float
    diffusion: float = 1
    viscosity: float = 1


INTACT = Setting(1.0, 0)  # in equilibrium, so it serves for every D and η


def cases(study: Study, settings: list[Setting]) -> dict[Setting, Case]:
    """A case for each setting, and the intact net that they are compared with."""
    found = {}
    for setting in [INTACT, *settings]:
        case = study.case(
            study.box(study.lattice),
            links={"p": setting.p, "k_d": setting.k_d},
            network={"diffusion": study.network.diffusion * setting.diffusion},
            membrane={"viscosity": study.membrane.viscosity * setting.viscosity},
        )
        found[setting] = with_error(case, study.relative_error * (0.3 if setting == INTACT else 2))
    return found


def simulated(inputs: Inputs, setting: Setting) -> Row:
    """One run's σ(p)/σ(1) as a row."""
    result = inputs.results[setting]
    row: Row = {"series": "simulation", "p": setting.p, "rate": result.case.links.rate}
    return row | over_intact(result, inputs.results[INTACT])
