"""A row for every run behind the default target: what it did, with what, and at what cost."""

from pathlib import Path
from typing import Any

from ..ensemble.provenance import ledger_in
from ..tables import Table
from .product import Inputs, warnings_of

CAPTION = "Every simulation, with its seed, cost, warnings, versions and hardware."
EFFORT = ("converged", "replicas", "realizations", "steps", "time_step", "cpu_seconds")


def _sampled_by(segments: list[dict[str, Any]]) -> dict[str, Any]:
    """Every version, commit and fingerprint behind a run's samples, oldest first."""

    def all_of(field: str) -> str:
        return " ".join(dict.fromkeys(segment[field] or "unknown" for segment in segments))

    found = {"rbc_mpi": all_of("version"), "commit": all_of("commit"), "code": all_of("code")}
    return found | {"stretches": len(segments)}


def _kept(entries: list[dict[str, Any]], codes: set[str]) -> dict[str, str]:
    """Under which fingerprints ``rbc-mpi keep`` has kept a run's samples, and when."""
    times = sorted({(one["when"], one["under"]) for one in entries if codes & set(one["codes"])})
    return {"kept_under": " ".join(t[1] for t in times), "kept_on": " ".join(t[0] for t in times)}


def table(inputs: Inputs) -> Table:
    rows, ledger = [], ledger_in(Path(inputs.study.output, "runs"))
    for job, result in inputs.results.items():
        summary = result.summary()
        own = [f"{name}{end}" for name in summary["own_units"] for end in ("", "_error")]
        rows.append(
            {"job": job, "seed": result.case.sampling.seed}
            | {name: summary[name] for name in (*EFFORT, "tension_bias")}
            | {"warnings": " ".join(warnings_of(inputs.study, result))}
            | summary["provenance"]
            | _sampled_by(summary["stretches"])
            | _kept(ledger.get(job, []), {one["code"] for one in summary["stretches"]})
        )
        rows[-1] |= {f"{'own_' * (name in rows[-1])}{name}": summary[name] for name in own}
    return rows
