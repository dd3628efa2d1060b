"""What the Snakefile needs to know: the files of a study, and how to launch each job."""

import os
import shlex
import shutil
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..config.reader import Document, read_document
from ..config.schema import SettingError, located, validate
from ..errors import InputError
from ..planning.plan import make_plan
from ..planning.resources import check_memory, cpu_seconds_needed
from .jobs import case_text, catalogue
from .overlays import check_overlays
from .product import Product
from .products import wanted
from .report import contents
from .settings import Study

SECONDS_PER_RANK = 20  # a rank costs about a second to start, so short jobs get only one


@dataclass(frozen=True)
class Job:
    """One simulation, as the scheduler sees it."""

    text: str  # its case file
    ranks: int
    launch: str  # what stands before the command, quoted for the shell
    priority: int


class Wiring:
    """A study's files and jobs."""

    def __init__(self, document: Document, cores: int) -> None:
        study = validate(Study, document)
        self.output, self.settings = study.output.rstrip("/"), study.canonical()
        self.jobs: dict[str, Job] = {}
        with located(document):
            check_overlays(study)
            self._catalogue = listed = catalogue(study)
            launcher = _launcher(study)
            for name, case in listed.cases.items():
                plan = make_plan(case)
                check_memory(case, plan)
                seconds = cpu_seconds_needed(case, plan)
                asked = study.ranks or (1 + int(seconds / SECONDS_PER_RANK) if launcher else 1)
                ranks = min(asked, cores, plan.replicas)
                launch = shlex.join([*launcher, "-n", str(ranks)]) if launcher else ""
                first = name in listed.jobs_of["tension"].values()
                priority = 1000 * first + min(int(seconds), 999)  # long jobs first, to pack well
                self.jobs[name] = Job(case_text(case), ranks, launch, priority)

    @property
    def figures(self) -> list[str]:
        return [name for name, product in self._catalogue.products.items() if product.figure]

    @property
    def plain_tables(self) -> list[str]:
        return [name for name in self._catalogue.products if name not in self.figures]

    def report(self, captions: Path) -> dict[str, Any]:
        """What the report's templates show."""
        return contents(self._catalogue.study, captions)

    def table_file(self, name: str) -> str:
        return table_file(self.output, self._catalogue.products[name])

    def sources(self, name: str) -> list[str]:
        """The runs and tables that a product's table is made from."""
        jobs = sorted(set(self._catalogue.jobs_of[name].values()))
        tables = map(self.table_file, self._catalogue.products[name].needs)
        runs = (run_file(self.output, job) for job in jobs)
        return [*runs, *tables, *self._catalogue.products[name].files]

    def targets(self) -> list[str]:
        """The tables and figures that the configuration asks for."""
        names = wanted(self._catalogue.study)
        drawn = [name for name in names if name in self.figures]
        pictures = [f"{self.output}/figures/{n}.{x}" for n in drawn for x in ("png", "pdf")]
        return [*map(self.table_file, names), *pictures]


def run_file(output: str, job: str) -> str:
    return f"{output}/runs/{job}.h5"


def table_file(output: str, product: Product) -> str:
    return f"{output}/{'figures/' if product.figure else ''}{product.name}.csv"


def _launcher(study: Study) -> list[str]:
    """The launcher's words. With no MPI at hand, jobs run on one rank and need none."""
    if study.launcher is None and not shutil.which("mpiexec") and (study.ranks or 1) == 1:
        return []
    try:
        words = shlex.split(study.launcher or "mpiexec")
    except ValueError as error:
        raise SettingError("launcher", str(error)) from None
    if not words or not shutil.which(words[0]):
        raise SettingError("launcher", f"no program '{''.join(words[:1])}' was found")
    return words


def wire(workflow: Any, default: str) -> Wiring:
    """Read the configuration of a Snakemake workflow, or end with one message.

    Files are read here again because Snakemake's reader lets repeated keys through and keeps no
    line numbers.
    """
    # Jobs use this environment's commands, whether or not it is activated.
    os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    try:
        document = Document({})
        for path in [Path(workflow.basedir, default), *workflow.config_settings.configfiles]:
            document = document.updated(read_document(Path(os.path.relpath(path))))
        if given := dict(workflow.config_settings.config or {}):
            document = document.updated(Document(given, "--config"))
        return Wiring(document, workflow.resource_settings.cores or 1)
    except InputError as error:
        for line in str(error).splitlines():
            print(f"error: {line}", file=sys.stderr, flush=True)
        os._exit(error.exit_status)  # Snakemake would add a traceback to any exception
