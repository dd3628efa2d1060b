"""Everything that the workflow can make, and the table of the runs behind it."""

import difflib
from collections.abc import Iterator
from pathlib import Path

from ..ensemble.resuming import ledger_in
from ..model.case import Case
from ..settings.sections import SettingError
from ..study import cells, fits, sweeps, tension
from ..study.product import Inputs, Product, job_name, warnings_of, with_errors
from ..study.settings import Study
from ..tables import Row
from . import activity, curvature, experiments, nets, rates, scorecard, verdicts

# Each has a function ``products(study)``.
TOPICS = (
    tension,
    nets,
    experiments,
    rates,
    activity,
    scorecard,
    curvature,
    verdicts,
    fits,
    cells,
    sweeps,
)
PROVENANCE_CAPTION = "Every simulation, with its seed, cost, warnings, versions and hardware."
EFFORT = ("converged", "replicas", "realizations", "steps", "time_step", "cpu_seconds")


def _known(study: Study) -> dict[str, Product]:
    return {product.name: product for topic in TOPICS for product in topic.products(study)}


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
        own = with_errors(summary, *summary["own_units"])
        yield row | {f"own_{name}" if name in row else name: own[name] for name in own}


def products_of(study: Study) -> dict[str, Product]:
    """The study's products by name. Those that are not wanted can still be asked for by file."""
    known = _known(study)
    behind = [known[name] for name in wanted(study)[:-1]]

    def cases(study: Study) -> dict[str, Case]:
        return {job_name(case): case for one in behind for case in one.cases(study).values()}

    runs = Product("provenance", _provenance, PROVENANCE_CAPTION, cases=cases, with_gaps=True)
    return known | {runs.name: runs}
