"""The settings of the net: what it is made of, and how it is laid out."""

import hashlib
import json
import math
import warnings
from copy import deepcopy
from functools import cached_property, lru_cache
from os import PathLike, fspath
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..errors import InputError, RunWarning
from ..settings.reader import Document, decode, read_bytes
from ..settings.sections import Section, SettingError, how_to_clear, named_file, validate
from ..settings.values import Unit, Whole
from .patch import (
    CLOSED,
    LATTICE_NAMES,
    LATTICES,
    Graph,
    Grid,
    Lattice,
    lattice_graph,
    with_defects,
)
from .sphere import LOWEST_DEGREE, Harmonics, geodesic

MAX_FILE_BYTES = 50_000_000
MAX_FLIPPED = 1_000_000  # anchors in a net with defects, which are placed one by one

Count = Annotated[int, Field(ge=2, le=1_000_000), Whole]
Place = Annotated[float, Field(ge=-1e4, le=1e4, allow_inf_nan=False)]
Side = Annotated[float, Field(ge=1e-3, le=1e4)]


class Custom(Section):
    """Any periodic graph, as its file holds it."""

    format_version: Annotated[Literal[1], Whole] = 1
    """The version of the network file's format."""
    box: tuple[Side, Side]
    """The sides of the periodic box in µm, as ``[Lx, Ly]``."""
    anchors: Annotated[tuple[tuple[Place, Place], ...], Field(min_length=2)]
    """The place of each anchor in µm, as a list of ``[x, y]``."""
    links: Annotated[tuple[tuple[int, int, int, int], ...], Field(min_length=1)]
    """The links, as a list of ``[i, j, a, b]``. Each runs from anchor i to the image of anchor j
    that lies a boxes along x and b boxes along y. Anchors are numbered from 0."""

    @model_validator(mode="after")
    def _links_join_anchors(self) -> Self:
        for index, (tail, head, *laps) in enumerate(self.links):
            if not (0 <= tail < len(self.anchors) and 0 <= head < len(self.anchors)):
                cause = f"the anchors are numbered from 0 to {len(self.anchors) - 1}"
                raise SettingError(f"links.{index}", cause)
            if tail == head or max(map(abs, laps)) > 100:
                raise SettingError(f"links.{index}", "must join two anchors, within 100 boxes")
        if not self.bond > 1e-6:
            raise SettingError("anchors", "are all in one place")
        return self

    @cached_property
    def bond(self) -> float:
        """The links' mean length in µm."""
        return float(np.linalg.norm(self.graph.bonds, axis=1).mean())

    @cached_property
    def graph(self) -> Graph:
        sites, links = np.array(self.anchors), np.array(self.links)
        return Graph(self.box, sites, links[:, 0], links[:, 1], links[:, 2:] * self.box)

    def nominal(self) -> dict[str, Any]:
        """The lattice that it most resembles, which serves to size a run."""
        name = "hexagonal" if len(self.links) >= 2.5 * len(self.anchors) else "square"
        step = math.sqrt(self.box[0] * self.box[1] / len(self.anchors))
        columns, rows = max(2, round(self.box[0] / step)), 2 * max(1, round(self.box[1] / step / 2))
        pitch = LATTICES[name].row_pitch
        return {"lattice": name, "columns": columns, "rows": rows, "row_pitch": pitch}

    def at_odds_with(self, layout: dict[str, Any]) -> list[str]:
        """The keys of a lattice that a user has set beside this net. A dump has nominal ones."""
        return [k for k, value in self.nominal().items() if str(layout.get(k, value)) != str(value)]


def network_text(graph: Graph) -> str:
    """A network file."""
    links = np.column_stack([graph.tail, graph.head, graph.laps])
    lists = (
        f' "{name}": [\n  ' + ",\n  ".join(map(json.dumps, rows.tolist())) + "\n ]"
        for name, rows in [("anchors", graph.sites), ("links", links)]
    )
    heading = f'{{\n "format_version": 1,\n "box": {json.dumps(graph.box)},\n'
    return heading + ",\n".join(lists) + "\n}\n"


