"""The paper's claims about the intact net."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np

from ... import theory
from ...settings.units import BOLTZMANN, ROOM_TEMPERATURE
from ...study.product import Inputs, over_intact, ratio
from ...study.settings import PAPER_BOXES
from ...tables import Row, Table, column, select
from ..intact_net import pinned_series
from .rules import Claim, pair, worst


def _same_tension(text: str, top: Row, bottom: Row) -> Claim:
    found = over_intact(SimpleNamespace(**top), SimpleNamespace(**bottom))
    return Claim(text, 1, *pair(found, "relative"), "close", bias=found["relative_bias"])


def _tensions(inputs: Inputs) -> Iterator[Claim]:
    study, tables = inputs.study, inputs.tables
    hexagonal = theory.lattice_tension("hexagonal", study.network.spring)
    yield Claim("μ = 3kT/(ℓ_k ℓ_c), in kT/µm²", 750, 3 / (0.02 * 0.2), 0, "digits", 1)
    yield Claim("√3 μ, in kT/µm²", 1300, hexagonal, 0, "digits", 100)
    in_si = hexagonal * BOLTZMANN * ROOM_TEMPERATURE * 1e18
    yield Claim("√3 μ, in µJ/m²", 5.3, in_si, 0, "digits", 0.1)
    for lattice, paper in [("square", 750), ("hexagonal", 1300)]:
        longest = select(tables["intact_spectrum"], series="simulation", lattice=lattice)[0]
        text = f"Intact {lattice} net: σ at the longest wave, in kT/µm²"
        yield Claim(text, paper, *pair(longest, "tension"), "close", bias=longest["tension_bias"])

    trials = tables["convergence"]
    fmc = select(trials, varied="box", p=1, setting=1)[0]  # both on their automatic grids
    fsbd = select(trials, varied="step", p=1, setting=1)[0]
    yield _same_tension("FMC and FSBD give the same σ: their ratio", fmc, fsbd)
    for varied, settings, text in [
        ("box", (2, 1), "Doubling the box leaves σ(1) as it is: the ratio"),
        ("grid", (8, 4), "Halving the grid's spacing leaves σ(1) as it is: the ratio"),
    ]:
        new, old = (select(trials, varied=varied, p=1, setting=one)[0] for one in settings)
        yield _same_tension(text, new, old)


def _between(table: Table, spacing: float, shortest: float, longest: float) -> Table:
    """The modes whose wavelength, in spacings, lies in a range."""
    return [row for row in table if shortest <= 2 * np.pi / (row["k"] * spacing) <= longest]


def _misfit(rows: Table) -> tuple[float, float]:
    """The rms of simulation over theory less one. Its error takes the modes as independent."""
    gap, error = column(rows, "ratio") - 1, column(rows, "ratio_error")
    rms = float(np.sqrt(np.mean(gap**2)))
    return rms, float(np.linalg.norm(gap * error) / (gap.size * rms))


def _spectra(inputs: Inputs) -> Iterator[Claim]:
    spacing, tables = inputs.study.network.spacing, inputs.tables
    simulated = select(tables["intact_spectrum"], series="simulation")
    papers = [row for row in simulated if row["lattice"] in PAPER_BOXES]
    short = _between(papers, spacing, 0, 1.001)
    text = "Waves up to A long are free: power over the free membrane's"
    yield Claim(text, 1, *pair(worst(short, "relative", 1), "relative"), "rough")

    pinned = pinned_series(inputs.study)
    uniform, exact = (select(tables["theories"], series=s) for s in ("tension", pinned))
    if long := _between(uniform, spacing, 5, np.inf):
        text = "Hexagonal waves from 5A follow σ = √3 μ: power over that theory's"
        row = worst(long, "ratio", 1)
        (same,) = select(exact, m=row["m"], n=row["n"])
        evidence = f"Worst at {2 * np.pi / (row['k'] * spacing):.2f} A, where the net is not yet a "
        evidence += f"continuum: over the {pinned} theory it is {same['ratio']:.3f}."
        yield Claim(text, 1, *pair(row, "ratio"), "close", evidence=evidence)

    row = worst(select(tables["pinned_mobile"], series="ratio"), "relative", 1)
    evidence = f"Worst at k = {row['k']:.1f} /µm. Mobile anchors add a tension of their own."
    text = "The anchors' mobility is insignificant: mobile over pinned power"
    yield Claim(text, 1, *pair(row, "relative"), "close", evidence=evidence)

    misfits = [_misfit(_between(rows, spacing, 1, 5)) for rows in (exact, uniform)]
    text = f"From A to 5A the {pinned} theory fits better than σ = √3 μ: ratio of rms misfits"
    yield Claim(text, 1, *ratio(*misfits[0], *misfits[1]), "below")


TOPICS = (_tensions, _spectra)
