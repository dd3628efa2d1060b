"""Simulated curves, in the form in which an experiment would give them."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Curve:
    """Values ``y`` with standard errors, against ``x``."""

    x: np.ndarray
    y: np.ndarray
    error: np.ndarray


class _InBox(Curve):
    """A curve that remembers its box (Lx, Ly) in µm, for fits. ``vars`` gives the arrays alone."""

    __slots__ = ("box",)

    def __init__(
        self,
        x: np.ndarray,
        y: np.ndarray,
        error: np.ndarray,
        box: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(x, y, error)
        self.box = box


class Contour(_InBox):
    """⟨|h(q)|²⟩ in µm² against q in 1/µm."""


class PointPSD(_InBox):
    """A one-sided PSD in µm²/Hz against the frequency in Hz."""
