"""Percolation in a periodic box."""

from collections import defaultdict

import numpy as np

from .case import Case
from .lattice import Graph


def windings(graph: Graph, intact: np.ndarray) -> np.ndarray:
    """[link, axis]: whether the link's cluster winds around the box along x, and along y."""
    laps = np.round(graph.shift / graph.box).astype(int)
    neighbours = defaultdict(list)
    for link in np.flatnonzero(intact):
        neighbours[graph.tail[link]].append((link, graph.head[link], laps[link]))
        neighbours[graph.head[link]].append((link, graph.tail[link], -laps[link]))
    image: dict[int, np.ndarray] = {}  # the copy of the box in which each anchor was first met
    found = np.zeros((intact.size, 2), bool)
    for first in list(neighbours):
        if first in image:
            continue
        image[first], waiting, links, winds = np.zeros(2, int), [first], [], np.zeros(2, bool)
        while waiting:
            anchor = waiting.pop()
            for link, other, lap in neighbours[anchor]:
                links.append(link)
                if other not in image:
                    image[other] = image[anchor] + lap
                    waiting.append(other)
                winds |= image[other] != image[anchor] + lap
        found[links] = winds
    return found


def spanning_links(graph: Graph, intact: np.ndarray) -> np.ndarray:
    """Which links belong to a cluster that winds around the box, and so can bear tension."""
    return np.logical_or(*windings(graph, intact).T)


def slack_net(case: Case) -> list[str]:
    """A warning if the user's own net cannot hold a tension even when whole, or else nothing."""
    if not case.network.custom or not case.mobile:  # pinned anchors hold any net open
        return []
    graph = case.network.graph()
    held = windings(graph, np.ones(graph.tail.size, bool)).max(axis=0)
    if held.all():
        return []
    slack = " or ".join(axis for axis, holds in zip("xy", held, strict=True) if not holds)
    cause = "no chain of links runs all the way around the periodic box"
    if not graph.shift[:, ~held].any():
        cause = "no link crosses the periodic edge"
    return [
        f"{case.network.file or 'network.custom'}: {cause} along {slack}, so this net cannot hold "
        "a tension that way and its anchors draw together. Join it across the edge with links "
        "[i, j, a, b] whose a or b is not 0, or pin it with network.diffusion: 0"
    ]
