"""How results show themselves in a notebook, and how their arrays become pandas tables."""

from collections.abc import Iterable
from html import escape
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from pandas import DataFrame

LEFT = 'style="text-align: left"'  # Jupyter aligns cells to the right


def as_html(rows: Iterable[tuple[str, str]], warnings: Iterable[str]) -> str:
    """A table of headings and their texts, with a row for each warning."""
    lines = (
        f"<tr><th {LEFT}>{escape(heading)}</th><td {LEFT}>{escape(text)}</td></tr>"
        for heading, text in [*rows, *(("warning", warning) for warning in warnings)]
    )
    return "\n".join(["<table>", *lines, "</table>"])


class Columns:
    """The base of a dataclass whose arrays are the columns of one table."""

    __slots__ = ()

    def _columns(self) -> dict[str, Any]:
        """Arrays over lags and modes give a row for each pair."""
        arrays = {name: one[:, None] if name == "lags" else one for name, one in vars(self).items()}
        return dict(zip(arrays, map(np.ravel, np.broadcast_arrays(*arrays.values())), strict=True))

    def to_pandas(self) -> "DataFrame":
        """Gather the arrays in one table.

        Returns:
            A pandas ``DataFrame`` with a column for each attribute, in the same units.

        Example:
            >>> import rbc_mpi
            >>> table = rbc_mpi.run({"links": {"p": 0.5, "k_d": 200}}).spectrum().to_pandas()
            >>> list(table.columns)
            ['m', 'n', 'k', 'power', 'power_error', 'tension', 'tension_error']
        """
        import pandas as pd  # slow to load, and a simulation needs none of it

        return pd.DataFrame(self._columns())

    def _repr_html_(self) -> str:
        return self.to_pandas()._repr_html_()


class ByDegree(SimpleNamespace, Columns):
    """A closed cell's table. It has a patch's arrays, with the degree ``l`` for a mode."""
