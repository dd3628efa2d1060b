"""A product of the workflow: some cases, the table made of their results, and perhaps a figure."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..model.case import Case
from ..tables import Table
from ..theory.medium import lattice_tension
from .settings import Study

if TYPE_CHECKING:
    from ..result import Result

Cases = Mapping[Any, Case]  # under labels of the product's choosing


@dataclass(frozen=True)
class Inputs:
    """What a table is made from."""

    study: Study
    results: Mapping[Any, "Result"]  # under the labels of the product's cases
    tables: Mapping[str, Table]  # of the products that it needs


def _no_cases(_: Study) -> Mapping[Hashable, Case]:
    return {}


@dataclass(frozen=True)
class Product:
    """``figure`` names a module of :mod:`rbc_mpi.figures` whose ``draw`` takes the table."""

    name: str
    table: Callable[[Inputs], Table]
    cases: Callable[[Study], Cases] = _no_cases
    needs: tuple[str, ...] = ()
    figure: str | None = None


def nominal_tension(case: Case) -> float:
    """The intact net's σ(1) by theory, along the softer axis: the scale of requested errors."""
    network = case.network
    return min(
        lattice_tension(network.lattice, network.spring, network.row_pitch, axis) for axis in (0, 1)
    )


def with_error(case: Case, share: float) -> Case:
    """A case that runs until the error of its tension is this share of σ(1)."""
    return case.changed(sampling={"tension_error": float(f"{share * nominal_tension(case):.3g}")})
