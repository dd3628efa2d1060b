"""Which part of a tracked film a fit can use: the same arcs of the edge, in most of its frames.

What hides an arc for long, such as dust or a neighbour, costs that arc in every frame. What passes
by costs a few frames. So do a recorder's copies, unless they only fill in between frames.
"""

import numpy as np
from scipy import ndimage

TOLERATED = 0.003  # the share of the radii that are used and yet interpolated
OFTEN = (1.0, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01)  # of the frames; an arc hidden in more is given up
SIGNIFICANT = 3.0  # standard errors
SHORTEST = 0.04  # of a turn; a clear arc shorter than this is not worth having


def usable_part(hidden: np.ndarray, tracked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angles to use and the frames to give up, so that as much as possible is left.

    Args:
        hidden: [frame, angle], which radii are interpolated.
        tracked: [frame], which frames have a contour.
    """
    rays, frames = hidden.shape[1], np.flatnonzero(tracked)
    often = hidden.sum(axis=0, where=tracked[:, None]) / max(frames.size, 1)
    choices = []
    for limit in OFTEN:
        seen = ndimage.grey_opening(often <= limit, int(SHORTEST * rays) | 1, mode="wrap")
        shares = hidden.sum(axis=1, where=seen)[frames] / max(seen.sum(), 1)
        order = np.argsort(shares, kind="stable")
        kept = np.count_nonzero(
            np.cumsum(shares[order]) <= TOLERATED * np.arange(1, order.size + 1)
        )
        # A fit needs frames that are neighbours, so giving up frames costs twice.
        choices.append((seen.sum() * kept**2, seen, frames[order[kept:]]))
    _, seen, given_up = max(choices, key=lambda choice: choice[0])
    return seen, np.isin(np.arange(tracked.size), given_up)


def are_fillers(radii: np.ndarray, copies: np.ndarray) -> bool:
    """Whether copies only fill in, because the cell changes no more across them than in one frame.

    Otherwise each stands for a frame that was lost.

    Args:
        radii: [frame, angle].
        copies: [frame], which only repeat the one before.
    """
    new = np.flatnonzero(~copies & np.isfinite(radii[:, 0]))[:5000]
    one, two = (np.mean((radii[new[lag:]] - radii[new[:-lag]]) ** 2, axis=1) for lag in (1, 2))
    across, plain = one[copies[new[1:] - 1]], one[np.diff(new) == 1]
    if not across.size or not two.size:
        return False
    if plain.size < 0.1 * across.size:  # no recorder loses every second frame, and keeps the rest
        return True
    error = one.std() * across.size**-0.5
    return bool(
        across.mean() < min(two.mean() - SIGNIFICANT * error, (plain.mean() + two.mean()) / 2)
    )
