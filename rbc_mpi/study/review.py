"""The page on which a person checks a study's cells. It is one file, which needs no network."""

import base64
import json
from collections.abc import Sequence
from pathlib import Path

import jinja2
import numpy as np

from ..tables import Row, plus_minus, read_table
from .cells import FIELD, INDEX, cells_in, contours_folder, our_reason, read_verdicts
from .fits import fit_file
from .settings import Study
from .sheet import sheet_of

SHOWN = ("kappa", "tension", "shear_modulus", "viscosity", "active_force", "blur")
PLOT = 170  # the side of a spectrum, in pixels


def _embedded(path: Path) -> str:
    content = base64.b64encode(path.read_bytes()).decode() if path.exists() else ""
    return content and f"data:image/{path.suffix[1:].replace('jpg', 'jpeg')};base64,{content}"


def _on_log_axes(data: Sequence[Sequence[float]], fit: Sequence[Sequence[float]]) -> Row:
    """Both in the plot's pixels, and the ends of its axes."""
    low, high = np.min([*data, *fit], axis=0), np.max([*data, *fit], axis=0)

    def placed(points: Sequence[Sequence[float]]) -> list[list[float]]:
        shares = np.log(np.reshape(points, (-1, 2)) / low) / np.log(high / low)
        return (PLOT * ([0, 1] + shares * [1, -1])).round(1).tolist()

    return {"data": placed(data), "fit": placed(fit), "low": low, "high": high}


def review(study: Study) -> str:
    """The page, from the study's tables, its fits' summaries and its films' pictures."""
    output, films = Path(study.output), []
    cells, means = (read_table(output / f"{name}.csv") for name in ("cells", "conditions"))
    rows, verdicts = iter(cells.to_dict("records")), read_verdicts(output)
    for sample in sheet_of(study).values():
        folder = Path(contours_folder(study.output, sample.name))
        index = json.loads((folder / INDEX).read_bytes()) if sample.is_film else {}
        summary, own = json.loads(Path(fit_file(study.output, sample.name)).read_bytes()), []
        for name, cell in cells_in(sample, summary).items():
            more = {"name": name, "row": next(rows), "ours": our_reason(cell)}
            more["note"] = verdicts.pop(name).note if name in verdicts else ""
            more["film"] = _embedded(folder / f"{cell.get('number')}.webp")
            if cell.get("spectrum", {}).get("data"):
                more["plot"] = _on_log_axes(**cell["spectrum"])
            own.append({**cell, **more})
        picture = _embedded(folder / FIELD) if "size" in index else ""
        films.append({"sample": sample, "size": index.get("size"), "image": picture, "cells": own})
    template = Path(__file__).with_suffix(".html").read_text("utf-8")
    return jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        title=study.samples_label or "Cells",
        films=films,
        counts=(cells.excluded == "").groupby(cells.condition, sort=False).agg(["sum", "size"]),
        means=[{k: v for k, v in row.items() if v == v} for row in means.to_dict("records")],
        orphans=verdicts,
        shown=SHOWN,
        side=PLOT,
        plus_minus=plus_minus,
    )
