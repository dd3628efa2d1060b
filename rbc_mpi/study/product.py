"""A product of the workflow: some cases, the table made of their results, and perhaps a figure."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..model.case import Case
from ..model.traps import OPENING
from ..tables import Table, read_csv
from .expected import intact_tension, nominal_tension
from .settings import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..result import Result


@dataclass(frozen=True)
class Inputs:
    """What a table is made from."""

    study: Study
    results: Mapping[Any, "Result"]  # under the labels of the product's cases
    tables: Mapping[str, Table]  # of the products that it needs
    failures: Mapping[Any, str] = field(default_factory=dict)  # why a label has no result


@dataclass(frozen=True)
class Product:
    """A table, and perhaps its figure.

    Args:
        name: Of its files, and in the key ``figures``.
        table: Makes the rows from the results.
        caption: For the report and the manual.
        draw: Makes the figure from the rows. It must be a function at the top of its module.
        cases: Gives the simulations that it needs, under labels of its own choosing.
        needs: The products whose tables it reads.
        files: The user's files that it reads.
        always: Whether it is made whatever ``figures`` says.
        on_request: Whether ``figures: all`` leaves it out, as it belongs to another study.
        per_sample: Whether it reads the fit of every recording in the sheet of samples.
        gaussian_theory: Whether it shows a theory that assumes the paper's links.
        only_for: The one lattice that it is about, if it cannot show ``study.lattice``.
        pairs: Whether its errors allow for runs with ``sampling.paired``.
        with_gaps: Whether it is made even if some of its runs have blown up.
    """

    name: str
    table: Callable[[Inputs], Table]
    caption: str
    draw: "Callable[[Table], Figure] | None" = None
    cases: Callable[[Study], Mapping[Any, Case]] = lambda study: {}
    _: KW_ONLY
    needs: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    always: bool = False
    on_request: bool = False
    per_sample: bool = False
    gaussian_theory: bool = False
    only_for: str | None = None
    pairs: bool = False
    with_gaps: bool = False

    def summaries(self, study: Study) -> list[str]:
        """The files of the fits that it reads."""
        from ..cells.sheet import sheet_of

        names = sheet_of(study) if self.per_sample else []
        return [f"{study.output.rstrip('/')}/cells/{name}.json" for name in names]

    def table_from(self, study: Study, results: Any, failures: Any, files: Any) -> Any:
        tables = {Path(f).stem: read_csv(Path(f)) for f in files if str(f).endswith(".csv")}
        return self.table(Inputs(study, results, tables, failures))

    def figure_from(self, study: Study, table: Path) -> "Figure":
        assert self.draw
        figure = self.draw(read_csv(table))
        if note := limits_note(study, self):
            figure.suptitle(note, fontsize="small", style="italic")
        return figure


def limits_note(study: Study, product: Product) -> str:
    """What a figure and its caption must say if they do not apply to the study's own model."""
    notes = []
    if product.only_for not in (None, study.lattice):
        notes.append(f"This is the {product.only_for} net, and does not apply to {study.lattice}.")
    if product.gaussian_theory and (law := study.links.law) != "gaussian":
        notes.append(f"The theory is for Gaussian links, not for the simulated law ({law}).")
    plain = {"drive": 1, "bell_length": 0, "push": 0, "rate_table": None, "kinetics": "constant"}
    changed = [key for key, value in plain.items() if getattr(study.links, key) != value]
    if product.gaussian_theory and changed:
        notes.append(f"The theory leaves out links.{', links.'.join(changed)}.")
    if product.gaussian_theory and study.membrane.radius:
        notes.append("The theory is for a flat patch.")
    return " ".join(notes)


def job_name(case: Case) -> str:
    """Readable in front. The fingerprint behind covers every setting but when to stop."""
    network, links = case.network, case.links
    box = f"{network.lattice}-{network.columns}x{network.rows}"
    rates = f"kd{links.k_d:.4g}-p{links.p:.4g}".replace("+", "")
    return f"{box}-{case.method}-{rates}-{case.digest()[:10]}"


def run_file(output: str, job: str) -> str:
    return f"{output.rstrip('/')}/runs/{job}.h5"


def job_columns(study: Study, case: Case) -> dict[str, str]:
    """The columns ``job`` and ``file``, which lead from a row to its run."""
    return {"job": (job := job_name(case)), "file": run_file(study.output, job)}


def table_file(output: str, product: Product) -> str:
    return f"{output.rstrip('/')}/{'figures/' if product.draw else ''}{product.name}.csv"


def with_error(case: Case, share: float) -> Case:
    """A case that runs until the error of its tension is this share of σ(1).

    The lattice's nominal σ(1) serves, unless the box's own is expected to be well below it.
    """
    nominal, expected = nominal_tension(case), intact_tension(case)
    scale = 0.9 * expected if case.network.custom or expected < 0.85 * nominal else nominal
    return case.changed(sampling={"tension_error": float(f"{share * scale:.3g}")})


def with_steps(study: Study, case: Case, steps: float) -> Case:
    """A case that samples a fixed length: ``steps`` a replica, if ``relative_error`` is 0.002."""
    scaled = max(1, round(steps * (0.002 / study.relative_error) ** 2))
    return case.changed(sampling={"min_steps": scaled, "tension_error": 1e9})


def ratio(top: float, top_error: float, bottom: float, bottom_error: float) -> tuple[float, float]:
    """The ratio of two independent estimates, and its error. Both are NaN over zero."""
    if bottom == 0:
        return math.nan, math.nan
    return top / bottom, math.hypot(top_error, top / bottom * bottom_error) / abs(bottom)


def tension_columns(result: Any) -> dict[str, float]:
    """σ in kT/µm², its standard error, and the bound on its bias."""
    return {name: getattr(result, name) for name in ("tension", "tension_error", "tension_bias")}


def over_intact(result: Any, intact: Any) -> dict[str, float]:
    """The columns ``relative``, ``relative_error`` and ``relative_bias`` for σ(p)/σ(1).

    Each of the two is a result, or anything else that has the :func:`tension_columns`.
    """
    whole = intact.tension or math.nan  # nothing is known of a ratio over zero
    value, error = ratio(result.tension, result.tension_error, whole, intact.tension_error)
    bias = (result.tension_bias + abs(value) * intact.tension_bias) / abs(whole)
    if result is intact:
        error = bias = 0.0
    return {"relative": value, "relative_error": error, "relative_bias": bias}


def warnings_of(study: Study, result: "Result") -> list[str]:
    """A run's warnings, but none of a bias that a figure chose its own grid or step to show."""
    ours, its = study.sampling, result.case.sampling
    on_purpose = its.grid not in (None, ours.grid) or its.time_step not in (None, ours.time_step)
    return [text for text in result.warnings if not (on_purpose and text.startswith(OPENING))]
