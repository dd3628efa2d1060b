"""What all replicas of a case share: the grid, the springs, and scratch space.

Kernels work in single precision and keep their sums in double. Arrays over waves are indexed
[n, m] and padded to multiples of eight. An anchor is one vector of four, (x, y, h, 0).
"""

from typing import NamedTuple

import numpy as np

from ..kernels.hartley import Stages, padded, plan_stages
from ..kernels.memory import aligned
from ..kernels.random import batch_buffer
from ..model.case import Case
from ..model.laws import kinetics_of, law_of
from ..model.patch import Graph, Grid
from ..planning.compliance import coupling
from ..planning.plan import Plan
from ..planning.scales import cut_off_length, harmonic_bounds

HALO = 3  # rows and columns repeated past the box's edge, so that no stencil wraps
RESTLESS_CYCLE = 16  # steps in which a link breaks and rejoins


class Mesh(NamedTuple):
    """The grid and its transform."""

    nx: int
    ny: int
    area: float
    down: Stages
    across: Stages
    points: np.ndarray  # (nx, ny, 1, 1), then their inverses
    per_length: np.ndarray  # (nx/Lx, ny/Ly, 0, 0)
    skew: np.float32  # the grid's, which is 0 unless the box leans
    bare: np.ndarray  # K_k
    deconvolution: np.ndarray  # undoes the spline's smoothing; zero at k = 0 and in padding
    halfway: np.ndarray  # scratch, transposed
    field: np.ndarray  # scratch [y, x], with the halo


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
    """The links' kinetics. See ``model.kinetics``."""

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


class Forces(NamedTuple):
    """The springs' forces in the current configuration, and what went into them."""

    on_modes: np.ndarray  # f_k, in the Hartley basis
    on_anchors: np.ndarray  # [anchor, 4]: along x, along y and vertical
    slopes: np.ndarray  # [anchor, 4]: (∂h/∂x, ∂h/∂y, 0, 0)
    corners: np.ndarray  # where each anchor's stencil starts in the field
    weights_x: np.ndarray  # [anchor, 4]: its weights along x
    weights_y: np.ndarray
    order: np.ndarray  # of the anchors, such that successive stencils seldom overlap


class System(NamedTuple):
    """Everything that a step needs besides the replica."""

    mesh: Mesh
    springs: Springs
    switching: Switching
    forces: Forces
    normals: np.ndarray  # one deviate for each amplitude, then two for each anchor
    mobile: bool


def wave_table(grid: Grid, values: np.ndarray | float = 0.0) -> np.ndarray:
    """Values over waves, laid out for kernels, with zero at k = 0."""
    table = aligned((padded(grid.ny), padded(grid.nx)))
    table[: grid.ny, : grid.nx] = values
    table[0, 0] = 0
    return table


def four_wide(pairs: np.ndarray) -> np.ndarray:
    """In-plane vectors as rows of four."""
    rows = aligned((len(pairs), 4))
    rows[:, :2] = pairs
    return rows


def _make_mesh(case: Case, grid: Grid, subgrid_compliance: float) -> Mesh:
    nx, ny = grid.nx, grid.ny
    blur = (2 + np.cos(2 * np.pi * grid.m / nx)) * (2 + np.cos(2 * np.pi * grid.n / ny)) / 9
    bare = case.membrane.stiffness(grid.k)
    at_anchors = coupling(bare, 2 * grid.m / nx, 2 * grid.n / ny, subgrid_compliance)
    return Mesh(
        nx=nx,
        ny=ny,
        area=grid.area,
        down=plan_stages(ny),
        across=plan_stages(nx),
        points=np.array([nx, ny, 1, 1, 1 / nx, 1 / ny, 1, 1], np.float32),
        per_length=np.array([nx / grid.box[0], ny / grid.box[1], 0, 0], np.float32),
        skew=np.float32(grid.skew),
        bare=wave_table(grid, bare),
        deconvolution=wave_table(grid, at_anchors / blur if case.scheme == "fast" else 1.0),
        halfway=aligned((padded(nx), padded(ny) + 8)),
        field=aligned((padded(ny + HALO), padded(nx + HALO))),
    )


def _make_springs(case: Case, graph: Graph) -> Springs:
    spring, weak, law = case.network.spring, case.links.weak, law_of(case)
    if law:
        spring, weak = law.typical(case.network.bond), min(weak, 0.5)
    return Springs(
        tail=graph.tail.astype(np.uint32),
        head=graph.head.astype(np.uint32),
        shift=four_wide(graph.shift),
        sites=four_wide(graph.sites),
        strong=spring,
        weak=spring * weak,
        of_state=np.array([spring * weak, spring], np.float32),
        push=case.links.push * case.links.pushing,
        curvature=np.float32(case.curvature),
        cut_off=np.float32(cut_off_length(case) ** 2),
        lift=np.float32(2 * case.curvature * case.mobile),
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


def _make_switching(case: Case, graph: Graph, time_step: float) -> Switching:
    links, kinetics = case.links, kinetics_of(case)
    # FMC has no time, and uses only the ratio of the two lifetimes.
    intact_steps = 1 / (links.k_d * time_step or 1) if links.switching else 0.0
    broken_steps = intact_steps * (1 - links.p) / links.p if links.switching else 0.0
    return Switching(
        p=links.p if kinetics.occupancy_known else harmonic_bounds(case)[0].links.p,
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


def make_system(case: Case, graph: Graph, grid: Grid, plan: Plan) -> System:
    """Lay a case out for the kernels."""
    anchors = len(graph.sites)
    forces = Forces(
        on_modes=wave_table(grid),
        on_anchors=aligned((anchors, 4)),
        slopes=aligned((anchors, 4)),
        corners=aligned(anchors, np.uint32),
        weights_x=aligned((anchors, 4)),
        weights_y=aligned((anchors, 4)),
        order=np.lexsort([np.arange(anchors) % 5, np.arange(anchors) // 96]).astype(np.uint32),
    )
    normals = batch_buffer(forces.on_modes.size + 2 * anchors)
    mesh, springs = _make_mesh(case, grid, plan.subgrid_compliance), _make_springs(case, graph)
    switching = _make_switching(case, graph, plan.time_step)
    return System(mesh, springs, switching, forces, normals, case.mobile)
