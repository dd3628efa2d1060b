"""Everything that the workflow can make. A new figure is a module, and its name in ``PARTS``."""

import difflib
from importlib import import_module

from ..model.case import Case
from ..settings.schema import SettingError
from . import provenance
from .product import Product, job_name
from .settings import Study

# Each module has a function ``products(study)``.
PARTS = (
    "study.tension",
    "paper.snapshot",
    "paper.networks",
    "paper.intact_net",
    "paper.atp",
    "paper.viscosity",
    "paper.rates",
    "paper.convergence",
    "paper.relaxation",
    "paper.activity.dissipation",
    "paper.activity.effective_energy",
    "paper.activity.viscosity_effect",
    "paper.mechanics.atp_transient",
    "paper.mechanics.scorecard",
    "paper.mechanics.curved_heating",
    "paper.mechanics.curved_viscosity",
    "paper.verdicts",
    "study.fits",
    "paper.atp_comparison",
    "cells.tables",
    "cells.by_condition",
    "study.sweeps",
)


def _results(study: Study) -> dict[str, Product]:
    modules = (import_module(f"rbc_mpi.{part}") for part in PARTS)
    return {product.name: product for module in modules for product in module.products(study)}


def wanted(study: Study) -> list[str]:
    """The products of the default target, with the provenance of their runs last."""
    known = _results(study)
    for name in set(study.figures) - {"all", *known}:
        close = difflib.get_close_matches(name, known, n=1)
        advice = f"did you mean '{close[0]}'?" if close else f"there are {', '.join(known)}"
        raise SettingError("figures", f"no figure is called '{name[:40]}'; {advice}")
    usual = [name for name, one in known.items() if "all" in study.figures and not one.on_request]
    asked = [name for name, one in known.items() if one.always or name in (*study.figures, *usual)]
    for name in asked:  # which grows on the way
        asked += known[name].needs
    return [name for name in known if name in asked] + ["provenance"]


def products_of(study: Study) -> dict[str, Product]:
    """The study's products by name. Those that are not wanted can still be asked for by file."""
    known = _results(study)
    behind = [known[name] for name in wanted(study)[:-1]]

    def cases(study: Study) -> dict[str, Case]:
        return {job_name(case): case for one in behind for case in one.cases(study).values()}

    runs = Product("provenance", provenance.table, provenance.CAPTION, cases=cases, with_gaps=True)
    return known | {runs.name: runs}
