"""The net's stress, and its moduli.

With a link's pull F, its length r and extent d in the plane, and N mobile anchors in an area S,

    σ_ab = (Σ F d_a d_b/r − N δ_ab)/S.

A closed cell has no axes, so only the mean over directions counts there.

The moduli are its slopes against a strain. For them each replica has six copies, in boxes that are
strained by ±4%: in shear along the axes, in area, and in shear along the diagonals. The copies draw
the same random numbers, so most of their noise cancels in a difference. The replicas' scatter of
that difference gives its error.
"""

import math
from typing import Any

import numpy as np

from ..model.laws import law_of
from ..planning.cautions import fold_warnings
from .parts import STORED_STATE, Estimate, Sampled, Setup, State, Stored, System, plain_average

STRAIN = 0.04  # in ln λ for the shear, and in ln S for the area
COSH, SINH = math.cosh(2 * STRAIN), math.sinh(2 * STRAIN)
# Each copy's factors along x and y, and its skew: sheared either way, then larger and smaller.
STRAINS = [(*np.exp(STRAIN * np.array(s)), 0) for s in [(1, -1), (-1, 1), (0.5, 0.5), (-0.5, -0.5)]]
# Then the same shear along the diagonals. Each box is turned so that one side lies along x again.
STRAINS += [(COSH**0.5, COSH**-0.5, skew) for skew in (SINH, -SINH)]
NEAR_BUCKLING = 0.5  # the share of the longest wave's bare stiffness that a compression may use up
MOST_STIFFENING = 0.01  # of a modulus, that the finite strain may add without a warning
STORED = {"sums": Stored("sums/net_stress", "kT/µm²")}
# What is stored of the copies, as [replica, copy, …], by the names of the replica's own arrays.
STRAINED = {
    one.name: f"strained/{one.name.partition('/')[2]}"
    for one in (*STORED_STATE.values(), *STORED.values())
}
OF_THE_COPIES = STRAINED[STORED["sums"].name]
WITH_A_GOAL = ("net_tension", "shear_modulus", "area_modulus")  # for their errors
MODULI = (*WITH_A_GOAL, "diagonal_shear_modulus", "mean_shear_modulus")
SHOWN = dict.fromkeys(("stress_xx", "stress_yy", "stress_xy", *MODULI), "kT/µm²")


class Sums:
    """Σ over samples of the links' part of σ_xx, σ_yy and σ_xy; and the number of samples."""

    def __init__(self, setup: Setup) -> None:
        self.active = setup.case.record.stressed
        self.sums = np.zeros(4 if self.active else 0)


def accumulators() -> dict[str, Any]:
    """A pass over the links at each sample."""
    from ..kernels.compile import kernel
    from ..kernels.simd import total
    from ..samplers.geometry import height, span

    @kernel
    def add_stress(system: System, state: State, own: Sums, index: int) -> None:
        springs, xx, yy, xy = system.springs, 0.0, 0.0, 0.0
        for link in springs.acting[: springs.acting_count[0]]:
            d, taut = span(springs, state.anchors, link), springs.secants[link] / system.mesh.area
            if springs.radius:  # what lies along the surface is shared between two axes
                tail, head = springs.tail[link], springs.head[link]
                rise = height(springs, state.anchors, head) - height(springs, state.anchors, tail)
                xx = yy = xx + taut * (total(d * d) - rise**2) / 2
                continue
            xx, yy, xy = xx + taut * d[0] * d[0], yy + taut * d[1] * d[1], xy + taut * d[0] * d[1]
        for place, value in enumerate((xx, yy, xy, 1.0)):
            own.sums[place] += value

    return {"sample": add_stress}


def copies_lag(sampled: Sampled) -> bool:
    """Whether the copies along the diagonals have yet to catch up with the first four."""
    if not sampled.case.record.moduli:
        return False
    return bool(np.ptp(sampled.arrays[OF_THE_COPIES][..., 3], axis=1).any())


