"""The text of the report and of the manual's gallery: captions, verdicts and provenance."""

from pathlib import Path
from typing import Any

from ..errors import InputError
from ..paper.products import products_of, wanted
from ..paper.verdicts import shown
from ..study.product import limits_note
from ..study.settings import Study
from ..tables import Row, Table, column, distinct, plus_minus, read_csv, select

VERSIONS = ("rbc_mpi", "commit", "code", "python", "numpy", "numba", "h5py", "mpi4py", "mpi")


def _verdict(row: Row) -> dict[str, str]:
    return {
        "claim": row["claim"],
        "paper": f"{row['paper']:.4g}",
        "ours": shown(row),
        "bias": f"≤ {row['bias']:.2g}" if row.get("bias") else "",
        "rule": row["rule"],
        "agrees": row["agrees"],
        "evidence": row["evidence"] or "",
    }


def _fits(table: Table) -> list[dict[str, str]]:
    rows = []
    for name in distinct(table, "fit"):
        parameters = select(table, fit=name)
        values = (
            f"{p['parameter']} {plus_minus(p['value'], p['error'])} {p['unit']}"
            if p["determined"]
            else f"{p['parameter']} not determined ({p['bound']})"
            for p in parameters
        )
        remarks = " ".join(filter(None, (parameters[0][key] for key in ("meaning", "warnings"))))
        label = parameters[0]["label"] or name
        rows.append({"measurement": label, "parameters": "; ".join(values), "remarks": remarks})
    return rows


def _finding(row: Row) -> dict[str, str]:
    value = "not determined" if row["value"] is None else f"{row['value']:.3g}"
    if row["error"]:
        value = plus_minus(row["value"], row["error"])
    return {"finding": row["finding"], "value": value, "remark": row["remark"]}


def _provenance(runs: Table) -> dict[str, str]:
    if not runs:
        return {}
    dates = sorted(row["written"] for row in runs)
    facts = {
        "simulations": f"{len(runs)}, written from {dates[0]} to {dates[-1]}",
        "with warnings": ", ".join(row["job"] for row in runs if row["warnings"]) or "none",
        "CPU time": f"{column(runs, 'cpu_seconds').sum():.0f} s",
    }
    for name in ("seed", "ranks", *VERSIONS, "processor"):
        if values := [str(v) for v in distinct(runs, name) if v is not None]:
            facts[name] = ", ".join(values)
    return facts


def contents(study: Study) -> dict[str, Any]:
    """Plain text for templates to escape. Tables that are not made yet count as empty."""

    def table(name: str) -> Table:
        try:
            return read_csv(Path(study.output, f"{name}.csv")) if name in wanted(study) else []
        except InputError:
            return []

    products = products_of(study).values()
    captions = {one.name: f"{one.caption} {limits_note(study, one)}".strip() for one in products}
    found = {"captions": captions, "settings": study.canonical()}
    try:
        return found | {
            "verdicts": list(map(_verdict, table("verdicts"))),
            "fits": _fits(table("fits")),
            "findings": list(map(_finding, table("atp_comparison"))),
            "provenance": _provenance(table("provenance")),
        }
    except (KeyError, TypeError, ValueError):  # a damaged table must not stop its own remaking
        return found | {"verdicts": [], "fits": [], "findings": [], "provenance": {}}
