"""Everything that the workflow can make, the table of its runs, and the text of its report."""

import difflib
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..ensemble.resuming import ledger_in
from ..errors import InputError
from ..model.case import Case
from ..settings.sections import SettingError
from ..study import cells, fits, sweeps, tension
from ..study.product import Inputs, Product, job_name, limits_note, warnings_of
from ..study.settings import Study
from ..tables import Row, Table, estimates, plus_minus, read_table
from . import activity, cell, experiments, nets, rates
from .experiments import OVERLAYS, with_overlay
from .scorecard import scorecard
from .verdicts import comparison, shown, verdicts

PAPER = (
    nets.snapshot,
    nets.networks,
    nets.intact_spectrum,
    nets.pinned_mobile,
    nets.theories,
    experiments.atp,
    experiments.viscosity,
    rates.rate_plane,
    rates.crossover,
    rates.convergence,
    rates.relaxation,
    activity.dissipation,
    activity.effective_energy,
    activity.viscosity_effect,
    activity.atp_transient,
    scorecard,
    activity.curved_heating,
    activity.curved_viscosity,
    verdicts,
)
PROVENANCE_CAPTION = "Every simulation, with its seed, cost, warnings, versions and hardware."
EFFORT = ("converged", "replicas", "realizations", "steps", "time_step", "cpu_seconds")
VERSIONS = ("rbc_mpi", "commit", "code", "python", "numpy", "numba", "h5py", "mpi4py", "mpi")


def _known(study: Study) -> dict[str, Product]:
    found = [*tension.products(study), *(one for one in PAPER if study.rivals or one != scorecard)]
    found += [
        *fits.products(study),
        *cells.products(study),
        *comparison(study),
        *cell.products(study),
        *sweeps.products(study),
    ]
    return {one.name: with_overlay(one, study) if one.name in OVERLAYS else one for one in found}


def wanted(study: Study) -> list[str]:
    """The products of the default target, with the provenance of their runs last."""
    known = _known(study)
    if unknown := [name for name in study.figures if name not in ("all", *known)]:
        close = difflib.get_close_matches(unknown[0], known, n=1)
        advice = f"did you mean '{close[0]}'?" if close else f"there are {', '.join(known)}"
        raise SettingError("figures", f"no figure is called '{unknown[0][:40]}'; {advice}")
    unasked = ("always", "by default") if "all" in study.figures else ("always",)
    asked = [name for name, one in known.items() if one.made in unasked or name in study.figures]
    for name in asked:  # which grows on the way
        asked += known[name].needs
    return [name for name in known if name in asked] + ["provenance"]


def _provenance(inputs: Inputs) -> Iterator[Row]:
    """A row for every run: what it did, with what, and at what cost."""
    ledger = ledger_in(Path(inputs.study.output, "runs"))
    for job, result in inputs.results.items():
        summary = result.summary()
        row = {"job": job, "seed": result.case.sampling.seed}
        row |= {name: summary[name] for name in (*EFFORT, "tension_bias")}
        row["warnings"] = " ".join(warnings_of(inputs.study, result))
        row |= summary["provenance"]
        # Every version, commit and fingerprint behind its samples, oldest first.
        stretches = summary["stretches"]
        for name, field in [("rbc_mpi", "version"), ("commit", "commit"), ("code", "code")]:
            row[name] = " ".join(dict.fromkeys(one[field] or "unknown" for one in stretches))
        row["stretches"] = len(stretches)
        # Under which fingerprints ``rbc-mpi keep`` has kept them, and when.
        codes = {one["code"] for one in stretches}
        entries = (entry for entry in ledger.get(job, []) if codes & set(entry["codes"]))
        kept = sorted({(entry["when"], entry["under"]) for entry in entries})
        row["kept_under"] = " ".join(under for _, under in kept)
        row["kept_on"] = " ".join(when for when, _ in kept)
        own = estimates(summary, *summary["own_units"])
        yield row | {f"own_{name}" if name in row else name: own[name] for name in own}


def products_of(study: Study) -> dict[str, Product]:
    """The study's products by name. Those that are not wanted can still be asked for by file."""
    known = _known(study)
    behind = [known[name] for name in wanted(study)[:-1]]

    def cases(study: Study) -> dict[str, Case]:
        return {job_name(case): case for one in behind for case in one.cases(study).values()}

    runs = Product("provenance", _provenance, PROVENANCE_CAPTION, cases=cases, with_gaps=True)
    return known | {runs.name: runs}


def _verdicts_in_words(table: Table) -> list[dict[str, str]]:
    rows = []
    for row in table.fillna({"error": 0, "bias": 0}).to_dict("records"):
        bias = f"≤ {row['bias']:.2g}" if row["bias"] else ""
        numbers = {"paper": f"{row['paper']:.4g}", "ours": shown(row), "bias": bias}
        verdict = {key: row[key] for key in ("rule", "agrees", "evidence")}
        rows.append({"claim": row["claim"], **numbers, **verdict})
    return rows


def _fits_in_words(table: Table) -> list[dict[str, str]]:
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


def _findings_in_words(table: Table) -> list[dict[str, str]]:
    rows = []
    for row in table.to_dict("records"):
        value = "not determined" if math.isnan(row["value"]) else f"{row['value']:.3g}"
        if row["error"] > 0:
            value = plus_minus(row["value"], row["error"])
        rows.append({"finding": row["finding"], "value": value, "remark": row["remark"]})
    return rows


def _runs_in_words(runs: Table) -> dict[str, str]:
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
    """The report's text, for templates to escape. Tables that are not made yet count as empty."""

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
        "verdicts": in_words("verdicts", _verdicts_in_words, []),
        "fits": in_words("fits", _fits_in_words, []),
        "findings": in_words("atp_comparison", _findings_in_words, []),
        "provenance": in_words("provenance", _runs_in_words, {}),
    }
