"""Control variates: quantities of zero mean that follow the noise of σ, and are regressed out.

0. How far the links' stiffness is from its known mean, at each sample.
1. For frozen links, a network's power in a flat plane, which is cheap and follows its σ closely,
   less that of other networks that are drawn but never simulated. The difference has a mean of
   exactly zero, however rough the flat plane is.
2. Those networks' own excess of links.

For slowly switching links, ``flat_net.py`` gives the last two. Under a rate law the mean stiffness
is not known. The second is then how many more links are expected to rejoin than to break, which is
zero in any steady state.

A control whose mean is not zero would shift σ without a trace. So each is tested, and one that
fails is dropped.
"""

import math
from typing import Any

import numpy as np

from ..kernels import aligned
from ..model.laws import kinetics_of
from ..model.rate_laws import RATE_LAWS
from . import flat_net
from .parts import Estimate, Sampled, Setup, State, Stored, System, plain_average

SURFACES = ("patch",)
OTHERS = 15  # networks, which fill the lanes of a vector beside the simulated one
# Student's t at which a control is dropped. Over 32 replicas a sound one reaches it once in 10⁶.
NOT_ZERO = 6.1
RARE = 10  # times that a replica sees the rarer state of a link, below which that does not hold
REPLICAS_PER_CONTROL = 5  # with fewer, fitting a control adds more noise than it removes
STORED = {"sums": Stored("sums/controls")}


class Sums:
    """The controls' sums, and what comparing frozen networks needs."""

    def __init__(self, setup: Setup) -> None:
        from ..kernels.random import batch_buffer
        from ..samplers.start import Plane

        case, graph = setup.case, setup.graph
        self.active, self.sums = True, np.zeros(3)
        self.bonds, self.background = flat_net.bonds_along_waves(setup), flat_net.background(case)
        self.tension_share = aligned(graph.tail.size)  # in the intact net, at the longest wave
        self.tension_share[:] = np.square(self.bonds).sum(axis=0)
        self.tension_share /= self.tension_share.sum() or 1

        frozen = case.links.mixed and not case.links.switching
        self.compares = frozen and not (case.free or case.closed) and case.scheme == "fast"
        anchors, links = (len(graph.sites), graph.tail.size) if self.compares else (0, 0)
        self.plane, self.draws = Plane(anchors, links, 16), batch_buffer(16 * links)
        self.iterations = round(1.5 * math.sqrt(anchors)) if case.mobile else 0  # of its solver


def accumulators() -> dict[str, Any]:
    """The first control at each sample, and the others at each network."""
    from ..kernels import simd
    from ..kernels.compile import kernel
    from ..kernels.random import fill_uniform
    from ..kernels.simd import load8, load16, repeat16, store, total
    from ..samplers.start import relax16

    @kernel
    def add_stiffness(system: System, state: State, own: Sums, index: int) -> None:
        springs = system.springs
        mean = springs.weak + (springs.strong - springs.weak) * system.switching.p
        excess = gain = simd.repeat8(0)
        for at in range(0, springs.stiffness.size, 8):
            excess += (load8(springs.stiffness, at) - mean) * load8(own.tension_share, at)
            gain += load8(system.switching.gain, at) * load8(own.tension_share, at)
        own.sums[0] += total(excess)
        own.sums[1] += total(gain)

    @kernel
    def compare_networks(system: System, state: State, own: Sums, index: int) -> None:
        if not own.compares:
            return
        springs, plane, p = system.springs, own.plane, system.switching.p
        weak, occupancy, power = springs.weak / springs.strong, repeat16(0), repeat16(0)
        fill_uniform(state.noise_generator, own.draws)
        for link in range(springs.tail.size):
            others = simd.floor(load16(own.draws, 16 * link) + p)
            intact = simd.shift_in(state.intact[link], others)
            occupancy += own.tension_share[link] * (intact - p)
            store(plane.weight, 16 * link, weak + (1 - weak) * intact)
        for bonds in own.bonds:
            for link in range(springs.tail.size):
                store(plane.offset, 16 * link, repeat16(bonds[link]))
            virial = relax16(springs, plane, 0.0, own.iterations)
            tension = simd.maximum(virial * (springs.strong / system.mesh.area), 0)
            power += 1 / (own.background + tension)
        own.sums[1] += power[0] - (total(power) - power[0]) / OTHERS
        own.sums[2] += total(occupancy)

    return {"sample": add_stiffness, "network": compare_networks}


