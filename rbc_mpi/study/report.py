"""The text of the report and of the manual's gallery: captions, verdicts and provenance."""

from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError
from ..tables import Row, Table, column, distinct, plus_minus, read_csv
from .products import wanted
from .settings import Study

# The figures in which the paper shows experimental points: which overlay, and whose points.
EXPERIMENTS = {
    "intact_spectrum": ("spectrum", "Zilker et al. (1987)"),
    "atp": ("atp", "Tuvia et al. (1998)"),
    "viscosity": ("viscosity", "Tuvia et al. (1997)"),
}
SOFTWARE = ("rbc_mpi", "python", "numpy", "numba", "h5py", "mpi4py", "mpi", "processor")


def _captions(study: Study, path: Path) -> dict[str, str]:
    captions = yaml.safe_load(path.read_text(encoding="utf-8"))
    for name, (kind, source) in EXPERIMENTS.items():
        captions[name] += (
            f" The experimental points of {source} are absent: they are not available."
        )
        if table := getattr(study.overlays, kind):
            captions[name] += f" Stars are the points in {Path(table).name}."
    return captions


def _verdict(row: Row) -> dict[str, str]:
    return {
        "claim": row["claim"],
        "paper": f"{row['paper']:.4g}",
        "ours": plus_minus(row["ours"], row["error"]) if row["error"] else f"{row['ours']:.4g}",
        "rule": row["rule"],
        "agrees": row["agrees"],
        "evidence": row["evidence"] or "",
    }


def _provenance(runs: Table) -> dict[str, str]:
    if not runs:
        return {}
    dates = sorted(row["written"] for row in runs)
    facts = {
        "simulations": f"{len(runs)}, written from {dates[0]} to {dates[-1]}",
        "with warnings": ", ".join(row["job"] for row in runs if row["warnings"]) or "none",
        "CPU time": f"{column(runs, 'cpu_seconds').sum():.0f} s",
    }
    for name in ("seed", "ranks", *SOFTWARE):
        if values := [str(v) for v in distinct(runs, name) if v is not None]:
            facts[name] = ", ".join(values)
    return facts


def contents(study: Study, captions: Path) -> dict[str, Any]:
    """Plain text for templates to escape. Tables that are not made yet count as empty."""

    def table(name: str) -> Table:
        try:
            return read_csv(Path(study.output, f"{name}.csv")) if name in wanted(study) else []
        except InputError:
            return []

    try:
        verdicts, facts = list(map(_verdict, table("verdicts"))), _provenance(table("provenance"))
    except (KeyError, TypeError, ValueError):  # a damaged table must not stop its own remaking
        verdicts, facts = [], {}
    return {
        "captions": _captions(study, captions),
        "verdicts": verdicts,
        "provenance": facts,
        "settings": study.canonical(),
    }
