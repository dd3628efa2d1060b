"""The surface in three dimensions, with its anchors and links."""

import numpy as np

from ..model.case import Case
from ..plots import style
from ..plots.frames import Scene, scene_of, window_corner
from ..study.product import Inputs, Product, with_error
from ..study.settings import Study
from ..tables import Table, column, from_columns, select

CAPTION = (
    "The membrane with its anchors and links in an FSBD run at p = 0.8 and k_d = 200 /s. Heights "
    "are exaggerated. Links are drawn straight, and those that cross the periodic edge are left "
    "out."
)


def _cases(study: Study) -> dict[str, Case]:
    case = study.case(study.box(study.lattice), links={"p": 0.8, "k_d": 200})
    return {"switching": with_error(case, 0.01)}


def _table(inputs: Inputs) -> Table:
    result = inputs.results["switching"]
    frame, graph = result.snapshot(), result.case.network.graph()
    scene = scene_of(graph, frame, window_corner(graph, frame), 120)
    parts = {"surface": scene.surface.reshape(3, -1), "anchor": scene.anchors.T}
    parts |= {f"{name} link": ends.reshape(-1, 6).T for name, ends in scene.links.items()}
    names, rows = ("x", "y", "h", "x2", "y2", "h2"), []  # all in µm
    for series, columns in parts.items():
        rows += from_columns(series=series, **dict(zip(names, columns, strict=False)))
    return rows


def draw(table: Table) -> "style.Figure":
    from ..plots.surface import draw_scene

    def places(series: str, *names: str) -> np.ndarray:
        return np.stack([column(select(table, series=series), name) for name in names], axis=-1)

    sheet = places("surface", "x", "y", "h")
    surface = sheet.reshape(-1, np.unique(sheet[:, 0]).size, 3).transpose(2, 0, 1)
    links = {
        name: places(f"{name} link", "x", "y", "h", "x2", "y2", "h2").reshape(-1, 2, 3)
        for name in ("intact", "broken")
    }
    scene = Scene(surface, places("anchor", "x", "y", "h"), links)
    return draw_scene(scene, np.abs(surface[2]).max())


def products(study: Study) -> list[Product]:
    return [Product("snapshot", _table, CAPTION, draw, _cases)]
