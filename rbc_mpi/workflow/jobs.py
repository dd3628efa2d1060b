"""A study's jobs: its simulations, each once, and the records of what the others were made from."""

import hashlib
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import yaml

from ..errors import InputError, RbcError
from ..files import write_whole
from ..imaging.formats import files_of
from ..model.case import GOALS, Case
from ..paper.products import products_of, wanted
from ..settings.reader import Document, read_document
from ..settings.sections import SettingError, validate
from ..study.product import Product, job_name
from ..study.settings import Study


@cache  # Snakemake asks for it twice
def case_text(case: Case) -> str:
    """A case file. It leaves defaults out, so a release that adds a key changes no file."""
    settings = case.model_dump(mode="json", exclude_defaults=True)
    settings["network"] = settings.get("network", {}) | {
        key: getattr(case.network, key) for key in ("lattice", "columns", "rows", "row_pitch")
    }
    if case.network.file:  # the job's name holds a fingerprint of what is in it
        del settings["network"]["custom"]
    return yaml.dump({k: v for k, v in settings.items() if v != {}}, Dumper=yaml.CSafeDumper)


@dataclass(frozen=True)
class Catalogue:
    """A study's simulations, and which products need them."""

    products: dict[str, Product]  # by name
    cases: dict[str, Case]  # by job name, which depends on the physics alone
    jobs_of: dict[str, list[str]]  # by product; 'provenance' has all that are wanted
    refused: dict[str, InputError]  # products that are not wanted, and could not be made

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
            listed.jobs_of[name] = sorted(set(jobs))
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
            known = listed.cases.setdefault(job, case)
            if known == case:
                continue
            # One run serves two products, with the stricter of their goals.
            if len({(one.record.observables or "")[-16:] for one in (known, case)}) > 1:
                raise InputError(
                    "observables: two files differ only in their summaries; rename one"
                )
            goals = {}
            for goal in GOALS:
                given = filter(None, [getattr(known.sampling, goal), getattr(case.sampling, goal)])
                stricter = min if goal.endswith("error") else max
                goals[goal] = stricter(given, default=None)
            listed.cases[job] = known.changed(sampling=goals)
    return listed


@dataclass(frozen=True)
class Record:
    """What a table, a figure or a fit is made from, besides the study's other files.

    Dates tell nothing, since ``mv``, ``rsync -a`` and ``unzip`` keep old ones, and Snakemake's own
    records do not go along with a copy of the results. So each job leaves its text in the folder
    ``sources/``. An output that has none, or one that differs from today's, is made again.
    """

    folder: Path  # the study's output
    output: Path
    code: str  # the fingerprint of the code that makes it
    sources: Sequence[str] = ()  # the user's files and folders
    settings: str = ""  # any that are not in study.json

    @property
    def path(self) -> Path:
        return self.folder / "sources" / f"{self.output.relative_to(self.folder)}.sha256"

    def text(self) -> str:
        """A line for the code, one for the settings, and one for the content of each source."""
        lines = [self.code, hashlib.sha256(os.fsencode(self.settings)).hexdigest()]
        for source in self.sources:
            try:
                lines.append(self._checksum([f for f in files_of(Path(source)) if f.is_file()]))
            except Exception:  # its job will say why, and one cell must not stop a study
                lines.append("unreadable")
        return "\n".join(lines)

    def _checksum(self, files: list[Path]) -> str:
        """Films are large, so files are read once in each state. No tool can set a ctime back."""
        states = [
            (s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in map(Path.stat, files)
        ]
        state = hashlib.sha256(repr((files, states)).encode()).hexdigest()
        kept = self.folder / "sources" / "hashes" / state
        if kept.exists():
            return kept.read_text(errors="replace")
        whole = hashlib.sha256()
        for path in files:
            with path.open("rb") as file:
                whole.update(os.fsencode(path.name) + hashlib.file_digest(file, "sha256").digest())
        with suppress(RbcError):  # a dry run may look at a folder that it cannot write to
            write_whole(kept, whole.hexdigest())
        return whole.hexdigest()

    def is_current(self, by_any_code: bool = False) -> bool:
        """Whether the output is there, and was made from the files as they are today."""
        if not (self.output.exists() and self.path.exists()):
            return False
        code, *rest = self.path.read_text(errors="replace").split("\n")
        return (by_any_code or code == self.code) and rest == self.text().split("\n")[1:]
