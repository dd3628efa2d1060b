"""The text of the report and of the manual's gallery: captions, verdicts and provenance."""

import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..study.product import limits_note
from ..study.settings import Study
from ..tables import Table, plus_minus, read_table
from .products import products_of, wanted
from .verdicts import shown

VERSIONS = ("rbc_mpi", "commit", "code", "python", "numpy", "numba", "h5py", "mpi4py", "mpi")


def _verdicts(table: Table) -> list[dict[str, str]]:
    rows = []
    for row in table.fillna({"error": 0, "bias": 0}).to_dict("records"):
        bias = f"≤ {row['bias']:.2g}" if row["bias"] else ""
        numbers = {"paper": f"{row['paper']:.4g}", "ours": shown(row), "bias": bias}
        verdict = {key: row[key] for key in ("rule", "agrees", "evidence")}
        rows.append({"claim": row["claim"], **numbers, **verdict})
    return rows


def _fits(table: Table) -> list[dict[str, str]]:
    rows = []
    for name, parameters in table.groupby("fit", sort=False):
        values = (
            f"{p['parameter']} {plus_minus(p['value'], p['error'])} {p['unit']}"
            if p["determined"]
            else f"{p['parameter']} not determined ({p['bound']})"
            for p in parameters.to_dict("records")
        )
        first = parameters.iloc[0]
        label, remarks = first["label"] or name, f"{first['meaning']} {first['warnings']}".strip()
        rows.append({"measurement": label, "parameters": "; ".join(values), "remarks": remarks})
    return rows


def _findings(table: Table) -> list[dict[str, str]]:
    rows = []
    for row in table.to_dict("records"):
        value = "not determined" if math.isnan(row["value"]) else f"{row['value']:.3g}"
        if row["error"] > 0:
            value = plus_minus(row["value"], row["error"])
        rows.append({"finding": row["finding"], "value": value, "remark": row["remark"]})
    return rows


def _provenance(runs: Table) -> dict[str, str]:
    if runs.empty:
        return {}
    dates = runs["written"]
    facts = {
        "simulations": f"{len(runs)}, written from {dates.min()} to {dates.max()}",
        "with warnings": ", ".join(runs["job"][runs["warnings"] != ""]) or "none",
        "CPU time": f"{runs['cpu_seconds'].sum():.0f} s",
    }
    for name in ("seed", "ranks", *VERSIONS, "processor"):
        if name in runs and (values := runs[name].dropna().unique().tolist()):
            facts[name] = ", ".join(map(str, values))
    return facts


def contents(study: Study) -> dict[str, Any]:
    """Plain text for templates to escape. Tables that are not made yet count as empty."""

    def in_words(name: str, describe: Callable[[Table], Any], empty: Any) -> Any:
        path = Path(study.output, f"{name}.csv")
        if path.exists() and name in wanted(study):
            # A damaged table must not stop its own remaking.
            with suppress(InputError, KeyError, TypeError, ValueError):
                return describe(read_table(path))
        return empty

    captions = {}
    for name, product in products_of(study).items():
        caption = product.caption.replace("{lattice}", study.lattice)
        captions[name] = f"{caption} {limits_note(study, product)}".strip()
    return {
        "captions": captions,
        "settings": study.canonical(),
        "verdicts": in_words("verdicts", _verdicts, []),
        "fits": in_words("fits", _fits, []),
        "findings": in_words("atp_comparison", _findings, []),
        "provenance": in_words("provenance", _provenance, {}),
    }
