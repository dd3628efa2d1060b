"""Rough scales of a case, and the warm-up in which a replica therefore forgets its start.

The warm-up's numbers are safety factors on times that theory gives. ``make.py test -m validation``
checks them all together, against runs with a longer warm-up.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..model.case import Case
from ..model.laws import kinetics_of, law_of
from ..model.links import Links
from ..theory.membrane import relaxation_time
from ..theory.net import any_rate, lattice_tension

# For other force laws. A law that is slack at the lattice's length still meets its stiff part as it
# fluctuates; and one taut link relaxes as fast as a whole net with this share of its stiffness.
SLACK_STIFFNESS, TAUT_LINK = 0.1, 0.15
# For rate laws. In a triangular net a link's length is held by 3 springs' worth, and by half of
# that when half are broken. Stretched and slack links switch at other rates than the mean one.
LINKS_IN_PARALLEL, RATE_SPREAD = 1.5, 3.0
LEAST_SHARE = 0.01  # of either state: fewer links than that hardly affect σ
SOFT_NETWORK = 0.5  # a net with broken links can be this much softer than the mean one
SMALLEST_BOX_EIGENVALUE = 4  # of two anchors across the box, where (2π/n)² no longer holds
UNCUT_BONDS = 3.0  # no link is cut off before it is this many times as long as on the lattice
A_STUDY = 2**15  # cases, which a study first plans and later schedules


class Scales(NamedTuple):
    """Estimates from mean-field theory."""

    k: float  # the longest wave, 1/µm
    intact_tension: float  # σ(1) along the stiffer axis, kT/µm²
    psi: float  # σ(p)/σ(1)
    membrane_time: float  # τ_m of the longest wave, on the long side, s
    softest: float  # the graph Laplacian's smallest eigenvalue above zero
    stiffest: float  # and its largest


class Bounds(NamedTuple):
    """Two cases with the paper's kind of links, which bracket another."""

    soft: Case  # and slow, which sets its slow times
    stiff: Case  # and fast, which sets its step


def rate_variation(case: Case) -> float:
    """How strongly a rate law acts, from 0 to 1: the e-folds of a rate over a link's own length."""
    kinetics, bond = kinetics_of(case), case.network.bond * case.network.longer
    if not kinetics.continuous_rates:
        return 0.0
    if kinetics.per_height or case.links.drive < 1:
        return 1.0
    logs = kinetics.log_factors[:, kinetics.lengths < 3 * bond]
    return min(1.0, float(np.abs(np.diff(logs)).max() * bond / kinetics.lengths[1]))


@lru_cache(maxsize=16)
def typical_spring(case: Case) -> float:
    """The stiffness in kT/µm² that links often meet. A rare, taut one can be far stiffer."""
    law, network = law_of(case), case.network
    return law.typical(network.bond * network.longer) if law else network.spring


@lru_cache(maxsize=A_STUDY)
def harmonic_bounds(case: Case) -> Bounds:
    """A case's bounds. One with Gaussian links and constant rates stands for itself."""
    law, kinetics, bond, links = law_of(case), kinetics_of(case), case.network.bond, case.links
    if law is None and not kinetics.continuous_rates:
        return Bounds(case, case)
    soft = stiff = case.network.spring
    if law:
        soft = max(law.secant(bond), SLACK_STIFFNESS * law.typical(bond))
        stiff = max(typical_spring(case), TAUT_LINK * law.steepest())
    p, rates = links.p, (links.k_d, links.k_d)
    if kinetics.continuous_rates:  # average them over the lengths of a link in the soft net
        variance = 1 / (LINKS_IN_PARALLEL * soft) if case.mobile else 0.0
        variance += (2 * kinetics.lengths[1]) ** 2  # which the table resolves
        weights = np.exp(-((kinetics.lengths - bond) ** 2) / (2 * variance))
        factors = kinetics.factors_at(kinetics.lengths) @ (weights / weights.sum())
        k_c, k_d = np.clip(factors * [links.rate * p, links.k_d], 1e-9, 1e9).tolist()
        p = min(max(k_c / (k_c + k_d), LEAST_SHARE), 1 - LEAST_SHARE)
        spread = RATE_SPREAD ** rate_variation(case)
        rates = (k_c + k_d) * (1 - p) / spread, (k_c + k_d) * (1 - p) * spread

    def harmonic(spring: float, k_d: float) -> Case:
        network = case.network.model_copy(update={"spring": spring})
        plain = Links.model_construct(p=p, k_d=k_d, weak=links.weak, push=links.push)
        return case.model_copy(update={"network": network, "links": plain})

    return Bounds(harmonic(soft, rates[0]), harmonic(stiff, rates[1]))


