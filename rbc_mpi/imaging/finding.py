"""What a film's first images show: its cells, whatever their look, and its camera's pixels.

Every edge points at its cell's centre, so the centres are where many such lines cross. A cell is a
closed path around such a place, along which the brightness keeps rising, or falling, outwards.
Such a path may also be a field stop or a well, which stands still around the cells that move in it.

Noise is new in every pixel and every frame, but neighbours in space and in time share motion. So
their covariance shows whether an edge moves as a membrane's does.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .outline import Outline, Profile, closed_path, directions, pixels_of

SMALLEST = 8  # pixels of radius; anything smaller is dust
DEBRIS = 15  # pixels of radius, below which a thing does not count beside one three times as wide
SCALES = (1.5, 3.0, 6.0)  # pixels over which the image is smoothed, tried in turn
VOTERS = 6000  # points of edges that suffice to find the centres
CANDIDATES = 60  # centres that are tried at once
CROWD = 5  # cells, from which the rest of the image is searched again until no more are found
ENCLOSURES = 3  # the widest edges that stand still, within which cells are sought
RAYS, SHIFTS = 320, 101
# The edge is sought within these factors of a circle, and then of its own shape, in turn.
ABOUT_A_CIRCLE, ABOUT_ITSELF = (3.5, 2.2, 2.2), (1.7, 1.7)
# An edge's gradient is this many times that of the quietest pixels. Noise passes that in 4%.
ABOVE_NOISE, QUIETEST = 4.4, 0.15
FAINT = 0.7  # a mean score below this is that of no edge, so the search can end early
SHARED = 0.25  # of a cell's edge, from which a wider one that runs along it is no cell
RIM = 0.3  # of an inner edge's gradient, from which an edge around it is no mere fringe
HIDDEN = 0.08  # the share of a cell's edge that may be invisible
# The same for one whose modes from 4 up are below this share of its radius. A path that goes round
# several cells is not so smooth.
HIDDEN_IF_SMOOTH, SMOOTH = 0.25, 0.035
# What is no whole cell counts from this share of the cells' gradient, beyond this share of a radius
# from them, and up to this many radii across.
AS_STEEP, FRINGE, CLUMP = 0.3, 0.25, 8.0
WATCHED_RAYS = 96  # along which an edge's motion is measured
APART = 4.0  # pixels between two neighbours, which no camera's or codec's noise spans
SIGNIFICANT = 4.0  # standard errors
STILL = 0.1  # pixels; any membrane that can be fitted moves by more, or else visibly
LEAST_SHIFT = 2.0  # times the change that its contrast makes, which an edge's shifts must make
ALL_PIXELS = np.ones((2, 2), bool)
BINOMIAL = np.outer([1, 2, 1], [1, 2, 1]) / 16  # a mean in which each of the four counts alike
UNLIKE = 0.05  # of the edge's contrast, by which the four must differ to be a mosaic
DIMMEST = 0.25  # of the best pixel's gain, below which one would add mostly noise
INTERLACED = 6.0  # standard errors, by which one field must lead the other


class Edge(NamedTuple):
    """A closed path, its median gradient, and whether it is clear and in view all the way round."""

    outline: Outline
    gradient: float
    is_whole: bool


class Edges:
    """An image's gradient at one scale in pixels, and the points where it stands out.

    If an ``enclosure`` is given, its own edge and all that lies beyond it are left out.
    """

    def __init__(self, image: np.ndarray, scale: float, enclosure: Outline | None) -> None:
        self.scale, self.shape = scale, image.shape
        inside = np.ones_like(image, bool)
        if enclosure:
            inside = enclosure.beyond(pixels_of(self.shape)) < -4 * scale
        self.along_y, self.along_x = (
            inside * ndimage.gaussian_filter(image, scale, order, mode="nearest")
            for order in ((1, 0), (0, 1))
        )
        size = np.hypot(self.along_x, self.along_y)
        quiet = np.quantile(size[inside], QUIETEST) if inside.any() else 0
        self.least = max(ABOVE_NOISE * quiet, 1e-3 * size.max())
        y, x = np.nonzero(size > self.least)
        self._steep = np.random.default_rng(0).permutation(x + 1j * y)
        self.leave_out([])

    def leave_out(self, cells: list[Outline]) -> None:
        """Choose the points that vote anew, from those that belong to none of these cells."""
        free = np.ones(self._steep.size, bool)
        for cell in cells:
            near = np.flatnonzero(np.abs(self._steep - cell.centre) < 1.2 * cell.radii.max())
            free[near] &= np.abs(cell.beyond(self._steep[near])) > 0.2 * cell.radii.mean()
        self.points = self._steep[free][:VOTERS]
        at = self.points.imag.astype(int), self.points.real.astype(int)
        self.gradients = self.along_x[at] + 1j * self.along_y[at]

    def centres(self) -> list[complex]:
        """The likeliest first."""
        (height, width), outwards = self.shape, np.arange(SMALLEST, min(self.shape) / 2, self.scale)
        lines = np.outer(self.gradients / np.abs(self.gradients), np.append(outwards, -outwards))
        ends = (self.points[:, None] + lines).ravel()
        ends = ends[(ends.real > 0) & (ends.real < width) & (ends.imag > 0) & (ends.imag < height)]
        pixels = ends.imag.astype(int) * width + ends.real.astype(int)
        votes = np.bincount(pixels, minlength=height * width)
        votes = ndimage.gaussian_filter(votes.reshape(self.shape).astype(float), 2 * self.scale)
        peaks = (votes == ndimage.maximum_filter(votes, 2 * SMALLEST)) & (votes > votes.max() / 10)
        y, x = np.nonzero(peaks)
        return (x + 1j * y)[np.argsort(-votes[y, x])[:CANDIDATES]].tolist()

    def _closed_edge(self, centre: complex, least: float = 0) -> Edge | None:
        """The closed edge around a point, at least so far from it."""
        # It starts as a circle, where the edges that face the point are strongest.
        away = self.points - centre + 1e-6
        facing = np.abs((self.gradients * away.conj()).real / np.abs(away))
        facing[(facing < 0.9 * np.abs(self.gradients)) | (np.abs(away) < least)] = 0
        radii = np.geomspace(0.8 * SMALLEST, max(min(self.shape), 2 * SMALLEST), 100)
        strength = np.histogram(np.abs(away), radii, weights=facing)[0] / radii[1:]
        radius = radii[1 + ndimage.gaussian_filter1d(strength, 2).argmax()]
        found = Outline(centre, np.full(RAYS, radius))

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
        modes = np.abs(np.fft.rfft(found.radii))
        is_smooth = 2**0.5 * np.linalg.norm(modes[4:]) < SMOOTH * modes[0]
        hidden = HIDDEN_IF_SMOOTH if is_smooth else HIDDEN
        is_clear = np.quantile(edge, hidden) > max(0.7 * self.least, 0.15 * np.median(edge))
        runs_along = np.median(edge / (np.abs(gradient[on_it]) + 1e-30)) > 0.85
        is_narrow = np.quantile(sign * outwards, 0.2) < 0.4 * np.median(edge)  # unlike shading
        margins = points.real, points.imag, self.shape[1] - points.real, self.shape[0] - points.imag
        is_whole = np.min(margins) > 1 and found.radii.mean() >= SMALLEST
        is_cell = is_clear and runs_along and is_narrow and is_whole
        return Edge(found, float(np.median(edge)), bool(is_cell))

    def edge_about(self, centre: complex) -> Edge | None:
        """The closed edge around a point. A discocyte's rim counts, and not the dimple in it."""
        inner = self._closed_edge(centre)
        if not (inner and inner.is_whole):
            return inner
        radii = inner.outline.radii
        clear_of_it = radii.max() + max(0.2 * radii.mean(), 5 * self.scale)
        outer = self._closed_edge(inner.outline.centre, clear_of_it)
        if not (outer and outer.is_whole and outer.gradient > RIM * inner.gradient):
            return inner
        is_around = abs(outer.outline.centre - inner.outline.centre) < 0.5 * radii.mean()
        is_wider = outer.outline.radii.mean() > clear_of_it + self.scale
        return outer if is_around and is_wider else inner

    def closed(self, near: complex | None) -> list[Edge]:
        """All that lie around the likely centres, and around a point."""
        found, cells = list[Edge](), list[Outline]()

        def is_known(centre: complex, radius: float = 0) -> bool:
            alike = (cell for cell in cells if cell.radii.mean() > 0.7 * radius)
            return any(abs(centre - cell.centre) < 0.3 * cell.radii.min() for cell in alike)

        while self.points.size:
            before = len(cells)
            for centre in self.centres() if near is None else [*self.centres(), near]:
                new = None if is_known(centre) else self.edge_about(centre)
                if new and not is_known(new.outline.centre, new.outline.radii.mean()):
                    found.append(new)
                    if new.is_whole:
                        cells.append(new.outline)
            if len(cells) == before or len(cells) < CROWD:
                break
            self.leave_out(_single(cells))
        return found