def _of_copies(sampled: Sampled) -> np.ndarray:
    """[replica, copy, xx, yy or xy]: the links' part of the copies' stress."""
    sums = sampled.arrays[OF_THE_COPIES]
    if copies_lag(sampled):
        sums = sums[:, :4]
    return sums[..., :3] / sums[..., 3:]


def estimates(sampled: Sampled) -> dict[str, Estimate]:
    """The stress and any moduli, in kT/µm²."""
    if not sampled.has(STORED["sums"]):
        return {}
    sums, network = sampled[STORED["sums"]], sampled.case.network
    # Mobile anchors press outwards, as an ideal gas would.
    gas = network.anchors / network.area if network.diffusion > 0 else 0.0
    xx, yy, xy = (sums[:, :3] / sums[:, 3:] - (gas, gas, 0)).T
    found = {} if network.closed else {"stress_xx": xx, "stress_yy": yy, "stress_xy": xy}
    found["net_tension"] = (xx + yy) / 2
    if sampled.case.record.moduli:
        xx, yy, xy = _of_copies(sampled).T  # [copy, replica]
        unequal = xx - yy
        larger, smaller = ((xx[i] + yy[i]) / 2 - gas / math.prod(STRAINS[i][:2]) for i in (2, 3))
        # The divisor is 8 ln λ to first order, and exact for Gaussian links.
        found["shear_modulus"] = (unequal[0] - unequal[1]) / (4 * SINH)
        found["area_modulus"] = (larger - smaller) / (2 * STRAIN)
        if len(xy) == len(STRAINS):
            # σ_xy, once each box is turned back.
            one_way, other_way = ((xy[i] + STRAINS[i][2] * unequal[i] / 2) / COSH for i in (4, 5))
            found["diagonal_shear_modulus"] = diagonal = (one_way - other_way) / (2 * SINH)
            found["mean_shear_modulus"] = (found["shear_modulus"] + diagonal) / 2
    return {name: plain_average(values) for name, values in found.items()}


def summary(sampled: Sampled) -> dict[str, Any]:
    """Those estimates as fields."""
    fields: dict[str, Any] = {}
    for name, estimate in estimates(sampled).items():
        fields |= estimate.named(name)
    return fields


def warnings(sampled: Sampled) -> list[str]:
    """A warning if the strain is too large for the net, or if a modulus is negative."""
    if not sampled.case.record.moduli:
        return []
    copies = _of_copies(sampled)
    case, k = sampled.case, 2 * math.pi / np.array(sampled.case.network.box)
    anchors, intact = (sampled.arrays[f"strained/{name}"] for name in ("anchors", "intact"))
    found, folded, strain = [], False, f"a strain of {STRAIN:.0%}"
    for i, (x, y, skew) in enumerate(STRAINS[: copies.shape[1]]):
        unstrained = anchors[:, i, :, :2] @ np.linalg.inv([[x, 0], [skew * y, y]])
        folded = folded or bool(fold_warnings(case, unstrained, intact[:, i]))
    if folded:
        found.append(f"{strain} folds this net over itself, so its moduli mean little")
    elif np.any(copies[..., :2].mean(axis=0) < -NEAR_BUCKLING * case.membrane.stiffness(k) / k**2):
        found.append(
            f"{strain} compresses this net so far that the sheet nearly buckles, which lowers the "
            "moduli. Use a smaller box or a larger membrane.kappa"
        )
    if law := law_of(case):  # a link's mean slope over the strain, against its slope where it is
        steps = np.array([STRAIN, STRAIN / 4])
        longer, shorter = (law.forces_at(case.network.bond * np.exp(s))[1] for s in (steps, -steps))
        wide, narrow = (longer - shorter) / steps
        share = abs(wide - narrow) / max(abs(narrow), abs(wide), 1e-30)
        if share > MOST_STIFFENING:
            found.append(
                f"{strain} reaches where this force law bends, so the moduli may be {share:.0%} "
                "off their values at a small one"
            )
    for name, (value, error) in estimates(sampled).items():
        if name.endswith("modulus") and value + 4 * error < -case.sampling.tension_error:
            found.append(f"{name} is negative, so only its periodic box keeps this net as it is")
    return found
