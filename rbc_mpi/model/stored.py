"""How an array of a replica appears in a result's file."""

from typing import NamedTuple


class Stored(NamedTuple):
    """A dataset's name and unit. The name is part of the file format, and must never change.

    ``over_waves`` marks a table [n, m], whose padding is not stored.
    """

    name: str
    unit: str = ""
    over_waves: bool = False


# The fields of the two tuples in samplers/state.py. Reading a file must not load the compiler.
STORED_STATE = {
    "modes": Stored("state/modes", "µm", over_waves=True),
    "anchors": Stored("state/anchors", "µm"),
    "intact": Stored("state/intact"),
    "next_switch": Stored("state/next_switch", "steps"),
    "last_normals": Stored("state/last_normals"),
    "last_stiffness": Stored("state/last_stiffness", "kT/µm²"),
    "drift": Stored("state/drift", "µm"),
    "stress": Stored("state/stress", "kT/µm²"),
    "move_size": Stored("state/tuning"),
    "noise_generator": Stored("state/thermal"),
    "event_generator": Stored("state/chance"),
    "steps": Stored("state/steps"),
}
STORED_COUNTS = {
    "samples": Stored("sums/samples"),
    "entries": Stored("sums/remembered"),
    "networks": Stored("sums/networks"),
    "moves": Stored("sums/moves"),
}
