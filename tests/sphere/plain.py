"""The closed cell's model in plain numpy, with scipy's harmonics, and settings of small cells."""

import numpy as np
from scipy.special import sph_harm_y

from rbc_mpi.settings.reader import merge

RADIUS = 0.37
PINNED = {"network": {"diffusion": 0}}
HARMONIC = {"network": {"spring": 3000}, "links": {"law": "harmonic", "rest_length": 0.1}}


def cell(*parts, **changes):
    """162 anchors, with the degrees up to 8."""
    settings = {"membrane": {"radius": RADIUS}, "network": {"lattice": "geodesic", "frequency": 4}}
    for part in ({"sampling": {"degree": 8}}, *parts, changes):
        settings = merge(settings, part)
    return settings


def harmonics(degrees, orders, directions):
    """[point, mode]: real, orthonormal harmonics. Those of −m and m go as cos mφ ∓ sin mφ."""
    x, y, z = directions.T[:3, :, None]
    theta, phi = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    along_meridian = (-1.0) ** orders * sph_harm_y(degrees, np.abs(orders), theta, 0).real
    return along_meridian * (np.cos(orders * phi) + np.sin(orders * phi))


def bare_stiffness(degrees, kappa=4.8, tension=0.0, radius=RADIUS):
    laplacian = degrees * (degrees + 1)
    return (laplacian - 2) * (kappa * laplacian / radius**2 + tension)


def pinned_tensions(graph, spring, highest=8):
    """Of each degree, for intact Gaussian links on pinned anchors, to second order in a."""
    degrees, orders = np.transpose(
        [(n, m) for n in range(2, highest + 1) for m in range(-n, n + 1)]
    )
    n = graph.sites / RADIUS
    values, chords = harmonics(degrees, orders, n), np.sum(graph.bonds**2, axis=1) / RADIUS**2
    tail, head = values[graph.tail], values[graph.head]
    # A link's square length is (r_i − r_j)² + r_i r_j |n_i − n_j|².
    product = (chords * tail.T) @ head
    hessian = spring * ((head - tail).T @ (head - tail) + (product + product.T) / 2)
    hessian += np.diag(bare_stiffness(degrees) - spring * chords.sum() / (2 * np.pi))
    covariance = np.linalg.inv(hessian)
    dent = covariance @ (spring * RADIUS / 2 * chords @ (tail + head))
    power = np.bincount(degrees, np.diag(covariance) + dent**2)[2:] / np.bincount(degrees)[2:]
    each = np.arange(2, highest + 1)
    return (1 / power - bare_stiffness(each)) / (each * (each + 1) - 2)
