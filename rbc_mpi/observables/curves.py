"""Simulated curves, in the form in which an experiment would give them."""

from dataclasses import dataclass

import numpy as np

from ..model.grid import Grid
from ..notebooks import Columns


@dataclass(frozen=True)
class Curve(Columns):
    """A contour's spectrum or a point's PSD, in the form in which an experiment would give it.

    Attributes:
        x: The wavenumber q in 1/µm, or the frequency in Hz.
        y: The power in µm², or the one-sided PSD in µm²/Hz.
        error: The standard error of ``y``.
    """

    x: np.ndarray
    y: np.ndarray
    error: np.ndarray


class _InBox(Curve):
    """A curve that remembers its box and its grid, for fits. ``vars`` gives the arrays alone."""

    __slots__ = ("grid",)

    def __init__(
        self, x: np.ndarray, y: np.ndarray, error: np.ndarray, grid: Grid | None = None
    ) -> None:
        super().__init__(x, y, error)
        self.grid = grid


class Contour(_InBox):
    """⟨|h(q)|²⟩ in µm² against q in 1/µm."""


class PointPSD(_InBox):
    """A one-sided PSD in µm²/Hz against the frequency in Hz."""
