"""The paper's claims about ATP and viscosity."""

from collections.abc import Iterator

import numpy as np

from ... import theory
from ...study.product import Inputs
from ...tables import plus_minus, select
from .rules import Claim, pair


def _atp(inputs: Inputs) -> Iterator[Claim]:
    cell, membrane = inputs.study.cell, inputs.study.membrane
    for atp, paper in [(2.0, 89), (1.2, 83)]:
        broken = 100 * (1 - float(theory.intact_share(atp, cell.n_c_slow)))
        yield Claim(f"Links broken at {atp:g} mM ATP, in %", paper, broken, 0, "digits", 1)
    time = theory.relaxation_time(2 * np.pi / cell.length, membrane.kappa, 0, membrane.viscosity)
    yield Claim("The slowest τ_m of a cell is a couple of seconds", 2, float(time), 0, "rough")

    patch = (cell.tension, membrane.kappa, cell.length)
    share = float(theory.rms_height_integral(*patch)) / theory.rms_height_sum(*patch)
    evidence = "The integral starts at k = π/L, below the longest wave's 2π/L."
    text = "The integral for the rms height stands for the sum: their ratio at σ_bare"
    yield Claim(text, 1, share, 0, "close", evidence=evidence)

    plateau = select(inputs.tables["atp"], series="slow limit")[-1]["relative"]
    for row in select(inputs.tables["atp"], series="slow simulated", p=0.2):
        evidence = "Below p_c the simulated net keeps a tension, which adds to σ_bare."
        text = "Slow links: relative rms height on the plateau, from σ(p = 0.2)"
        yield Claim(text, plateau, *pair(row, "relative"), "close", evidence=evidence)


def _viscosity(inputs: Inputs) -> Iterator[Claim]:
    cell, kappa = inputs.study.cell, inputs.study.membrane.kappa
    for route, name in [("strip", "the paper's strip"), ("patch", "the whole patch")]:
        for diffusion, law in [("fixed", "D fixed"), ("scaled", "D ∝ 1/η")]:
            rows = select(inputs.tables["viscosity"], series=route, diffusion=diffusion)
            thin, thick = ends = rows[0], rows[-1]
            trial = np.geomspace(0.5, 10, 40) * thin["tension"]
            heights = [theory.rms_height_sum(s, kappa, cell.length, 0.056) for s in trial]
            needed = np.interp(-0.8 * thin["rms_height"], np.negative(heights), trial)
            first, last = (plus_minus(*pair(r, "tension"), r["tension_bias"]) for r in ends)
            evidence = (
                f"σ at the longest wave goes from {first} to {last} kT/µm². A 20% drop needs about "
                f"{needed:.0f} at all long waves. The figure viscosity_effect tries every τ_cd."
            )
            drop, error = 100 * (1 - thick["relative"]), 100 * thick["relative_error"]
            text = f"Ten times the viscosity lowers the rms height, in %: {name}, {law}"
            yield Claim(text, 20, drop, error, "rough", evidence=evidence)


TOPICS = (_atp, _viscosity)
