"""Rough scales of a case. They size a run, and say where its model holds."""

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


@lru_cache(maxsize=16)
def harmonic_bounds(case: Case) -> Bounds:
    """A case's bounds. One with Gaussian links and constant rates stands for itself."""
    law, kinetics, bond, links = law_of(case), kinetics_of(case), case.network.bond, case.links
    if law is None and not kinetics.continuous_rates:
        return Bounds(case, case)
    soft = stiff = case.network.spring
    if law:
        soft = max(law.secant(bond), SLACK_STIFFNESS * law.typical(bond))
        stiff = max(law.typical(bond * case.network.longer), TAUT_LINK * law.steepest())
    p, rates = links.p, (links.k_d, links.k_d)
    if kinetics.continuous_rates:  # average them over the lengths of a link in the soft net
        variance = 1 / (LINKS_IN_PARALLEL * soft) if case.mobile else 0.0
        variance += (2 * kinetics.lengths[1]) ** 2  # which the table resolves
        weights = np.exp(-((kinetics.lengths - bond) ** 2) / (2 * variance))
        factors = kinetics.factors_at(kinetics.lengths) @ (weights / weights.sum())
        k_c, k_d = np.clip(factors * [links.rate * p, links.k_d], 1e-9, 1e9).tolist()
        p = min(max(k_c / (k_c + k_d), LEAST_SHARE), 1 - LEAST_SHARE)
        rates = (k_c + k_d) * (1 - p) / RATE_SPREAD, (k_c + k_d) * (1 - p) * RATE_SPREAD

    def harmonic(spring: float, k_d: float) -> Case:
        network = case.network.model_copy(update={"spring": spring})
        plain = Links.model_construct(p=p, k_d=k_d, weak=links.weak, push=links.push)
        return case.model_copy(update={"network": network, "links": plain})

    return Bounds(harmonic(soft, rates[0]), harmonic(stiff, rates[1]))


@lru_cache(maxsize=16)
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
    psi = float(any_rate(links.p, speed, network.lattice, links.weak))
    low = membrane.tension + membrane.confinement / k**2
    low += psi * min(tensions) * (SOFT_NETWORK if links.mixed else 1)
    time = float(relaxation_time(k, membrane.kappa, low, membrane.viscosity))
    softest = (2 * math.pi / max(network.columns, network.rows)) ** 2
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
    if not (case.curvature and case.mobile):
        return math.inf
    network, spring = case.network, harmonic_bounds(case).stiff.network.spring
    cubed = 8 * math.pi * case.membrane.kappa / (spring * network.bond * case.curvature**2)
    return max(cubed ** (1 / 3), UNCUT_BONDS * network.bond * network.longer)