def _read_network(name: str) -> dict[str, Any]:
    path = named_file(name)
    try:
        data = json.loads(decode(read_bytes(path, MAX_FILE_BYTES), path))
        if not isinstance(data, dict):
            raise InputError(f"{path}: expected an object with box, anchors and links")
        return {"file": str(path), "custom": validate(Custom, Document(data, str(path)))}
    except json.JSONDecodeError as error:
        raise SettingError("file", f"{path}, line {error.lineno}: not JSON: {error.msg}") from None
    except (InputError, RecursionError) as error:
        raise SettingError("file", str(error).splitlines()[0]) from None


class Material(Section):
    """What the net is made of."""

    spacing: Annotated[float, Field(ge=1e-3, le=1e3), Unit("µm")] = 0.112
    """The distance A between neighbouring anchors of the lattice."""
    spring: Annotated[float, Field(ge=0, le=1e9), Unit("kT/µm²")] = 750.0
    """The spring constant μ of an intact link."""
    diffusion: Annotated[float, Field(ge=0, le=1e6), Unit("µm²/s")] = 0.53
    """The diffusion constant D with which an anchor slides in the bilayer. At 0 the anchors are
    pinned on their lattice sites, in FMC too."""
    defects: Annotated[float, Field(ge=0, le=0.5), Unit()] = 0.0
    """The share of the anchors that have five or seven links in place of six. It needs the
    hexagonal lattice. See ``rbc-mpi manual models``."""
    defect_seed: Annotated[int, Field(ge=0, lt=2**63), Whole] = 1
    """The seed of the random numbers that place the defects."""


class Layout(Section):
    """A lattice in a box, or a graph from a file. ``custom`` keeps what the file held."""

    lattice: Annotated[str, LATTICE_NAMES] = "hexagonal"
    """The pattern of the net. An anchor has six links in the hexagonal lattice, which is also
    called ``hex`` or ``triangular``, and four in the square one. ``geodesic`` is no patch, but
    wraps a whole cell of the radius ``membrane.radius``. See ``rbc-mpi manual sphere``."""
    frequency: Annotated[int | None, Field(ge=1, le=10_000), Whole] = None
    """A geodesic net is an icosahedron whose edges are divided into this many links, so it has 10
    f² + 2 anchors. If this is not set, it follows from ``spacing``. If it is, ``spacing`` has no
    effect."""
    columns: Count = 8
    """The number of anchors along x. The box's width is Lx = columns × spacing."""
    rows: Count = 12
    """The number of rows of anchors along y. The box's length is Ly = rows × row_pitch × spacing. A
    hexagonal lattice needs an even number. For a square lattice the default is 8."""
    row_pitch: Annotated[float, Field(ge=0.01, le=100), Unit()] = math.sqrt(3) / 2
    """The distance between two rows, as a multiple of ``spacing``. The default is √3/2, or 1 for a
    square lattice. The paper's hexagonal box has 0.875."""
    file: str | None = None
    """A JSON file that holds any periodic graph, to use in place of a lattice. ``rbc-mpi network``
    writes one to start from. See ``rbc-mpi manual models``."""
    custom: Custom | None = None
    """The content of such a network file, given in place."""

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data

        # A network file becomes ``custom``.
        if isinstance(data.get("file"), PathLike):
            data = data | {"file": fspath(data["file"])}
        if isinstance(data.get("file"), str) and data.get("custom") is None:
            data = data | _read_network(data["file"])
            if unused := data["custom"].at_odds_with(data):
                cause = f"cannot be set for a network from a file. {how_to_clear(unused[0])}"
                raise SettingError(unused[0], cause)

        # Such a net gets the keys of the lattice that it resembles.
        custom = data.get("custom")
        if isinstance(custom, dict):
            try:
                custom = validate(Custom, Document(custom))
            except InputError as error:
                key, _, cause = str(error).splitlines()[0].partition(": ")
                raise SettingError(f"custom.{key}", cause) from None
        if isinstance(custom, Custom):
            if unused := custom.at_odds_with(data):
                cause = "the net is given by its anchors and links, and is no lattice"
                text = f"{', '.join(unused)}: not used, since {cause}"
                warnings.warn(text, RunWarning, stacklevel=1)
            return data | {"custom": custom} | custom.nominal()

        # A lattice brings its own defaults.
        name = str(data.get("lattice", "")).strip().lower()
        if name in LATTICES:
            return {"rows": LATTICES[name].rows, "row_pitch": LATTICES[name].row_pitch, **data}
        return data

    @model_validator(mode="after")
    def _rows_wrap(self) -> Self:
        if not self.kind.wraps(self.rows):
            period = next((n for n in range(2, 1000) if self.kind.wraps(n)), self.kind.rows)
            must = "even" if period == 2 else f"a multiple of {period}"
            cause = f"must be {must} for a {self.lattice} lattice to wrap around, not {self.rows}"
            raise SettingError("rows", cause)
        return self

    @property
    def closed(self) -> bool:
        """Whether the net wraps a sphere."""
        return self.lattice == CLOSED

    @property
    def kind(self) -> Lattice:
        if self.lattice not in LATTICES:  # which only a stored case can be
            cause = f"this copy of rbc-mpi does not know the links of '{self.lattice}'"
            raise SettingError("network.lattice", f"{cause}. Use the copy that made the run")
        return LATTICES[self.lattice]

    @property
    def name(self) -> str:
        """What tables call a net that is no lattice: its file, or a fingerprint of its graph."""
        if not self.custom:
            return ""
        text = self.custom.model_dump_json().encode()
        return self.file or f"custom-{hashlib.sha256(text).hexdigest()[:6]}"


