"""The net's stress, and its moduli.

With a link's pull F, its length r and extent d in the plane, and N mobile anchors in an area S,

    σ_ab = (Σ F d_a d_b/r − N δ_ab)/S.

The moduli are its slopes against a strain. For them each replica has four copies, in boxes that are
strained by ±4% in shear and in area. The copies draw the same random numbers, so most of their
noise cancels in a difference. The replicas' scatter of that difference gives its error.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..model.stored import STORED_STATE, Stored
from ..model.traps import fold_warnings
from .averaging import Estimate, plain_average
from .parts import Accumulators, Sampled, Setup, State, System

STRAIN = 0.04  # in ln λ for the shear, and in ln S for the area
# The copies' factors along x and y: sheared either way, then larger and smaller.
STRAINS = np.exp(STRAIN * np.array([[1, -1], [-1, 1], [0.5, 0.5], [-0.5, -0.5]])).tolist()
NEAR_BUCKLING = 0.5  # the share of the longest wave's bare stiffness that a compression may use up


class StressSums(NamedTuple):
    """Σ over samples of the links' part of σ_xx, σ_yy and σ_xy; and the number of samples."""

    active: bool
    sums: np.ndarray


STORED = {"sums": Stored("sums/net_stress", "kT/µm²")}
# What is stored of the copies, as [replica, copy, …], by the names of the replica's own arrays.
STRAINED = {
    one.name: f"strained/{one.name.partition('/')[2]}"
    for one in (*STORED_STATE.values(), *STORED.values())
}
MODULI = ("net_tension", "shear_modulus", "area_modulus")
SHOWN = dict.fromkeys(("stress_xx", "stress_yy", "stress_xy", *MODULI), "kT/µm²")


def blank(setup: Setup) -> StressSums:
    """Empty sums, if the case asks for the stress."""
    active = setup.case.record.stressed
    return StressSums(active, np.zeros(4 * active))


def accumulators() -> Accumulators:
    """A pass over the links at each sample."""
    from ..kernels.compile import kernel
    from ..samplers.springs import secant, span, square_length

    @kernel
    def add_stress(system: System, state: State, own: StressSums, index: int) -> None:
        springs, xx, yy, xy = system.springs, 0.0, 0.0, 0.0
        for link in springs.acting[: springs.acting_count[0]]:
            d, square = (
                span(springs, state.anchors, link),
                square_length(springs, state.anchors, link),
            )
            taut = secant(springs, springs.stiffness[link], square) / system.mesh.area
            xx, yy, xy = xx + taut * d[0] * d[0], yy + taut * d[1] * d[1], xy + taut * d[0] * d[1]
        for place, value in enumerate((xx, yy, xy, 1.0)):
            own.sums[place] += value

    return {"sample": add_stress}


def _anchors_per_area(sampled: Sampled) -> float:
    """N/S of the mobile anchors, which press outwards as an ideal gas would."""
    network = sampled.case.network
    return network.anchors / network.area * (network.diffusion > 0)


def _of_copies(sampled: Sampled) -> np.ndarray | None:
    """[replica, copy, xx or yy]: the links' part of the strained copies' stress, if it is there."""
    sums = sampled.arrays.get(STRAINED[STORED["sums"].name])
    return None if sums is None else sums[..., :2] / sums[..., 3:]


def estimates(sampled: Sampled) -> dict[str, Estimate]:
    """The stress and any moduli, in kT/µm²."""
    if not sampled.has(STORED["sums"]):
        return {}
    sums, gas = sampled[STORED["sums"]], _anchors_per_area(sampled)
    xx, yy, xy = (sums[:, :3] / sums[:, 3:] - (gas, gas, 0)).T
    found = {"stress_xx": xx, "stress_yy": yy, "stress_xy": xy, "net_tension": (xx + yy) / 2}
    if (copies := _of_copies(sampled)) is not None:
        unequal = copies[..., 0] - copies[..., 1]
        tension = copies.mean(axis=2) - gas / np.prod(STRAINS, axis=1)
        found["shear_modulus"] = (unequal[:, 0] - unequal[:, 1]) / (8 * STRAIN)
        found["area_modulus"] = (tension[:, 2] - tension[:, 3]) / (2 * STRAIN)
    return {name: plain_average(values) for name, values in found.items()}


def summary(sampled: Sampled) -> dict[str, Any]:
    """Those estimates as fields."""
    return {k: v for name, one in estimates(sampled).items() for k, v in one.named(name).items()}


def warnings(sampled: Sampled) -> list[str]:
    """A warning if a strained copy folds or is about to buckle, which relieves its stress."""
    if (copies := _of_copies(sampled)) is None:
        return []
    case, k = sampled.case, 2 * math.pi / np.array(sampled.case.network.box)
    anchors, intact = (sampled.arrays[f"strained/{name}"] for name in ("anchors", "intact"))
    unstrained = anchors[..., :2] / np.array(STRAINS)[:, None]
    if any(fold_warnings(case, unstrained[:, i], intact[:, i]) for i in range(len(STRAINS))):
        return [f"a strain of {STRAIN:.0%} folds this net over itself, so its moduli mean little"]
    if np.all(copies.mean(axis=0) > -NEAR_BUCKLING * case.membrane.stiffness(k) / k**2):
        return []
    return [
        f"a strain of {STRAIN:.0%} compresses this net so far that the sheet nearly buckles, which "
        "lowers the moduli. Use a smaller box or a larger membrane.kappa"
    ]
