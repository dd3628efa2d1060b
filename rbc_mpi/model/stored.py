"""How an array of a replica appears in a result's file."""

from typing import NamedTuple


class Stored(NamedTuple):
    """A dataset's name and unit. The name is part of the file format, and must never change.

    ``over_waves`` marks a table [n, m], whose padding is not stored.
    """

    name: str
    unit: str = ""
    over_waves: bool = False
