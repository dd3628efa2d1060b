"""What the rules' commands do after the simulations: runs to tables, and tables to figures.

Each step takes the fingerprint of its code, which it leaves in its record, and then its settings
and the files that its rule declares.
"""

import json
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ..api import load
from ..ensemble.storage import DamagedFileError
from ..errors import BlownUpError, InputError, RbcError
from ..files import set_aside, write_whole
from ..fitting.settings import Options
from ..paper.products import products_of, wanted
from ..plots.style import journal_style, save
from ..result import Result
from ..study.fit_jobs import write_fit
from ..study.product import job_columns, job_name, warnings_of
from ..study.settings import Study
from ..tables import stack, to_csv
from .jobs import catalogue, read_study
from .records import Record

NO_JOBS = "job\tmethod\tp\tk_d\tfile\n"


def _load_all(
    study: Study, runs: Mapping[str, Path], with_gaps: bool
) -> tuple[dict[str, Result], dict[str, str]]:
    """By job, the results, and the messages of the runs that blew up.

    A damaged result is set aside, so that the workflow makes it again.
    """
    loaded, failed, problems = {}, {}, []
    for job, path in sorted(runs.items()):
        try:
            loaded[job] = load(path)
        except BlownUpError as error:
            failed[job] = str(error)
            if not with_gaps:
                problems.append(str(error))
        except DamagedFileError as error:
            moved = ""
            with suppress(OSError, RbcError):  # another table's job may have been quicker
                moved = f". Moved to {set_aside(path, 'damaged').name}"
            problems.append(f"{error}{moved}. Run the workflow again to remake it")
        except InputError as error:
            problems.append(str(error))
        else:
            if job_name(loaded[job].case) != job:
                problems.append(f"{path}: holds another case than its name says; move it away")
            for warning in warnings_of(study, loaded[job]):
                print(f"warning: {path}: {warning}", file=sys.stderr)
    if problems:
        raise InputError("\n".join(problems))
    return loaded, failed


def make_table(code: str, settings: str, table: Path, *inputs: Path) -> None:
    """Write a product's CSV, from runs, other tables and the summaries of fits."""
    study = read_study(Path(settings))
    product = products_of(study)[table.stem]
    record = Record(Path(study.output), table, code, product.files)
    begun = record.begin()
    runs = {path.stem: path for path in inputs if path.suffix == ".h5"}
    loaded, failed = _load_all(study, runs, product.with_gaps)
    results, failures = {}, {}
    for label, case in product.cases(study).items():
        job = job_name(case)
        if job in failed:
            failures[label] = failed[job]
        else:
            results[label] = loaded[job]
    others = [path for path in inputs if path.suffix != ".h5"]
    write_whole(table, to_csv(product.table_from(study, results, failures, others)))
    record.finish(begun)


def make_fit(
    code: str, settings: str, table: Path, summary: Path, curves: Path | None = None
) -> None:
    """Fit one of the configuration's measurements, perhaps through the study's own σ(p)."""
    study = read_study(Path(settings))
    (options,) = (fit for fit in study.fits if fit.name == summary.stem)
    if curves:
        options = options.model_copy(update={"curves": str(curves)})
    record = Record(Path(study.output), table, code, products_of(study)[table.stem].files)
    begun = record.begin()
    write_fit(options, table, summary)
    record.finish(begun)


def fit_sample(code: str, settings: str, summary: Path) -> None:
    """Fit one recording of the sheet. ``settings`` are the fit's own, as JSON.

    A fit that fails gets no record, and so it is tried again at the next run.
    """
    from ..study.fit_jobs import fit_cell_apart

    files = Options.model_construct(**json.loads(settings)).files
    record = Record(summary.parent.parent, summary, code, files, settings)
    begun = record.begin()
    fit_cell_apart(settings, summary.with_suffix(""))
    if "problem" not in json.loads(summary.read_bytes()):
        record.finish(begun)


def make_figure(code: str, settings: str, table: Path, *pictures: Path) -> None:
    """Draw a product's CSV, once for each format."""
    study = read_study(Path(settings))
    record = Record(Path(study.output), pictures[0], code)
    begun = record.begin()
    with journal_style():
        figure = products_of(study)[table.stem].figure_from(study, table)
        for picture in pictures:
            save(figure, picture)
            figure.set_layout_engine("none")  # the layout is found, which is a third of the work
    record.finish(begun)


def list_jobs(code: str, settings: str, listing: Path) -> None:
    """Write jobs.tsv, with a row for each simulation that the study's targets need."""
    study = read_study(Path(settings))
    listed, rows = catalogue(study), []
    record = Record(Path(study.output), listing, code, settings=" ".join(listed.wanted_jobs))
    begun = record.begin()
    users = {name: set(listed.jobs_of[name]) for name in wanted(study) if name != "provenance"}
    for job in listed.wanted_jobs:
        case = listed.cases[job]
        row = {"job": job, "method": case.method, "p": case.links.p, "k_d": case.links.k_d}
        row |= case.network.model_dump(include={"lattice", "columns", "rows"})
        row["used_by"] = " ".join(name for name, jobs in users.items() if job in jobs)
        rows.append(row | job_columns(study, case))
    write_whole(listing, to_csv(stack(rows), "\t") if rows else NO_JOBS)
    record.finish(begun)
