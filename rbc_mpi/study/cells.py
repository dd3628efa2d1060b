"""The table of a sheet's cells: each one's values, and the verdict on whether it counts."""

import json
import math
import sys
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..readers.recordings import NOT_ROUND
from ..readers.tables import read_named_rows
from ..readers.text import parse
from ..tables import Row, from_cell
from ..theory.parameters import PARAMETERS
from .conditions import COMPARED, by_condition, conditions
from .fits import fit_file
from .product import Inputs, Product, caption_of, warn
from .settings import Study
from .sheet import Sample, sheet_of

REVIEW, VERDICTS = "review.html", "review.csv"  # in a study's folder
INDEX, FIELD = "cells.json", "field.jpg"  # in that of a film's contours
OF_A_RECORDING = ("radius", "frames", "frames_used")
ENDINGS = ("", "_error", "_bound", "_low_95", "_high_95")  # of a parameter's columns
# Every column that cells.csv may have of its own, whether or not a study fills it.
OUR_COLUMNS = {"sample", "condition", "file", "status", "p_value", "warnings", "plot"}
OUR_COLUMNS |= {"geometry", "geometry_certain", "excluded", "overruled", "x_pixel", "y_pixel"}
OUR_COLUMNS |= {*OF_A_RECORDING, *(n + end for n in (*PARAMETERS, *COMPARED) for end in ENDINGS)}


class Verdict(NamedTuple):
    """A person's, which outranks ours."""

    keep: bool
    note: str
    place: complex | None  # where the cell was then, in pixels
    line: str


def contours_folder(output: str, name: str) -> str:
    return f"{output.rstrip('/')}/contours/{name}"


def is_complete(folder: Path) -> bool:
    """Whether a film's folder still has all the contours that its index lists."""
    try:
        cells = json.loads((folder / INDEX).read_bytes())["cells"]
    except (OSError, ValueError):
        return False
    return all("problem" in one or (folder / f"{one['number']}.npz").exists() for one in cells)


def read_verdicts(folder: Path) -> dict[str, Verdict]:
    """Those in a study's folder, by the cells' names."""
    path, found = folder / VERDICTS, dict[str, Verdict]()
    if not path.exists():
        return found
    for row in read_named_rows(
        path, ("sample", "verdict"), "a list of verdicts", warn, lambda _: True, True
    ):
        line, word = f"{path}, line {row.line}", row.cells.get("verdict", "").lower()
        name, note = (from_cell(row.written.get(key, "")) for key in ("sample", "note"))
        if word not in ("keep", "exclude"):
            raise InputError(f"{line}: the verdict must be 'keep' or 'exclude', not '{word}'")
        if name in found:
            raise InputError(f"{line}: '{name}' has a verdict already")
        x, y = (parse(row.cells.get(key, ""), row.decimal) for key in ("x_pixel", "y_pixel"))
        place = complex(x, y) if x and y and math.isfinite(x + y) else None
        found[name] = Verdict(word == "keep", note, place, line)
    return found


def cells_in(sample: Sample, summary: Row) -> dict[str, Row]:
    """The summaries of a row's cells, by their names."""
    if "cells" not in summary:
        return {sample.title: summary}
    return {f"{sample.title} #{cell['number']}": cell for cell in summary["cells"]}


def our_reason(cell: Row) -> str:
    """Why a cell does not count unless a person says so, or ''."""
    reasons = [*cell.get("flaws", ()), cell.get("problem")]
    if cell.get("change", {}).get("changed"):
        reasons.append("it changes during the film")
    if any(NOT_ROUND in text for text in cell.get("warnings", ())):
        reasons.append(f"it is {NOT_ROUND}")
    return "; ".join(filter(None, reasons))


def _judged(name: str, cell: Row, verdict: Verdict | None) -> Row:
    ours = our_reason(cell)
    place = verdict and "x" in cell and verdict.place
    if verdict and place and abs(place - complex(cell["x"], cell["y"])) > cell["reach"]:
        raise InputError(f"{verdict.line}: '{name}' is now another cell. Delete this line")
    if verdict and verdict.keep and "problem" in cell:
        warn(f"{verdict.line}: '{name}' cannot be kept, as it has no fit")
    elif verdict and verdict.keep and ours:
        return {
            "excluded": "",
            "overruled": "; ".join(filter(None, [f"kept, although {ours}", verdict.note])),
        }
    elif verdict and not (verdict.keep or ours):
        return {"excluded": verdict.note or "a person's verdict", "overruled": "excluded"}
    return {"excluded": ours, "overruled": ""}


