"""From a day's folder of films to the comparison of its conditions, by the workflow."""

import json
import os
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import InputError, RbcError, SeveralSeriesError
from ..files import write_whole
from ..fitting.movie import with_its_camera
from ..imaging.film import open_film
from ..imaging.formats import files_in, files_of, format_of, holds_images
from ..imaging.formats.opening import open_stack
from ..imaging.settings import Tracking
from ..study.cells import REVIEW, read_verdicts
from ..study.product import warn
from ..study.sheet import read_samples
from ..tables import Table, read_table, stack, to_csv
from .display import VARIABLE
from .template import template_folder

CONFIG, SHEET = "sources/cells.json", "sources/samples.csv"  # in the results' folder
FEWEST_FRAMES = 100  # files, from which pictures are a film
NO_SIMULATIONS: dict[str, Any] = {"k_d": [], "frozen_scales": [], "figures": [], "fits": []}


def _entries(folder: Path, output: Path) -> list[Path]:
    """All but hidden ones and our results, as people sort them: '2 mM', '10 mM', 'a', 'B'."""
    found = [one for one in folder.iterdir() if not one.name.startswith((".", "__MACOSX"))]
    found = [one for one in found if one.resolve() != output and not (one / CONFIG).exists()]
    return sorted(
        found, key=lambda one: re.sub(r"\d+", lambda n: n[0].zfill(20), one.name.casefold())
    )


def _is_one_film(folder: Path, series: str | None) -> bool:
    """Whether a condition's folder has a file for each frame."""
    with suppress(InputError):
        frames = len(open_stack(folder, Tracking(series=series)).places)
        files = files_in(folder)
        return FEWEST_FRAMES <= frames <= len(files) and "video" not in map(format_of, files)
    return False


def _films(paths: list[Path], output: Path, series: str | None) -> Iterator[tuple[Path, str]]:
    """Each field of view and its series, if its file has several. A split recording comes once."""
    taken: set[Path] = set()
    for path in (path for path in paths if path not in taken and holds_images(path)):
        try:
            found = open_stack(path, Tracking(series=series))
        except SeveralSeriesError as error:
            yield from ((path, str(number)) for number in range(1, error.count + 1))
            taken.update(files_of(path))
        except InputError:  # which its row will say, unless it is a folder of other things
            inside = _entries(path, output) if path.is_dir() else [path]
            films = list(_films(inside, output, series)) if path.is_dir() else []
            if len(films) > 1:
                warn(f"{path}: its films are pooled with the rest. To pair donors, use a sheet")
            yield from films or [(path, "")] * any(map(holds_images, inside))
        else:
            taken.update(found.files)
            if len(found.places) > 1:  # and so is no snapshot
                yield path, ""


def _sheet_of(folder: Path, output: Path, series: str | None) -> Table:
    """Each subfolder is a condition. Without any that has films, the folder is the only one."""
    entries, films = _entries(folder, output), {}
    for one in filter(Path.is_dir, entries):
        paths = [one] if _is_one_film(one, series) else _entries(one, output)
        films[one] = list(_films(paths, output, series))
        if not films[one]:
            warn(f"{one}: holds no film, and so is no condition")
    loose = list(_films(list(filter(Path.is_file, entries)), output, series))
    if loose and any(films.values()):
        raise InputError(
            f"{loose[0][0]}: is in no condition's subfolder. Move it into one, or away"
        )
    found = [(one.name, *film) for one, its in (films | {folder: loose}).items() for film in its]
    if not found:
        raise InputError(f"{folder}: holds no films, and nor do its subfolders")
    stems = Counter(path.with_suffix("") for path in {path for _, path, _ in found})
    rows = []
    for condition, path, number in found:
        short = path if path.is_dir() or stems[path.with_suffix("")] > 1 else path.with_suffix("")
        name = short.relative_to(folder).as_posix() + (number and f" series {number}")
        rows.append({"file": str(path), "sample": name, "condition": condition, "series": number})
    return stack(rows)


def cells(
    films: str | PathLike[str],
    output: str | PathLike[str],
    *,
    cores: int | None = None,
    profile: str | None = None,
    **options: Any,
) -> tuple[Table, Table]:
    """Track and fit every cell of some films, and compare their conditions.

    Called again, it resumes, and redoes only what has changed.

    Args:
        films: A folder with a subfolder of films for each condition, of which the first by name is
            the control; or a sheet of samples.
        output: The folder for the results, among them ``review.html``.
        cores: How many to use, if not all.
        profile: ``"slurm"``, or the folder of a Snakemake profile, to run on a cluster.
        **options: The settings of a movie's :func:`fit`, such as ``exposure="0.8 ms"``.

    Returns:
        Two pandas ``DataFrame``\\ s: ``cells.csv``, whose column ``excluded`` is empty for a cell
        that counts, and ``conditions.csv``.

    Raises:
        InputError: If the folder, the sheet or an option is wrong.

    Example:
        >>> import pathlib, rbc_mpi
        >>> pathlib.Path("day/control").mkdir(parents=True)
        >>> film = rbc_mpi.synthetic_film("day/control/a.tif", frames=600, cells=2, spiky=1)
        >>> cells, conditions = rbc_mpi.cells("day", "out", exposure="0.8 ms")
        >>> [reason[:11] for reason in cells.excluded]
        ['it is spiky', '']
    """
    source, out = Path(films).resolve(), Path(output).resolve()
    sheet, config = out / SHEET, out / CONFIG
    if not source.exists():
        raise InputError(f"{films}: no such folder or sheet")
    for name in ("cells.csv", "conditions.csv", "study.json", REVIEW):
        if (out / name).exists() and not config.exists():
            raise InputError(f"{out / name}: is not this command's. Name another folder for -o")
    settings = NO_SIMULATIONS | {"output": str(out), "samples_label": options.pop("label", None)}
    settings |= {"samples": str(sheet if source.is_dir() else source), "sample_settings": options}
    text = json.dumps(settings, default=os.fspath, ensure_ascii=False)
    if source.is_dir():
        listed = _sheet_of(source, out, options.get("series"))
        write_whole(sheet, to_csv(listed if "cell" in options else listed.assign(cell="all")))
    write_whole(config, text)

    # A setting that is wrong or missing is named before the long work.
    read_verdicts(out)
    first, *_ = read_samples(settings["samples"], options).values()
    if first.is_film:
        try:
            film = open_film(first.options.table, first.options)
        except InputError:  # its row will say why
            pass
        else:
            with_its_camera(first.options, film)

    template = template_folder()
    command = [sys.executable, "-m", "snakemake", "cells", f"--snakefile={template / 'Snakefile'}"]
    command += [f"--workflow-profile={template / 'profiles/default'}", f"--configfile={config}"]
    if profile:
        ours = template / "workflow/profiles/slurm"
        command.append(f"--profile={ours if profile == 'slurm' else Path(profile).resolve()}")
    if cores or not profile:
        command.append(f"--cores={cores or 'all'}")
    if subprocess.run(command, cwd=out, env={VARIABLE: "brief", **os.environ}).returncode:
        raise RbcError(f"{output}: not all is done. The same command resumes")
    return read_table(out / "cells.csv"), read_table(out / "conditions.csv")
