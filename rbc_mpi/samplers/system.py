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
from .patch import Forces, Mesh, make_forces, make_mesh

RESTLESS_CYCLE = 16  # steps in which a link breaks and rejoins
NOISE, EVENTS = 0, 1  # the purposes of a replica's two random streams


class Springs(NamedTuple):
    """The links, and the forces that they exert."""

    tail: np.ndarray
    head: np.ndarray
    shift: np.ndarray  # [link, 4]
    sites: np.ndarray  # [anchor, 4]
    strong: float  # μ
    weak: float  # a broken link's stiffness
    of_state: np.ndarray  # [broken or intact]: those two, for loops that must not branch
    push: float  # of a broken link on each of its anchors, upwards
    curvature: np.float32  # 1/R, or 0
    cut_off: np.float32  # the largest square length in the plane that curvature acts on, in µm²
    lift: np.float32  # on each anchor, outwards: 2/R if it is mobile, since it gains room
    time_intact: np.ndarray  # [link]: the share of the current step for which it is intact
    stiffness: np.ndarray  # [link]: its mean over that step
    acting: np.ndarray  # the links that may pull, in order. In a diluted net, most do not.
    acting_count: np.ndarray  # how many that list holds
    acting_ends: np.ndarray  # [place in it, 2]: 4 × the tail and the head, kept close together
    acting_shift: np.ndarray  # [place in it, 4]
    # Other laws are tables; for Gaussian chains these are empty. With a table, ``strong`` and
    # ``weak`` only size the moves, and ``stiffness`` only says where a link is between them.
    law_force: np.ndarray  # [broken or intact, node]
    law_energy: np.ndarray
    nodes_per_length: float


class Switching(NamedTuple):
    """The links' kinetics. See ``model/laws.py``."""

    p: float  # the share of intact links to start from
    intact_steps: float  # mean lifetimes at the constant rates, in steps; zero if links are frozen
    broken_steps: float
    constant: bool  # whether the rest can be ignored
    continuous_rates: bool  # whether rates change by degrees, and so need this very step's heights
    capture_radius: float
    per_height: float
    log_factors: np.ndarray  # [broken or intact, node]
    nodes_per_length: float
    enhanced_rates: bool  # whether any rate exceeds its constant one
    all_restless: bool  # whether most links may change in any few steps, so that lists save nothing
    restless: np.ndarray  # the links that switch soon, or have only just done so
    restless_count: np.ndarray
    due: np.ndarray  # scratch: the links that switch in this step
    waits: np.ndarray  # scratch: their next lifetimes, over the mean


class System(NamedTuple):
    """Everything that a step needs besides the replica."""

    mesh: Mesh
    springs: Springs
    switching: Switching
    forces: Forces
    normals: np.ndarray  # one deviate for each amplitude, then two for each anchor
    mobile: bool


class State(NamedTuple):
    """Where a replica is: its configuration and its random numbers. All of it is saved."""

    modes: np.ndarray  # Hartley amplitudes, µm
    anchors: np.ndarray  # [anchor, 4]: (x, y, h, 0), µm, never wrapped
    intact: np.ndarray  # [link]: 1 or 0
    next_switch: np.ndarray  # [link]: the time of its next event, in steps
    last_normals: np.ndarray  # the previous step's noise
    last_stiffness: np.ndarray  # [link]: in the previous step
    drift: np.ndarray  # [anchor, 4]: the part of a step's displacement that switching caused
    stress: np.ndarray  # this network's rough tension along x and y, kT/µm²
    move_size: np.ndarray  # of the Monte Carlo moves
    noise_generator: np.ndarray  # of the normal deviates
    event_generator: np.ndarray  # for links and for accepting moves
    steps: np.ndarray  # taken so far, warm-up included


class Counts(NamedTuple):
    """What a replica has done since its warm-up."""

    samples: np.ndarray
    entries: np.ndarray  # made in time series, on the current network
    networks: np.ndarray  # drawn
    moves: np.ndarray  # Monte Carlo moves of the membrane: (accepted, tried)


class Replica(NamedTuple):
    """An independent chain. Its course depends on the case and its index, never on its rank."""

    state: State
    counts: Counts
    sums: tuple[Any, ...]  # a named tuple for each of the observables


