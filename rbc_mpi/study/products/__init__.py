"""Everything that the workflow can make. A new figure is a module here and one in ``figures``."""

import difflib
from dataclasses import replace
from functools import partial

from ...config.schema import SettingError
from ..overlays import overlay_files
from ..product import Product
from ..settings import Study
from . import (
    atp,
    conditions,
    convergence,
    fits,
    pictures,
    provenance,
    rates,
    relaxation,
    spectra,
    sweeps,
    tension,
    verdicts,
    viscosity,
)


def _results(study: Study) -> dict[str, Product]:
    lattices = sorted({box.lattice for box in study.boxes})
    products = [
        tension.TENSION,
        *(tension.figure_of(study, lattice) for lattice in lattices),
        pictures.SNAPSHOT,
        pictures.NETWORKS,
        replace(spectra.INTACT, files=overlay_files(study, "spectrum")),
        spectra.PINNED_MOBILE,
        spectra.THEORIES,
        replace(atp.ATP, files=overlay_files(study, "atp")),
        replace(viscosity.VISCOSITY, files=overlay_files(study, "viscosity")),
        rates.RATE_PLANE,
        rates.CROSSOVER,
        convergence.CONVERGENCE,
        relaxation.RELAXATION,
        verdicts.VERDICTS,
        *fits.products(study),
        *conditions.products(study),
        *sweeps.products(study),
    ]
    return {product.name: product for product in products}


def wanted(study: Study) -> list[str]:
    """The products of the default target. σ(p), fits, cells and sweeps are always among them."""
    known = _results(study)
    for name in set(study.figures) - {"all", *known}:
        close = difflib.get_close_matches(name, known, n=1)
        advice = f"did you mean '{close[0]}'?" if close else f"there are {', '.join(known)}"
        raise SettingError("figures", f"no figure is called '{name[:40]}'; {advice}")
    always: tuple[str, ...] = (
        "fit",
        "atp_comparison",
        "sweep",
        "cells",
        "conditions",
        "by_condition",
    )
    always += ("tension",) * bool(study.k_d or study.frozen_scales)
    asked = [n for n in known if n.startswith(always) or {n, "all"} & set(study.figures)]
    needed = {*asked, *(need for name in asked for need in known[name].needs)}
    return [name for name in known if name in needed] + ["provenance"]


def products_of(study: Study) -> dict[str, Product]:
    """The study's products by name. Those that are not wanted can still be asked for by file."""
    known = _results(study)
    cases = partial(provenance.cases, [known[name] for name in wanted(study)[:-1]])
    return known | {"provenance": Product("provenance", provenance.table, cases)}
