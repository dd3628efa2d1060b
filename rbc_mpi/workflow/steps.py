"""What the rules' commands do after the simulations, and the process from which local jobs start.

Each step takes the fingerprint of its code, which it leaves in its record, and then its settings
and the files that its rule declares.
"""

import gc
import io
import json
import marshal
import multiprocessing
import os
import select
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..api import load
from ..ensemble.resuming import git_commit
from ..ensemble.storage import DamagedFileError
from ..errors import BlownUpError, InputError, RbcError
from ..files import set_aside, write_whole
from ..fingerprint import sampling_code
from ..fitting.settings import Options
from ..model.case import load_case
from ..paper.products import products_of, wanted
from ..planning.plan import make_plan
from ..plots.style import journal_style, panels, save
from ..settings.values import convert
from ..study.product import job_columns, job_name, warnings_of
from ..tables import stack, to_csv
from ..version import version_of
from .jobs import Record, catalogue, read_study

NO_JOBS = "job\tmethod\tp\tk_d\tfile\n"
# Between them, these use every kernel of the fast schemes.
EXAMPLES = {"fsbd": {"p": 0.5, "k_d": 10}, "fmc": {"p": 0.5}}


@contextmanager
def _recorded(record: Record) -> Iterator[Path]:
    """Make an output inside this. Its record holds the files as they were before it read them."""
    record.path.unlink(missing_ok=True)
    text = record.text()
    yield record.path
    write_whole(record.path, text)


def make_table(code: str, settings: str, table: Path, *inputs: Path) -> None:
    """Write a product's CSV, from runs, other tables and the summaries of fits."""
    study = read_study(Path(settings))
    product = products_of(study)[table.stem]

    loaded, failed, problems = {}, {}, []
    for path in sorted(path for path in inputs if path.suffix == ".h5"):
        try:
            result = loaded[path.stem] = load(path)
        except BlownUpError as error:
            failed[path.stem] = str(error)
            if not product.with_gaps:
                problems.append(str(error))
        except DamagedFileError as error:
            moved = ""
            with suppress(OSError, RbcError):  # another table's job may have been quicker
                moved = f". Moved to {set_aside(path, 'damaged').name}"
            problems.append(f"{error}{moved}. Run the workflow again to remake it")
        except InputError as error:
            problems.append(str(error))
        else:
            if job_name(result.case) != path.stem:
                problems.append(f"{path}: holds another case than its name says; move it away")
            for warning in warnings_of(study, result):
                print(f"warning: {path}: {warning}", file=sys.stderr)
    if problems:
        raise InputError("\n".join(problems))

    jobs = {label: job_name(case) for label, case in product.cases(study).items()}
    results = {label: loaded[job] for label, job in jobs.items() if job not in failed}
    failures = {label: failed[job] for label, job in jobs.items() if job in failed}
    others = [path for path in inputs if path.suffix != ".h5"]
    with _recorded(Record(Path(study.output), table, code, product.files)):
        write_whole(table, to_csv(product.table_from(study, results, failures, others)))


def make_fit(code: str, settings: str, table: Path, summary: Path, *curves: Path) -> None:
    """Fit one of the configuration's measurements, perhaps through the study's own σ(p)."""
    from ..fitting.fit import fit_with  # which loads scipy

    study = read_study(Path(settings))
    (options,) = (fit for fit in study.fits if fit.name == summary.stem)
    if curves:
        options = options.model_copy(update={"curves": str(curves[0])})
    with _recorded(Record(Path(study.output), table, code, products_of(study)[table.stem].files)):
        fit = fit_with(options)
        write_whole(summary, json.dumps(fit.summary(), indent=2))
        write_whole(table, to_csv(stack(fit.table() + fit.diagnostics())))


def track_sample(code: str, settings: str, folder: Path) -> None:
    """Track the cells of one film of the sheet. ``settings`` are those of tracking, as JSON."""
    from ..study.cell_jobs import track_cells

    film = json.loads(settings)["table"]
    with _recorded(Record(folder.parent.parent, folder, code, [film], settings)) as record:
        is_lasting = track_cells(settings, folder)
    if not is_lasting:
        record.unlink()  # so that it is tried again at the next run


def share_blur(code: str, settings: str, blurs: Path, *folders: Path, threads: int) -> None:
    """Fit the blur that some films share. ``settings`` has a line for each, with its fits'."""
    from ..study.cell_jobs import write_blurs

    with _recorded(Record(blurs.parent.parent, blurs, code, settings=settings)) as record:
        is_lasting = write_blurs(
            dict(zip(folders, settings.split("\n"), strict=True)), blurs, threads
        )
    if not is_lasting:
        record.unlink()


