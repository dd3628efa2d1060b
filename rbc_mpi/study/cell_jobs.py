"""The jobs of a sheet of samples: track a film's cells, fit their day's blur, and fit each cell.

Whatever goes wrong with one row is written down as its ``problem``, and stops no other.
"""

import json
import multiprocessing
import os
import signal
import sys
import textwrap
import threading
import traceback
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from ..ensemble.console import STOPPING, Interrupted
from ..errors import InputError, RbcError, WhichCellError
from ..files import write_whole
from ..fitting.blur import blur_profile, shared_blur
from ..fitting.fit import fit_with
from ..fitting.settings import Options
from ..imaging.film import open_film
from ..imaging.glimpses import draw_field, save_field, save_glimpses
from ..imaging.settings import OF_THE_IMAGES, Tracking
from ..plots.style import journal_style, panels, save
from ..settings.reader import Document
from ..settings.sections import validate
from .cells import FIELD, INDEX

FORK = multiprocessing.get_context("fork")
FOR_THE_BLUR = 24  # cells, with which its error adds 4% of what it would to a cell's variance
OUT_OF_MEMORY = (
    "its process was killed, most likely for lack of memory. On a cluster, ask for more with "
    "'--set-resources cell:mem_mb_per_cpu=N', or 'track:'; on one machine, use fewer --cores"
)


def _write(path: Path, content: Any) -> None:
    write_whole(path, json.dumps(content, indent=2, allow_nan=False))


def _reason(error: Exception) -> str:
    reason = "it is too large for the memory" if isinstance(error, MemoryError) else str(error)
    if not isinstance(error, RbcError | MemoryError):
        traceback.print_exception(error)
        reason = f"rbc-mpi itself failed ({type(error).__name__}: {error}). See this cell's log"
    return reason.encode(errors="replace").decode()


def _end_with_the_parent() -> None:
    def wait() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # so that its status tells of Ctrl-C
    threading.Thread(target=wait, daemon=True).start()


def _apart(work: Callable[[], None], fail: Callable[[str], None]) -> bool:
    """Work in a process of its own, and tell ``fail`` the reason of any failure.

    Returns whether the outcome is lasting, as success and bad input are, and a full disk is not.
    """

    def guarded() -> None:
        _end_with_the_parent()
        try:
            work()
        except Exception as error:
            fail(_reason(error))
            sys.exit(0 if isinstance(error, InputError) else os.EX_TEMPFAIL)

    (child := FORK.Process(target=guarded)).start()
    child.join()
    if not (status := child.exitcode) or status == os.EX_TEMPFAIL:
        return not status
    if -status in (*STOPPING, signal.SIGHUP):  # somebody wants it to stop, which is no result
        raise Interrupted(-status, "The same command goes on")
    if -status == signal.SIGKILL:
        fail(f"SIGKILL: {OUT_OF_MEMORY}")
    elif status < 0:
        name = next((one.name for one in signal.Signals if one == -status), "a signal")
        fail(f"its process died of {name} ({signal.strsignal(-status)}). Its file may be damaged")
    else:
        fail(f"its process ended with the status {status}. See this cell's log")
    return False


def _each(work: Callable[[Any], Any], items: Sequence[Any], threads: int) -> list[Any]:
    if min(threads, len(items)) < 2:
        return list(map(work, items))
    with ProcessPoolExecutor(min(threads, len(items)), FORK, _end_with_the_parent) as pool:
        return list(pool.map(work, items))


def track_cells(settings: str, folder: Path) -> bool:
    """Write each cell's contours and short film, and an index. Returns whether they last."""

    def work() -> None:
        from ..imaging.field import Field  # which loads the compiler

        given = json.loads(settings)
        path, tracking = given.pop("table"), validate(Tracking, Document(given))
        film, cells = open_film(path, tracking), []
        try:
            field = Field(film, tracking)
        except WhichCellError:
            if tracking.cell:
                raise
            field = Field(film, tracking := tracking.model_copy(update={"cell": "all"}))
        save_field(field.image, folder / FIELD)
        for cell, track in field.tracks():
            x, y, radius = cell.rough.centre.real, cell.rough.centre.imag, cell.rough.radii.mean()
            entry = {"number": cell.number, "x": round(x), "y": round(y), "reach": round(radius)}
            save_glimpses(cell.glimpses, track and track.seen, folder / f"{cell.number}.webp")
            if track:
                track.save(folder / f"{cell.number}.npz")
                optics = f"{track.look}, {track.pixel_size or 0:.3g} µm a pixel"
                cells.append(entry | {"flaws": cell.flaws, "optics": optics})
            else:
                cells.append(entry | {"problem": cell.problem})
        size = field.image.shape[::-1]
        _write(folder / INDEX, {"all": tracking.wants_all, "size": size, "cells": cells})

    return _apart(work, lambda reason: _write(folder / INDEX, {"problem": reason, "cells": []}))