def _outermost(outlines: list[Outline]) -> list[Outline]:
    """Those whose centre lies in no wider one, the widest first."""
    kept: list[Outline] = []
    for outline in sorted(outlines, key=lambda outline: -outline.radii.mean()):
        if not any(wider.holds(outline.centre) for wider in kept):
            kept.append(outline)
    return kept


def _single(outlines: list[Outline]) -> list[Outline]:
    """Without those that go round several cells, and so share much of a smaller one's edge."""

    def goes_round(wide: Outline, small: Outline) -> bool:
        if not (wide.holds(small.centre) and small.radii.mean() < 0.8 * wide.radii.mean()):
            return False
        return bool(np.mean(wide.beyond(small.points) > -2) > SHARED)

    return [one for one in outlines if not any(goes_round(one, other) for other in outlines)]


def find_cells(image: np.ndarray, frames: np.ndarray, near: complex | None = None) -> list[Outline]:
    """The cells that lie wholly inside an image, from left to right; or the one around a point.

    The few ``frames[frame, y, x]`` from which the image was made show what moves.
    """
    if not np.ptp(image):
        return []
    for scale in SCALES:
        edges = Edges(image, scale, None).closed(near)
        cells = [edge.outline for edge in edges if edge.is_whole]

        # An edge that stands still gives way to any that move within it.
        wide = [edge.outline for edge in edges if edge.outline.radii.mean() > 2 * SMALLEST]
        for enclosure in _outermost(wide)[:ENCLOSURES]:
            if not _stands_still(frames, enclosure):
                continue
            box, corner = enclosure.box(margin=0)
            within = Edges(image[box], scale, enclosure.moved(-corner))
            edges = within.closed(None if near is None else near - corner)
            found = [edge.outline.moved(corner) for edge in edges if edge.is_whole]
            if moving := [cell for cell in found if not _stands_still(frames, cell)]:
                cells = moving + [cell for cell in cells if cell is not enclosure]

        cells = [cell for cell in _outermost(_single(cells)) if near is None or cell.holds(near)]
        if cells:
            least = min(DEBRIS, cells[0].radii.mean() / 3)
            large = [cell for cell in cells if cell.radii.mean() > least]
            return sorted(large, key=lambda cell: cell.centre.real)
    return []


