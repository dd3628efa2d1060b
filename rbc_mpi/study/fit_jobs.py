"""The jobs that fit: one of the configuration's measurements, or one recording of the sheet."""

import json
import multiprocessing
import os
import signal
import textwrap
import threading
import traceback
from pathlib import Path

from ..ensemble.console import STOPPING, Interrupted
from ..errors import RbcError, WhichCellError
from ..files import write_whole
from ..fitting.fit import fit_with
from ..fitting.settings import Options
from ..plots.style import journal_style, panels, save
from ..settings.reader import Document
from ..settings.sections import validate
from ..tables import stack, to_csv

OUT_OF_MEMORY = (
    "its process was killed, most likely for lack of memory. On a cluster, ask for more with "
    "'--set-resources cell:mem_mb_per_cpu=N'; on one machine, use fewer --cores"
)


def write_fit(options: Options, table: Path, summary: Path) -> None:
    """Fit a measurement, and write its figure's table and its summary."""
    fit = fit_with(options)
    write_whole(summary, json.dumps(fit.summary(), indent=2))
    write_whole(table, to_csv(stack(fit.table() + fit.diagnostics())))


def write_failure(stem: Path, reason: str) -> None:
    """Write the plot and the summary of a cell that has no fit."""
    text = textwrap.fill(
        f"Not fitted. {reason}", 100, max_lines=9, placeholder=" … (see cells.csv)"
    )
    with journal_style():
        figure, (axes,) = panels(6, 1.5)
        axes.axis("off")
        axes.text(0, 0.5, text, verticalalignment="center", parse_math=False)
        save(figure, Path(f"{stem}.png"))
    write_whole(Path(f"{stem}.json"), json.dumps({"problem": reason}, indent=2))


def fit_cell(settings: str, stem: Path) -> None:
    """Write STEM.json and STEM.png for a fit's options in JSON, or else why there is no fit."""
    picture = Path(f"{stem}.png")
    try:
        fit = fit_with(validate(Options, Document(json.loads(settings))))
        summary = json.dumps(fit.summary(), indent=2, allow_nan=False)
        fit.plot(picture)
    except Exception as error:  # whatever it is, one cell must not stop the study
        reason = "it is too large for the memory" if isinstance(error, MemoryError) else str(error)
        if not isinstance(error, RbcError | MemoryError):
            traceback.print_exception(error)
            reason = f"rbc-mpi itself failed ({type(error).__name__}: {error}). See this cell's log"
        write_failure(stem, reason.encode(errors="replace").decode())
        if isinstance(error, WhichCellError):
            error.plot(picture)
    else:
        write_whole(Path(f"{stem}.json"), summary)


def fit_cell_apart(settings: str, stem: Path) -> None:
    """:func:`fit_cell` in a process of its own, so that even its death costs only this cell."""

    def end_with_the_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    def fit() -> None:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # so that its status tells of Ctrl-C
        threading.Thread(target=end_with_the_parent, daemon=True).start()
        fit_cell(settings, stem)

    child = multiprocessing.get_context("fork").Process(target=fit, daemon=True)
    child.start()
    child.join()
    if not (status := child.exitcode):
        return
    if -status in (*STOPPING, signal.SIGHUP):  # somebody wants it to stop, which is no result
        raise Interrupted(-status, "The same command fits this cell again")
    if -status == signal.SIGKILL:
        write_failure(stem, f"SIGKILL: {OUT_OF_MEMORY}")
    elif status < 0:
        name = next((one.name for one in signal.Signals if one == -status), "a signal")
        cause = f"{name} ({signal.strsignal(-status)})"
        write_failure(stem, f"its process died of {cause}. Its file may be damaged")
    else:
        write_failure(stem, f"its process ended with the status {status}. See this cell's log")
