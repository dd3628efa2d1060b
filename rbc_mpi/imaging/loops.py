"""The tracker's compiled loops. A point is x + iy in pixels, and a pixel's centre is whole.

A contour is a centre with radii at equal angles, which turn from x towards y.
"""

import math

import numpy as np

from ..kernels.compile import entry, kernel

TABLE_STEPS = 64  # entries of the profile's table for each pixel
ROUNDS = 3  # of Newton's method, after which a contour has forgotten where it started
SUMS = 10  # that a weighted fit of three numbers needs, with its residual


@kernel
def _brightness(image: np.ndarray, point: complex) -> float:
    """By linear interpolation. Outside the image it is that of the border."""
    x = min(max(point.real, 0.0), image.shape[1] - 1.001)
    y = min(max(point.imag, 0.0), image.shape[0] - 1.001)
    column, row = int(x), int(y)
    x, y = x - column, y - row
    upper = (1 - x) * image[row, column] + x * image[row, column + 1]
    return (1 - y) * upper + y * ((1 - x) * image[row + 1, column] + x * image[row + 1, column + 1])


@entry
def sample(image: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    """The image at a list of points, by linear interpolation. scipy takes ten times as long."""
    for i in range(points.size):
        out[i] = _brightness(image, points[i])


@entry
def correlate_rays(
    image: np.ndarray, outline: np.ndarray, steps: np.ndarray, probes: np.ndarray, out: np.ndarray
) -> None:
    """How much the image resembles the edge, at several shifts along each ray.

    ``outline[ray]`` has the points of the middle shift, and ``steps[ray]`` lead to the next sample.
    ``probes[sector, step]`` is the edge's profile in each equal sector, with mean 0 and length 1.
    The start of each row of ``out[ray, sample]`` receives the correlation at each shift.
    """
    for ray in range(outline.size):
        row, probe = out[ray], probes[ray * len(probes) // outline.size]
        for i in range(row.size):
            row[i] = _brightness(image, outline[ray] + (i - row.size // 2) * steps[ray])
        for shift in range(row.size - probe.size + 1):
            total = squares = product = 0.0
            for i in range(probe.size):
                value = row[shift + i]
                total, squares = total + value, squares + value * value
                product += value * probe[i]
            row[shift] = product / math.sqrt(max(squares - total * total / probe.size, 1e-30))


@entry
def best_path(scores: np.ndarray, toll: float, totals: np.ndarray, path: np.ndarray) -> float:
    """The way around ``scores[ray, shift]`` with the highest sum, by dynamic programming.

    From one ray to the next it may move by one shift, which costs ``toll``. It goes round further
    than once, by as many rows as ``totals`` has more than ``scores``, so that its ends meet.
    It fills ``path[ray]`` with the shifts, and returns its mean score.
    """
    (rays, shifts), rows = scores.shape, len(totals)
    for row in range(rows):
        for shift in range(shifts):
            before = 0.0
            if row:
                left, right = max(shift - 1, 0), min(shift + 1, shifts - 1)
                aside = max(totals[row - 1, left], totals[row - 1, right])
                before = max(totals[row - 1, shift], aside - toll)
            totals[row, shift] = before + scores[row % rays, shift]
    here, margin, mean = 0, (rows - rays) // 2, 0.0
    for row in range(rows - 1, margin - 1, -1):
        last = here
        low, high = (0, shifts) if row == rows - 1 else (max(last - 1, 0), min(last + 2, shifts))
        for shift in range(low, high):
            best = totals[row, here] - toll * (here != last)
            if totals[row, shift] - toll * (shift != last) > best:
                here = shift
        if row < margin + rays:
            path[row % rays] = here
            mean += scores[row % rays, here] / rays
    return mean


@kernel
def _radius_at(radii: np.ndarray, place: float) -> float:
    node = int(place)
    return radii[node] + (place - node) * (radii[node + 1 - radii.size] - radii[node])


@kernel
def _mend(image: np.ndarray, row: int, column: int, spike: float) -> None:
    """Replace a pixel that stands out from its neighbours in every direction, as no image does."""
    if not (0 < row < image.shape[0] - 1 and 0 < column < image.shape[1] - 1):
        return
    value, nearest = image[row, column], math.inf
    for down, right in ((0, 1), (1, 0), (1, 1), (1, -1)):
        between = (image[row - down, column - right] + image[row + down, column + right]) / 2
        if abs(value - between) <= spike:
            return
        if abs(value - between) < abs(value - nearest):
            nearest = between
    image[row, column] = nearest


@entry
def gather(
    image: np.ndarray,
    used: np.ndarray,
    spike: float,
    centre: complex,
    radii: np.ndarray,
    reach: float,
    pixels: np.ndarray,
) -> int:
    """List the pixels within ``reach`` of a contour, and return their number.

    A row of ``pixels`` receives the angle in nodes, the distance from the centre, and the value.
    ``used`` says which pixels of each 2 × 2 block count. One that stands out by more than ``spike``
    is mended in the image.
    """
    inner, outer, count = math.inf, 0.0, 0
    for radius in radii:
        inner, outer = min(inner, max(radius - reach, 0.0)), max(outer, radius + reach)
    x, y, per_radian = centre.real, centre.imag, radii.size / (2 * math.pi)
    for row in range(max(0, int(y - outer)), min(image.shape[0], int(y + outer) + 1)):
        for column in range(max(0, int(x - outer)), min(image.shape[1], int(x + outer) + 1)):
            square = (column - x) ** 2 + (row - y) ** 2
            if inner**2 < square < outer**2 and used[row % 2, column % 2] and count < len(pixels):
                _mend(image, row, column, spike)
                place = (math.atan2(y - row, x - column) + math.pi) * per_radian * (1 - 1e-12)
                pixels[count, 0], pixels[count, 1] = place, math.sqrt(square)
                pixels[count, 2] = image[row, column]
                if abs(pixels[count, 1] - _radius_at(radii, place)) < reach:
                    count += 1
    return count


@kernel
def _profile_at(
    table: np.ndarray, radii: np.ndarray, place: float, distance: float
) -> tuple[float, float, float]:
    """The table's entry for a pixel at this angle in nodes, and this distance from the centre."""
    rows, sector = table.shape[1], int(place * (len(table) / radii.size))
    row = min(max(int((distance - _radius_at(radii, place)) * TABLE_STEPS + rows / 2), 0), rows - 1)
    return table[sector, row, 0], table[sector, row, 1], table[sector, row, 2]


@kernel
def _add_misfits(
    pixels: np.ndarray, radii: np.ndarray, table: np.ndarray, fits: np.ndarray
) -> None:
    """Each node's covariance of the residuals of adjacent pixels. Noise adds nothing to that."""
    for node in range(radii.size):
        fits[node, 3] = fits[node, 5] = 0.0
    last = 0.0
    for pixel in range(len(pixels)):
        place, node = pixels[pixel, 0], int(pixels[pixel, 0] + 0.5) % radii.size
        weight, p, _ = _profile_at(table, radii, place, pixels[pixel, 1])
        residual = pixels[pixel, 2] - fits[node, 4] - fits[node, 2] * p
        fits[node, 3] += weight * residual * last
        fits[node, 5] += weight
        last = residual
    for node in range(radii.size):
        fits[node, 3] /= fits[node, 5] + 1e-30


@kernel
def _add_up(pixels: np.ndarray, radii: np.ndarray, table: np.ndarray, sums: np.ndarray) -> None:
    """Each node's weighted sums. A pixel counts for its two nodes, by how near it is to each."""
    for node in range(radii.size):
        for i in range(SUMS):
            sums[node, i] = 0.0
    for pixel in range(len(pixels)):
        place, v, node = pixels[pixel, 0], pixels[pixel, 2], int(pixels[pixel, 0])
        weight, p, s = _profile_at(table, radii, place, pixels[pixel, 1])
        if not weight:
            continue
        terms, beyond = (1.0, p, s, v, p * p, p * s, s * s, v * p, v * s, v * v), place - node
        following, far = node + 1 if node + 1 < radii.size else 0, weight * beyond
        for i, term in enumerate(terms):
            sums[node, i] += (weight - far) * term
            sums[following, i] += far * term


@entry
def fit_edge(pixels: np.ndarray, radii: np.ndarray, table: np.ndarray, sums: np.ndarray) -> None:
    """Move each radius to where the edge's profile best fits the pixels around it.

    Near each node, value = background + contrast × profile(distance beyond the edge), by least
    squares. The image is never interpolated, so nothing pulls the edge towards whole pixels. A
    radius becomes the edge's mean between its two neighbours, with triangular weights.

    Args:
        pixels: From :func:`gather`.
        radii: [node], which must start within about the edge's width of it.
        table: [sector, distance, 3]: a pixel's weight, which is zero at both ends, the profile
            and its slope.
        sums: Room for the sums, [node, SUMS]. The first four columns receive each radius's
            standard error in pixels, and the rms residual, contrast and squared misfit of its fit.
    """
    reach = table.shape[1] / (2 * TABLE_STEPS)
    for _ in range(ROUNDS):
        _add_up(pixels, radii, table, sums)
        first, before = radii[0], radii[-1]
        for node in range(radii.size):
            own, weight = sums[node], sums[node, 0]
            p, s, v = own[1] / weight, own[2] / weight, own[3] / weight  # profile, slope, value
            pp, ps, ss = own[4] - p * own[1], own[5] - p * own[2], own[6] - s * own[2]
            vp, vs, vv = own[7] - v * own[1], own[8] - v * own[2], own[9] - v * own[3]
            determinant = pp * ss - ps * ps
            contrast = (ss * vp - ps * vs) / determinant
            of_slope = (pp * vs - ps * vp) / determinant
            variance = max(vv - contrast * vp - of_slope * vs, 0.0) / weight
            own[0], own[1], own[2], own[4], shift = math.inf, math.inf, 0.0, v, 0.0
            if contrast > 0 and determinant > 0:
                own[0] = math.sqrt(variance * pp / determinant) / contrast
                own[1], own[2] = math.sqrt(variance), contrast
                own[4] = v - contrast * p - of_slope * s  # the background
                shift = min(max(-of_slope / contrast, -reach / 4), reach / 4)
            after = radii[node + 1] if node + 1 < radii.size else first
            before, radii[node] = radii[node], (before + 4 * radii[node] + after) / 6 + shift
    _add_misfits(pixels, radii, table, sums)
