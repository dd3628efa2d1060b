"""Percolation in a periodic box."""

from collections import defaultdict

import numpy as np

from .lattice import Graph


def windings(graph: Graph, intact: np.ndarray) -> np.ndarray:
    """[link, axis]: whether the link's cluster winds around the box along x, and along y."""
    laps, neighbours = graph.laps, defaultdict(list)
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
