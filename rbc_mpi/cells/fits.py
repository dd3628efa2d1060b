"""The workflow's step that fits one recording of the sheet of samples."""

import json
import textwrap
import traceback
from pathlib import Path

from ..config.reader import Document
from ..config.schema import validate
from ..display.style import journal_style, panels, save
from ..errors import RbcError, WhichCellError
from ..files import write_whole
from ..fitting.fit import Fit
from ..fitting.options import Options


def _draw_the_reason(path: Path, reason: str) -> None:
    with journal_style():
        figure, (axes,) = panels(6, 1.5)
        axes.axis("off")
        text = textwrap.fill(reason, 100, max_lines=9, placeholder=" … (see cells.csv)")
        axes.text(0, 0.5, text, verticalalignment="center", parse_math=False)
        save(figure, path)


def _reason(error: Exception) -> str:
    if isinstance(error, RbcError):
        return str(error)
    if isinstance(error, MemoryError):
        return "it is too large for the memory"
    traceback.print_exception(error)
    return f"rbc-mpi itself failed ({type(error).__name__}: {error}). This cell's log says where"


def fit_cell(settings: str, stem: Path) -> None:
    """Write a fit's summary and plot, or else why there are none, so that the rest can go on.

    Args:
        settings: The fit's options, as JSON.
        stem: The outputs' path, to which ``.json`` and ``.png`` are added.
    """
    picture = Path(f"{stem}.png")
    try:
        fit = Fit(validate(Options, Document(json.loads(settings))))
        summary = json.dumps(fit.summary(), indent=2, allow_nan=False)
        fit.plot(picture)
    except Exception as error:  # whatever it is, one cell must not stop the study
        reason = _reason(error).encode(errors="replace").decode()
        summary = json.dumps({"problem": reason}, indent=2)
        if isinstance(error, WhichCellError):
            error.plot(picture)
        else:
            _draw_the_reason(picture, f"Not fitted. {reason}")
    write_whole(Path(f"{stem}.json"), summary)
