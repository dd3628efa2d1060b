"""One replica: its configuration, its random numbers and its sums. All of it is saved."""

from typing import NamedTuple

import numpy as np

from ..kernels.random import scalar_generator, vector_generator
from ..kernels.simd import aligned
from ..model.case import Record
from .system import System

THERMAL, CHANCE = 0, 1  # the purposes of a replica's two random streams
CONTROLS = 3


class State(NamedTuple):
    """Where a replica is."""

    modes: np.ndarray  # Hartley amplitudes, µm
    anchors: np.ndarray  # [anchor, 4]: (x, y, h, 0), µm, never wrapped
    intact: np.ndarray  # [link]: 1 or 0
    next_switch: np.ndarray  # [link]: the time of its next event, in steps
    last_normals: np.ndarray  # the previous step's noise
    last_stiffness: np.ndarray  # [link]: in the previous step
    drift: np.ndarray  # [anchor, 4]: the part of a step's displacement that switching caused
    stress: np.ndarray  # this network's rough tension along x and y, kT/µm²
    tuning: np.ndarray  # the sizes of Monte Carlo moves
    thermal: np.ndarray  # generator of the normal deviates
    chance: np.ndarray  # generator for links and for accepting moves
    steps: np.ndarray  # taken so far, warm-up included


class Sums(NamedTuple):
    """What a replica has seen."""

    power: np.ndarray  # Σ |c_k|² for n ≥ 0
    work: np.ndarray  # Σ Re c_k* f_k
    samples: np.ndarray
    conditional: np.ndarray  # Σ ⟨|c_k|²⟩ given the anchors, for the longest waves along y and x
    solves: np.ndarray  # how many terms those hold
    controls: np.ndarray  # sums of quantities whose mean is known to be zero
    intact: np.ndarray  # Σ of the share of intact links; empty unless their reach matters
    networks: np.ndarray  # drawn so far
    moves: np.ndarray  # Monte Carlo moves of the membrane while sampling: (accepted, tried)
    lagged: np.ndarray  # [lag, mode]: Σ Re c_k(t) c_k*(t - lag)
    pairs: np.ndarray  # [lag]: how many products each of those holds
    history: np.ndarray  # [lag, mode, 2]: a ring of recent c_k
    heights: np.ndarray  # a ring of recent heights at the origin
    remembered: np.ndarray  # entries made in the rings for the current network


class Replica(NamedTuple):
    """An independent chain. Its course depends on the case and its index, never on its rank."""

    state: State
    sums: Sums


def blank_replica(
    system: System, entropy: int, index: int, tuning: np.ndarray, record: Record
) -> Replica:
    """A seeded replica that has no configuration yet."""
    mesh, links = system.mesh, system.springs.tail.size
    state = State(
        modes=aligned(mesh.bare.shape),
        anchors=aligned(system.springs.sites.shape),
        intact=aligned(links, np.uint8),
        next_switch=np.zeros(links),
        last_normals=aligned(system.normals.size),
        last_stiffness=aligned(links),
        drift=aligned(system.springs.sites.shape),
        stress=np.zeros(2),
        tuning=tuning.copy(),
        thermal=vector_generator(np.random.SeedSequence(entropy, spawn_key=(index, THERMAL))),
        chance=scalar_generator(np.random.SeedSequence(entropy, spawn_key=(index, CHANCE))),
        steps=np.zeros(1, np.int64),
    )
    lags = (record.lags, record.modes)
    half = (mesh.ny // 2 + 1, mesh.bare.shape[1])
    sums = Sums(
        power=aligned(half, np.float64),
        work=aligned(half, np.float64),
        samples=np.zeros(1, np.int64),
        conditional=np.zeros(2),
        solves=np.zeros(2, np.int64),
        controls=np.zeros(CONTROLS),
        intact=np.zeros(int(system.springs.reach < np.inf)),
        networks=np.zeros(1, np.int64),
        moves=np.zeros(2, np.int64),
        lagged=np.zeros(lags),
        pairs=np.zeros(lags[0], np.int64),
        history=np.zeros((*lags, 2), np.float32),
        heights=np.zeros(record.heights, np.float32),
        remembered=np.zeros(1, np.int64),
    )
    return Replica(state, sums)


def _named(replica: Replica) -> dict[str, np.ndarray]:
    parts = replica._asdict().items()
    return {f"{part}/{name}": a for part, arrays in parts for name, a in arrays._asdict().items()}


def to_arrays(replica: Replica, nx: int, ny: int) -> dict[str, np.ndarray]:
    """A replica's arrays by name, without the padding of the wave tables."""
    arrays = _named(replica)
    for name in ("state/modes", "sums/power", "sums/work"):
        arrays[name] = arrays[name][:ny, :nx]
    return arrays


def restore(replica: Replica, stacked: dict[str, np.ndarray], index: int) -> None:
    """Fill a blank replica from the stacked :func:`to_arrays` of a whole ensemble."""
    for name, array in _named(replica).items():
        if array.size:  # a file from before a setting existed lacks the arrays that go with it
            saved = stacked[name][index]
            array[tuple(slice(size) for size in saved.shape)] = saved
