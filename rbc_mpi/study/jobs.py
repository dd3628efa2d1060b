"""The simulations of a study, each once, under names that depend on their physics alone."""

import json
from dataclasses import dataclass
from typing import Any

import yaml

from ..config.reader import Document
from ..config.schema import validate
from ..model.case import GOALS, Case
from .product import Product, job_name
from .products import products_of
from .settings import Study


def case_text(case: Case) -> str:
    """A case file. It leaves defaults out, so a release that adds a key changes no file."""
    settings = case.model_dump(mode="json", exclude_defaults=True)
    settings["network"] = settings.get("network", {}) | {
        key: getattr(case.network, key) for key in ("lattice", "columns", "rows", "row_pitch")
    }
    if case.network.file:  # the job's name holds a fingerprint of what is in it
        del settings["network"]["custom"]
    return yaml.safe_dump({key: value for key, value in settings.items() if value != {}})


def _stricter(first: Case, second: Case) -> Case:
    """One run that serves two products."""
    goals = {}
    for goal in GOALS:
        given = [v for v in (getattr(case.sampling, goal) for case in (first, second)) if v]
        goals[goal] = (min if goal.endswith("error") else max)(given, default=None)
    return first.changed(sampling=goals)


@dataclass(frozen=True)
class Catalogue:
    """What a study makes, and from what."""

    study: Study
    products: dict[str, Product]
    cases: dict[str, Case]  # by job name
    jobs_of: dict[str, dict[Any, str]]  # product → its label → job name


def catalogue(study: Study) -> Catalogue:
    """List a study's products and jobs."""
    study = validate(Study, Document(json.loads(study.canonical())))
    products = products_of(study)
    cases: dict[str, Case] = {}
    jobs_of: dict[str, dict[Any, str]] = {name: {} for name in products}
    for product in products.values():
        for label, case in product.cases(study).items():
            name = jobs_of[product.name][label] = job_name(case)
            cases[name] = case if cases.get(name, case) == case else _stricter(cases[name], case)
    return Catalogue(study, products, cases, jobs_of)
