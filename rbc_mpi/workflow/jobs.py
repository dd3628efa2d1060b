"""The simulations of a study, each once, under names that depend on their physics alone."""

import json
from dataclasses import dataclass
from pathlib import Path

import yaml

from ..errors import InputError
from ..model.case import GOALS, Case
from ..paper.products import products_of, wanted
from ..settings.reader import Document, read_document
from ..settings.sections import SettingError, validate
from ..study.product import Product, job_name
from ..study.settings import Study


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
    if len({(case.record.observables or "")[-16:] for case in (first, second)}) > 1:
        raise InputError("observables: two files differ only in their summaries; rename one")
    goals = {}
    for goal in GOALS:
        given = filter(None, [getattr(first.sampling, goal), getattr(second.sampling, goal)])
        stricter = min if goal.endswith("error") else max
        goals[goal] = stricter(given, default=None)
    return first.changed(sampling=goals)


@dataclass(frozen=True)
class Catalogue:
    """A study's simulations, and which products need them."""

    products: dict[str, Product]  # by name
    cases: dict[str, Case]  # by job name
    jobs_of: dict[str, list[str]]  # the names of the jobs that each product reads
    refused: dict[str, InputError]  # products that are not wanted, and could not be made

    @property
    def wanted_jobs(self) -> list[str]:
        """The simulations of the default target, all of which the table of provenance reads."""
        return sorted(self.jobs_of["provenance"])

    def jobs_behind(self, name: str) -> set[str]:
        """A product's own simulations, and those of every table that it reads."""
        behind = map(self.jobs_behind, self.products[name].needs)
        return set(self.jobs_of.get(name, ())).union(*behind)


def as_steps_see_it(study: Study) -> Study:
    """The study as it is read back from study.json, with its boxes in order."""
    return validate(Study, Document(json.loads(study.canonical())))


def read_study(settings: Path) -> Study:
    """The study in a study.json. Its output is that file's folder, under any module's prefix."""
    try:  # which is far quicker than reading it as YAML
        document = Document(json.loads(settings.read_bytes()), str(settings))
    except (OSError, ValueError):
        document = read_document(settings)  # for its message
    return validate(Study, document).model_copy(update={"output": str(settings.parent)})


def catalogue(study: Study) -> Catalogue:
    """List a study's jobs.

    Products that are not wanted are listed too, so that wanting one later changes no shared run.
    But only a wanted one can stop the workflow.
    """
    study, asked = as_steps_see_it(study), wanted(study)
    listed = Catalogue(products_of(study), {}, {}, {})
    for name, product in listed.products.items():
        if name == "provenance":  # it needs the runs of all wanted products
            jobs = (job for one in asked[:-1] for job in listed.jobs_of[one])
            listed.jobs_of[name] = list(dict.fromkeys(jobs))
            continue
        try:
            cases = product.cases(study).values()
            if any(case.sampling.paired for case in cases) and not product.pairs:
                cause = f"the errors of '{name}' are for independent runs, so leave it out"
                raise SettingError("sampling.paired", cause)
        except InputError as error:
            where = f"in a case of the figure '{name}', which the key 'figures' can leave out"
            is_figure = not name.startswith(("tension", "sweep"))
            listed.refused[name] = InputError(f"{error} ({where})") if is_figure else error
            if name in asked:
                raise listed.refused[name] from None
            continue
        listed.jobs_of[name] = list(map(job_name, cases))
        for job, case in zip(listed.jobs_of[name], cases, strict=True):
            known = listed.cases.get(job, case)
            listed.cases[job] = known if known == case else _stricter(known, case)
    return listed
