"""Where one replica is: its configuration and its random numbers. All of it is saved."""

from typing import Any, NamedTuple

import numpy as np

from ..kernels.memory import aligned
from ..kernels.random import scalar_generator, vector_generator
from .system import System

NOISE, EVENTS = 0, 1  # the purposes of a replica's two random streams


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


def blank_state(system: System, entropy: int, index: int, move_size: np.ndarray) -> State:
    """The seeded state of replica ``index``, which has no configuration yet."""
    links, anchors = system.springs.tail.size, system.springs.sites.shape
    noise, events = (np.random.SeedSequence(entropy, spawn_key=(index, k)) for k in (NOISE, EVENTS))
    return State(
        modes=aligned(system.mesh.bare.shape),
        anchors=aligned(anchors),
        intact=aligned(links, np.uint8),
        next_switch=np.zeros(links),
        last_normals=aligned(system.normals.size),
        last_stiffness=aligned(links),
        drift=aligned(anchors),
        stress=np.zeros(2),
        move_size=move_size.copy(),
        noise_generator=vector_generator(noise),
        event_generator=scalar_generator(events),
        steps=np.zeros(1, np.int64),
    )


def blank_counts() -> Counts:
    """The counts of a replica that has done nothing."""
    return Counts(*(np.zeros(size, np.int64) for size in (1, 1, 1, 2)))
