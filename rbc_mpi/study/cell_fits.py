"""The workflow's step that fits one recording of the sheet of samples."""

import json
import textwrap
from pathlib import Path

from ..config.reader import Document
from ..config.schema import validate
from ..errors import RbcError
from ..files import write_whole
from ..fitting.fit import Fit
from ..fitting.options import Options
from ..style import journal_style, panels, save


def _draw_the_reason(path: Path, reason: str) -> None:
    with journal_style():
        figure, (axes,) = panels(6, 1.5)
        axes.axis("off")
        text = textwrap.fill(f"Not fitted. {reason}", 100)
        axes.text(0, 0.5, text, verticalalignment="center", parse_math=False)
        save(figure, path)


def fit_cell(settings: str, stem: Path) -> None:
    """Write a fit's summary and plot, or else why there are none, so that the rest can go on.

    Args:
        settings: The fit's options, as JSON.
        stem: The outputs' path, to which ``.json`` and ``.png`` are added.
    """
    picture = Path(f"{stem}.png")
    try:
        fit = Fit(validate(Options, Document(json.loads(settings))))
    except (RbcError, MemoryError) as error:
        summary = {"problem": str(error) or "it is too large for the memory"}
        _draw_the_reason(picture, summary["problem"])
    else:
        summary = fit.summary()
        fit.plot(picture)
    write_whole(Path(f"{stem}.json"), json.dumps(summary, indent=2))