def fit_sample(code: str, settings: str, summary: Path, *made: Path, threads: int) -> None:
    """Fit one row of the sheet. ``settings`` are the fit's own, as JSON.

    A film comes with the folder of its contours, and perhaps with the file of its day's blur.
    """
    from ..study.cell_jobs import fit_cells  # which loads scipy

    files = list(map(str, made)) or Options.model_construct(**json.loads(settings)).files
    with _recorded(Record(summary.parent.parent, summary, code, files, settings)) as record:
        is_lasting = fit_cells(settings, summary.with_suffix(""), made, threads)
    if not is_lasting:
        record.unlink()


def make_review(code: str, settings: str, page: Path) -> None:
    """Write the page on which a person checks the cells."""
    from ..study.review import review

    study = read_study(Path(settings))
    with _recorded(Record(Path(study.output), page, code)):
        write_whole(page, review(study))


def make_figure(code: str, settings: str, table: Path, *pictures: Path) -> None:
    """Draw a product's CSV, once for each format."""
    study = read_study(Path(settings))
    with _recorded(Record(Path(study.output), pictures[0], code)), journal_style():
        figure = products_of(study)[table.stem].figure_from(study, table)
        for picture in pictures:
            save(figure, picture)
            figure.set_layout_engine("none")  # the layout is found, which is a third of the work


def list_jobs(code: str, settings: str, listing: Path) -> None:
    """Write jobs.tsv, with a row for each simulation that the study's targets need."""
    study = read_study(Path(settings))
    listed, rows = catalogue(study), []
    jobs = listed.jobs_of["provenance"]
    users = {name: set(listed.jobs_of[name]) for name in wanted(study) if name != "provenance"}
    for job in jobs:
        case = listed.cases[job]
        row = {"job": job, "method": case.method, "p": case.links.p, "k_d": case.links.k_d}
        row |= case.network.model_dump(include={"lattice", "columns", "rows"})
        row["used_by"] = " ".join(name for name, its in users.items() if job in its)
        rows.append(row | job_columns(study, case))
    with _recorded(Record(Path(study.output), listing, code, settings=" ".join(jobs))):
        write_whole(listing, to_csv(stack(rows), "\t") if rows else NO_JOBS)


def stand_by(descriptor: int, main: Callable[[], None]) -> None:
    """Run ``main`` in a new process for each connection, until standard input is closed.

    ``standby.py`` is the other end, and says why.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for Snakemake and for the jobs
    from ..ensemble.replicas import Sampler  # which loads numba
    from ..study import cell_jobs  # noqa: F401 (which loads scipy)

    # Each of these is slow only once. matplotlib loads its fonts and its parser of formulas on use.
    _ = git_commit(), version_of(), convert(1, "nm", "µm"), stack([]), *map(sampling_code, EXAMPLES)
    with journal_style():
        figure, (axes,) = panels(1, 1)
        axes.set(xlabel="$k$", xscale="log")
        figure.set_layout_engine("none")
        for kind in ("png", "pdf"):
            figure.savefig(io.BytesIO(), format=kind)

    cases = (load_case({"method": method, "links": links}) for method, links in EXAMPLES.items())
    unloaded = [Sampler(case, make_plan(case)) for case in cases]
    with socket.socket(fileno=descriptor) as listener:
        while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
            # Jobs do the compiling, so that it goes on side by side and holds no other job up.
            for sampler in [one for one in unloaded if one.is_compiled()]:
                sampler.compile()
                unloaded.remove(sampler)
            gc.freeze()  # or each job's collector would touch, and so copy, all that is loaded
            with listener.accept()[0] as connection:
                job = (listener, connection, main)
                multiprocessing.get_context("fork").Process(target=_be_the_job, args=job).start()


def _die_with(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.recv(1)
    os.kill(os.getpid(), signal.SIGKILL)


def _be_the_job(
    listener: socket.socket, connection: socket.socket, main: Callable[[], None]
) -> None:
    listener.close()
    for number, stream in enumerate(socket.recv_fds(connection, 1, 3)[1]):
        os.dup2(stream, number)
        os.close(stream)
    # The standby's own streams remember what kind of file they were opened on.
    sys.stdin = os.fdopen(0)
    sys.stdout, sys.stderr = os.fdopen(1, "w", buffering=1), os.fdopen(2, "w", buffering=1)
    folder, environment, sys.argv = marshal.load(connection.makefile("rb"))
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    connection.sendall(b"%d\n" % os.getpid())
    threading.Thread(target=_die_with, args=[connection], daemon=True).start()
    try:
        main()
    except SystemExit as end:  # as every command ends, unless it crashes
        status = end.code or 0
    except BaseException as error:
        sys.excepthook(type(error), error, error.__traceback__)
        status = 1
    sys.stdout.flush()
    sys.stderr.flush()
    connection.sendall(f"{status}\n".encode())