def four_wide(pairs: np.ndarray) -> np.ndarray:
    """In-plane vectors as rows of four."""
    rows = aligned((len(pairs), 4))
    rows[:, :2] = pairs
    return rows


def make_system(case: Case, graph: Graph, grid: Grid, plan: Plan) -> System:
    """Lay a case out for the kernels."""
    spring, weak, law = case.network.spring, case.links.weak, law_of(case)
    if law:
        spring, weak = law.typical(case.network.bond), min(weak, 0.5)
    springs = Springs(
        tail=graph.tail.astype(np.uint32),
        head=graph.head.astype(np.uint32),
        shift=four_wide(graph.shift),
        sites=four_wide(graph.sites),
        strong=spring,
        weak=spring * weak,
        of_state=np.array([spring * weak, spring], np.float32),
        push=case.links.push if case.links.pushing else 0.0,
        curvature=np.float32(case.curvature),
        cut_off=np.float32(cut_off_length(case) ** 2),
        lift=np.float32(2 * case.curvature if case.mobile else 0),
        time_intact=aligned(graph.tail.size),
        stiffness=aligned(graph.tail.size),
        acting=np.arange(graph.tail.size, dtype=np.uint32),
        acting_count=np.array([graph.tail.size]),
        acting_ends=4 * np.column_stack([graph.tail, graph.head]).astype(np.uint32),
        acting_shift=four_wide(graph.shift),
        law_force=law.forces if law else np.zeros((2, 0)),
        law_energy=law.energies if law else np.zeros((2, 0)),
        nodes_per_length=float(1 / law.lengths[1]) if law else 0.0,
    )

    links, kinetics = case.links, kinetics_of(case)
    # FMC has no time, and uses only the ratio of the two lifetimes.
    intact_steps = 1 / (links.k_d * plan.time_step or 1) if links.switching else 0.0
    broken_steps = intact_steps * (1 - links.p) / links.p if links.switching else 0.0
    switching = Switching(
        p=links.p if kinetics.occupancy_known else harmonic_bounds(case).soft.links.p,
        intact_steps=intact_steps,
        broken_steps=broken_steps,
        constant=kinetics.constant,
        continuous_rates=kinetics.continuous_rates,
        capture_radius=kinetics.capture_radius,
        per_height=kinetics.per_height,
        log_factors=kinetics.log_factors,
        nodes_per_length=float(1 / kinetics.lengths[1]),
        enhanced_rates=bool(kinetics.log_factors.max() > 0 or kinetics.per_height),
        all_restless=not kinetics.constant or 0 < intact_steps + broken_steps < RESTLESS_CYCLE,
        restless=np.arange(graph.tail.size, dtype=np.uint32),
        restless_count=np.array([graph.tail.size]),
        due=aligned(graph.tail.size, np.uint32),
        waits=batch_buffer(graph.tail.size),
    )

    forces = make_forces(grid, len(graph.sites))
    normals = batch_buffer(forces.on_modes.size + 2 * len(graph.sites))
    mesh = make_mesh(case, grid, plan.subgrid_compliance)
    return System(mesh, springs, switching, forces, normals, case.mobile)


def blank_replica(system: System, move_size: np.ndarray, sums: tuple[Any, ...]) -> Replica:
    """A replica with no configuration and no seed yet."""
    links, anchors = system.springs.tail.size, system.springs.sites.shape
    state = State(
        modes=np.zeros_like(system.forces.on_modes),
        anchors=np.zeros(anchors, np.float32),
        intact=np.zeros(links, np.uint8),
        next_switch=np.zeros(links),
        last_normals=np.zeros_like(system.normals),
        last_stiffness=np.zeros(links, np.float32),
        drift=np.zeros(anchors, np.float32),
        stress=np.zeros(2),
        move_size=move_size,
        noise_generator=np.zeros((4, 16), np.uint32),
        event_generator=np.zeros(4, np.uint64),
        steps=np.zeros(1, np.int64),
    )
    return Replica(state, Counts(*(np.zeros(size, np.int64) for size in (1, 1, 1, 2))), sums)


def seed(state: State, entropy: int, index: int) -> None:
    """Give replica ``index`` its two streams of random numbers."""
    noise, events = (np.random.SeedSequence(entropy, spawn_key=(index, k)) for k in (NOISE, EVENTS))
    state.noise_generator[:] = vector_generator(noise)
    state.event_generator[:] = scalar_generator(events)
