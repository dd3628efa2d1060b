"""The user's measured points for a figure. We have none of our own, and draw no stand-ins."""

import csv
from pathlib import Path

from ..config.reader import decode, read_bytes
from ..config.units import to_number
from ..errors import InputError
from ..tables import Table
from .settings import Study

ABSCISSA = {"spectrum": "k", "atp": "atp", "viscosity": "viscosity"}


def measured(study: Study, kind: str) -> Table:
    """Rows of the series 'measured', or none if the configuration names no table."""
    name = getattr(study.overlays, kind)
    if name is None:
        return []
    reader = csv.DictReader(decode(read_bytes(Path(name), 10**7), name).splitlines())
    needed, rows = [ABSCISSA[kind], "relative"], []
    if not set(needed) <= set(reader.fieldnames or []):
        raise InputError(f"{name}, line 1: needs the columns {' and '.join(needed)}")
    for row in reader:
        try:
            keys = [*needed, *["relative_error"] * ("relative_error" in row)]
            rows.append({"series": "measured"} | {key: to_number(row[key], "") for key in keys})
        except ValueError as error:
            raise InputError(f"{name}, line {reader.line_num}: {error}") from None
    return rows


def overlay_files(study: Study, kind: str) -> tuple[str, ...]:
    return tuple(filter(None, [getattr(study.overlays, kind)]))


def check_overlays(study: Study) -> None:
    """Read every named table, so that a bad one is refused before any simulation."""
    for kind in ABSCISSA:
        measured(study, kind)
