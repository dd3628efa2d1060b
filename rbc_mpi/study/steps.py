"""The workflow's steps after the simulations: results to tables, and tables to figures."""

import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import BlownUpError, InputError, RbcError
from ..files import set_aside, write_whole
from ..settings.reader import Document, read_document
from ..settings.sections import validate
from ..tables import read_csv, to_csv
from .jobs import catalogue
from .product import Inputs, job_columns, job_name, limits_note, run_file, table_file, warnings_of
from .products import products_of, wanted
from .settings import Study
from .sources import Sources

if TYPE_CHECKING:
    from ..result import Result

NO_JOBS = "job\tmethod\tp\tk_d\tfile\n"


def _load_all(
    study: Study, jobs: set[str], with_gaps: bool
) -> tuple[dict[str, "Result"], dict[str, str]]:
    """The jobs' results, and the messages of those that blew up.

    A damaged result is set aside, so that the workflow makes it again.
    """
    from ..api import load
    from ..ensemble.storage import DamagedFileError

    loaded, failed, problems = {}, {}, []
    for job in sorted(jobs):
        path = Path(run_file(study.output, job))
        try:
            loaded[job] = load(path)
        except BlownUpError as error:
            failed[job] = str(error)
            if not with_gaps:
                problems.append(str(error))
            continue
        except InputError as error:
            problems.append(str(error))
            if isinstance(error, DamagedFileError):
                with suppress(OSError, RbcError):  # another table's job may have been quicker
                    problems[-1] += f". Moved to {set_aside(path, 'damaged').name}"
                problems[-1] += ". Run the workflow again to remake it"
            continue
        if job_name(loaded[job].case) != job:
            problems.append(f"{path}: holds another case than its name says; move it away")
        for warning in warnings_of(study, loaded[job]):
            print(f"warning: {path}: {warning}", file=sys.stderr)
    if problems:
        raise InputError("\n".join(problems))
    return loaded, failed


def read_study(settings: Path) -> Study:
    """The study in a study.json. Its output is that file's folder, under any module's prefix."""
    try:  # which is far quicker than reading it as YAML
        document = Document(json.loads(settings.read_bytes()), str(settings))
    except (OSError, ValueError):
        document = read_document(settings)  # for its message
    study = validate(Study, document)
    return study.model_copy(update={"output": str(settings.parent)})


def make_table(settings: Path, name: str) -> None:
    """Write one product's CSV."""
    study = read_study(settings)
    products = products_of(study)
    product = products[name]
    jobs = {label: job_name(case) for label, case in product.cases(study).items()}
    loaded, failed = _load_all(study, set(jobs.values()), product.with_gaps)
    results = {label: loaded[job] for label, job in jobs.items() if job in loaded}
    failures = {label: failed[job] for label, job in jobs.items() if job in failed}
    files = {need: table_file(study.output, products[need]) for need in product.needs}
    tables = {need: read_csv(Path(file)) for need, file in files.items()}
    output = Path(table_file(study.output, product))
    sources = Sources(study.output, output, product.files)
    content = sources.begin()
    write_whole(output, to_csv(product.table(Inputs(study, results, tables, failures))))
    sources.record(content)


def list_jobs(settings: Path) -> None:
    """Write jobs.tsv, with a row for each simulation that the study's targets need."""
    study, rows = read_study(settings), []
    listed = catalogue(study)
    users = {name: set(listed.jobs_of[name]) for name in wanted(study)[:-1]}
    for job in sorted(listed.jobs_of["provenance"]):
        case = listed.cases[job]
        row = {"job": job, "method": case.method, "p": case.links.p, "k_d": case.links.k_d}
        row |= case.network.model_dump(include={"lattice", "columns", "rows"})
        row["used_by"] = " ".join(name for name, jobs in users.items() if job in jobs)
        rows.append(row | job_columns(study, case))
    write_whole(settings.with_name("jobs.tsv"), to_csv(rows, "\t") if rows else NO_JOBS)


def make_figure(settings: Path, name: str) -> None:
    """Draw one product's CSV as PNG and PDF."""
    from ..plots.style import journal_style, save

    study = read_study(settings)
    product = products_of(study)[name]
    assert product.draw  # the workflow asks only for figures
    source = Path(table_file(study.output, product))
    with journal_style():
        figure = product.draw(read_csv(source))
        if note := limits_note(study, product):
            figure.suptitle(note, fontsize="small", style="italic")
        for suffix in (".png", ".pdf"):
            save(figure, source.with_suffix(suffix))
            figure.set_layout_engine("none")  # the layout is found, which is a third of the work
