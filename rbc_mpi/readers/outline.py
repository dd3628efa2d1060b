"""From a movie's outlines to their Fourier coefficients, c_n = (1/2π) ∮ r(φ) exp(−inφ) dφ."""

import numpy as np

CHUNK = 400_000  # values that are worked on at once, which bounds the memory
MOST_MISSING = 0.05  # of a frame's radii; with more, the frame is lost
LOW_MODES = 9  # which hold nearly all of the motion
WIDEST_GAP = 8  # between a frame's points, in units of their mean spacing


def _of_radii(radii: np.ndarray, count: int) -> np.ndarray:
    missing, places = ~np.isfinite(radii), np.arange(radii.shape[1])
    share = missing.mean(axis=1)
    for frame in np.flatnonzero((share > 0) & (share <= MOST_MISSING)):
        known = ~missing[frame]
        radii[frame] = np.interp(places, places[known], radii[frame, known], period=places.size)
    radii[(share > MOST_MISSING) | ~radii.any(axis=1)] = np.nan
    return np.fft.rfft(radii)[:, :count] / places.size


def _polar(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each point's angle and radius about its frame's centre, and its share of the circle.

    The centre is that of the enclosed area, so that a drifting cell keeps its modes apart. A
    missing point gets no share, and a frame with a wide gap gets shares of NaN.
    """
    known = np.isfinite(points).all(axis=2)
    count = known.sum(axis=1, keepdims=True)
    z = np.where(known, points[..., 0] + 1j * points[..., 1], 0)
    z -= z.sum(axis=1, keepdims=True) / np.maximum(count, 1)
    order = np.argsort(np.where(known, np.angle(z), np.inf), axis=1)
    # The last known point stands in for the missing ones, with no length of edge between them.
    last = np.minimum(np.arange(z.shape[1]), np.maximum(count - 1, 0))
    z = np.take_along_axis(z, np.take_along_axis(order, last, axis=1), axis=1)
    following = np.roll(z, -1, axis=1)
    cross = (z.conj() * following).imag
    area = cross.sum(axis=1, keepdims=True)
    z -= ((z + following) * cross).sum(axis=1, keepdims=True) / (3 * np.where(area > 0, area, 1))
    angle = np.angle(z)
    gap = (np.diff(angle, axis=1, append=angle[:, :1]) + np.pi) % (2 * np.pi) - np.pi
    share = (gap + np.roll(gap, 1, axis=1)) / (4 * np.pi)
    closed = (np.abs(share.sum(axis=1) - 1) < 1e-6) & (count[:, 0] >= np.median(count) / 2)
    widest = np.minimum(WIDEST_GAP * 2 * np.pi / np.maximum(count[:, 0], 1), 1.0)
    share[~closed | (gap.max(axis=1) > np.maximum(widest, 2 * np.median(gap.max(axis=1))))] = np.nan
    return angle, np.abs(z), share


def _of_points(points: np.ndarray, count: int, shape: np.ndarray) -> np.ndarray:
    """The trapezoidal rule over each frame's own angles.

    Interpolating the radii to even angles would damp the high modes. Instead each point's weight
    is spread onto a fine grid, whose slight smoothing is then undone. ``shape`` holds coefficients
    near the mean ones. They are taken off first, or they would leak into all modes.
    """
    angle, radius, share = _polar(points)
    size, frames = 16 * count, len(points)
    grid = np.fft.irfft(shape, 8 * size) * 8 * size
    place = (angle / (2 * np.pi) % 1) * size
    static = np.interp(8 * place, np.arange(8 * size + 1), np.append(grid, grid[0]))
    moving, low = radius - static, np.zeros((frames, count), complex)
    has_gap = share.max(axis=1) > 1.3 * share.mean(axis=1)
    if has_gap.any():  # a gap would leak the lowest modes too
        turn, wave = np.exp(1j * angle), np.ones(angle.shape, complex)
        for n in range(min(LOW_MODES, count)):
            low[:, n] = np.sum(share * moving * wave.conj(), axis=1)
            moving -= (2 if n else 1) * (low[:, n, None] * wave).real
            wave *= turn
    weight, below = share * moving, place.astype(int)
    rows, part = size * np.arange(frames)[:, None], place - below
    left, right = (rows + below % size).ravel(), (rows + (below + 1) % size).ravel()
    spread = np.bincount(left, (weight * (1 - part)).ravel(), frames * size)
    spread += np.bincount(right, (weight * part).ravel(), frames * size)
    smoothing = np.sinc(np.arange(count) / size) ** 2
    return shape + low + np.fft.rfft(spread.reshape(frames, size))[:, :count] / smoothing


def _median(coefficients: np.ndarray) -> np.ndarray:
    found = coefficients[np.isfinite(coefficients[:, 0])]
    if not found.size:
        return np.zeros(coefficients.shape[1], complex)
    return np.median(found.real, axis=0) + 1j * np.median(found.imag, axis=0)


def points_per_frame(values: np.ndarray) -> int:
    """How many points a typical frame has."""
    if values.ndim == 2:
        return values.shape[1]
    counts = np.isfinite(values[:: max(1, len(values) // 200), :, 0]).sum(axis=1)
    return int(np.median(counts[counts > 0])) if counts.any() else 0


def coefficients_of(values: np.ndarray, count: int) -> np.ndarray:
    """c_n[frame, n] for n below ``count``, in the unit of ``values``. A lost frame's are NaN.

    Args:
        values: Radii [frame, angle] at equal angles, or points [frame, point, xy] in any order.
        count: At most half the number of points.
    """
    rows = max(1, CHUNK // values.shape[1])
    chunks = (values[start : start + rows].astype(float) for start in range(0, len(values), rows))
    if values.ndim == 2:
        return np.concatenate([_of_radii(chunk, count) for chunk in chunks])
    sample, shape = values[:: max(1, len(values) // 200)].astype(float), np.zeros(count, complex)
    for _ in range(3):
        shape = _median(_of_points(sample, count, shape))
    return np.concatenate([_of_points(chunk, count, shape) for chunk in chunks])
