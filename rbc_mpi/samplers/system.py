"""What kernels are handed: the system that all replicas of a case share, and one replica.

Kernels work in single precision and keep their sums in double.
"""

from typing import Any, NamedTuple

import numpy as np

from ..kernels import aligned
from ..kernels.random import batch_buffer, scalar_generator, vector_generator
from ..model.case import Case
from ..model.laws import kinetics_of, law_of
from ..model.patch import Graph, Grid
from ..planning.plan import Plan
from ..planning.scales import cut_off_length, harmonic_bounds
from .patch import Mesh
from .sphere import Globe
from .splines import Forces

RESTLESS_CYCLE = 16  # steps in which a link breaks and rejoins
MOST_EVENTS = 1000  # in one step of one link. A faster rate is as good as infinite.
UNKNOWN_PACE = 1e30  # so fast that the link is looked at in every step
GAUSSIAN_SHARE = 4  # standard deviations that a link's share of a step must lie from 0 and 1
NOISE, EVENTS = 0, 1  # the purposes of a replica's two random streams


def four_wide(vectors: np.ndarray) -> np.ndarray:
    """Vectors of up to four numbers as rows of four."""
    rows = aligned((len(vectors), 4))
    rows[:, : vectors.shape[1]] = vectors
    return rows


class Springs:
    """The links, and the forces that they exert."""

    def __init__(self, case: Case, graph: Graph) -> None:
        links, spring, weak = graph.tail.size, case.network.spring, case.links.weak
        self.tail, self.head = graph.tail.astype(np.uint32), graph.head.astype(np.uint32)
        self.tail_at, self.head_at = aligned(links, np.uint32), aligned(links, np.uint32)
        self.tail_at[:], self.head_at[:] = 4 * self.tail, 4 * self.head  # in an array of anchors
        self.shift, self.sites = four_wide(graph.shift), four_wide(graph.sites)

        # A law other than Gaussian chains is a table of straight pieces. Each has a broken link's
        # intercept and slope, and then what being intact adds to those. So it is with the offsets
        # that join the pieces' integrals. With a table, `strong` and `weak` only size the moves,
        # and `stiffness` only says where a link is between them.
        self.law_lines = self.law_offsets = aligned((0, 4))
        self.nodes_per_length = self.per_stiffness = np.float32(0)
        if law := law_of(case):
            spring, weak = law.typical(case.network.bond), min(weak, 0.5)
            starts, slopes = law.lengths[:-1], np.diff(law.forces) / law.lengths[1]
            intercepts = law.forces[:, :-1] - slopes * starts
            offsets = law.energies[:, :-1] - starts * (intercepts + slopes * starts / 2)
            broken, intact = np.stack([intercepts, slopes], -1)
            self.law_lines = four_wide(np.hstack([broken, intact - broken]))
            self.law_offsets = four_wide(np.column_stack([offsets[0], offsets[1] - offsets[0]]))
            self.nodes_per_length = np.float32(1 / law.lengths[1])
            self.per_stiffness = np.float32(1 / (spring * (1 - weak)))
        self.weak, self.strong = spring * weak, spring  # a broken link's stiffness, and μ
        self.of_state = np.array([self.weak, self.strong], np.float32)  # so as not to branch
        self.time_intact = aligned(links)  # the share of the current step for which each is intact
        self.stiffness = aligned(links)  # its mean over that step

        self.push = case.links.push if case.links.pushing else 0.0  # up, on a broken link's anchors
        self.radius = np.float32(case.membrane.radius if case.closed else 0)  # of a closed cell
        self.curvature = np.float32(case.patch_curvature)  # 1/R, or 0
        self.cut_off = np.float32(cut_off_length(case) ** 2)  # of the square length that it acts on
        self.lift = np.float32(2 * case.curvature if case.mobile else 0)  # an anchor gains room

        # What ``tabulated.py`` finds out about the links, and its scratch space.
        self.secants = self.stiffness if case.gaussian else aligned(links)
        self.lengths, self.rows = aligned(links), aligned(16, np.uint32)
        self.along, self.inwards = aligned((links, 4)), aligned((links, 4))
        self.changes = aligned(links), aligned(links), aligned(links)
        # The forces on their tails and on their heads, and where each anchor finds its own.
        self.on_ends = aligned((2, links + 4, 4))
        owners = np.concatenate([graph.tail, np.full(4, -1), graph.head])
        self.ends = 4 * np.argsort(owners, kind="stable").astype(np.uint32)
        self.first_end = np.searchsorted(np.sort(owners), range(len(graph.sites) + 1))

        # The links that may pull, in order, with their data close together. In a diluted net, most
        # links do not pull.
        self.acting, self.acting_count = np.arange(links, dtype=np.uint32), np.array([links])
        self.acting_ends = 4 * np.column_stack([self.tail, self.head])
        self.acting_shift = four_wide(graph.shift)