def other_things(image: np.ndarray, cells: list[Outline]) -> list[Outline]:
    """Circles about all else that has a cell's size and contrast, but no whole, clear edge."""
    edges = Edges(image, SCALES[0], None)
    steepness, radius, least = np.hypot(edges.along_x, edges.along_y), DEBRIS, 2 * edges.least
    if cells:
        radius = np.median([cell.radii.mean() for cell in cells])
        least = max(
            least, AS_STEEP * np.median([c.across(steepness, np.zeros(1)).mean() for c in cells])
        )
    steep = steepness > least
    for cell in cells:
        box, corner = cell.box(margin=radius)
        steep[box] &= cell.moved(-corner).beyond(pixels_of(steep[box].shape)) > FRINGE * radius
    labels, _ = ndimage.label(ndimage.maximum_filter(steep, 5))
    found = []
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        (top, bottom), (left, right) = ((side.start, side.stop - 1) for side in box)
        size = max(bottom - top, right - left)
        if radius < size < CLUMP * radius and np.sum(labels[box] == number) > 20 * radius:
            found.append(Outline(complex(left + right, top + bottom) / 2, np.full(RAYS, size / 2)))
    return sorted(_outermost(found), key=lambda thing: thing.centre.real)


def _local(values: np.ndarray) -> np.ndarray:
    """[…, ray] without the modes 0 and 1, which a flickering lamp or a shaking stage changes."""
    modes = np.fft.rfft(values)
    modes[..., :2] = 0
    return np.fft.irfft(modes, values.shape[-1])


