"""A product of the workflow: some cases, the table made of their results, and perhaps a figure."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ..errors import InputError
from ..model.case import Case
from ..planning.cautions import BIAS_WARNING
from ..tables import Row, Table, read_table, stack
from .settings import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..result import Result

Estimate = tuple[float, float]  # a value and its standard error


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
    """A table, and perhaps its figure.

    Args:
        name: Of its files, and in the key ``figures``.
        table: Gives the table part by part, as :func:`~rbc_mpi.tables.stack` takes it. A fit's
            figure has none, since the job that fits writes its table.
        caption: For the report and the manual. ``{lattice}`` stands for ``study.lattice``.
        draw: Makes the figure from the table.
        cases: Gives the simulations that it needs, under labels of its own choosing.
        needs: The products whose tables it reads.
        files: The user's files that it reads.
        summaries: Gives the files of the fits that it reads.
        made: "always", whatever ``figures`` says; "by default", as part of ``figures: all``; or
            "on request", if it belongs to another study.
        gaussian_theory: Whether it shows a theory that assumes the paper's links.
        only_for: The one lattice that it is about, if it cannot show ``study.lattice``.
        pairs: Whether its errors allow for runs with ``sampling.paired``.
        with_gaps: Whether it is made even if some of its runs have blown up.
    """

    name: str
    table: Callable[[Inputs], Iterable[Row]] | None
    caption: str
    draw: "Callable[[Table], Figure] | None" = None
    cases: Callable[[Study], Mapping[Any, Case]] = lambda study: {}
    _: KW_ONLY
    needs: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    summaries: Callable[[Study], Sequence[str]] = lambda study: ()
    made: Literal["always", "by default", "on request"] = "by default"
    gaussian_theory: bool = False
    only_for: str | None = None
    pairs: bool = False
    with_gaps: bool = False

    @property
    def always(self) -> bool:  # OLD
        return self.made == "always"

    def table_from(
        self,
        study: Study,
        results: Mapping[Any, "Result"],
        failures: Mapping[Any, str],
        files: Iterable[str | Path],
    ) -> Table:
        """Its table. ``files`` are those of its ``needs`` and its ``summaries``."""
        assert self.table
        paths = list(map(Path, files))
        tables = {path.stem: read_table(path) for path in paths if path.suffix == ".csv"}
        summaries = {path.stem: _read_summary(path) for path in paths if path.suffix == ".json"}
        return stack(self.table(Inputs(study, results, tables, failures, summaries)))

    def figure_from(self, study: Study, table: Path) -> "Figure":
        """Its figure, from its table's file."""
        assert self.draw
        figure = self.draw(read_table(table))
        if note := limits_note(study, self):
            figure.suptitle(note, fontsize="small", style="italic")
        return figure


def _read_summary(path: Path) -> Row:
    try:
        return json.loads(path.read_text())
    except (OSError, ValueError):
        raise InputError(f"{path}: cannot be read. Delete it, and it will be made again") from None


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


def table_file(output: str, product: Product) -> str:
    return f"{output.rstrip('/')}/{'figures/' if product.draw else ''}{product.name}.csv"


def job_columns(study: Study, case: Case) -> dict[str, str]:
    """The columns ``job`` and ``file``, which lead from a row to its run."""
    job = job_name(case)
    return {"job": job, "file": run_file(study.output, job)}


def estimate(row: Row, name: str) -> Estimate:
    """A value and its error, from a table's row or a run's summary."""
    return row[name], row[f"{name}_error"]


def with_errors(row: Row, *names: str) -> dict[str, Any]:
    """These columns of a row or a summary, each followed by that of its error."""
    return {key: row[key] for name in names for key in (name, f"{name}_error")}


def ratio(top: Estimate, bottom: Estimate) -> Estimate:
    """The ratio of two independent estimates, and its error. Both are NaN over zero."""
    if bottom[0] == 0:
        return math.nan, math.nan
    value = top[0] / bottom[0]
    return value, math.hypot(top[1], value * bottom[1]) / abs(bottom[0])


def tension_columns(result: "Result") -> dict[str, float]:
    """σ in kT/µm², its standard error, and the bound on its bias."""
    return {name: getattr(result, name) for name in ("tension", "tension_error", "tension_bias")}


def over_intact(run: Row, intact: Row) -> dict[str, float]:
    """σ(p)/σ(1), its error and its bias, from two rows that have the :func:`tension_columns`."""
    value, error = ratio(estimate(run, "tension"), estimate(intact, "tension"))
    whole = abs(intact["tension"]) or math.nan  # nothing is known of a ratio over zero
    bias = (run["tension_bias"] + abs(value) * intact["tension_bias"]) / whole
    if run is intact:
        error = bias = 0.0
    return {"relative": value, "relative_error": error, "relative_bias": bias}


def warn(text: str) -> None:
    """Tell the user of a doubt about a table."""
    print(f"warning: {text}", file=sys.stderr)


def warnings_of(study: Study, result: "Result") -> list[str]:
    """A run's warnings, but none of a bias that a figure chose its own grid or step to show."""
    ours, its = study.sampling, result.case.sampling
    on_purpose = its.grid not in (None, ours.grid) or its.time_step not in (None, ours.time_step)
    return [text for text in result.warnings if not (on_purpose and text.startswith(BIAS_WARNING))]