_any_rate = lru_cache(maxsize=1024)(any_rate)  # a grid of settings asks for few


@lru_cache(maxsize=A_STUDY)
def scales_of(case: Case) -> Scales:
    """Estimate a case's scales."""
    case = harmonic_bounds(case).soft
    network, links, membrane = case.network, case.links, case.membrane
    k = 2 * math.pi / max(network.box)
    # σ(1) along x and y, and the Laplacian's largest eigenvalue or a bound on it.
    if network.custom:
        graph = network.graph()
        tensions = (network.spring * np.sum(graph.bonds**2, axis=0) / network.area).tolist()
        valence = np.bincount(np.concatenate([graph.tail, graph.head]))
        stiffest = float(np.max(valence[graph.tail] + valence[graph.head]))
    else:
        name, pitch = network.lattice, network.row_pitch
        along_x, along_y = (lattice_tension(name, network.spring, pitch, axis) for axis in (0, 1))
        tensions = [along_x * network.stretch**2, along_y / network.stretch**2]
        stiffest = float(network.kind.eigenvalues.max()) + (1 if network.defects else 0)
    speed = links.rate / (network.diffusion * network.spring) if case.mobile else math.inf
    psi = float(_any_rate(links.p, speed, network.lattice, links.weak))
    low = membrane.tension + membrane.confinement / k**2
    low += psi * min(tensions) * (SOFT_NETWORK if links.mixed else 1)
    time = float(relaxation_time(k, membrane.kappa, low, membrane.viscosity))
    softest = (2 * math.pi / max(network.columns, network.rows)) ** 2
    if case.closed:  # (3/2) b² k² of the degree 2
        softest = 6 * network.bond**2 * 4 * math.pi / network.area
    return Scales(k, max(tensions), psi, time, min(softest, SMALLEST_BOX_EIGENVALUE), stiffest)


def curved_stiffness(case: Case) -> float:
    """The longest wave's stiffness in kT/µm⁴, by mean-field theory, but for the next term."""
    scales, radius = scales_of(case), case.membrane.radius or math.inf
    net = 0.0 if case.free else scales.psi * scales.intact_tension
    return case.membrane.stiffness(scales.k) + net * (scales.k**2 - 4 / radius**2)


def false_confinement(case: Case) -> float:
    """The 4n/R² in kT/µm⁴ by which n mobile anchors per area soften a curved patch."""
    network, radius = case.network, case.membrane.radius or math.inf
    return 4 * network.anchors / network.area / radius**2 if network.diffusion else 0.0


def cut_off_length(case: Case) -> float:
    """The length in µm beyond which a link's inward pull grows no more.

    The pull F = μd²/2R dents the sheet to a slope of about Fb/4πκ, for a spacing b. If F times that
    slope outweighed the pull μd along the sheet, the anchor would be caught in its own dent, which
    would deepen without end. At this length it is half as large.
    """
    if not (case.patch_curvature and case.mobile):
        return math.inf
    network, spring = case.network, harmonic_bounds(case).stiff.network.spring
    cubed = 8 * math.pi * case.membrane.kappa / (spring * network.bond * case.curvature**2)
    return max(cubed ** (1 / 3), UNCUT_BONDS * network.bond * network.longer)