def _mean_and_error(products: np.ndarray) -> tuple[float, float]:
    """Those of [frame, ray], whose rays count as independent in pairs."""
    of_rays = products.mean(axis=0)
    return float(of_rays.mean()), float(of_rays.std() * (2 / of_rays.size) ** 0.5)


def _stands_still(images: np.ndarray, outline: Outline) -> bool:
    """Whether some ``images[frame, y, x]`` show that an edge does not move. Noisy ones cannot."""
    across = np.arange(-4.0, 5.0)[:, None]
    radii = np.maximum(outline.radius_at(np.angle(directions(WATCHED_RAYS))) + across, 1)
    turns = np.exp(np.array([-0.5j, 0.5j])[:, None, None] * APART / radii)
    points = outline.centre + radii * directions(WATCHED_RAYS) * turns
    rows = np.clip(np.rint(points.imag), 0, images.shape[1] - 2).astype(int)
    columns = np.clip(np.rint(points.real), 0, images.shape[2] - 2).astype(int)
    blocks = [images[:, rows + i, columns + j] for i, j in np.ndindex(2, 2)]  # which hide a mosaic
    values = np.mean(blocks, axis=0, dtype=float)  # [frame, side, distance, ray]
    mean = values.mean(axis=0)
    slope = np.gradient(mean, axis=1)
    steepness = np.sum(slope**2, axis=1)
    steepness = np.maximum(steepness, steepness.mean()) + 1e-30
    shifts = np.sum((values - mean) * slope, axis=2) / steepness
    one, other = _local(shifts).swapaxes(0, 1)
    shared, error = _mean_and_error(one * other)
    return shared < SIGNIFICANT * error < STILL**2


def changes_only_in_height(
    radii: np.ndarray, contrasts: np.ndarray, seen: np.ndarray, profile: Profile
) -> bool:
    """Whether an edge's contrast flickers, and its shifts change its image hardly more.

    The radii, in pixels, and the fitted contrasts are [frame, ray]. ``seen[ray]`` are the edge's.
    """
    weight, level, slope = profile.table().transpose(2, 0, 1)
    level = level - np.average(level, axis=1, weights=weight, keepdims=True)
    usual = np.median(contrasts, axis=0)
    found = []
    for values, effect in [(radii * usual, slope), (contrasts, level)]:
        changes = _local((values[4:] - values[:-4]) * seen)  # which drift hardly enters
        neighbours = changes[:-1] * (changes[1:] + np.roll(changes[:-1], 3, axis=1))
        found.append(np.sum(weight * effect**2) * np.array(_mean_and_error(neighbours[:, seen])))
    (shift, _), (contrast, error) = found
    return bool(contrast > SIGNIFICANT * error and shift < LEAST_SHIFT * contrast)


