"""What the Snakefile needs to know: a study's configuration, files and jobs."""

import os
import re
import sysconfig
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from ..cells.sheet import Sample, sheet_of
from ..cells.tables import fit_file
from ..ensemble.ranks import UNBOUND
from ..errors import InputError, require_posix, warnings_as_lines
from ..fingerprint import PACKAGE, code_behind
from ..fitting.options import Options
from ..model.case import load_case
from ..model.traps import net_warnings
from ..paper.overlays import check_tables
from ..settings.sections import located, validate
from ..study.jobs import Catalogue, as_steps_see_it, case_text, catalogue
from ..study.product import run_file, table_file
from ..study.products import PARTS, products_of, wanted
from ..study.settings import OWN_CURVES, NamedFit, Study, with_own_curves
from ..study.sources import Sources
from . import slurm_queue, standby
from .adapter import Snakemake
from .briefing import Briefing, cautions
from .configuration import read_configuration
from .logger import one_message, say
from .report import contents
from .scheduling import Demand, Request, fit_on_cluster, with_site_default
from .supervisor import Supervisor

# The parts that are loaded by name, so that no import statement leads to them.
FIT_KINDS = "fitting.kinds.*"


def _prepare_environment() -> None:
    """Let jobs run the code that Snakemake has loaded, with its environment activated or not."""
    os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    if (PACKAGE.parent / "pyproject.toml").exists():  # a checkout, which may hide an installed copy
        places = [str(PACKAGE.parent), os.environ.get("PYTHONPATH")]
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, places))
    slurm_queue.keep_configuration()
    for name, value in UNBOUND.items():
        os.environ.setdefault(name, value)
    if not os.access(Path("~").expanduser(), os.W_OK):
        os.environ.setdefault("MPLCONFIGDIR", str(Path(".snakemake/matplotlib").absolute()))


def _as_inputs(files: Sequence[str], sources: Sources) -> list[str]:
    """The user's files for a rule's input. Their content decides on a rerun, and not their date.

    Snakemake is told to ignore only a date that would mislead it, since it would then also
    overlook that another workflow's rule is about to remake the file.
    """
    return [Snakemake.users_file(file, sources.is_dated_later(file)) for file in files]


