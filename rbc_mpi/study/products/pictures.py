"""Single configurations: the surface with its net, and networks above and below threshold."""

import numpy as np

from ...model.case import Case
from ...model.clusters import spanning_links
from ...model.lattice import LATTICES
from ...tables import Table, from_columns
from ...watching.frames import scene_of, window_corner
from ..product import Inputs, Product, with_error
from ..settings import Study


def _snapshot_cases(study: Study) -> dict[str, Case]:
    case = study.case(study.box("hexagonal"), links={"p": 0.8, "k_d": 200})
    return {"switching": with_error(case, 0.01)}


def _snapshot(inputs: Inputs) -> Table:
    result = inputs.results["switching"]
    frame, graph = result.snapshot(), result.case.network.graph()
    scene = scene_of(graph, frame, window_corner(graph, frame), 120)
    parts = {"surface": scene.surface.reshape(3, -1), "anchor": scene.anchors.T}
    parts |= {f"{name} link": ends.reshape(-1, 6).T for name, ends in scene.links.items()}
    names, rows = ("x", "y", "h", "x2", "y2", "h2"), []  # all in µm
    for series, columns in parts.items():
        rows += from_columns(series=series, **dict(zip(names, columns, strict=False)))
    return rows


def _network_cases(study: Study) -> dict[tuple[str, float], Case]:
    found = {}
    for name, lattice in LATTICES.items():
        for p in (1.0, round(lattice.threshold + 0.15, 1), round(lattice.threshold - 0.15, 1)):
            found[name, p] = with_error(study.case(study.box(name), "fmc", links={"p": p}), 0.01)
    return found


def _networks(inputs: Inputs) -> Table:
    """The first replica's last network, whatever it is, drawn on the lattice sites."""
    rows = []
    for (lattice, p), result in inputs.results.items():
        graph, intact = result.case.network.graph(), result.snapshot().intact
        series = np.where(intact, "intact", "broken")
        series = np.where(spanning_links(graph, intact), "spanning", series)
        (x, y), (x2, y2) = graph.sites[graph.tail].T, (graph.sites[graph.tail] + graph.bonds).T
        panel = {"lattice": lattice, "p": p, "p_c": result.case.network.kind.threshold}
        rows += from_columns(**panel, series="box", x=0.0, y=0.0, x2=graph.box[0], y2=graph.box[1])
        rows += from_columns(**panel, series=series, x=x, y=y, x2=x2, y2=y2)
    return rows


SNAPSHOT = Product("snapshot", _snapshot, _snapshot_cases, figure="snapshot")
NETWORKS = Product("networks", _networks, _network_cases, figure="networks")
