"""What the Snakefile needs to know: a study's configuration, files and jobs."""

import hashlib
import os
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..config.reader import Document, read_document
from ..config.schema import located, validate
from ..errors import InputError
from .jobs import case_text, catalogue
from .overlays import check_tables
from .product import run_file, table_file
from .products import wanted
from .report import contents
from .scheduling import Demand, Request
from .settings import Study
from .template import PACKAGE, template_folder

CONFIG = Path("config/config.yaml")


@contextmanager
def _one_message() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        for line in str(error).splitlines():
            print(f"error: {line}", file=sys.stderr, flush=True)
        os._exit(error.exit_status)  # Snakemake would add a traceback to any exception


def _configuration(workflow: Any) -> Document:
    """Snakemake's own reader lets repeated keys through and keeps no lines, so we read again."""
    given = dict(workflow.config_settings.config or {})
    files = [CONFIG if CONFIG.exists() else template_folder() / CONFIG]
    files += workflow.config_settings.configfiles
    files += [Path(str(given.pop("file")))] if "file" in given else []
    document = Document({})
    for path in files:
        document = document.updated(read_document(Path(os.path.relpath(path))))
    return document.updated(Document(given, "--config")) if given else document


class Wiring:
    """A study inside a Snakemake workflow. Bad settings end the process with one message."""

    def __init__(self, workflow: Any) -> None:
        # Jobs use this environment's commands, whether or not it is activated.
        os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
        if not os.access(Path("~").expanduser(), os.W_OK):
            os.environ.setdefault("MPLCONFIGDIR", str(Path(".snakemake/matplotlib").absolute()))
        self._workflow = workflow
        with _one_message():
            self._document = _configuration(workflow)
            study = validate(Study, self._document)
            with located(self._document):
                if workflow.is_main_process:
                    check_tables(study)
                self._listed = listed = catalogue(study)
                self._demands = {job: Demand(case, study) for job, case in listed.cases.items()}
        self.output, self.settings = study.output.rstrip("/"), study.canonical()
        self.figures = [name for name, product in listed.products.items() if product.figure]
        self.plain_tables = [name for name in listed.products if name not in self.figures]
        self._first = set(listed.jobs_of["tension"].values())
        self._seconds = sum(demand.seconds for demand in self._demands.values())
        # The first job of each method compiles its kernels: start those side by side.
        self._openers = {listed.cases[job].method: job for job in sorted(self._first)}.values()
        self._requests: dict[tuple[str, int, bool], Request] = {}

    def case_text(self, job: str) -> str:
        return case_text(self._listed.cases[job])

    def priority(self, job: str) -> int:
        """The σ(p) jobs first; then long ones before short ones, which packs the cores best."""
        return 1000 * ((job in self._first) + (job in self._openers)) + min(
            int(self._demands[job].seconds), 999
        )

    def request(self, job: str, attempt: int = 1) -> Request:
        """The executor is known only after the Snakefile has been read, so rules ask late."""
        workflow, demand = self._workflow, self._demands[job]
        key = (job, attempt, workflow.remote_exec or workflow.non_local_exec)
        if key not in self._requests:
            cores = workflow.resource_settings.cores or 1
            with _one_message(), located(self._document):
                self._requests[key] = (
                    demand.on_cluster(attempt) if key[2] else demand.locally(cores, self._seconds)
                )
        return self._requests[key]

    def _table_file(self, name: str) -> str:
        return table_file(self.output, self._listed.products[name])

    def sources(self, name: str) -> list[str]:
        """The files that a product's table is made from."""
        product, jobs = self._listed.products[name], set(self._listed.jobs_of[name].values())
        runs = (run_file(self.output, job) for job in sorted(jobs))
        return [*runs, *map(self._table_file, product.needs), *product.files]

    def drawing(self, name: str) -> str:
        """A fingerprint of the code that draws a figure, so that a new style redraws it."""
        files = (f"figures/{module}.py" for module in ("style", self._listed.products[name].figure))
        return hashlib.sha256(b"".join((PACKAGE / file).read_bytes() for file in files)).hexdigest()

    def targets(self) -> list[str]:
        """The tables and figures that the configuration asks for."""
        names = wanted(self._listed.study)
        drawn = [name for name in names if name in self.figures]
        pictures = [f"{self.output}/figures/{n}.{x}" for n in drawn for x in ("png", "pdf")]
        return [*map(self._table_file, names), *pictures]

    def report(self, captions: str) -> dict[str, Any]:
        """What the report's templates show."""
        return contents(self._listed.study, Path(captions))