def as_image(frame: np.ndarray) -> np.ndarray:
    """A frame as the compiled loops take it. A pixel that holds no number is black."""
    image = np.array(frame, np.float32, order="C")
    if frame.dtype.kind == "f":
        image[~np.isfinite(image)] = 0
    return image


class Sensor(NamedTuple):
    """How to make all of a camera's pixels show the same picture.

    Under a colour mosaic, the four pixels of each 2 × 2 block differ in gain. In interlaced video,
    its two rows differ in time. A pixel that cannot be brought into line is not used.
    """

    used: np.ndarray = ALL_PIXELS  # [row, column] of such a block
    levels: np.ndarray | None = None  # the same, with each pixel's gain and offset in a mosaic
    phrase: str = ""  # what is done to the frames, for the line ``read``

    def image(self, frame: np.ndarray) -> np.ndarray:
        """A frame with one gain throughout, and with its unused pixels interpolated."""
        image = as_image(frame)
        if self.levels is not None:
            for row, column in np.argwhere(self.used):
                gain, offset = self.levels[row, column]
                image[row::2, column::2] = (image[row::2, column::2] - offset) / gain
        if not self.used.all():
            for row, column in np.argwhere(~self.used):
                image[row::2, column::2] = 0
            filled = ndimage.convolve(image, BINOMIAL, mode="mirror") / self.used.mean()
            for row, column in np.argwhere(~self.used):
                image[row::2, column::2] = filled[row::2, column::2]
        return image


def sensor_for(images: np.ndarray, cell: Outline, is_interlaced: bool) -> Sensor:
    """What ``images[frame, y, x]`` around a cell, from an even row and column, show of a camera."""
    # Interlacing brings odd rows nearer in time to the even ones of the next frame, or of the last.
    changes = np.diff(images, axis=0)
    odd, even = changes[:, 1:-1:2], changes[:, :-2:2] + changes[:, 2::2]
    lead = np.sum(odd[:-1] * even[1:] - odd[1:] * even[:-1], axis=(1, 2), dtype=float)
    leads = lead.size > 10 and abs(lead.mean()) > INTERLACED * lead.std() / lead.size**0.5
    if is_interlaced or leads:
        even_rows = np.array([[True, True], [False, False]])
        return Sensor(even_rows, None, "one field of its interlaced frames")

    # Each of the four pixels has a gain and an offset against their mean.
    image, beyond = images.mean(axis=0), cell.beyond(pixels_of(images.shape[1:]))
    near_the_edge = np.abs(beyond) < max(0.15 * cell.radii.mean(), 4)
    mean, levels = ndimage.convolve(image, BINOMIAL, mode="mirror"), np.empty((2, 2, 2))
    for row, column in np.ndindex(2, 2):
        near = near_the_edge[row::2, column::2]
        x, y = mean[row::2, column::2][near], image[row::2, column::2][near]
        kept = np.abs(y - np.median(y)) <= 3 * np.ptp(np.quantile(y, [0.05, 0.95]))
        for _ in range(3):  # without hot pixels
            terms = np.column_stack([x, np.ones_like(x)])
            levels[row, column] = np.linalg.lstsq(terms[kept], y[kept])[0]
            misses = np.abs(y - terms @ levels[row, column])
            kept = misses <= 3 * np.quantile(misses, 0.9)
    ends = np.quantile(mean[near_the_edge], [0.05, 0.95])
    shown = levels.reshape(4, 2) @ [ends, [1, 1]]
    if shown.std(axis=0).max() > UNLIKE * np.ptp(ends):
        used = levels[..., 0] > DIMMEST * levels[..., 0].max()
        return Sensor(used, levels, "its pixels as a colour mosaic")
    return Sensor()
