"""Contours of which only some arcs are seen.

The gaps are bridged by the smoothest curve, which is the same linear map in every frame. So each
mode of the bridged contour is a known mixture of the membrane's modes, as the model has it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

LEAST_SEEN = 0.5  # the share of the edge that a fit needs
NOISE_FROM = 15  # the mode from which a bridge takes the radii's ripples for noise


@dataclass(frozen=True)
class Arcs:
    """The part of a contour that is seen in every frame.

    Args:
        seen: [angle], which of the equally spaced radii are known.
        transfer: [mode], the share of each mode's amplitude that tracking has left.
    """

    seen: np.ndarray
    transfer: np.ndarray

    @property
    def share(self) -> float:
        """That of the edge, and so of the modes that are independent."""
        return float(self.seen.mean())

    @property
    def modes(self) -> np.ndarray:
        """The membrane's modes that are mixed."""
        return np.arange(2, self.transfer.size)

    @cached_property
    def _bridge(self) -> np.ndarray:
        """[seen angle, hidden angle]. It bends least, and a change of size or place is no bend."""
        n = np.arange(self.seen.size // 2 + 1)
        cost = np.maximum(n**2 - 1, 0) ** 2 / (NOISE_FROM**4 + n**4)
        places = np.arange(self.seen.size)
        bending = np.fft.irfft(cost, places.size)[places[:, None] - places][~self.seen]
        return -np.linalg.solve(bending[:, ~self.seen], bending[:, self.seen]).T

    def bridged(self, radii: np.ndarray) -> np.ndarray:
        """``radii[frame, angle]`` with the hidden ones worked out from the others."""
        found = radii.astype(np.result_type(radii, float))
        found[:, ~self.seen] = found[:, self.seen] @ self._bridge
        return found

    @cached_property
    def mixing(self) -> np.ndarray:
        """[n, m]: the power in the bridged contour's mode n, for a unit in each of ``modes``."""
        waves = np.exp(
            2j * np.pi * np.outer(self.modes, np.arange(self.seen.size)) / self.seen.size
        )
        shown = np.abs(np.fft.fft(self.bridged(waves), norm="forward")) ** 2
        n = np.arange(self.transfer.size)
        both_ways = shown[:, n] + shown[:, -n]
        return (both_ways * (self.transfer[self.modes, None] / self.transfer) ** 2).T
