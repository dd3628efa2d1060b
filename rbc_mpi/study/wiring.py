"""Where the rules in folders from an earlier ``rbc-mpi init`` look for ``Wiring``."""

from ..workflow.wiring import Wiring

__all__ = ["Wiring"]
