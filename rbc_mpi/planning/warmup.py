"""How long a replica takes to forget its start.

The numbers here are safety factors on times that theory gives. ``make.py test -m validation``
checks them all together, against runs with a longer warm-up.
"""

import math

from ..model.case import Case
from ..model.laws import kinetics_of, law_of
from .scales import curved_stiffness, false_confinement, harmonic_bounds, scales_of

# Times in units of 1/(Dμ), in which one link pulls an anchor back.
LOCAL_RELAXATION = 1.5  # from a start near equilibrium; an anchor has four or six links
LONG_RELAXATION = 2.0  # e-folds of the net's slowest motion. The stress decays twice as fast.
RELINKINGS = 4.0  # far below the threshold, this many new links mix an anchor with its neighbours
# If links rejoin only when near, the occupancy settles as slowly as weak links pull. At a weak
# of 0.02, 1.6 such times left p 2% low.
WEAK_RELAXATION = 4.0
SOFTEST_FROZEN = 0.15  # the least σ(p)/σ(1) to count on: below threshold, clusters still relax

# E-folds of the longest wave. Its power decays twice as fast, and a warm start is nearly right.
WARM_MEMBRANE, COLD_MEMBRANE = 2.0, 3.0
PUSHED_MEMBRANE = 6.0  # the shape that vertical forces make starts from nothing, and decays once
UNYIELDED = 0.003  # of a curved patch's stiffness, that may be left for the net's sliding to take
ALONG_A_WAVE = 0.5  # of a link's stiffness against stretching, which that sliding meets at least
LINK_MEMORIES = 3.0  # e-folds of τ_cd, in which links and anchors become correlated

# The share of the net's slow time that still runs with the membrane, besides the membrane's own.
WITH_MEMBRANE = 0.03
FLAT_RELAXATION = 1.2  # of the flat net's fastest motion in one move; 2 is unstable
MOST_STIFFENING = 0.25  # which keeps that move stable under any membrane
FLAT_EVENTS = 2.0  # (k_c + k_d) Δt in one move, beyond which its events cost more than it does

# Sweeps of fast FMC, each of which draws the Gaussian part nearly afresh.
WARM_SWEEPS = 3.0  # and as many again for each e-fold by which κ is below the next
STIFF_KAPPA = 5.0  # kT; the start neglects a coupling that grows as 1/κ
# μA²/κ says how far one link dents the sheet, which the start neglects too. It is 2 for the paper.
# At 90, six sweeps leave σ a quarter too low, and forty leave it within 1% of the exact value.
MILD_COUPLING, SWEEPS_PER_COUPLING = 8.0, 15.0  # for each e-fold beyond the mild one
COLD_SWEEPS = 20  # for other force laws, which start from the lattice
SWEEPS_PER_RELAXATION = 3.0  # for them: a sweep is a quarter period of the stiffest link
# The warm start takes the tension as even, but near threshold it varies from place to place.
UNEVEN_TENSION = 0.1  # by about this share of σ(1)
ENTROPIC_TENSION = 0.03  # the share of σ(1) that the anchors keep even below threshold
HARMLESS_UNEVENNESS = 0.26  # of the longest wave's stiffness, which the three sweeps above absorb
SWEEPS_PER_UNEVENNESS, MOST_UNEVEN_SWEEPS = 50, 40  # beyond that
# Links in detailed balance start at a guessed occupancy. A broken one lets its anchors part, and
# can rejoin only when they come back, which takes the longer the weaker it is.
BALANCED_SWEEPS, SWEEPS_PER_WEAKNESS = 60, 10.0

PAPER_SWEEPS = 50  # for the paper's FMC, in which a mode forgets its value in a few sweeps


def starts_warm(case: Case) -> bool:
    """Whether a replica starts from a Gaussian state that is close to its steady one."""
    return case.scheme == "fast" and case.gaussian


def _anchor_time(case: Case) -> float:
    """How long the anchors take to forget their start, in units of 1/(Dμ)."""
    soft, scales = harmonic_bounds(case).soft, scales_of(case)
    links, anchor_rate = soft.links, case.network.diffusion * soft.network.spring
    if not links.mixed or (starts_warm(case) and not links.switching):
        return LOCAL_RELAXATION
    if links.switching:
        relinked = (RELINKINGS + anchor_rate / links.rate) / links.p
        in_medium = min(LONG_RELAXATION, LONG_RELAXATION / scales.softest) / max(scales.psi, 1e-9)
        return min(in_medium, relinked)
    return LONG_RELAXATION / (scales.softest * max(scales.psi, SOFTEST_FROZEN))


