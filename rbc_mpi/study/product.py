"""A product of the workflow: some cases, the table made of their results, and perhaps a figure.

Below it is what many products share: the names of jobs, and how long a case runs.
"""

import json
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..errors import InputError
from ..model.case import Case, Membrane
from ..model.links import Chain
from ..model.network import Network
from ..planning.cautions import BIAS_WARNING
from ..planning.scales import harmonic_bounds
from ..tables import Row, Table, read_table, stack
from ..theory.exact import pinned_spectrum
from ..theory.net import lattice_tension
from .settings import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..result import Result

ACTIVE = ("drive", "bell_length", "push", "rate_table", "kinetics")  # keys that no theory knows
CLOSED_ERROR = 4  # times a patch's
FEW_ANCHORS = 50  # up to here the exact pinned solution takes milliseconds


@dataclass(frozen=True)
class Inputs:
    """What a table is made from."""

    study: Study
    results: Mapping[Any, "Result"]  # under the labels of the product's cases
    tables: Mapping[str, Table]  # of the products that it needs
    failures: Mapping[Any, str] = field(default_factory=dict)  # why a label has no result
    summaries: Mapping[str, Row] = field(default_factory=dict)  # of fits, by their names


@dataclass(frozen=True)
class Product:
    """A table, and perhaps its figure."""

    name: str  # of its files, and in the key ``figures``
    # Gives the parts that ``tables.stack`` joins. A fit has none, as its own job writes its table.
    table: Callable[[Inputs], Iterable[Row]] | None
    caption: str  # for the report and the manual, with {lattice} for ``study.lattice``
    draw: "Callable[[Table], Figure] | None" = None
    cases: Callable[[Study], Mapping[Any, Case]] = lambda study: {}  # under labels of its choosing
    _: KW_ONLY
    needs: tuple[str, ...] = ()  # the products whose tables it reads
    files: tuple[str, ...] = ()  # the user's files that it reads
    summaries: Callable[[Study], Sequence[str]] = lambda study: ()  # the fits' files that it reads
    # Whatever ``figures`` says; as part of ``figures: all``; or only if it is named there.
    made: Literal["always", "by default", "on request"] = "by default"
    gaussian_theory: bool = False  # it shows a theory that assumes the paper's links
    only_for: str | None = None  # the lattice that it is about, if not ``study.lattice``
    pairs: bool = False  # its errors allow for runs with ``sampling.paired``
    with_gaps: bool = False  # it is made even if some of its runs have blown up

    @classmethod
    def figure(cls, table: Any, cases: Any = cases, **fields: Any) -> Callable[[Any], "Product"]:
        """Make a function that draws a table into a product. Its docstring is the caption."""
        return lambda draw: cls(draw.__name__, table, caption_of(draw), draw, cases, **fields)

    def table_from(self, study: Study, results: Any, failures: Any, files: Iterable[Path]) -> Table:
        """Its table. Among the ``files`` are those of its ``needs`` and its ``summaries``."""
        assert self.table
        tables, summaries = {}, {}
        for path in files:
            if path.suffix == ".csv":
                tables[path.stem] = read_table(path)
            elif path.suffix == ".json":
                try:
                    summaries[path.stem] = json.loads(path.read_text())
                except (OSError, ValueError):
                    advice = "Delete it, and it will be made again"
                    raise InputError(f"{path}: cannot be read. {advice}") from None
        return stack(self.table(Inputs(study, results, tables, failures, summaries)))

    def figure_from(self, study: Study, table: Path) -> "Figure":
        """Its figure, from its table's file."""
        assert self.draw
        figure = self.draw(read_table(table))
        if note := limits_note(study, self):
            figure.suptitle(note, fontsize="small", style="italic")
        return figure


def caption_of(function: Callable[..., Any]) -> str:
    """A function's docstring, as one line."""
    return " ".join((function.__doc__ or "").split())


def limits_note(study: Study, product: Product) -> str:
    """What a figure and its caption must say if they do not apply to the study's own model."""
    notes = []
    if product.only_for not in (None, study.lattice):
        notes.append(f"This is the {product.only_for} net, and does not apply to {study.lattice}.")
    if product.gaussian_theory:
        links, plain = study.links, Chain()
        if (law := links.law) != "gaussian":
            notes.append(f"The theory is for Gaussian links, not for the simulated law ({law}).")
        if changed := [key for key in ACTIVE if getattr(links, key) != getattr(plain, key)]:
            notes.append(f"The theory leaves out links.{', links.'.join(changed)}.")
        if study.membrane.radius:
            notes.append("The theory is for a flat patch.")
    return " ".join(notes)


