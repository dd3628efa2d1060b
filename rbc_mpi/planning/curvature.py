"""Where the model of a curved patch holds, and how much curvature matters to a case.

The model is of first order in h/R, and the bilayer keeps its flat energy. So a wave's stiffness is
wrong by a share of about 2/(kR)², and n mobile anchors per area add a false confinement of −4n/R².
It also needs links that are short, since the inward pull grows as the square of a link's length.
"""

import math

import numpy as np

from ..model.case import Case
from ..model.kinetics import kinetics_of
from ..model.laws import harmonic_law, law_of
from ..settings.sections import SettingError
from .compliance import Rings
from .scales import harmonic_bounds, scales_of

LEAST_KR = 2.0  # below this, a taut net's own pull would make the wave grow
SOUND_KR = 6.0  # from which the model's error is about 5% or less
FALSE_SHARE = 0.05  # of a wave's stiffness, from which the false confinement is warned of
STEEP_DENT, FEW_LINKS = 0.7, 0.002  # a slope beyond the model, and the share that may make one
UNCUT_BONDS = 3.0  # no link is cut off before it is this many times as long as on the lattice


def _stiffness(case: Case) -> float:
    """The longest wave's in kT/µm⁴, by mean-field theory, but for the false confinement."""
    scales, radius = scales_of(case), case.membrane.radius or math.inf
    net = scales.psi * scales.intact_tension * (not case.free)
    return case.membrane.stiffness(scales.k) + net * (scales.k**2 - 4 / radius**2)


def _false_confinement(case: Case) -> float:
    """4n/R², in kT/µm⁴."""
    network, radius = case.network, case.membrane.radius or math.inf
    return 4 * network.anchors / network.area / radius**2 * (network.diffusion > 0)


def check_curvature(case: Case) -> None:
    """Refuse a radius at which the model means nothing, or has no steady state."""
    if not (radius := case.membrane.radius):
        return
    length = max(case.network.box)
    if (kr := 2 * math.pi * radius / length) <= LEAST_KR:
        raise SettingError(
            "membrane.radius",
            f"{radius:g} µm is too small for a box of {length:.3g} µm: the longest wave has kR = "
            f"{kr:.2g}, and the model needs well above 1. Use a radius of about "
            f"{SOUND_KR * length / (2 * math.pi):.2g} µm or more, or a smaller box",
        )
    if (stiffness := _stiffness(case)) <= _false_confinement(case):
        raise SettingError(
            "membrane.radius",
            "this net would be unstable: in the model, n mobile anchors per area lower a wave's "
            f"stiffness by 4n/R² = {_false_confinement(case):.3g} kT/µm⁴, and the longest has only "
            f"{stiffness:.3g}. Raise membrane.tension, links.p or the radius, or use a smaller box",
        )


def curvature_warnings(case: Case) -> list[str]:
    """Warnings of a box whose longest wave is beyond the model."""
    if not case.curvature:
        return []
    found, kr = [], 2 * math.pi / (max(case.network.box) * case.curvature)
    if kr < SOUND_KR:
        found.append(
            f"membrane.radius: the longest wave has kR = {kr:.2g}, at which the model of a curved "
            f"patch is wrong by about {2 / kr**2:.0%}. It holds from kR = {SOUND_KR:g} up"
        )
    if (share := _false_confinement(case) / _stiffness(case)) > FALSE_SHARE:
        found.append(
            f"membrane.radius: the model's false confinement, −4n/R² for n mobile anchors per "
            f"area, takes about {share:.0%} off the longest wave's stiffness"
        )
    return found


def cut_off_length(case: Case) -> float:
    """The length in µm beyond which a link's inward pull grows no more.

    The pull F = μd²/2R dents the sheet to a slope of about Fb/4πκ, for a spacing b. If F times that
    slope outweighed the pull μd along the sheet, the anchor would be caught in its own dent, which
    would deepen without end. At this length it is half as large.
    """
    if not (case.curvature and case.mobile):
        return math.inf
    network, spring = case.network, harmonic_bounds(case)[1].network.spring
    cubed = 8 * math.pi * case.membrane.kappa / (spring * network.bond * case.curvature**2)
    return max(cubed ** (1 / 3), UNCUT_BONDS * network.bond * network.longer)


def long_link_warnings(case: Case, anchors: np.ndarray, intact: np.ndarray) -> list[str]:
    """A warning if links are too long, given ``anchors[replica, anchor]`` and their states."""
    if not (case.curvature and case.mobile):
        return []
    lengths = np.linalg.norm(case.network.graph().spans(anchors[..., :2]), axis=-1)
    pull = (law_of(case) or harmonic_law(case)).forces_at(lengths)[1] * lengths * case.curvature / 2
    steep = pull * case.network.bond > STEEP_DENT * 4 * math.pi * case.membrane.kappa
    rejoining = case.links.switching & (lengths < kinetics_of(case).capture_radius)
    too_long = (steep | (lengths > cut_off_length(case))) & (rejoining | (intact > 0))
    if too_long.mean() < FEW_LINKS:
        return []
    return [
        f"membrane.radius: {too_long.mean():.1%} of the links are {lengths[too_long].min():.2g} µm "
        "long or more. When such a link holds, its inward pull dents the sheet more steeply than "
        "the model allows, so the result is rough. Faster links or links.weak keep them short"
    ]


def yielding_share(case: Case) -> float:
    """The most that the longest wave's stiffness changes, as a share, as the net follows it."""
    network = harmonic_bounds(case)[1].network
    modulus = (
        scales_of(case).intact_tension * network.spring / harmonic_bounds(case)[0].network.spring
    )
    modulus *= scales_of(case).psi if case.gaussian else 1
    return (4 * modulus * case.curvature**2 + _false_confinement(case)) / _stiffness(case)


def pull_work(case: Case, rings: Rings) -> float:
    """The work in kT that a link's inward pull does on the membrane as it breaks and rejoins."""
    soft = harmonic_bounds(case)[0]
    pull = (1 - soft.links.weak) * soft.network.spring * soft.network.bond**2 * case.curvature / 2
    yielding = (
        rings.density * (4 - rings.across) / (rings.with_net + soft.links.rate / rings.mobility)
    )
    return pull**2 * float(yielding.sum())
