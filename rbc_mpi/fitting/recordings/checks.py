"""Whether a recording shows one round cell, and whether anything in it moves."""

import numpy as np
from scipy import special

from ...readers.arrays import Contents
from ...readers.rows import SEVERAL
from .periodogram import Periodogram, periodogram

SUDDEN = 12.0  # a step of the mean radius, over its usual ones, that no cell makes
SMALL_JUMP, LARGE_JUMP = 0.005, 0.05  # as shares of the radius
OUT_OF_ROUND = 0.3  # the range of the mean shape's radii, over their mean
STILL = 1e-4  # the chance that mere noise is taken for motion
SLOW_SHARES = (1 / 64, 1 / 16, 1 / 4, 1 / 2)  # of the frequencies, in which motion is looked for
FRAMES_A_CYCLE = 64  # motion as fast as this is not put down to drift, however short the recording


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


def _chance_of_memory(spectrum: Periodogram) -> float:
    """That white noise would have as much of its lowest modes' power at low frequencies."""
    count = np.cumsum(spectrum.independent)
    power = np.cumsum(spectrum.power * spectrum.independent, axis=1) + 1e-300
    ends = np.searchsorted(count, count[-1] * np.array(SLOW_SHARES))
    chances = []
    for modes in {min(lowest, len(power)) for lowest in (1, 3, 11)}:
        share = np.mean(power[:modes, ends] / power[:modes, -1:], axis=0)
        slow, fast = modes * count[ends], modes * (count[-1] - count[ends])
        chances.extend(special.betaincc(slow, fast, share))
    return min(chances) * len(chances)


def _chance_of_fall(spectrum: Periodogram, modes: np.ndarray) -> float:
    """That noise would fall as much like a power of n. Smoothed, it falls as exp(−n²)."""
    if modes.size < 4:
        return 1.0
    level = np.log(spectrum.power @ spectrum.independent + 1e-300)
    weights = np.linalg.pinv(np.column_stack([np.log(modes), modes**2, np.ones(modes.size)]))[0]
    error = np.linalg.norm(weights) / np.sqrt(spectrum.independent.sum())
    return float(special.ndtr(weights @ level / error))


def require_motion(contents: Contents, signal: np.ndarray, good: np.ndarray) -> None:
    """Refuse a recording of mere noise: white in time, and at most smoothed along the contour.

    Either sign of a membrane is enough, since a slow camera sees no memory in it.

    Args:
        contents: The file.
        signal: [frame, mode] in µm. A trace has one column.
        good: Which frames passed the screening.
    """
    modes = np.arange(signal.shape[1])[2:13] if signal.shape[1] > 1 else np.zeros(1, int)
    cycles = min(max(good.size // FRAMES_A_CYCLE, 2), 8)
    spectrum = periodogram(signal[:, modes], good, 1.0, cycles, 100, np.isfinite)
    if min(_chance_of_memory(spectrum), _chance_of_fall(spectrum, modes)) > STILL:
        raise contents.refusal(
            "nothing in it moves above the noise, so it gives no κ, σ or η. Its power is the same "
            "at all frequencies, as that of a rigid object's tracking errors would be"
        )