def job_name(case: Case) -> str:
    """Readable in front. The fingerprint behind covers every setting but when to stop."""
    network, links = case.network, case.links
    size = network.anchors if case.closed else f"{network.columns}x{network.rows}"
    box = f"{network.lattice}-{size}"
    rates = f"kd{links.k_d:.4g}-p{links.p:.4g}".replace("+", "")
    return f"{box}-{case.method}-{rates}-{case.digest()[:10]}"


def run_file(output: str, job: str) -> str:
    return f"{output.rstrip('/')}/runs/{job}.h5"


def table_file(output: str, product: Product) -> str:
    return f"{output.rstrip('/')}/{'figures/' if product.draw else ''}{product.name}.csv"


def job_columns(study: Study, case: Case) -> dict[str, str]:
    """The columns ``job`` and ``file``, which lead from a row to its run."""
    job = job_name(case)
    return {"job": job, "file": run_file(study.output, job)}


def nominal_tension(case: Case) -> float:
    """The intact net's σ(1) by theory, along the softer axis, as k → 0."""
    net = case.network
    return min(lattice_tension(net.lattice, net.spring, net.row_pitch, axis) for axis in (0, 1))


@lru_cache(maxsize=64)
def _of_gaussian_net(network: Network, membrane: Membrane) -> float:
    """What the whole net adds to σ at the box's longest wave, in kT/µm², to about 10%."""
    graph, (mode, *_) = network.graph(), network.longest_modes()
    k, along = 2 * np.pi / np.dot(mode, graph.box), graph.bonds @ mode
    # Each link's energy in the longest wave, which is less than a long wave's k²b² would give.
    tension = network.spring * np.sum(2 - 2 * np.cos(k * along)) / (network.area * k**2)
    if network.anchors <= FEW_ANCHORS:  # the sheet gives way between them, by up to a half
        flat = membrane.model_copy(update={"radius": None})
        case = Case.model_construct(network=network, membrane=flat)
        points = (4 * network.columns, 4 * network.rows)
        power = pinned_spectrum(case, *mode, grid=points)
        tension = (network.area / power - membrane.stiffness(k)) / k**2
    if not network.custom:
        return float(tension)
    if network.diffusion > 0:
        from scipy import sparse  # slow to load, and needed for a user's own nets only

        # Only this share of Σ b² is left once the anchors have settled in the plane. It is 1 for a
        # lattice, and 0 for a net that does not reach around the box.
        anchors = sparse.eye_array(len(graph.sites), format="csr")
        incidence = anchors[graph.head] - anchors[graph.tail]
        moved = sparse.linalg.lsqr(incidence, -along, iter_lim=10 * len(graph.sites))[0]
        tension *= np.sum((along + incidence @ moved) ** 2) / (np.sum(along**2) or 1)
    return float(max(tension, 0.5 * network.anchors / network.area))  # the anchors' entropy


def rounded(value: float, digits: int = 3) -> float:
    """A setting that was worked out, to so few digits that it is the same on every machine."""
    return float(f"{value:.{digits}g}")


def with_error(case: Case, share: float) -> Case:
    """A case that runs until the error of its tension is this share of σ(1).

    The lattice's nominal σ(1) serves, unless the box's own is expected to be well below it.
    """
    nominal = nominal_tension(case)
    if case.closed:  # whose lowest degree takes far longer to measure than a patch's longest wave
        return case.changed(sampling={"tension_error": rounded(CLOSED_ERROR * share * nominal)})
    expected = _of_gaussian_net(harmonic_bounds(case)[0].network, case.membrane)
    scale = 0.9 * expected if case.network.custom or expected < 0.85 * nominal else nominal
    return case.changed(sampling={"tension_error": rounded(share * scale)})


def with_steps(study: Study, case: Case, steps: float) -> Case:
    """A case that samples a fixed length: ``steps`` a replica, if ``relative_error`` is 0.002."""
    scaled = max(1, round(steps * (0.002 / study.relative_error) ** 2))
    return case.changed(sampling={"min_steps": scaled, "tension_error": 1e9})


def with_replicas(case: Case, replicas: int) -> Case:
    """A case with so many replicas, unless it has a number of realizations."""
    return case if case.sampling.realizations else case.changed(sampling={"replicas": replicas})


def warn(text: str) -> None:
    """Tell the user of a doubt about a table."""
    print(f"warning: {text}", file=sys.stderr)


def warnings_of(study: Study, result: "Result") -> list[str]:
    """A run's warnings, but none of a bias that a figure chose its own grid or step to show."""
    ours, its = study.sampling, result.case.sampling
    on_purpose = its.grid not in (None, ours.grid) or its.time_step not in (None, ours.time_step)
    return [text for text in result.warnings if not (on_purpose and text.startswith(BIAS_WARNING))]
