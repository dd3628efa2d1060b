"""The paper's claims about links that break."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ... import theory
from ...plots.style import derived
from ...study.expected import medium
from ...study.product import Inputs
from ...study.settings import PAPER_BOXES
from ...tables import Row, Table, plus_minus, select
from .rules import Claim, pair, worst


def _times(inputs: Inputs) -> Iterator[Claim]:
    study, membrane = inputs.study, inputs.study.membrane
    free, tense = {}, {}
    for lattice in PAPER_BOXES:
        k = 2 * np.pi / max(study.case(study.box(lattice)).network.box)
        tensions = [0, theory.lattice_tension(lattice, study.network.spring)]
        times = 1e3 * theory.relaxation_time(k, membrane.kappa, tensions, membrane.viscosity)
        free[lattice], tense[lattice] = times
    square, hexagonal = tense["square"], tense["hexagonal"]
    evidence = f"The square box gives {square:.2f} and the hexagonal {hexagonal:.2f}."
    text = "τ_m of the longest waves, in ms: "
    yield Claim(text + "the least", 0.9, min(tense.values()), 0, "digits", 0.1, evidence)
    yield Claim(text + "the greatest", 8, max(free.values()), 0, "digits", 1)

    switching = [row for row in inputs.tables["relaxation"] if row["k_d"]]
    row = worst(select(switching, k=switching[0]["k"]), "ratio", 1)
    evidence = f"Worst at p = {row['p']}, k_d = {row['k_d']:g} /s."
    text = "τ_m holds with switching links: measured time over τ_m, longest wave"
    yield Claim(text, 1, *pair(row, "ratio"), "rough", evidence=evidence)


def _against_fast(rows: Table) -> Table:
    return derived(rows, "gap", lambda row: row["relative"] - row["p"])


def _curve(text: str, row: Row, evidence: str = "") -> Claim:
    evidence = f"Worst at p = {row['p']}. {evidence}".strip()
    gap, error, bias = row["gap"], row["relative_error"], row["relative_bias"]
    return Claim(text, 0, gap, error, "close", scale=1, evidence=evidence, bias=bias)


def _curves(lattice: str, inputs: Inputs) -> Iterator[Claim]:
    case = inputs.study.case(inputs.study.box(lattice))
    network, name = case.network, f"{lattice.capitalize()} net"
    both = zip(inputs.tables["tension"], inputs.tables["tension_bias"], strict=True)
    on_lattice = select([row | biases for row, biases in both], lattice=lattice, network=None)
    points = [row for row in on_lattice if 0 < row["p"] < 1]
    own = select(points, columns=network.columns, rows=network.rows)
    frozen, p_c = select(own, method="fmc"), network.kind.threshold
    doubled = select(points, method="fmc", columns=2 * network.columns, rows=2 * network.rows)

    def slow_limit(p: float) -> float:
        return float(theory.slow_limit(p, lattice))

    def against_slow(rows: Table) -> Table:
        return derived(rows, "gap", lambda row: row["relative"] - slow_limit(row["p"]))

    if fast := select(own, k_d=10_000):
        row = worst(_against_fast(fast), "gap", 0)
        excess = row["gap"] * row["tension"] / row["relative"] * network.area / network.anchors
        evidence = f"The excess is {excess:.2f} kT per anchor area: "
        evidence += "the size of the anchors' entropy."
        yield _curve(f"{name}, k_d = 10⁴ /s: σ(p)/σ(1) less the fast limit", row, evidence)
    if slow := select(own, k_d=10):
        row = worst(against_slow(slow), "gap", 0)
        expected = medium(case, row["p"], 10 / (1 - row["p"])) - slow_limit(row["p"])
        evidence = f"Near p_c this rate is not slow: the any-rate theory alone adds {expected:.3f}"
        for still in against_slow(select(frozen, p=row["p"])):
            evidence += f", and frozen links are already {still['gap']:.3f} above the limit"
        yield _curve(f"{name}, k_d = 10 /s: σ(p)/σ(1) less the slow limit", row, evidence + ".")

    def remainder(row: Row) -> str:
        per_anchor = row["tension"] * network.area / network.anchors
        text = f"σ there is {per_anchor:.2f} kT per anchor area"
        for large in select(doubled, p=row["p"]):
            text += f", and σ/σ(1) falls to {large['relative']:.3f} in the doubled box"
        return text + ": the anchors' entropy, and small nets that span by chance."

    # The paper excepts the neighbourhood of p_c from both claims about frozen links.
    away = [row for row in frozen if abs(row["p"] - p_c) > 0.09]
    if away:
        text = f"{name}, frozen, away from p_c: σ(p)/σ(1) less the slow limit"
        row = worst(against_slow(away), "gap", 0)
        yield _curve(text, row, remainder(row) if row["p"] < p_c else "")
    if pairs := [(row, large) for row in away for large in select(doubled, p=row["p"])]:
        small, large = max(pairs, key=lambda two: abs(two[0]["relative"] - two[1]["relative"]))
        error = math.hypot(small["relative_error"], large["relative_error"])
        row = large | {"gap": large["relative"] - small["relative"], "relative_error": error}
        row["relative_bias"] += small["relative_bias"]
        yield _curve(f"{name}, frozen, away from p_c: σ(p)/σ(1), doubled box less the paper's", row)
    if below := [row for row in away if row["p"] < p_c]:
        row = max(below, key=lambda row: row["p"])
        evidence = remainder(row)
        text = f"{name}, frozen, below p_c: σ vanishes. σ/σ(1) at p = {row['p']}"
        yield Claim(text, 0, *pair(row, "relative"), "close", 1, evidence, row["relative_bias"])
    if middle := select(own, k_d=200):
        rows = _against_fast(middle)
        rows += [row | {"gap": -row["gap"]} for row in against_slow(middle)]
        row = max(rows, key=lambda row: row["gap"])
        text = f"{name}, k_d = 200 /s, lies between the limits: furthest step outside"
        yield Claim(text, 0, row["gap"], row["relative_error"], "below", bias=row["relative_bias"])


def _crossover(inputs: Inputs) -> Iterator[Claim]:
    rows = select(inputs.tables["crossover"], series="simulation")
    (base,) = select(rows, rate=400, diffusion_factor=1, viscosity_factor=1)

    def rise(rate: float, diffusion: float, viscosity: float) -> tuple[float, float, float]:
        (row,) = select(rows, rate=rate, diffusion_factor=diffusion, viscosity_factor=viscosity)
        error = math.hypot(row["relative_error"], base["relative_error"])
        bias = row["relative_bias"] + base["relative_bias"]
        return row["relative"] - base["relative"], error, bias

    faster, thicker, stiller = rise(4000, 1, 1), rise(400, 1, 10), rise(400, 0.1, 1)
    evidence = (
        f"At p = 0.5, k_d = 200 /s, σ/σ(1) rises by {plus_minus(*faster)} for ten times the rate, "
        f"{plus_minus(*thicker)} for ten times η, and {plus_minus(*stiller)} for a tenth of D. "
        "The anchors' relaxation, Dμ, sets the crossover."
    )
    text = "τ_m/τ_cd sets the crossover: "
    text += "effect on σ of ten times η, over that of ten times the rate"
    share = thicker[0] / faster[0]
    error = math.hypot(thicker[1], share * faster[1]) / abs(faster[0])
    yield Claim(text, 1, share, error, "rough", evidence=evidence)


TOPICS = (_times, partial(_curves, "square"), partial(_curves, "hexagonal"), _crossover)