class Network(Material, Layout):
    """The anchors and the springs between them."""

    stretch: Annotated[float, Field(ge=0.1, le=10), Unit()] = 1.0
    """The box and the net are longer by this factor along x, and shorter by it along y, which
    shears them at a constant area."""
    _radius: float = 0.0  # of a closed net, in µm, which its case sets

    @model_validator(mode="after")
    def _keys_fit_the_surface(self) -> Self:
        if self.frequency and not self.closed:
            cause = f"belongs to the lattice {CLOSED}. {how_to_clear('frequency')}"
            raise SettingError("frequency", cause)
        for key in ("columns", "rows", "row_pitch", "stretch") if self.closed else ():
            if getattr(self, key) != type(self).model_fields[key].default:
                cause = "is for a patch. A geodesic net has its size from membrane.radius"
                raise SettingError(key, f"{cause}. {how_to_clear(key)}")
        return self

    def around(self, radius: float) -> Self:
        """This closed net on a sphere of a radius in µm."""
        wrapped = self.model_copy()
        wrapped._radius = radius
        return wrapped

    @property
    def divisions(self) -> int:
        """A closed net's frequency, whether it is set or not."""
        anchors = self.area / (self.row_pitch * self.spacing**2)
        return self.frequency or max(1, round(math.sqrt(max(anchors - 2, 0) / 10)))

    @property
    def anchors(self) -> int:
        if self.closed:
            return 10 * self.divisions**2 + 2
        return len(self.custom.anchors) if self.custom else self.columns * self.rows

    @model_validator(mode="after")
    def _defects_fit(self) -> Self:
        if self.defects and (self.custom or self.lattice != "hexagonal"):
            cause = f"5- and 7-fold defects need the hexagonal lattice. {how_to_clear('defects')}"
            raise SettingError("defects", cause)
        if 0 < self.defects * self.anchors <= 2:
            cause = f"they come in fours: the least share in this box is {4 / self.anchors:.2g}"
            raise SettingError("defects", cause)
        if self.defects and min(self.columns, self.rows) < 4:
            raise SettingError("defects", "need at least 4 columns and 4 rows")
        if self.defects and self.anchors <= MAX_FLIPPED:  # a larger box must first fit the memory
            self.graph()  # which refuses more defects than there is room for
        return self

    @property
    def box(self) -> tuple[float, float]:
        """The size of the periodic box. For a closed cell it is a square of the same area.

        Returns:
            Its sides (Lx, Ly), in µm.

        Example:
            >>> import rbc_mpi
            >>> case = rbc_mpi.load_case({"network": {"lattice": "square", "spacing": 0.125}})
            >>> case.network.box
            (1.0, 1.0)
        """
        width, length = self._unstretched_box
        return width * self.stretch, length * (1 / self.stretch)

    @property
    def _unstretched_box(self) -> tuple[float, float]:
        if self.custom:
            return self.custom.box
        if self.closed:
            return math.sqrt(4 * math.pi) * self._radius, math.sqrt(4 * math.pi) * self._radius
        return self.columns * self.spacing, self.rows * self.row_pitch * self.spacing

    @property
    def longer(self) -> float:
        """The largest factor by which ``stretch`` lengthens a link."""
        return max(self.stretch, 1 / self.stretch)

    @property
    def area(self) -> float:
        return self.box[0] * self.box[1]

    @property
    def bond(self) -> float:
        """A link's typical length in µm, without the stretch."""
        if self.closed:
            return math.sqrt(self.area / (self.row_pitch * self.anchors))
        return self.custom.bond if self.custom else self.spacing

    def graph(self) -> Graph:
        """The net's anchors and links, as arrays.

        The graph is built once, and each caller gets its own copy.

        Returns:
            A graph whose ``sites[anchor]`` is an anchor's (x, y) in µm. ``tail[link]`` and
            ``head[link]`` are the numbers of the two anchors that a link joins. ``shift[link]`` is
            the vector in µm that is added to the head's place if the link crosses the box's edge.
            So a link spans ``sites[head] + shift - sites[tail]``. On a closed cell, a site is (x,
            y, z) from the centre.

        Example:
            >>> import rbc_mpi
            >>> graph = rbc_mpi.load_case({"network": {"columns": 4, "rows": 4}}).network.graph()
            >>> graph.sites.shape, graph.tail.shape
            ((16, 2), (48,))
        """
        if self.closed:
            return deepcopy(geodesic(self.divisions, self._radius))
        if self.custom:
            graph = self.custom.graph
        else:
            size, flips = (self.columns, self.rows), round(self.defects * self.anchors / 4)
            graph = _built(self.kind, size, self._unstretched_box, flips, self.defect_seed)
        return deepcopy(graph.scaled(self.stretch, 1 / self.stretch))

    def waves(self, nx: int, ny: int) -> Grid:
        """So many of the waves of the surface that this net lies on."""
        return (Harmonics if self.closed else Grid)(self.box, nx, ny)

    def longest_modes(self) -> list[tuple[int, int]]:
        """The (m, n) at which ``tension`` is read: y wins a tie, and a square lattice uses both."""
        if self.closed:
            return [(LOWEST_DEGREE, 0)]
        width, length = self.box
        regular = self.lattice == "square" and self.row_pitch == 1 and not self.custom
        if regular and self.columns == self.rows and self.stretch == 1:
            return [(0, 1), (1, 0)]
        return [(1, 0)] if width > length * (1 + 1e-9) else [(0, 1)]


@lru_cache(maxsize=16)
def _built(
    lattice: Lattice, size: tuple[int, int], box: tuple[float, float], flips: int, seed: int
) -> Graph:
    graph = lattice_graph(lattice, *size, box)
    return with_defects(graph, flips, seed) if flips else graph
