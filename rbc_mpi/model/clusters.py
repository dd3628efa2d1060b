"""Percolation in a periodic box."""

from collections import defaultdict

import numpy as np

from .lattice import Graph


def spanning_links(graph: Graph, intact: np.ndarray) -> np.ndarray:
    """Which links belong to a cluster that winds around the box, and so can bear tension."""
    laps = np.round(graph.shift / graph.box).astype(int)
    neighbours = defaultdict(list)
    for link in np.flatnonzero(intact):
        neighbours[graph.tail[link]].append((link, graph.head[link], laps[link]))
        neighbours[graph.head[link]].append((link, graph.tail[link], -laps[link]))
    image: dict[int, np.ndarray] = {}  # the copy of the box in which each anchor was first met
    spanning = np.zeros(intact.size, bool)
    for first in list(neighbours):
        if first in image:
            continue
        image[first], waiting, links, winds = np.zeros(2, int), [first], [], False
        while waiting:
            anchor = waiting.pop()
            for link, other, lap in neighbours[anchor]:
                links.append(link)
                if other not in image:
                    image[other] = image[anchor] + lap
                    waiting.append(other)
                winds |= not np.array_equal(image[other], image[anchor] + lap)
        spanning[links] = winds
    return spanning
