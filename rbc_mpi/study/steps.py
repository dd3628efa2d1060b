"""The workflow's steps after the simulations: results to tables, and tables to figures."""

import io
import sys
from importlib import import_module
from pathlib import Path

from ..config.reader import read_document
from ..config.schema import validate
from ..errors import InputError
from ..files import write_whole
from ..tables import read_csv, to_csv
from .product import Inputs, job_name
from .products import products_of
from .settings import Study
from .wiring import run_file, table_file


def make_table(settings: Path, name: str) -> None:
    """Write one product's CSV."""
    from ..api import load

    study = validate(Study, read_document(settings))
    products = products_of(study)
    product, loaded, problems = products[name], {}, []
    jobs = {label: job_name(case) for label, case in product.cases(study).items()}
    for job in sorted(set(jobs.values())):
        path = run_file(study.output, job)
        try:
            loaded[job] = load(path)
            if job_name(loaded[job].case) != job:
                raise InputError(f"{path}: holds another case than its name says")
        except InputError as error:
            problems.append(f"{error}. Delete it and run the workflow again")
            continue
        for warning in loaded[job].warnings:
            print(f"warning: {path}: {warning}", file=sys.stderr)
    if problems:
        raise InputError("\n".join(problems))
    results = {label: loaded[job] for label, job in jobs.items()}
    files = {need: table_file(study.output, products[need]) for need in product.needs}
    tables = {need: read_csv(Path(file)) for need, file in files.items()}
    table = product.table(Inputs(study, results, tables))
    write_whole(Path(table_file(study.output, product)), to_csv(table))


def make_figure(settings: Path, name: str) -> None:
    """Draw one product's CSV as PNG and PDF."""
    from ..figures.style import journal_style

    study = validate(Study, read_document(settings))
    product = products_of(study)[name]
    source = Path(table_file(study.output, product))
    with journal_style():
        figure = import_module(f"rbc_mpi.figures.{product.figure}").draw(read_csv(source))
        for kind, undated in [("png", {}), ("pdf", {"CreationDate": None})]:
            image = io.BytesIO()
            figure.savefig(image, format=kind, metadata=undated)
            write_whole(source.with_suffix(f".{kind}"), image.getbuffer())
