"""One replica's arrays, and the names under which they are stored."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..kernels.memory import aligned_copy
from ..model.patch import Grid
from ..model.stored import Stored
from ..observables import observables, stored_tables
from ..samplers.state import Replica


def own_sums(blanks: tuple[Any, ...]) -> tuple[Any, ...]:
    """The observables' tuples with their own copy of what is stored. The rest stays shared."""
    return tuple(
        blank._replace(**{name: aligned_copy(getattr(blank, name)) for name in observable.stored})
        for observable, blank in zip(observables(), blanks, strict=True)
    )


def _stored(replica: Replica) -> Iterator[tuple[Stored, np.ndarray]]:
    parts = replica.state, replica.counts, *replica.sums
    for table, part in zip(stored_tables(), parts, strict=True):
        yield from ((stored, getattr(part, field)) for field, stored in table.items())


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
