"""The transfer function: the share of each mode's amplitude that is left in a tracked contour.

The optics' Gaussian blur is not in it, since a profile cannot tell that from the thickness of the
edge itself. The fit finds it from the motion.
"""

from dataclasses import replace

import numpy as np

from .following import Follower
from .outline import Outline, pixels_of
from .profile import Profile

DRAWN = 24  # edges from which the tracker's own part is measured
RESOLVED = 0.6  # the optics' share of a wave, down to which a profile shows it


def _of_the_tracker(profile: Profile, rays: int, modes: np.ndarray, radius: float) -> np.ndarray:
    """Edges with the film's own profile and small known ripples are drawn, and tracked."""
    follower = Follower(profile, Outline(0, np.full(rays, radius)))
    rng, half = np.random.default_rng(0), radius + profile.reach + 3
    pixels, shares = pixels_of((2 * int(half) + 1,) * 2), []
    for _ in range(DRAWN):
        centre = complex(*rng.uniform(half - 1, half, 2))
        ripples = 0.1 / rays**0.5 * np.exp(2j * np.pi * rng.uniform(size=modes.size)) * (modes > 1)
        drawn = Outline(centre, radius + np.fft.irfft(ripples, 16 * rays, norm="forward"))
        found = Outline(centre, np.full(rays, radius))
        (image,) = profile.at(drawn.beyond(pixels))
        follower.move_to_edge(image.astype(np.float32), found)
        shares.append((np.fft.rfft(found.radii, norm="forward")[2:-1] / ripples[2:-1]).real)
    powers = (modes[:, None] / rays) ** [2, 4, 6]  # a smooth curve that starts at 1
    return 1 + powers @ np.linalg.lstsq(powers[2:-1], np.mean(shares, axis=0) - 1)[0]


def _of_a_halo(profile: Profile, q: np.ndarray) -> np.ndarray:
    """How far phase contrast departs from a Gaussian blur, at the wavenumbers q in 1/pixels.

    A halo is the image of a step. So the transform H(k) of its slope is that of the optics, which
    is the same in all directions, and a ripple q along the edge is seen through H(√(k² + q²)).
    """
    (distances, brightness), k = profile.wide, np.linspace(0, 2 * np.pi, 200)
    slope = np.gradient(brightness) * (1 - (distances / distances[-1]) ** 8) ** 2
    optics = np.cos(np.outer(k, distances)) @ slope
    # What the tracker multiplies the pixels by: the slope, less what its other two terms can fit.
    weight, level, own_slope = profile.table()[0].T
    others = np.column_stack([np.ones_like(level), level])
    fitted = np.linalg.lstsq(weight[:, None] ** 0.5 * others, weight**0.5 * own_slope)[0]
    probe = np.cos(np.outer(k, profile.distances)) @ (weight * (own_slope - others @ fitted))
    seen = np.interp(np.hypot(q[:, None], k), k, optics, right=0) @ probe
    count = max(np.count_nonzero(np.minimum.accumulate(seen / seen[0]) > RESOLVED), 3)
    shown = np.log(np.maximum(seen[:count] / seen[0], RESOLVED / 2))
    beyond = shown - np.polyfit(q[:count] ** 2, shown, 1)[0] * q[:count] ** 2
    return np.exp(np.interp(q, q[:count], beyond))


def _share_of_the_halo(profile: Profile) -> np.ndarray:
    """[sector]: how much of the profile's slope is a step's, which is even, and not a line's."""
    weight, _, slope = profile.table().transpose(2, 0, 1)
    even = (slope + slope[:, ::-1]) / 2
    return np.sum(weight * even**2, axis=1) / np.sum(weight * slope**2, axis=1)


def transfer_function(follower: Follower) -> np.ndarray:
    """[mode]: the product of the shares that the tracker, a pixel's width and a halo leave."""
    radii, profile = follower.last.radii, follower.profile
    modes, radius = np.arange(radii.size // 2 + 1), radii.mean()
    clearest = replace(profile, around=profile.brightness[None])
    found = _of_the_tracker(clearest, radii.size, modes, radius)
    found *= np.sinc(modes / (2 * np.pi * radius))
    if profile.look == "halo":
        share = _share_of_the_halo(profile).mean() if len(profile.around) > 1 else 1
        found *= 1 + share * (_of_a_halo(clearest, modes / radius) - 1)
    return found
