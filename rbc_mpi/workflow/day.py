"""From a day's folder of films to the comparison of its conditions, by the workflow."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import InputError, RbcError, SeveralSeriesError
from ..files import write_whole
from ..fitting.movie import with_its_camera
from ..imaging.film import open_film
from ..imaging.formats import ENDINGS, files_of, holds_images
from ..imaging.formats.opening import open_stack
from ..imaging.settings import Tracking
from ..study.cells import REVIEW, read_verdicts
from ..study.sheet import read_samples
from ..tables import Table, read_table, stack, to_csv
from .display import VARIABLE
from .template import template_folder

NO_SIMULATIONS: dict[str, Any] = {"k_d": [], "frozen_scales": [], "figures": [], "fits": []}


def _entries(folder: Path, output: Path) -> list[Path]:
    found = (one for one in folder.iterdir() if not one.name.startswith((".", "__MACOSX")))
    return sorted((one for one in found if one.resolve() != output), key=lambda one: one.name)


def _films(folder: Path, output: Path, series: str | None) -> Iterator[dict[str, str]]:
    """A row for each field of view: a file with its further parts, or one of its series."""
    taken: set[Path] = set()
    for path in filter(holds_images, _entries(folder, output)):
        if path in taken or path.suffix.lower() in ENDINGS["picture"]:  # a snapshot is no film
            continue
        row = {
            "file": str(path),
            "sample": f"{folder.name}/{path.name if path.is_dir() else path.stem}",
        }
        try:
            taken.update(open_stack(path, Tracking(series=series)).files)
        except SeveralSeriesError as error:
            for number in map(str, range(1, error.count + 1)):
                yield row | {"sample": f"{row['sample']} series {number}", "series": number}
            taken.update(files_of(path))
            continue
        except InputError:  # its row will say why
            pass
        yield row


def _sheet_of(folder: Path, output: Path, series: str | None) -> Table:
    """Each subfolder is a condition. A folder that has films of its own is the only one."""
    below = [one for one in _entries(folder, output) if one.is_dir()]
    rows = [row | {"condition": one.name} for one in below for row in _films(one, output, series)]
    loose = [one for one in _entries(folder, output) if one.is_file() and holds_images(one)]
    loose = [one for one in loose if one.suffix.lower() not in ENDINGS["picture"]]
    if loose and rows:
        raise InputError(f"{loose[0]}: is in no condition's subfolder. Move it into one, or away")
    rows = rows or [row | {"condition": folder.name} for row in _films(folder, output, series)]
    if not rows:
        raise InputError(f"{folder}: holds no films, and nor do its subfolders")
    return stack(rows).assign(cell="all")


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
    sheet, config = out / "sources" / "samples.csv", out / "sources" / "cells.json"
    if not source.exists():
        raise InputError(f"{films}: no such folder or sheet")
    for name in ("cells.csv", "conditions.csv", "study.json", REVIEW):
        if (out / name).exists() and not config.exists():
            raise InputError(f"{out / name}: is not this command's. Name another folder for -o")
    settings = NO_SIMULATIONS | {"output": str(out), "samples_label": options.pop("label", None)}
    settings |= {"samples": str(sheet if source.is_dir() else source), "sample_settings": options}
    text = json.dumps(settings, default=os.fspath, ensure_ascii=False)
    listed = to_csv(_sheet_of(source, out, options.get("series"))) if source.is_dir() else ""
    write_whole(config, text)
    if listed:
        write_whole(sheet, listed)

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
