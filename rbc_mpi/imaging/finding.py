"""Find the cells in one image, whatever their look.

Every edge points at its cell's centre, so the centres are where many such lines cross. A cell is a
closed path around such a place, along which the brightness keeps rising, or falling, outwards.
"""

import numpy as np
from scipy import ndimage

from .outline import Outline, closed_path, directions

SMALLEST = 8  # pixels of radius; anything smaller is dust
DEBRIS = 15  # pixels of radius, below which a thing does not count beside one three times as wide
SCALES = (1.5, 3.0, 6.0)  # pixels over which the image is smoothed, tried in turn
VOTERS = 6000  # points of edges that suffice to find the centres
CANDIDATES = 60
RAYS, SHIFTS = 320, 101
# The edge is sought within these factors of a circle, and then of its own shape, in turn.
ABOUT_A_CIRCLE, ABOUT_ITSELF = (3.5, 2.2, 2.2), (1.7, 1.7)
# An edge's gradient is this many times that of the quietest pixels. Noise passes that in 4%.
ABOVE_NOISE, QUIETEST = 4.4, 0.15
FAINT = 0.7  # a mean score below this is that of no edge, so the search can end early
RIM = 0.3  # of an inner edge's gradient, from which an edge around it is no mere fringe
HIDDEN = 0.08  # the share of a cell's edge that may be invisible


class Edges:
    """An image's gradient at one scale in pixels, and the points where it stands out."""

    def __init__(self, image: np.ndarray, scale: float) -> None:
        self.scale, self.shape = scale, image.shape
        self.along_y, self.along_x = (
            ndimage.gaussian_filter(image, scale, order, mode="nearest")
            for order in ((1, 0), (0, 1))
        )
        gradient = self.along_x + 1j * self.along_y
        size = np.abs(gradient)
        self.least = max(ABOVE_NOISE * np.quantile(size, QUIETEST), 1e-3 * size.max())
        y, x = np.nonzero(size > self.least)
        some = np.random.default_rng(0).permutation(x.size)[:VOTERS]
        self.points, self.gradients = (x + 1j * y)[some], gradient[y, x][some]

    def centres(self) -> list[complex]:
        """The likeliest first."""
        (height, width), outwards = self.shape, np.arange(SMALLEST, min(self.shape) / 2, self.scale)
        lines = np.outer(self.gradients / np.abs(self.gradients), np.append(outwards, -outwards))
        ends = (self.points[:, None] + lines).ravel()
        ends = ends[(ends.real > 0) & (ends.real < width) & (ends.imag > 0) & (ends.imag < height)]
        votes = np.bincount(
            ends.imag.astype(int) * width + ends.real.astype(int), None, height * width
        )
        votes = ndimage.gaussian_filter(votes.reshape(self.shape).astype(float), 2 * self.scale)
        peaks = (votes == ndimage.maximum_filter(votes, 2 * SMALLEST)) & (votes > votes.max() / 10)
        y, x = np.nonzero(peaks)
        return (x + 1j * y)[np.argsort(-votes[y, x])[:CANDIDATES]].tolist()

    def _radius_about(self, centre: complex, least: float) -> float:
        """The distance, above ``least``, at which the edges that face this point are strongest."""
        away = self.points - centre + 1e-6
        facing = np.abs((self.gradients * away.conj()).real / np.abs(away))
        facing[(facing < 0.9 * np.abs(self.gradients)) | (np.abs(away) < least)] = 0
        radii = np.geomspace(0.8 * SMALLEST, max(min(self.shape), 2 * SMALLEST), 100)
        strength = np.histogram(np.abs(away), radii, weights=facing)[0] / radii[1:]
        return float(radii[1 + ndimage.gaussian_filter1d(strength, 2).argmax()])

    def _edge_about(self, centre: complex, least: float = 0) -> tuple[Outline, float] | None:
        """The closed edge around a point, at least so far from it; and its median gradient."""
        found = Outline(centre, np.full(RAYS, self._radius_about(centre, least)))
        for span in ABOUT_A_CIRCLE + ABOUT_ITSELF:  # each time around a better centre
            if span in ABOUT_A_CIRCLE:
                found = found._replace(radii=np.full(RAYS, np.median(found.radii)))
            factors = np.geomspace(1 / span, span, SHIFTS)
            distances = found.radii[:, None] * (factors - 1)
            gradient = found.across(self.along_x, distances)
            gradient = gradient + 1j * found.across(self.along_y, distances)
            outwards = (gradient * directions(RAYS).conj()[:, None]).real
            outwards *= found.radii[:, None] * factors > least
            scores = np.arcsinh(outwards / self.least)  # so that one bright spot cannot lead it off
            paths = {sign: closed_path(sign * scores, toll=0.05) for sign in (1, -1)}
            sign = max(paths, key=lambda sign: paths[sign][1])
            path, score = paths[sign]
            if score < FAINT:
                return None
            radii = found.radii * np.interp(path, np.arange(SHIFTS), factors)
            points = found._replace(radii=radii).points
            found = Outline.through(points, RAYS)
        on_it = np.arange(RAYS), path.round().astype(int)
        edge = sign * outwards[on_it]
        is_clear = np.quantile(edge, HIDDEN) > max(0.7 * self.least, 0.15 * np.median(edge))
        runs_along = np.median(edge / (np.abs(gradient[on_it]) + 1e-30)) > 0.85
        is_narrow = np.quantile(sign * outwards, 0.2) < 0.4 * np.median(edge)  # unlike shading
        margins = points.real, points.imag, self.shape[1] - points.real, self.shape[0] - points.imag
        is_whole = np.min(margins) > 1 and found.radii.mean() >= SMALLEST
        is_edge = is_clear and runs_along and is_narrow and is_whole
        return (found, float(np.median(edge))) if is_edge else None

    def cell_about(self, centre: complex) -> Outline | None:
        """The closed edge around a point. A discocyte's rim counts, and not the dimple in it."""
        if not (inner := self._edge_about(centre)):
            return None
        clear_of_it = inner[0].radii.max() + max(0.2 * inner[0].radii.mean(), 5 * self.scale)
        outer = self._edge_about(inner[0].centre, clear_of_it)
        if outer and outer[1] > RIM * inner[1] and outer[0].radii.mean() > clear_of_it + self.scale:
            return outer[0]
        return inner[0]


def find_cells(image: np.ndarray, near: complex | None = None) -> list[Outline]:
    """The cells that lie wholly inside an image, from left to right; or the one around a point."""
    for scale in SCALES if np.ptp(image) else ():
        edges, cells = Edges(image, scale), list[Outline]()
        for centre in [*edges.centres(), *([] if near is None else [near])]:
            if not any(cell.holds(centre) for cell in cells) and (new := edges.cell_about(centre)):
                cells.append(new)
        cells.sort(key=lambda cell: -cell.radii.mean())
        cells = [c for i, c in enumerate(cells) if not any(o.holds(c.centre) for o in cells[:i])]
        if cells := [cell for cell in cells if near is None or cell.holds(near)]:
            least = min(DEBRIS, cells[0].radii.mean() / 3)
            large = [cell for cell in cells if cell.radii.mean() > least]
            return sorted(large, key=lambda cell: cell.centre.real)
    return []
