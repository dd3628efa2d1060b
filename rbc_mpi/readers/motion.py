"""What a recording's motion shows: its closed contour, its Fourier modes, and its bad frames."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .clock import repeats
from .recordings import SEVERAL, without_marks

# For ``ring_in``.
MIN_POINTS, MOST_POINTS = 16, 5000
COMPARED = 500  # frames, at least
LAGS = (2, 6, 18)  # frames, over which changes are taken
UNLIKE = 3.0  # the ratio of two neighbours' motions at which they are different things
SIGNIFICANT = 4.5  # in units of the scatter between pairs of neighbours
MOST_OPEN = 0.03  # the share of a turn that may be missing. It would change κ by a tenth.
# For ``coefficients_of``.
CHUNK = 400_000  # values that are worked on at once, which bounds the memory
MOST_MISSING = 0.05  # of a frame's radii; with more, the frame is lost
LOW_MODES = 9  # which hold nearly all of the motion
WIDEST_GAP = 8  # between a frame's points, in units of their mean spacing
# For ``screen``.
MIN_FRAMES = 100  # good ones, that a fit needs
LIMIT = 6.0  # standard deviations, which a sound value passes about once in 10⁹
BLOCKS = 60  # over which the slowly changing mean is followed
SPOILT_BLOCKS = 3  # in a row, which that mean ignores
BUMP_WIDTHS = (0.03, 0.12, 0.3)  # radians
BUMP_CHUNK = 4000  # frames that are searched for bumps at once
FOR_A_MEDIAN = 20_000  # frames, which suffice
QUIETEST = 1e-6  # a mode's variance over the largest one's, below which it is only rounding


def _scatter(values: np.ndarray) -> float:
    """A standard deviation that outliers do not move."""
    return float(1.48 * np.nanmedian(np.abs(values - np.nanmedian(values))))


class Motion:
    """How the columns of a matrix move, by their changes over a few rows, which drift leaves alone.

    Neighbouring angles have nearly the same radius, move by about as much, and move together. The
    last angle is the first one's neighbour too. A counter, an area or a centre does none of this.
    """

    def __init__(self, radii: np.ndarray) -> None:
        rows = np.arange(0, len(radii), max(1, len(radii) // COMPARED))
        sample = without_marks(radii[rows]).astype(float)
        # The columns that are not empty. The methods take places in this list.
        self.columns = np.flatnonzero(np.isfinite(sample).any(axis=0))
        sample = sample[:, self.columns]
        self.level = np.nanmedian(sample, axis=0)
        # A cell is not round, but it keeps its area, so this is large if the rows are frames.
        self.shape = _scatter(self.level) / (_scatter(np.nanmedian(sample, axis=1)) + 1e-300)
        changes = []
        for lag in LAGS:
            later = without_marks(radii[(rows + lag) % len(radii)])[:, self.columns]
            change = (later - sample)[rows + lag < len(radii)]
            change -= np.nanmedian(change, axis=1, keepdims=True)
            usual = np.nanmedian(np.abs(change)) or np.nanmean(np.abs(change)) + 1e-300
            changes.append(np.clip(change / usual, -6, 6))  # which tames mistracked frames
        self._changes = np.concatenate(changes).T.copy()
        self.size = np.nanmean(np.abs(self._changes), axis=1) + 1e-9
        every = np.arange(self.columns.size)
        self.links = self.apart(every[:-1], every[1:])  # of each column and the next

    def apart(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """How differently pairs of columns move: 0 if alike, and 1 if they are unrelated."""
        difference = np.nanmean(np.abs(self._changes[first] - self._changes[second]), axis=1)
        return difference / np.hypot(self.size[first], self.size[second])

    def unlike(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Which pairs of columns cannot be neighbouring angles."""
        usual, steps = np.nanmedian(self.links), np.abs(np.diff(self.level))
        unrelated = max((1 + usual) / 2, 0.85, usual + SIGNIFICANT * _scatter(self.links))
        jump = max(0.25 * abs(np.median(self.level)), 12 * np.quantile(steps, 0.75))
        return (
            (np.abs(self.level[first] - self.level[second]) > jump)
            | (np.abs(np.log(self.size[first] / self.size[second])) > np.log(UNLIKE))
            | (self.apart(first, second) > unrelated)
        )

    def gaps(self, ring: np.ndarray) -> np.ndarray:
        """For each column of a ring, how many angles seem to be missing after it."""
        links = self.apart(ring, np.roll(ring, -1))
        around = np.array([np.roll(links, shift) for shift in (-3, -2, -1, 1, 2, 3)])
        excess = np.log(links / np.median(around, axis=0))
        # Only the seam is suspected beforehand, so any other place needs more evidence.
        limit = _scatter(excess) * SIGNIFICANT * np.append(np.full(ring.size - 1, 1.5), 1)
        if not (wide := (excess > np.maximum(limit, 0.1)) & (links > around.max(axis=0))).any():
            return np.zeros(ring.size)
        lags = np.unique(np.geomspace(1, ring.size // 4, 12).round().astype(int))
        some = np.arange(0, ring.size, max(1, ring.size // 32))
        growth = [np.median(self.apart(ring[some], np.roll(ring, -lag)[some])) for lag in lags]
        angles = np.interp(excess, np.log(np.maximum.accumulate(growth) / growth[0]), lags)
        return np.where(wide, angles.round() - 1, 0)


class Ring(NamedTuple):
    """What a matrix holds, if its rows are frames."""

    columns: slice  # the contour's radii; any others lie before or after them
    repeated: int = 0  # how many columns after those only repeat the first ones
    problem: str = ""  # why it is no closed contour, with {} for the column ``at``
    at: int = 0
    grave: bool = False  # whether that forbids a fit
    together: bool = False  # whether neighbouring columns clearly move together
    shape: float = 1.0  # as in ``Motion``


def _ring(radii: np.ndarray) -> Ring:
    # The longest run of columns that can be neighbours, without those that repeat its start.
    motion = Motion(radii)
    known, every = motion.columns, np.arange(motion.columns.size)
    if known.size < MIN_POINTS or not np.nanmedian(motion.links) > 0:
        return Ring(slice(0, radii.shape[1]))  # which later checks refuse, with their causes
    # Empty columns lie between some pairs, which then are no neighbours.
    broken = motion.unlike(every[:-1], every[1:]) & (np.diff(known) == 1)
    ring = max(np.split(every, np.flatnonzero(broken) + 1), key=len)
    others, near = np.setdiff1d(every, ring), np.nanmedian(motion.links)
    again = ring[MIN_POINTS:][motion.apart(ring[:1], ring[MIN_POINTS:]) < 0.02 * near]
    repeated = int(ring[-1] + 1 - again[0]) if again.size else 0
    ring = ring[: ring.size - repeated]
    columns = slice(known[ring[0]], known[ring[-1]] + 1)
    found = Ring(columns, repeated, together=near < 0.9, shape=motion.shape)

    # Are all of them radii, and none of the others?
    steps = [np.median(np.abs(motion.level[n:] - motion.level[:-n])) for n in (1, 2)]
    next_but_one = np.median(motion.apart(every[:-2], every[2:]))
    if next_but_one < near - 0.15 or steps[0] > 3 * steps[1] + 0.05 * abs(np.median(motion.level)):
        problem = "its columns take turns, as x and y would. Name such columns x0, y0, x1, y1, …"
        return found._replace(problem=problem, grave=True)
    cut_off = others.size > max(12, ring.size // 4) or ring.size < MIN_POINTS
    ends = (np.full(others.size, end) for end in ring[[0, -1]])
    if cut_off or (others.size and not all(motion.unlike(others, end).all() for end in ends)):
        at = ring[-1] + 1 if every[-1] - ring[-1] > ring[0] else ring[0] - 1
        problem = "{} does not move with its neighbours, as a radius would"
        return found._replace(problem=problem, at=known[at], grave=True)

    # Do they go all the way around?
    gaps = motion.gaps(ring)
    gaps[:-1][np.diff(known[ring]) > 1] = 0  # empty columns stand for those angles
    if motion.unlike(ring[-1:], ring[:1])[0]:
        gaps[-1] = ring.size
    if not gaps.any():
        return found
    empty = radii.shape[1] - known[-1] - 1 + known[0]  # columns, at the two ends
    if not others.size and 0 < empty <= gaps[-1] + 1 < ring.size:
        return found._replace(columns=slice(0, radii.shape[1]))  # empty columns are those angles
    problem = (
        "its contour is not closed: by the way that the radii move, angles are missing after {}"
    )
    grave = gaps.sum() > MOST_OPEN * ring.size or ring.size + repeated < radii.shape[1]
    return found._replace(problem=problem, at=known[ring[gaps.argmax()]], grave=bool(grave))


def ring_in(radii: np.ndarray) -> Ring:
    """Find the closed contour among the columns of ``radii[frame, column]``."""
    sample = radii[:: max(1, len(radii) // COMPARED)]
    if len(radii) <= max(LAGS) or not np.isfinite(sample).mean() > 0.2:
        return Ring(slice(0, radii.shape[1]))
    with warnings.catch_warnings(action="ignore"):  # about medians of nothing, which are NaN
        return _ring(radii)


def frames_come_first(radii: np.ndarray) -> bool | None:
    """Whether the rows are frames, or None if they could as well be angles.

    Three signs vote: along which axis the contour closes, along which the cell has a shape, and,
    more weakly, which axis is the longer one.
    """
    rows, columns = radii.shape
    if columns < MIN_FRAMES or rows > MOST_POINTS or columns > MOST_POINTS:
        return columns <= max(rows, MOST_POINTS)
    as_it_is, turned = ring_in(radii), ring_in(radii.T)
    closes = [int(ring.together and not ring.grave) for ring in (as_it_is, turned)]
    has_a_shape = int(as_it_is.shape > 3) - int(turned.shape > 3)
    votes = 2 * (closes[0] - closes[1]) + 2 * has_a_shape + (1 if rows >= columns else -1)
    return None if votes == -1 else votes > 0


def outline_problem(points: np.ndarray) -> str:
    """Why ``points[frame, point, xy]`` are not one closed outline in each frame, or ''."""
    gaps, zigzags = [], []
    for frame in without_marks(points[:: max(1, len(points) // 50)]):
        z = frame[np.isfinite(frame).all(axis=1)] @ np.array([1, 1j])
        if (z := np.unique(z)).size >= MIN_POINTS:
            z -= z.mean()
            z = z[np.argsort(np.angle(z))]
            edges, radius = np.sort(np.abs(z - np.roll(z, 1))), np.abs(z)
            gaps.append(edges[-1] / edges[-3])
            zigzags.append(np.median(np.abs(np.diff(radius, 2))) / 2 / radius.mean())
    if zigzags and np.median(zigzags) > 0.04:
        return f"the points of a frame do not lie on one outline. {SEVERAL}"
    if gaps and np.median(gaps) > 3.5:
        return "its contour is not closed: the points of a frame leave a wide gap"
    return ""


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


def points_per_frame(values: np.ndarray) -> int:
    """How many points a typical frame has."""
    if values.ndim == 2:
        return values.shape[1]
    counts = np.isfinite(values[:: max(1, len(values) // 200), :, 0]).sum(axis=1)
    return int(np.median(counts[counts > 0])) if counts.any() else 0


def coefficients_of(values: np.ndarray, count: int) -> np.ndarray:
    """c_n = (1/2π) ∮ r(φ) exp(−inφ) dφ, indexed [frame, n]. A lost frame's are NaN.

    ``values`` are radii [frame, angle] at equal angles, or points [frame, point, xy] in any order.
    n stays below ``count``, which is at most half the number of points.
    """
    rows = max(1, CHUNK // values.shape[1])
    chunks = (values[start : start + rows].astype(float) for start in range(0, len(values), rows))
    if values.ndim == 2:
        return np.concatenate([_of_radii(chunk, count) for chunk in chunks])
    sample, shape = values[:: max(1, len(values) // 200)].astype(float), np.zeros(count, complex)
    for _ in range(3):
        found = _of_points(sample, count, shape)
        if (found := found[np.isfinite(found[:, 0])]).size:
            shape = np.median(found.real, axis=0) + 1j * np.median(found.imag, axis=0)
    return np.concatenate([_of_points(chunk, count, shape) for chunk in chunks])


class Screening(NamedTuple):
    """For each frame: whether it is lost or repeated, and how many standard deviations out."""

    lost: np.ndarray
    distance: np.ndarray

    @property
    def mistracked(self) -> np.ndarray:
        return ~self.lost & (self.distance > LIMIT)

    @property
    def good(self) -> np.ndarray:
        return ~self.lost & ~self.mistracked


def _thinned(values: np.ndarray) -> np.ndarray:
    return values[:: max(1, len(values) // FOR_A_MEDIAN)]


def _less_the_slow_mean(signal: np.ndarray) -> np.ndarray:
    """The signal less a line through its blocks' medians, which outliers do not move."""
    parts = signal.view(float)
    blocks = np.array_split(np.arange(len(parts)), max(1, min(BLOCKS, len(parts) // 50)))
    medians = np.array([np.median(_thinned(parts[b[0] : b[-1] + 1]), axis=0) for b in blocks])
    window = 2 * min(SPOILT_BLOCKS, len(blocks) // 12) + 1
    medians = ndimage.median_filter(medians, (window, 1), mode="nearest")
    centres, times = [block.mean() for block in blocks], np.arange(len(parts))
    left = np.empty_like(parts)
    for column, median in enumerate(medians.T):
        left[:, column] = parts[:, column] - np.interp(times, centres, median)
    return left.view(signal.dtype)


def _bumps(deviation: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Each frame's largest bump in standard deviations, by matched filters around the contour."""
    modes = np.arange(2, deviation.shape[1] + 1)
    size, found = fft.next_fast_len(3 * modes[-1], real=True), np.zeros(len(deviation))
    for width in BUMP_WIDTHS:
        shape = np.exp(-((modes * width) ** 2) / 4)
        weights = shape / variance[1:] / np.sqrt(2 * np.sum(shape**2 / variance[1:]))
        spread = 0.0
        for start in range(0, len(deviation), BUMP_CHUNK):
            filtered = np.pad(deviation[start : start + BUMP_CHUNK, 1:] * weights, [(0, 0), (2, 0)])
            around = np.abs(fft.irfft(filtered.astype(np.complex64), size, norm="forward"))
            # One, unless the noise differs from angle to angle.
            spread = spread or max(1.0, np.quantile(around[:500], 0.75, axis=0).max() / 1.3)
            rows = slice(start, start + BUMP_CHUNK)
            found[rows] = np.maximum(found[rows], around.max(axis=1) / spread)
    return found


def _distances(deviation: np.ndarray) -> np.ndarray:
    """How far out each row of Gaussian deviations is, as a number of standard deviations."""
    squares, is_complex = np.abs(deviation) ** 2, np.iscomplexobj(deviation)
    sample = _thinned(squares)
    # The upper quartile of a χ², which is not zero even if the values are coarsely rounded.
    variance = np.quantile(sample, 0.75, axis=0) / (np.log(4) if is_complex else 1.3233)
    variance = np.where(variance > 0, variance, sample.mean(axis=0))
    if is_complex:  # the mean radius is real, and may hardly move: judge it like the next modes
        variance[0] = max(2 * variance[0], np.median(variance[1:5]))
    variance = np.maximum(variance, QUIETEST * variance.max() + 1e-300)
    squares /= variance
    if not is_complex:
        return np.sqrt(squares[:, 0])
    alone = np.sqrt(np.maximum(2 * squares.max(axis=1) - 5, 0))  # with a Gaussian's tail at 6σ
    together = np.cbrt(squares.mean(axis=1))  # nearly Gaussian, by Wilson and Hilferty
    low, centre, high = np.quantile(_thinned(together), [0.1587, 0.5, 0.8413])
    spread = max((high - low) / 2, centre / (3 * np.sqrt(squares.shape[1])), 1e-300)
    return np.max([alone, (together - centre) / spread, _bumps(deviation, variance)], axis=0)


def _surprises(signal: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """How far each frame is from what its neighbours predict; the smaller of the two."""
    next_to = np.diff(frames) == 1
    if next_to.sum() < 20:
        return np.zeros(len(signal))
    earlier, later = signal[:-1][next_to], signal[1:][next_to]
    one, other = _thinned(earlier), _thinned(later)
    sums, steps = (np.median(np.abs(one + s * other) ** 2, axis=0) for s in (1, -1))
    memory = (sums - steps) / (sums + steps + 1e-300)  # a correlation that outliers do not move
    surprises = np.full((2, len(signal)), np.nan)
    surprises[0, 1:][next_to] = _distances(later - memory * earlier)
    surprises[1, :-1][next_to] = _distances(earlier - memory * later)
    return np.nan_to_num(np.fmin(*surprises))


def _stuck(height: np.ndarray) -> np.ndarray:
    """Which samples of a trace are a stand-in of zero, or repeat for longer than chance allows.

    A coarsely rounded signal repeats itself often, so the trace's own short runs set the limit.
    """
    starts = np.flatnonzero(np.append(True, height[1:] != height[:-1]))
    lengths = np.diff(starts, append=height.size)
    repeating = np.clip(np.mean(lengths > 1), 1e-12, 0.99)
    longest = np.log(1e-3 / starts.size) / np.log(repeating) * (1 + 3 * repeating)
    stuck = np.repeat(lengths > max(longest, 1), lengths)
    stuck[starts] = False  # a run's first sample may be real
    sample = _thinned(height)
    values, counts = np.unique(sample[np.isfinite(sample)], return_counts=True)
    if counts[values == 0].sum() > 5 * counts[values != 0].max(initial=1):
        stuck |= height == 0
    return stuck


def screen(signal: np.ndarray) -> Screening:
    """Judge ``signal[frame, mode]``: a trace's one real column, or a movie's c_0, c_2, c_3, …

    Thermal motion is Gaussian, so a frame is mistracked if it lies too far out: from the slowly
    changing mean, or from what both of its neighbours predict. The second test is the sharper one
    when frames follow each other quickly. Each is made on every mode alone, on all modes together,
    and on bumps of several widths at every angle, which is how a tracker usually goes astray.
    """
    lost, distance = ~np.isfinite(signal).all(axis=1), np.zeros(len(signal))
    if np.iscomplexobj(signal):  # a tracker that fails may give its last contour again
        changes = np.abs(np.diff(signal[:, :16], axis=0)) ** 2
        usual = np.nansum(_thinned(changes), axis=0) + 1e-300
        lost[1:] |= repeats((changes / usual).mean(axis=1))
    else:
        lost |= _stuck(signal[:, 0])
    frames = np.flatnonzero(~lost)
    if frames.size >= 20:
        deviation = _less_the_slow_mean(np.ascontiguousarray(signal[frames]))
        distance[frames] = _distances(deviation)
        near = distance[frames] <= LIMIT  # one that is far out would cast doubt on its neighbours
        frames = frames[near]
        distance[frames] = np.maximum(distance[frames], _surprises(deviation[near], frames))
    return Screening(lost, distance)
