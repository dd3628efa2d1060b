"""Between slow and fast links: σ over p and rate, and how D and η move the crossover."""

from typing import NamedTuple

import numpy as np

from ...model.case import Case
from ...tables import Row, Table, from_columns, select
from ..product import Inputs, Product, over_intact, with_error
from ..settings import Study
from .tension import medium

RATES = (20, 63, 200, 630, 2000, 6300)  # k_d in 1/s, two to a decade
CUTS = (0.2, 0.5, 0.8)  # p
THEORY_RATES = np.geomspace(5, 2e5, 47)  # k_c + k_d


class Setting(NamedTuple):
    """D and η are factors on the study's."""

    p: float
    k_d: float
    diffusion: float = 1
    viscosity: float = 1


INTACT = Setting(1.0, 0)  # in equilibrium, so it serves for every D and η


def _cases(study: Study, settings: list[Setting]) -> dict[Setting, Case]:
    found = {}
    for setting in [INTACT, *settings]:
        case = study.case(
            study.box("hexagonal"),
            links={"p": setting.p, "k_d": setting.k_d},
            network={"diffusion": study.network.diffusion * setting.diffusion},
            membrane={"viscosity": study.membrane.viscosity * setting.viscosity},
        )
        found[setting] = with_error(case, study.relative_error * (0.3 if setting == INTACT else 2))
    return found


def _simulated(inputs: Inputs, setting: Setting) -> Row:
    result = inputs.results[setting]
    row: Row = {"series": "simulation", "p": setting.p, "rate": result.case.links.rate}
    return row | over_intact(result, inputs.results[INTACT])


def _plane_cases(study: Study) -> dict[Setting, Case]:
    return _cases(study, [Setting(p, k_d) for p in CUTS for k_d in RATES[1::2]])


def _plane(inputs: Inputs) -> Table:
    case = inputs.results[INTACT].case
    rows: Table = [_simulated(inputs, setting) for setting in inputs.results if setting != INTACT]
    box = {key: getattr(case.network, key) for key in ("lattice", "columns", "rows")}
    for row in select(inputs.tables["tension"], **box, network=None):
        if row["k_d"] > 0 and 0 < row["p"] < 1:
            point = {"series": "simulation", "p": row["p"], "rate": row["k_d"] / (1 - row["p"])}
            rows.append(point | {key: row[key] for key in ("relative", "relative_error")})
    for p in np.linspace(0, 1, 41).round(3):
        relative = medium(case, p, THEORY_RATES)
        rows += from_columns(series="theory", p=p, rate=THEORY_RATES, relative=relative)
    return rows


def _crossover_cases(study: Study) -> dict[Setting, Case]:
    factors = [(1, 1), (0.1, 1), (10, 1), (1, 0.1), (1, 10)]
    return _cases(study, [Setting(0.5, k_d, *pair) for pair in factors for k_d in RATES])


def _crossover(inputs: Inputs) -> Table:
    rows: Table = []
    for setting, result in inputs.results.items():
        case = result.case
        fluid = {"diffusion": case.network.diffusion, "viscosity": case.membrane.viscosity}
        fluid |= {"diffusion_factor": setting.diffusion, "viscosity_factor": setting.viscosity}
        if setting != INTACT:
            rows.append(_simulated(inputs, setting) | fluid)
        if setting.k_d == RATES[0]:
            rates = THEORY_RATES[(RATES[0] < THEORY_RATES) & (4 * RATES[-1] > THEORY_RATES)]
            relative = medium(case, setting.p, rates)
            rows += from_columns(series="theory", p=0.5, rate=rates, relative=relative, **fluid)
    return rows


RATE_PLANE = Product(
    "rate_plane",
    _plane,
    _plane_cases,
    needs=("tension",),
    figure="rate_plane",
    gaussian_theory=True,
)
CROSSOVER = Product(
    "crossover", _crossover, _crossover_cases, figure="crossover", gaussian_theory=True
)