def _sliding_time(case: Case) -> float:
    """How long the net takes to follow a curved patch's longest wave, in units of 1/(Dμ).

    The start draws the two apart. Curvature ties them, since a bulge has more room.
    """
    if not (case.curvature and case.mobile):
        return 0.0
    law, scales = law_of(case), scales_of(case)
    soft, stiff = (one.network.spring for one in harmonic_bounds(case))
    modulus = scales.intact_tension * stiff / soft * (scales.psi if case.gaussian else 1)
    # The most that the wave's stiffness changes, as a share, as the net follows it.
    yielding = (4 * modulus * case.curvature**2 + false_confinement(case)) / curved_stiffness(case)
    e_folds = math.log(max(1, yielding / UNYIELDED))
    stiffer = max(1, ALONG_A_WAVE * law.typical(case.network.bond) / soft) if law else 1
    return e_folds / (scales.softest * stiffer * max(scales.psi, SOFTEST_FROZEN))


def warmup_steps(case: Case, step: float) -> tuple[int, int, int]:
    """FSBD's warm-up, as a plan's ``equilibration``, ``flat_steps`` and ``flat_stride``."""
    if case.sampling.warmup is not None:
        return math.ceil(case.sampling.warmup / step), 0, 1
    links, kinetics, scales = case.links, kinetics_of(case), scales_of(case)
    soft = harmonic_bounds(case).soft
    anchor_rate = case.network.diffusion * soft.network.spring  # Dμ

    # The times in s that the membrane needs, and the slower of the anchors and the links.
    e_folds = WARM_MEMBRANE if starts_warm(case) else COLD_MEMBRANE
    membrane, net = (PUSHED_MEMBRANE if case.forced else e_folds) * scales.membrane_time, 0.0
    if case.mobile:
        membrane = max(membrane, _sliding_time(case) / anchor_rate)
        net = _anchor_time(case) / anchor_rate
        if links.tethered and kinetics.needs_contact:
            net = max(net, WEAK_RELAXATION / (anchor_rate * links.weak))
    # Links start in their steady state only if their rates are constant.
    if links.switching and (case.mobile or kinetics.continuous_rates):
        net = max(net, LINK_MEMORIES / soft.links.rate)

    # The net can spend the first part in a flat plane, which ends in time for the membrane. But
    # paired runs must leave the plane together, however slow their membranes are.
    flat, in_one = 0.0, 1
    needs_no_membrane = starts_warm(case) and kinetics.constant and not links.pushing
    if needs_no_membrane and links.switching and case.mobile:
        settling = max(0.0 if case.sampling.paired else membrane, LOCAL_RELAXATION / anchor_rate)
        flat = max(0.0, (1 - WITH_MEMBRANE) * net - settling)
    if flat:
        move = min(FLAT_RELAXATION / (anchor_rate * scales.stiffest), FLAT_EVENTS / links.rate)
        in_one = max(1, math.floor(move / step))
    flat_steps = in_one * math.floor(flat / (in_one * step))
    return math.ceil(max(net, flat + membrane) / step), flat_steps, in_one


def warmup_sweeps(case: Case, grid: tuple[int, int]) -> int:
    """FMC's sweeps on a new network before it is sampled."""
    if case.sampling.warmup_sweeps is not None:
        return case.sampling.warmup_sweeps
    network, links, kappa, scales = case.network, case.links, case.membrane.kappa, scales_of(case)

    # The sweeps in which anchors move as far as they would in the time 1/(Dμ).
    if not case.mobile:
        per_time = 0.0
    elif case.scheme == "fast":  # a move is sized for stiff links
        soft, stiff = (one.network.spring for one in harmonic_bounds(case))
        per_time = SWEEPS_PER_RELAXATION * math.sqrt(stiff / soft)
    else:  # a hop to one of four neighbouring sites, accepted half the time, diffuses by a²/8
        per_time = 8 * grid[0] * grid[1] / (network.area * network.spring)

    if starts_warm(case):
        warm = WARM_SWEEPS + WARM_SWEEPS * math.log(max(1, STIFF_KAPPA / kappa))
        coupling = network.spring * network.bond**2 / kappa
        warm += SWEEPS_PER_COUPLING * math.log(max(1, coupling / MILD_COUPLING))
        # An uneven tension mixes the long waves, unless bending or the mean tension outweighs it.
        even = case.membrane.stiffness(scales.k) / scales.k**2
        even += (scales.psi + ENTROPIC_TENSION) * scales.intact_tension
        uneven = UNEVEN_TENSION * scales.intact_tension / even if links.mixed else 0.0
        more = SWEEPS_PER_UNEVENNESS * max(0, uneven - HARMLESS_UNEVENNESS)
        sweeps = round(warm + min(MOST_UNEVEN_SWEEPS, more))
    else:  # anchors start on their sites
        sweeps = math.ceil(per_time * (LOCAL_RELAXATION if links.switching else _anchor_time(case)))
        sweeps = COLD_SWEEPS + sweeps if case.scheme == "fast" else max(PAPER_SWEEPS, sweeps)

    if case.forced:
        sweeps += COLD_SWEEPS + math.ceil(per_time * _sliding_time(case))
    if links.switching:
        sweeps += BALANCED_SWEEPS + (round(SWEEPS_PER_WEAKNESS / links.weak) if case.mobile else 0)
    return sweeps
