"""Whether a matrix is a closed contour in time: which columns are radii, and which axis is time.

Neighbouring angles have nearly the same radius, move by about as much, and move together. The last
angle is the first one's neighbour too. A counter, an area or a centre does none of this.
"""

import warnings
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .recordings import without_marks
from .screening import MIN_FRAMES
from .times import SEVERAL

MIN_POINTS, MOST_POINTS = 16, 5000
SAMPLE = 500  # frames that are compared, at least
LAGS = (2, 6, 18)  # frames, over which changes are taken
UNLIKE = 3.0  # the ratio of two neighbours' motions at which they are different things
SIGNIFICANT = 4.5  # in units of the scatter between pairs of neighbours
WIDEST_GAP = 0.03  # the share of a turn that may be missing. It would change κ by a tenth.


def _scatter(values: np.ndarray) -> float:
    """A standard deviation that outliers do not move."""
    return float(1.48 * np.nanmedian(np.abs(values - np.nanmedian(values))))


class Motion:
    """How the columns of a matrix move, by their changes over a few rows, which drift leaves alone.

    Attributes:
        columns: The numbers of those that are not empty. The methods take places in this list.
        level: Each one's median.
        size: Each one's mean change.
        shape: How much more the columns' medians differ than the rows'. A cell is not round, but it
            keeps its area, so this is large if the rows are frames.
    """

    def __init__(self, radii: np.ndarray) -> None:
        rows = np.arange(0, len(radii), max(1, len(radii) // SAMPLE))
        sample = without_marks(radii[rows]).astype(float)
        self.columns = np.flatnonzero(np.isfinite(sample).any(axis=0))
        sample = sample[:, self.columns]
        self.level = np.nanmedian(sample, axis=0)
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

    def apart(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """How differently pairs of columns move: 0 if alike, and 1 if they are unrelated."""
        difference = np.nanmean(np.abs(self._changes[first] - self._changes[second]), axis=1)
        return difference / np.hypot(self.size[first], self.size[second])

    @cached_property
    def links(self) -> np.ndarray:
        """The same for each column and the next."""
        every = np.arange(self.columns.size)
        return self.apart(every[:-1], every[1:])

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
    grave = gaps.sum() > WIDEST_GAP * ring.size or ring.size + repeated < radii.shape[1]
    return found._replace(problem=problem, at=known[ring[gaps.argmax()]], grave=bool(grave))


def ring_in(radii: np.ndarray) -> Ring:
    """Find the closed contour among the columns of ``radii[frame, column]``."""
    sample = radii[:: max(1, len(radii) // SAMPLE)]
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
