"""5- and 7-fold defects in the hexagonal net."""

import numpy as np

from ..settings.sections import SettingError
from .lattice import Graph


def with_defects(graph: Graph, flips: int, seed: int) -> Graph:
    """Flip links of a hexagonal ``lattice_graph`` at random.

    A link is the short diagonal of two triangles. Turning it into the long one leaves its ends
    with five links and gives the other two corners seven. No two flips share an anchor, the net
    stays a triangulation, and the anchors keep their sites.
    """
    count, bonds, to = len(graph.sites), graph.bonds, graph.head
    leaving = np.empty((3, count), int)  # [direction, anchor] → link
    leaving[np.arange(3 * count) // count, graph.tail] = np.arange(3 * count)
    tail, head, shift = graph.tail.copy(), graph.head.copy(), graph.shift.copy()
    used: set[int] = set()
    for choice in np.random.default_rng(seed).permutation(3 * count):
        direction, i = divmod(choice, count)
        a, b, c = leaving[:, i]  # along (1, 0), (½, 1) and (-½, 1)
        link, start, end, span = [  # the link to flip, and the other diagonal
            (leaving[0, to[c]], i, to[leaving[2, to[b]]], bonds[b] + bonds[c]),
            (b, to[a], to[c], bonds[c] - bonds[a]),
            (leaving[2, to[a]], i, to[leaving[0, to[b]]], bonds[a] + bonds[b]),
        ][direction]
        corners = {graph.tail[link], graph.head[link], start, end}
        if len(corners) == 4 and not corners & used:
            used |= corners
            laps = np.round((graph.sites[start] + span - graph.sites[end]) / graph.box)
            tail[link], head[link], shift[link] = start, end, laps * graph.box
            if len(used) == 4 * flips:
                return Graph(graph.box, graph.sites, tail, head, shift)
    raise SettingError("defects", f"only {len(used) / count:.2f} fit with this defect_seed")