def _values(cell: Row) -> Row:
    if problem := cell.get("problem"):
        return {"status": "failed", "p_value": math.nan, "warnings": problem}
    row: dict[str, Any] = {"status": "poor fit" if cell["goodness"]["poor"] else "fitted"}
    if geometry := cell.get("geometry"):
        row |= {"geometry": geometry["shape"], "geometry_certain": geometry["certain"]}
    for name, found in cell["parameters"].items():
        if found.get("determined", True):
            row[name], row[f"{name}_error"] = found["value"], found["error"]
        else:
            row[f"{name}_bound"] = found["bound"]
            row[f"{name}_low_95"], row[f"{name}_high_95"] = found["interval_95"]
    row |= {key: value for key, value in cell.get("recording", {}).items() if key in OF_A_RECORDING}
    return row | {
        "p_value": cell["goodness"].get("p_value"),
        "warnings": "; ".join(cell["warnings"]),
    }


def _tidy(output: str, sheet: Mapping[str, Sample]) -> None:
    """Delete what was made for rows that left the sheet. A log shows that the workflow made it."""
    # Files are compared, and not names, because some disks ignore case.
    logs = Path(output, "logs", "cells")
    current = {log.stat().st_ino for name in sheet if (log := logs / f"{name}.log").exists()}
    for log in logs.glob("*.log"):
        if log.stem not in sheet and log.stat().st_ino not in current:
            file = Path(fit_file(output, log.stem))
            for path in (file, file.with_suffix(".png"), log):
                path.unlink(missing_ok=True)


def _cells(inputs: Inputs) -> Iterator[Row]:
    """Each cell's parameters, and the reason if it is excluded from the comparison."""
    sheet, verdicts = sheet_of(inputs.study), read_verdicts(Path(inputs.study.output))
    _tidy(inputs.study.output, sheet)

    # The user's columns get their names as written, and then again as keys for scripts.
    remarks = next(iter(sheet.values())).remarks
    copied, taken = {}, OUR_COLUMNS | {name for remark in remarks for name in remark}
    for key, header in remarks:
        name = header
        while key in OUR_COLUMNS and (name in taken or name in copied):
            name = f"sheet_{name}"
        if name != header:
            print(f"note: the sheet's '{header}' is '{name}' in cells.csv", file=sys.stderr)
        copied[name] = (key, header)
    copied |= {key: (key, header) for key, header in remarks if key not in OUR_COLUMNS}

    for sample in sheet.values():
        summary = inputs.summaries[sample.name]
        if problem := summary.get("problem"):
            warn(f"{sample.title} is not fitted: {problem}")
        for title, cell in cells_in(sample, summary).items():
            row = {"sample": title, "condition": sample.condition, "file": sample.options.table}
            row |= {**_judged(title, cell, verdicts.pop(title, None)), **_values(cell)}
            row |= {f"{key}_pixel": cell[key] for key in "xy" if key in cell}
            row["plot"] = f"cells/{sample.name}.png"
            yield row | {name: sample.remarks[remark] for name, remark in copied.items()}
    for name, verdict in verdicts.items():
        warn(f"{verdict.line}: no cell is called '{name}'")


def products(study: Study) -> Iterator[Product]:
    """Those of a sheet of samples, if the study has one."""
    if not study.samples:
        return

    def fitted(study: Study) -> list[str]:
        return [fit_file(study.output, name) for name in sheet_of(study)]

    always, verdicts = partial(Product, made="always"), Path(study.output, VERDICTS)
    files = (study.samples, str(verdicts)) if verdicts.exists() else (study.samples,)
    yield always("cells", _cells, caption_of(_cells), files=files, summaries=fitted)
    yield always("conditions", conditions, caption_of(conditions), needs=("cells",))
    yield by_condition
