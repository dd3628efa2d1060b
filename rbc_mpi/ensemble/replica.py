"""One replica's arrays, and the names under which they are stored."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..kernels.memory import aligned
from ..model.grid import Grid
from ..model.stored import STORED_COUNTS, STORED_STATE, Stored
from ..observables import observables
from ..samplers.state import Counts, State


class Replica(NamedTuple):
    """An independent chain. Its course depends on the case and its index, never on its rank.

    ``sums`` has a named tuple for each of the observables.
    """

    state: State
    counts: Counts
    sums: tuple[Any, ...]


def own_sums(blanks: tuple[Any, ...]) -> tuple[Any, ...]:
    """The observables' tuples with their own copy of what is stored. The rest stays shared."""

    def copied(array: np.ndarray) -> np.ndarray:
        copy = aligned(array.shape, array.dtype.type)
        copy[...] = array
        return copy

    return tuple(
        blank._replace(**{field: copied(getattr(blank, field)) for field in observable.stored})
        for observable, blank in zip(observables(), blanks, strict=True)
    )


def _tables() -> list[Mapping[str, Stored]]:
    return [STORED_STATE, STORED_COUNTS, *(observable.stored for observable in observables())]


def _stored(replica: Replica) -> Iterator[tuple[Stored, np.ndarray]]:
    for table, part in zip(_tables(), (replica.state, replica.counts, *replica.sums), strict=True):
        yield from ((stored, getattr(part, field)) for field, stored in table.items())


def units() -> dict[str, str]:
    """The unit of each stored array that has one."""
    return {one.name: one.unit for table in _tables() for one in table.values() if one.unit}


def to_arrays(replica: Replica, grid: Grid) -> dict[str, np.ndarray]:
    """A replica's arrays by their stored names."""
    waves = (slice(grid.ny), slice(grid.nx))
    return {one.name: array[waves] if one.over_waves else array for one, array in _stored(replica)}


def restore(replica: Replica, stacked: dict[str, np.ndarray], index: int) -> None:
    """Fill a blank replica from the stacked :func:`to_arrays` of a whole ensemble.

    An observable that is newer than the file stays blank, and counts from here on.
    """
    for stored, array in _stored(replica):
        if array.size and stored.name in stacked and (saved := stacked[stored.name][index]).size:
            array[tuple(slice(size) for size in saved.shape)] = saved