class Switching:
    """The links' kinetics. ``model/laws.py`` describes what is taken from ``kinetics_of``."""

    def __init__(self, case: Case, plan: Plan, count: int) -> None:
        links, kinetics = case.links, kinetics_of(case)
        # The share of intact links to start from.
        self.p = links.p if kinetics.occupancy_known else harmonic_bounds(case).soft.links.p
        # Mean lifetimes at the constant rates, in steps, or 0. FMC uses only their ratio.
        self.intact_steps = self.broken_steps = 0.0
        if links.switching:
            self.intact_steps = 1 / (links.k_d * plan.time_step) if plan.time_step else 1.0
            self.broken_steps = self.intact_steps * (1 - links.p) / links.p

        self.constant = kinetics.constant  # whether this paragraph can be ignored
        self.continuous_rates = kinetics.continuous_rates  # which need this very step's heights
        self.capture_radius, self.per_height = kinetics.capture_radius, kinetics.per_height
        self.log_factors = kinetics.log_factors  # [broken or intact, node]
        self.nodes_per_length = np.float32(1 / kinetics.lengths[1])
        lifetimes = np.array([[self.broken_steps], [self.intact_steps]])
        most = np.log(np.maximum(1, MOST_EVENTS * lifetimes))
        broken, intact = np.exp(np.clip(self.log_factors, -60, most))
        # A row for each piece has both states' factors and their rises. One more is for all beyond.
        pieces = np.column_stack([broken[:-1], np.diff(broken), intact[:-1], np.diff(intact)])
        beyond = [[UNKNOWN_PACE, 0, UNKNOWN_PACE, 0]]
        self.factors = four_wide(np.vstack(beyond if self.per_height else [pieces, beyond]))
        self.paces = aligned(count)  # scratch: how fast each link's clock runs
        self.gain = aligned(count)  # the rise of each link's state that was expected in this step

        # The standard deviation of a link's share of a step, if no events are needed; or 0.
        memories = links.rate * plan.time_step if links.switching and self.constant else 0.0
        noise = (2 * links.p * (1 - links.p) / memories) ** 0.5 if memories else 1.0
        self.share_noise = noise if GAUSSIAN_SHARE * noise < min(links.p, 1 - links.p) else 0.0

        # The links that switch soon, or have just done so. If most do, such a list saves nothing.
        self.restless, self.restless_count = np.arange(count, dtype=np.uint32), np.array([count])
        cycle = self.intact_steps + self.broken_steps
        self.all_restless = not kinetics.constant or 0 < cycle < RESTLESS_CYCLE
        self.due = aligned(count, np.uint32)  # scratch: the links that switch in this step
        self.waits = batch_buffer(count)  # scratch: their next lifetimes, over the mean


class System:
    """Everything that a step needs besides the replica."""

    def __init__(self, case: Case, graph: Graph, grid: Grid, plan: Plan) -> None:
        anchors = len(graph.sites)
        surface: Any = Globe if case.closed else Mesh
        self.mesh = surface(case, grid, plan.subgrid_compliance)
        self.springs = Springs(case, graph)
        self.switching = Switching(case, plan, graph.tail.size)
        self.forces = Forces(grid, anchors)
        # One deviate for each amplitude, then those of the anchors.
        self.normals = batch_buffer(self.forces.on_modes.size + self.mesh.deviates * anchors)
        self.mobile = case.mobile


class State:
    """Where a replica is: its configuration and its random numbers. All of it is saved."""

    def __init__(self, system: System, move_size: np.ndarray) -> None:
        links, anchors = system.springs.tail.size, len(system.springs.sites)
        self.modes = np.zeros_like(system.forces.on_modes)  # Hartley amplitudes, µm
        self.anchors = np.zeros((anchors, 4), np.float32)  # (x, y, h, 0) in µm, never wrapped
        # On a closed cell those are (x, y, z, 0), and follow from these unit vectors and the waves.
        self.directions = np.zeros((anchors if system.springs.radius else 0, 4), np.float32)
        self.intact = np.zeros(links, np.uint8)  # 1 or 0
        self.next_switch = np.zeros(links)  # the time of each link's next event, in steps
        self.last_normals = np.zeros_like(system.normals)  # the previous step's noise
        self.last_stiffness = aligned(links)  # in the previous step
        self.drift = np.zeros_like(self.anchors)  # the part of a step that switching caused
        self.stress = np.zeros(2)  # this network's rough tension along x and y, kT/µm²
        self.move_size = move_size  # of the Monte Carlo moves
        self.noise_generator = np.zeros((4, 16), np.uint32)  # of the normal deviates
        self.event_generator = np.zeros(4, np.uint64)  # for links and for accepting moves
        self.steps = np.zeros(1, np.int64)  # taken so far, warm-up included


def seed(state: State, entropy: int, index: int) -> None:
    """Give replica ``index`` its two streams of random numbers."""
    noise, events = (np.random.SeedSequence(entropy, spawn_key=(index, k)) for k in (NOISE, EVENTS))
    state.noise_generator[:] = vector_generator(noise)
    state.event_generator[:] = scalar_generator(events)


class Counts:
    """What a replica has done since its warm-up."""

    def __init__(self) -> None:
        self.samples = np.zeros(1, np.int64)
        self.entries = np.zeros(1, np.int64)  # made in time series, on the current network
        self.networks = np.zeros(1, np.int64)  # drawn
        self.moves = np.zeros(2, np.int64)  # Monte Carlo moves of the membrane: (accepted, tried)


class Replica(NamedTuple):
    """An independent chain. Its course depends on the case and its index, never on its rank."""

    state: State
    counts: Counts
    sums: tuple[Any, ...]  # each observable's ``Sums``
