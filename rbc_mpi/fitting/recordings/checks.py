"""Whether a recording shows one round cell, and whether anything in it moves."""

import numpy as np
from scipy import special

from ..readers.arrays import Contents
from .periodogram import Periodogram
from .rows import SEVERAL

SUDDEN = 12.0  # a step of the mean radius, over its usual ones, that no cell makes
SMALL_JUMP, LARGE_JUMP = 0.005, 0.05  # as shares of the radius
OUT_OF_ROUND = 0.3  # the range of the mean shape's radii, over their mean
STILL = 1e-4  # the chance that mere noise is taken for motion


def require_one_cell(
    contents: Contents, signal: np.ndarray, good: np.ndarray, radius: float
) -> None:
    """Refuse a movie whose frames take turns between cells, or go over from one to another.

    Args:
        contents: The file.
        signal: The coefficients c_n[frame, n], in µm.
        good: Which frames passed the screening.
        radius: In µm.
    """
    frames = np.flatnonzero(good)
    low = signal[frames][:, [0, *range(2, min(8, signal.shape[1]))]]
    steps = np.array([np.abs(low[lag:] - low[:-lag]).mean(axis=0) for lag in range(1, 7)]) + 1e-9
    nearer = np.log(steps[0] / steps[1:])  # a cell is more like itself one frame ago than before
    if nearer[:, 0].max() > np.log(3) or nearer[:, 1:].mean(axis=1).max() > np.log(1.25):
        raise contents.refusal(f"its frames take turns between different contours. {SEVERAL}")
    jumps = np.abs(np.diff(low[:, 0]))
    if (jump := jumps.max()) > max(SUDDEN * steps[0, 0], SMALL_JUMP * radius):
        before, after = frames[jumps.argmax() :][:2] + 1
        text = (
            f"its mean radius jumps by {jump / radius:.1%} between its frames {before} and "
            f"{after}, as if to another cell or edge. {SEVERAL}"
        )
        if jump > LARGE_JUMP * radius:
            raise contents.refusal(text)
        contents.warn(text)


def warn_unless_round(contents: Contents, signal: np.ndarray, radius: float) -> None:
    """Warn if the mean of the coefficients c_n[frame, n], in µm, is no shape that is modelled."""
    shape = signal.mean(axis=0) * (np.arange(signal.shape[1]) > 1)
    radii = radius + np.fft.irfft(shape, 4 * shape.size, norm="forward")
    if np.ptp(radii) > OUT_OF_ROUND * radius:
        contents.warn(
            f"its mean shape is far from round, with radii from {radii.min():.3g} to "
            f"{radii.max():.3g} µm. A mode then mixes long and short waves, so the model does not "
            "hold. Do not trust κ and σ, however good the fit"
        )


def require_motion(contents: Contents, whole: Periodogram) -> None:
    """Refuse a recording of mere noise: white in time, and at most smoothed along the contour."""
    modes = np.arange(len(whole.power))[2:13] if len(whole.power) > 1 else np.zeros(1, int)
    spectrum = whole.part(modes, slice(None))
    share = np.cumsum(spectrum.independent) / spectrum.independent.sum()
    starts = np.unique(np.searchsorted(share, [0, 1 / 16, 1 / 4]))  # three bands of frequency
    count = np.add.reduceat(spectrum.independent, starts)
    power = np.add.reduceat(spectrum.power * spectrum.independent, starts, axis=1) / count
    level = np.log(power @ count / count.sum() + 1e-300)
    if modes.size > 2:
        level = np.polyval(np.polyfit(modes**2, level, 1), modes**2)
    ratio = np.maximum(power / np.exp(level)[:, None], 1e-300)
    deviance = np.sum(2 * count * (ratio - 1 - np.log(ratio)))
    if special.chdtrc(max(ratio.size - min(modes.size, 2), 1), deviance) > STILL:
        raise contents.refusal(
            "nothing in it moves above the noise, so it gives no κ, σ or η. Its power is the same "
            "at all frequencies, as that of a rigid object's tracking errors would be"
        )