def _design(controls: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(controls)), controls / np.abs(controls).max(axis=0)])


def worth_fitting(controls: np.ndarray) -> list[int]:
    """Which of ``controls[replica, control]`` the replicas are enough to regress on."""
    kept: list[int] = []
    for index, control in enumerate(controls.T):
        if len(controls) < REPLICAS_PER_CONTROL * (len(kept) + 2) or not control.std() > 0:
            continue
        wider = _design(controls[:, [*kept, index]])
        leverage = np.sum(wider * np.linalg.pinv(wider).T, axis=1)
        if np.linalg.cond(wider) < 1e4 and leverage.max() < 0.8:  # not one replica's accident
            kept.append(index)
    return kept


class Averager:
    """Averages over replicas, less what ``controls[replica, control]`` of zero mean explain.

    The average is the intercept of a regression on the controls. Its variance comes from the
    residuals, each corrected for its leverage as leaving that replica out would. With no controls
    these are the plain mean and its usual error.
    """

    def __init__(self, controls: np.ndarray) -> None:
        count, design = len(controls), _design(controls)
        self._design, self._fit = design, np.linalg.pinv(design)
        leverage = np.sum(design * self._fit.T, axis=1)
        self._variance_weights = (self._fit[0] / (1 - leverage)) ** 2 * (1 - 1 / count)

    def __call__(self, values: np.ndarray) -> Estimate:
        """Average over the first axis. einsum, unlike BLAS, adds in one order on any node."""
        coefficients = np.einsum("cr,r...->c...", self._fit, values)
        residuals = values - np.einsum("rc,c...->r...", self._design, coefficients)
        variance = np.einsum("r,r...->...", self._variance_weights, residuals**2)
        return Estimate(coefficients[0], np.sqrt(variance))


def _claimed(sampled: Sampled) -> np.ndarray:
    """[replica, control]: those whose mean the model says is zero."""
    case = sampled.case
    usable = case.scheme == "fast" and case.links.mixed and not (case.free or case.closed)
    known = case.links.kinetics in RATE_LAWS or not case.links.switching
    known = known and kinetics_of(case).occupancy_known
    controls = sampled[STORED["sums"]] * [known, 1, 1]
    if sampled.has(flat_net.STORED["sums"]):
        controls = np.column_stack([controls[:, 0], sampled[flat_net.STORED["sums"]][:, :2]])
    return controls if usable else controls[:, :0]


def _not_zero(controls: np.ndarray) -> np.ndarray:
    """Which controls have a mean that is plainly not zero. Few replicas have wider tails."""
    mean, count = plain_average(controls), len(controls)
    limit = NOT_ZERO * max(1, (32 / count) ** 0.65)
    return (np.abs(mean.value) > limit * mean.error) & (mean.error > 0) & (count >= 10)


def averager(sampled: Sampled) -> Averager:
    """The average over replicas, with every control that passes its tests.

    A jackknife keeps the whole run's choice, or a control that came and went would swell its error.
    """
    judged = _claimed(sampled.whole or sampled)
    sound = np.flatnonzero(~_not_zero(judged))
    return Averager(_claimed(sampled)[:, sound[worth_fitting(judged[:, sound])]])


def warnings(sampled: Sampled) -> list[str]:
    """A warning if the links' stiffness shows that they do not switch as their rate law claims.

    A control that is made of rare events is skewed, and so can fail its test with a mean of zero.
    To drop it does no harm, and tells nothing about the links.
    """
    links, plan = sampled.case.links, sampled.plan
    seconds = np.mean(sampled.samples) * plan.stride * plan.time_step
    draws = sampled.case.network.anchors * (1 + links.rate * seconds)
    if not links.switching or draws * min(links.p, 1 - links.p) < RARE:
        return []
    if not _not_zero(_claimed(sampled)[:, :1]).any():
        return []
    return [
        "the control variate of the links' stiffness was dropped, since its mean is not zero. So "
        "the links are not intact for the share links.p of the time. If you have changed their "
        "rates, make that a rate law whose occupancy is not known (see 'rbc-mpi manual extending')"
    ]