# The warm-up. First times in units of 1/(Dμ), in which one link pulls an anchor back.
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
COLD_SWEEPS = 12  # for other force laws, which start from the lattice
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
    return case.scheme == "fast" and case.gaussian and (case.free or not case.closed)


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
    """How long the net takes to follow a curved surface's longest wave, in units of 1/(Dμ).

    The start draws the two apart. Curvature ties them, since a bulge has more room.
    """
    if not (case.curvature and case.mobile):
        return 0.0
    law, scales = law_of(case), scales_of(case)
    soft, stiff = (one.network.spring for one in harmonic_bounds(case))
    e_folds = LONG_RELAXATION
    if not case.closed:
        modulus = scales.intact_tension * stiff / soft * (scales.psi if case.gaussian else 1)
        # The most that the wave's stiffness changes, as a share, as the net follows it.
        yielding = 4 * modulus * case.curvature**2 + false_confinement(case)
        e_folds = math.log(max(1, yielding / curved_stiffness(case) / UNYIELDED))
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


def _slow_sweeps(case: Case, grid: tuple[int, int]) -> float:
    """Those in which the net's long waves would relax, at a quarter period each."""
    if not case.mobile:
        return 0.0
    # The sweeps in which anchors move as far as they would in the time 1/(Dμ).
    if case.scheme == "fast":  # a move is sized for stiff links
        law, soft = law_of(case), harmonic_bounds(case).soft.network.spring
        per_time = SWEEPS_PER_RELAXATION * math.sqrt(
            law.typical(case.network.bond) / soft if law else 1
        )
    else:  # a hop to one of four neighbouring sites, accepted half the time, diffuses by a²/8
        per_time = 8 * grid[0] * grid[1] / (case.network.area * case.network.spring)
    time = _sliding_time(case) if case.forced else 0.0
    if not starts_warm(case):  # anchors start on their sites
        time += LOCAL_RELAXATION if case.links.switching else _anchor_time(case)
    return per_time * time


def warmup_reach(case: Case) -> int:
    """The quarter periods that a sweep of fast FMC lasts while it is not sampled.

    A long wave of the net coasts, and so relaxes by the square of that. It is odd, so that the
    membrane's waves are still drawn afresh.
    """
    if case.scheme != "fast" or case.sampling.warmup_sweeps is not None:
        return 1
    return 1 + 2 * round(max(0, math.sqrt(_slow_sweeps(case, (0, 0)) / _fast_sweeps(case)) - 1) / 2)


def _fast_sweeps(case: Case) -> float:
    """Those in which all else settles in fast FMC."""
    network, kappa, scales = case.network, case.membrane.kappa, scales_of(case)
    if not starts_warm(case):
        return COLD_SWEEPS
    warm = WARM_SWEEPS + WARM_SWEEPS * math.log(max(1, STIFF_KAPPA / kappa))
    coupling = network.spring * network.bond**2 / kappa
    warm += SWEEPS_PER_COUPLING * math.log(max(1, coupling / MILD_COUPLING))
    # An uneven tension mixes the long waves, unless bending or the mean tension outweighs it.
    even = case.membrane.stiffness(scales.k) / scales.k**2
    even += (scales.psi + ENTROPIC_TENSION) * scales.intact_tension
    uneven = UNEVEN_TENSION * scales.intact_tension / even if case.links.mixed else 0.0
    more = SWEEPS_PER_UNEVENNESS * max(0, uneven - HARMLESS_UNEVENNESS)
    forced = COLD_SWEEPS if case.links.pushing else WARM_SWEEPS * case.forced  # for a static shape
    return round(warm + min(MOST_UNEVEN_SWEEPS, more)) + forced


def warmup_sweeps(case: Case, grid: tuple[int, int]) -> int:
    """FMC's sweeps on a new network before it is sampled."""
    if case.sampling.warmup_sweeps is not None:
        return case.sampling.warmup_sweeps
    links, slow = case.links, math.ceil(_slow_sweeps(case, grid) / warmup_reach(case) ** 2)
    if case.scheme == "fast":
        sweeps = round(_fast_sweeps(case)) + slow
    else:
        sweeps = max(PAPER_SWEEPS, slow) + COLD_SWEEPS * case.forced
    if links.switching:
        sweeps += BALANCED_SWEEPS + (round(SWEEPS_PER_WEAKNESS / links.weak) if case.mobile else 0)
    return sweeps