def _on_contours(options: Options, folder: Path, cell: Mapping[str, Any]) -> Options:
    """A film's settings, for one of its tracked cells."""
    tracked = dict.fromkeys(["cell", *OF_THE_IMAGES])
    return options.model_copy(update=tracked | {"table": str(folder / f"{cell['number']}.npz")})


def _profile(options: Options) -> np.ndarray | None:
    with suppress(RbcError):  # the cell's own fit will say why
        return blur_profile(options)
    return None


def write_blurs(films: Mapping[Path, str], path: Path, threads: int) -> bool:
    """Write the blur for each look and size of pixel, from these films' sound cells in turn."""

    def work() -> None:
        sound: dict[str, dict[Path, list[Options]]] = defaultdict(lambda: defaultdict(list))
        for folder, settings in films.items():
            options = validate(Options, Document(json.loads(settings)))
            for cell in json.loads((folder / INDEX).read_bytes())["cells"]:
                if cell.get("flaws") == []:
                    sound[cell["optics"]][folder].append(_on_contours(options, folder, cell))
        blurs = {}
        for optics, by_film in sound.items():
            chosen = list(filter(None, chain(*zip_longest(*by_film.values()))))[:FOR_THE_BLUR]
            profiles = _each(_profile, chosen, threads) if len(chosen) > 1 else []
            profiles = [one for one in profiles if one is not None]
            if len(profiles) > 1 and (blur := shared_blur(profiles)):
                blurs[optics] = {"blur": blur, "cells": len(profiles)}
        _write(path, blurs)

    return _apart(work, lambda reason: _write(path, {"problem": reason}))


def _summary(options: Options, picture: Path | None = None) -> dict[str, Any]:
    """A fit's, with the points and the curve that the review shows."""
    fit = fit_with(options)
    if picture:
        fit.plot(picture)
    rows = [row for row in fit.table() if row["x"] > 0 and row["y"] > 0]
    shown = {s: [[r["x"], r["y"]] for r in rows if r["series"] == s] for s in ("data", "fit")}
    return fit.summary() | {"spectrum": shown}


def _summary_or_problem(options: Options) -> dict[str, Any]:
    try:
        return json.loads(json.dumps(_summary(options), allow_nan=False))
    except Exception as error:
        return {"problem": _reason(error)}


def write_failure(stem: Path, reason: str) -> None:
    """Write the plot and the summary of a row that has no fit."""
    more = " … (see cells.csv)"
    text = textwrap.fill(f"Not fitted. {reason}", 100, max_lines=9, placeholder=more)
    with journal_style():
        figure, (axes,) = panels(6, 1.5)
        axes.axis("off")
        axes.text(0, 0.5, text, verticalalignment="center", parse_math=False)
        save(figure, Path(f"{stem}.png"))
    _write(Path(f"{stem}.json"), {"problem": reason})


def fit_cells(settings: str, stem: Path, made: Sequence[Path] = (), threads: int = 1) -> bool:
    """Write STEM.json and STEM.png for a fit's options in JSON, or else why there is no fit.

    For a film, ``made`` has the folder of its contours, and perhaps the file of its day's blurs.
    Returns whether the result is lasting. A failure is not, unless the kept contours decide it.
    """
    summary, picture = Path(f"{stem}.json"), Path(f"{stem}.png")

    def work() -> None:
        options = validate(Options, Document(json.loads(settings)))
        if not made:
            return _write(summary, _summary(options, picture))
        index, *blurs = (json.loads(file.read_bytes()) for file in [made[0] / INDEX, *made[1:]])
        cells, fits = index["cells"], []
        for cell in (tracked := [cell for cell in cells if "problem" not in cell]):
            shared = blurs[0].get(cell["optics"], {}) if blurs else {}
            own = _on_contours(options, made[0], cell)
            fits.append(own.model_copy(update={"blur": shared.get("blur", options.blur)}))
        if not index.get("all"):
            if problem := index.get("problem") or cells[0].get("problem"):
                raise InputError(problem)
            return _write(summary, cells[0] | _summary(fits[0], picture))
        for cell, found in zip(tracked, _each(_summary_or_problem, fits, threads), strict=True):
            cell.update(found)
        draw_field(made[0] / FIELD, cells, picture)
        return _write(summary, {"cells": cells})

    is_lasting = _apart(work, partial(write_failure, stem))
    return is_lasting and (bool(made) or "problem" not in json.loads(summary.read_bytes()))