class Wiring:
    """A study inside a Snakemake workflow. Bad settings end the process with one message.

    Every cluster job reads the Snakefile again. Only the main process lists the whole study, and
    a job learns what it needs from its own case file.

    Args:
        workflow: Snakemake's ``workflow``. Rules that ``rbc-mpi init`` has copied into users'
            folders call this class, so its public names must stay.
    """

    def __init__(self, workflow: Any) -> None:
        self._rules_are_current = False
        self._demands: dict[str, Demand] = {}
        self._requests: dict[tuple[str, int, bool], Request] = {}
        with one_message(), warnings_as_lines():
            require_posix()
            _prepare_environment()
            self._snakemake = snakemake = Snakemake(workflow)
            self._document = read_configuration(snakemake)
            self._launch = validate(Study, self._document)
            with located(self._document):
                self._study = as_steps_see_it(self._launch)
                self._products = products_of(self._study)
                self.output, self.settings = self._study.output.rstrip("/"), self._study.canonical()
                inside = snakemake.prefixed(f"{self.output}/study.json")
                self._folder = inside.removesuffix("/study.json")
                if snakemake.is_main:
                    self._check()
                    self._supervise()
        self.quick_start = standby.prefix()
        self.figures = [name for name, product in self._products.items() if product.draw]
        self.plain_tables = [name for name in self._products if name not in self.figures]

    def _supervise(self) -> None:
        snakemake, seconds = self._snakemake, lambda job: self._demand(job).seconds
        briefing = Briefing(snakemake, self._folder, self._listed, seconds)
        Supervisor(snakemake, briefing, self._launch.slurm, self._outdated)
        # The tables may have been made since the Snakefile was read.
        snakemake.before_a_report(lambda: snakemake.config.update(report=self.report()))

    def _table_sources(self, name: str) -> Sources:
        product = self._products[name]
        return Sources(self._folder, table_file(self._folder, product), product.files)

    def _cell_sources(self, name: str) -> Sources:
        options = with_own_curves(self._sample(name), self._folder)
        return Sources(self._folder, fit_file(self._folder, name), options.files)

    def _outdated(self) -> Iterator[str]:
        """The outputs that were not made from the user's files as they are, failed fits too."""
        for name, product in self._products.items():
            if product.files and not self._table_sources(name).are_current():
                yield table_file(self._folder, product)
        for name in self._sheet:
            if not self._cell_sources(name).are_current():
                yield fit_file(self._folder, name)
        # A job's name follows the content of its network file.
        if (listing := Path(self._folder, "jobs.tsv")).exists():
            rows = listing.read_text(errors="replace").splitlines()[1:]
            if {row.partition("\t")[0] for row in rows} != set(self._listed.jobs_of["provenance"]):
                yield f"{self._folder}/jobs.tsv"

    def _unmade_fits(self) -> tuple[NamedFit, ...]:
        """Those that have not been made with these settings from these files."""
        stored, fits = Path(self._folder, "study.json"), self._study.fits
        if not stored.is_file() or stored.read_bytes() != self.settings.encode():
            return fits
        return tuple(f for f in fits if not self._table_sources(f"fit_{f.name}").are_current())

    def _check(self) -> None:
        """Refuse a study that cannot be made, before any simulation."""
        check_tables(self._study.model_copy(update={"fits": self._unmade_fits()}))
        self._cautions = cautions(self._study)
        nets = {}
        for job in self._listed.jobs_of["provenance"]:
            self._demand(job)
            case = self._listed.cases[job]
            nets[case.network, case.mobile] = case
        for warning in dict.fromkeys(text for case in nets.values() for text in net_warnings(case)):
            say(f"warning: {warning}")

    @cached_property
    def _listed(self) -> Catalogue:
        return catalogue(self._study)

    @cached_property
    def _seconds(self) -> float:
        """The expected CPU time of all wanted jobs."""
        return sum(self._demand(job).seconds for job in self._listed.jobs_of["provenance"])

    @cached_property
    def _head_starts(self) -> dict[str, int]:
        """1 for a σ(p) job; 2 for one of each method, so that kernels compile side by side."""
        first = self.jobs("spectra")
        openers = {self._listed.cases[job].method: job for job in first}.values()
        return dict.fromkeys(first, 1) | dict.fromkeys(openers, 2)

    def _demand(self, job: str) -> Demand:
        if job not in self._demands:
            with one_message(), located(self._document):
                if not self._snakemake.is_main:
                    case = load_case(f"{self._folder}/cases/{job}.yaml")
                elif job in self._listed.cases:
                    case = self._listed.cases[job]
                else:
                    raise InputError(f"{run_file(self._folder, job)}: is no run of this study")
                self._demands[job] = Demand(case, self._launch)
        return self._demands[job]

    def case_text(self, job: str) -> str:
        """A job's case file."""
        self._demand(job)  # which refuses an unknown job
        return case_text(self._listed.cases[job])

    def priority(self, job: str) -> int:
        """The σ(p) jobs first; then long ones before short ones, which packs the cores best."""
        if not self._snakemake.is_main:
            return 0
        return 1000 * self._head_starts.get(job, 0) + min(int(self._demand(job).seconds), 999)

    def request(self, job: str, attempt: int = 1) -> Request:
        """The executor is known only after the Snakefile has been read, so rules ask late."""
        demand, key = self._demand(job), (job, attempt, self._snakemake.on_cluster)
        if key not in self._requests:
            with one_message(), located(self._document):
                self._requests[key] = (
                    demand.on_cluster(attempt, self._snakemake.core_limit)
                    if key[2]
                    else demand.locally(self._snakemake.cores, self._seconds)
                )
        return self._requests[key]

    def fit_request(self, sample: str, attempt: int = 1) -> Request:
        """The same for one sample's fit, which on one machine asks for nothing but a core."""
        if self._snakemake.on_cluster:
            return fit_on_cluster(self._sample(sample), self._launch, attempt)
        return Request(1, 1, "")

    def site_resource(self, name: str, wildcards: Any, attempt: int, **context: Any) -> Any:
        """One field of a request, joined with the site's ``--default-resources`` for it.

        ``context`` holds the job's ``input`` and ``threads``, which a default may refer to.
        """
        sample = wildcards.get("sample")
        rule, ask = ("cell", self.fit_request) if sample else ("simulate", self.request)
        request, context = ask(sample or wildcards.job, attempt), context | {"rulename": rule}
        default = self._snakemake.default_resource(name, wildcards, attempt=attempt, **context)
        return with_site_default(name, getattr(request, name), default, int(request.ranks))

    def environment(self, path: str) -> str | None:
        """A rule's ``conda`` file, which lists its dependencies for Snakemake's linter.

        Jobs must run the code that was fingerprinted, so no environment is ever made from it.
        """
        self._rules_are_current = True  # older ones do not call this
        return None if self._snakemake.uses_conda else path

    def _table_file(self, name: str) -> str:
        return table_file(self.output, self._products[name])

    def jobs(self, name: str) -> list[str]:
        """The names of the simulations that a product's table reads."""
        with one_message(), located(self._document):
            if name in self._listed.refused:
                raise self._listed.refused[name]
        return sorted(set(self._listed.jobs_of[name]))

    def sources(self, name: str) -> list[str]:
        """The files that a product's table is made from."""
        product, jobs = self._products[name], self.jobs(name)
        runs = (run_file(self.output, job) for job in jobs)
        own = _as_inputs(product.files, self._table_sources(name))
        fits = [fit_file(self.output, name) for name in self._sheet] if product.per_sample else []
        return [*runs, *map(self._table_file, product.needs), *own, *fits]

    @cached_property
    def _sheet(self) -> dict[str, Sample]:
        with one_message():
            return sheet_of(self._study)

    def _sample(self, name: str) -> Options:
        if name not in self._sheet:
            with one_message():
                raise InputError(f"{fit_file(self._folder, name)}: is no sample of this study")
        return self._sheet[name].options

    def recording(self, name: str) -> list[str]:
        """The files that one sample's fit reads. One that is missing is for the fit to report."""
        options = self._sample(name)
        curves = [self._table_file("tension")] * (options.curves == OWN_CURVES)
        files = [file for file in options.files if Path(file).exists()]
        return [*_as_inputs(files, self._cell_sources(name)), *curves]

    def fit_settings(self, name: str) -> str:
        """The settings of one sample's fit, as JSON. No other sample's can cause a rerun."""
        options = with_own_curves(self._sample(name), self._folder)
        # Snakemake copies this into a script of its report, which a label could end with </script>.
        return options.model_dump_json(exclude_defaults=True).replace("<", r"\u003c")

    def fitting(self) -> str:
        """A fingerprint of the code that fits and draws a recording."""
        return code_behind(("cells.fits", FIT_KINDS))

    def analysis(self) -> str:
        """A fingerprint of the code that makes tables, so that a change of it remakes them."""
        drawing = ("plots.style", "fitting.plot", "plots.surface", "plots.spectra")
        return code_behind(("study.steps", FIT_KINDS, "observables.*", *PARTS), without=drawing)

    def drawing(self, name: str) -> str:
        """A fingerprint of the code that draws a figure, so that a new style redraws it."""
        draw = self._products[name].draw
        assert draw  # the workflow asks only for figures
        return code_behind((f"{draw.__module__.partition('.')[2]}:{draw.__name__}",))

    def targets(self, pattern: str = ".*") -> list[str]:
        """The tables and figures that the configuration asks for, if their names fit a pattern."""
        if self._snakemake.is_main and not self._rules_are_current:
            say(
                "warning: this folder's rules are from an older release. They ignore changes of "
                "the analysis code, and --default-resources. Replace Snakefile and workflow/ by "
                "those that 'rbc-mpi init' writes now"
            )
        names = [name for name in wanted(self._study) if re.fullmatch(pattern, name)]
        drawn = [name for name in names if name in self.figures]
        pictures = [f"{self.output}/figures/{n}.{x}" for n in drawn for x in ("png", "pdf")]
        return [*map(self._table_file, names), *pictures]

    def report(self, captions: object = None) -> dict[str, Any]:
        """What the report's templates show. Older rules pass ``captions``, which is not used."""
        if not self._snakemake.is_main:
            return {}
        study = self._study.model_copy(update={"output": self._folder})
        return contents(study) | {"cautions": self._cautions}
