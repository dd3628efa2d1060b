"""What the rules need to know: a study's configuration, its files, and what its jobs ask for."""

import gc
import math
import os
import re
import sysconfig
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from snakemake.io import ancient, local
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

from ..ensemble.ranks import UNBOUND
from ..ensemble.resuming import Condition, condition_of
from ..errors import InputError, require_posix, warnings_as_lines
from ..fingerprint import PACKAGE, code_of
from ..fitting.settings import Options
from ..imaging.settings import Tracking
from ..model.case import load_case
from ..paper.experiments import check_tables
from ..paper.products import contents, products_of, wanted
from ..planning.cautions import net_warnings
from ..plots.style import lacking_fonts
from ..settings.sections import located, validate
from ..study.cells import REVIEW, contours_folder, is_complete, read_verdicts
from ..study.fits import fit_file
from ..study.product import run_file, table_file
from ..study.settings import OWN_CURVES, PATH, Study, with_own_curves
from ..study.sheet import Sample, read_samples, sheet_of
from . import scheduling
from .display import one_message, say
from .jobs import Catalogue, Record, as_steps_see_it, case_text, catalogue
from .scheduling import Demand, Request
from .supervisor import Supervisor, follows_code, wants_report
from .template import read_configuration

RULES_VERSION = 2  # workflow/rules/common.smk states it too. Raise both if older rules would fail.
# Every job that has an output of ours has this input, which is newer than any output. Snakemake is
# told to ignore its date unless the output is out of date. So a job is due for reasons that only we
# can see, such as the code that sampled a run, even where Snakemake has lost its own records.
OUTDATED = Path(".snakemake/outdated")
FILMS_FOR_THE_BLUR = 60  # whose settings must fit on a command line
# The code that makes each kind of output, and what is left out of it. A figure is also redrawn
# whenever its table is remade.
FITTING = ("readers/*", "imaging/**/*", "fitting/*", "theory/*", "model/*", "settings/*")
CODE = {
    "table": (("**/*",), ("plots/style", "fitting/plot", "cli/*", "benchmark/*")),
    "figure": (("plots/*", "fitting/plot"), ()),
    "track": (("readers/clock", "imaging/**/*", "study/cell_jobs"), ()),
    "cell": ((*FITTING, "study/cell_jobs", "plots/style"), ()),
}


def _prepare_environment() -> None:
    """Let jobs run the code that Snakemake has loaded, with its environment activated or not."""
    os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    if (PACKAGE.parent / "pyproject.toml").exists():  # a checkout, which may hide an installed copy
        places = [str(PACKAGE.parent), os.environ.get("PYTHONPATH")]
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, places))
    scheduling.keep_configuration()
    gc.set_threshold(100_000)  # a large study makes many objects and little garbage
    for name, value in UNBOUND.items():
        os.environ.setdefault(name, value)
    if not os.access(Path("~").expanduser(), os.W_OK):
        os.environ.setdefault("MPLCONFIGDIR", str(Path(".snakemake/matplotlib").absolute()))


def _holds(path: Path, text: str) -> bool:
    return path.is_file() and path.read_bytes() == text.encode()


def _as_json(options: Options, keys: set[str] | None = None) -> str:
    # Snakemake copies this into a script of its report, which a label could end with </script>.
    return options.model_dump_json(exclude_defaults=True, include=keys).replace("<", r"\u003c")


def _due_unless(is_current: bool) -> dict[str, Any]:
    return {"outdated": local(ancient(str(OUTDATED)) if is_current else str(OUTDATED))}


class Wiring:
    """A study inside a Snakemake workflow. Bad settings end the process with one message.

    Every cluster job reads the Snakefile again. Only the main process lists the whole study, and
    a job learns what it needs from its own case file.

    ``module_config`` is a module's ``config``, or None in a workflow of its own.
    """

    def __init__(self, workflow: Any, module_config: Any = None, rules_version: int = 1) -> None:
        self._workflow, self._is_main = workflow, workflow.is_main_process
        self._in_module = module_config is not None
        self._demands: dict[str, Demand] = {}
        self._requests: dict[tuple[str, int], Request] = {}
        self._stored: dict[Path, Condition] = {}
        self._cautions: list[str] = []
        with one_message(), warnings_as_lines():
            if rules_version != RULES_VERSION:
                raise InputError(
                    "this folder's rules are from another release of rbc-mpi. Run 'rbc-mpi init' "
                    "on a new folder, copy its Snakefile and workflow/ over yours, and delete "
                    "the folder .snakemake. No result was changed"
                )
            require_posix()
            _prepare_environment()
            self._document = read_configuration(workflow.config_settings, module_config)
            self._launch = validate(Study, self._document)
            with located(self._document):
                self._study = as_steps_see_it(self._launch)
                self._products = products_of(self._study)
        self.output, self.settings = self._study.output.rstrip("/"), self._study.canonical()
        self.quick_start = scheduling.QUICK_START
        self.figures = [name for name, product in self._products.items() if product.draw]
        self.plain_tables = [name for name in self._products if name not in self.figures]

    def begin(self, settings_file: str) -> None:
        """Check the study and have it supervised, once a rule has shown any module's prefix."""
        self._folder = Path(settings_file).parent
        if not self._is_main:
            return
        OUTDATED.mkdir(parents=True, exist_ok=True)  # a folder, since a file's checksum would count
        OUTDATED.touch()
        with one_message(), warnings_as_lines(), located(self._document):
            self._check()
            Supervisor(
                self._workflow,
                self._folder,
                self._listed,
                self._stored,
                self._demand,
                scheduling.group_size(self._launch.slurm),
                self._in_module,
            )
        plugin = ExecutorPluginRegistry().get_plugin("slurm")
        plugin.executor = scheduling.watchful(plugin.executor, self._folder)

    def _check(self) -> None:
        """Refuse a study that cannot be made, before any simulation, and say what is doubtful."""
        study, unmade = self._study, self._study.fits
        if _holds(self._folder / "study.json", self.settings):
            unmade = tuple(f for f in unmade if not self._record(f"fit_{f.name}").is_current())
        check_tables(study.model_copy(update={"fits": unmade}))

        samples = read_samples(study.samples, study.sample_settings, self._cautions.append).values()
        if samples:
            read_verdicts(self._folder)
        labels = [study.samples_label, *(fit.label for fit in study.fits)]
        labels += [text for one in samples for text in (one.condition, one.options.label)]
        if problem := lacking_fonts("".join(filter(None, labels))):
            self._cautions.append(f"{problem}. Then delete the pictures, and they are redrawn")

        nets = {}
        for job in self._listed.jobs_of["provenance"]:
            self._demand(job)
            case = self._listed.cases[job]
            nets[case.network, case.mobile] = case
        of_nets = dict.fromkeys(text for case in nets.values() for text in net_warnings(case))
        say(*(f"warning: {text}" for text in [*self._cautions, *of_nets]))

    def environment(self, path: str) -> str | None:
        """A rule's ``conda`` file, which lists its dependencies for Snakemake's linter.

        Jobs must run the code that was fingerprinted, so no environment is ever made from it.
        """
        methods = self._workflow.deployment_settings.deployment_method
        return None if any(method.name == "CONDA" for method in methods) else path

    def targets(self, pattern: str = ".*") -> list[str]:
        """The tables and figures that the configuration asks for, if their names fit a pattern."""
        names = [name for name in wanted(self._study) if re.fullmatch(pattern, name)]
        drawn = [name for name in names if name in self.figures]
        pictures = [f"{self.output}/figures/{n}.{x}" for n in drawn for x in ("png", "pdf")]
        page = [f"{self.output}/{REVIEW}"] if "cells" in names else []
        return [*map(self._table_file, names), *pictures, *page]

    def report(self) -> dict[str, Any]:
        """What the report's templates show. It takes pandas, so it is made only for a report."""
        if not wants_report():
            return {}
        study = self._study.model_copy(update={"output": str(self._folder)})
        return contents(study) | {"cautions": self._cautions}

    # Whether an output is out of date. Each ``for_`` gives a rule's inputs by name. A cluster's job
    # is run in any case, and does not look.

    @staticmethod
    def code(kind: str) -> str:
        """The fingerprint of the code that makes a kind of output."""
        return code_of(*CODE[kind])

    def _made_from(self, record: Record) -> dict[str, Any]:
        """The user's files count by their content, and not by their date.

        Snakemake is told to ignore only a date that would mislead it, since it would then also
        overlook that another workflow's rule is about to remake the file.
        """
        files = []
        for name in filter(PATH.fullmatch, record.sources):  # it cannot take other names
            with suppress(OSError):
                latest = max(Path(name).stat().st_mtime, Path(name).lstat().st_mtime)
                if latest > record.path.stat().st_mtime:
                    name = ancient(name)
            files.append(local(name))  # which takes no module's prefix
        is_current = not self._is_main or record.is_current(not follows_code(self._workflow))
        return _due_unless(is_current) | {"files": files}

    def for_settings(self) -> dict[str, Any]:
        return _due_unless(_holds(self._folder / "study.json", self.settings))

    def for_case(self, job: str) -> dict[str, Any]:
        file = self._folder / "cases" / f"{job}.yaml"
        return _due_unless(not self._is_main or _holds(file, self.case_text(job)))

    def for_run(self, job: str) -> dict[str, Any]:
        result = Path(run_file(str(self._folder), job))
        if self._is_main:
            with one_message():
                self._stored[result] = condition_of(result)
        if self._stored.get(result) is Condition.STALE:
            return _due_unless(not follows_code(self._workflow))
        return _due_unless(self._stored.get(result) is not Condition.DAMAGED)

    def for_jobs(self) -> dict[str, Any]:
        """A job's name follows the content of its network file, which study.json does not hold."""
        listing, names = self._folder / "jobs.tsv", " ".join(self._listed.jobs_of["provenance"])
        return self._made_from(Record(self._folder, listing, self.code("table"), settings=names))

    def _record(self, name: str) -> Record:
        table = Path(table_file(str(self._folder), self._products[name]))
        return Record(self._folder, table, self.code("table"), self._products[name].files)

    def for_table(self, name: str) -> dict[str, Any]:
        return self._made_from(self._record(name))

    def for_figure(self, name: str) -> dict[str, Any]:
        picture = self._folder / "figures" / f"{name}.png"
        return self._made_from(Record(self._folder, picture, self.code("figure")))

    def for_track(self, name: str) -> dict[str, Any]:
        """Contours outlive their film, which may be on a disk that is not plugged in."""
        folder, film = Path(contours_folder(str(self._folder), name)), self._sample(name).table
        record = Record(self._folder, folder, self.code("track"), [film], self.track_settings(name))
        if self._is_main and not is_complete(folder):
            return _due_unless(False)
        return (
            {"outdated": self._made_from(record)["outdated"]}
            if Path(film).exists()
            else _due_unless(True)
        )

    def for_blur(self, name: str) -> dict[str, Any]:
        blurs, settings = self._folder / "blur" / f"{name}.json", self.blur_settings(name)
        inputs = self._made_from(Record(self._folder, blurs, self.code("cell"), settings=settings))
        return inputs | {"made": [contours_folder(self.output, one) for one in self._day(name)]}

    def for_cell(self, name: str) -> dict[str, Any]:
        """A file that is missing is for the fit to report."""
        options, summary = self._sample(name), Path(fit_file(str(self._folder), name))
        made = [f"contours/{name}"] if self._sheet[name].is_film else []
        made += [f"blur/{first}.json" for first in [self._first_of_day.get(name)] if first]
        files = [str(self._folder / one) for one in made]
        files = files or list(with_own_curves(options, str(self._folder)).files)
        record = Record(self._folder, summary, self.code("cell"), files, self.fit_settings(name))
        inputs = self._made_from(record)
        inputs["files"] = [f for f in inputs["files"] if f in options.files and Path(f).exists()]
        inputs["curves"] = [self._table_file("tension")] if options.curves == OWN_CURVES else []
        return inputs | {"made": [f"{self.output}/{one}" for one in made]}

    def for_review(self) -> dict[str, Any]:
        return self._made_from(Record(self._folder, self._folder / REVIEW, self.code("table")))

    # Tables and fits.

    def _table_file(self, name: str) -> str:
        return table_file(self.output, self._products[name])

    def jobs(self, name: str) -> list[str]:
        """The names of the simulations that a product's table reads."""
        with one_message(), located(self._document):
            if name in self._listed.refused:
                raise self._listed.refused[name]
        return sorted(set(self._listed.jobs_of[name]))

    def tables(self, name: str) -> list[str]:
        """The other tables, and the summaries of fits, that a product's table reads."""
        product = self._products[name]
        with one_message():
            return [*map(self._table_file, product.needs), *product.summaries(self._study)]

    @cached_property
    def _sheet(self) -> dict[str, Sample]:
        return sheet_of(self._study)

    @cached_property
    def _first_of_day(self) -> dict[str, str]:
        """For each film whose blur is not given, the first such film of its day."""
        first: dict[str, str] = {}
        films = (one for one in self._sheet.values() if one.is_film and not one.options.blur)
        return {one.name: first.setdefault(one.day, one.name) for one in films}

    def _day(self, first: str) -> list[str]:
        """Its films, or enough from all over it."""
        films = [name for name, its in self._first_of_day.items() if its == first]
        return films[:: 1 + len(films) // FILMS_FOR_THE_BLUR]

    def _sample(self, name: str) -> Options:
        with one_message():
            if name not in self._sheet:
                raise InputError(f"{fit_file(str(self._folder), name)}: is no sample of this study")
        return self._sheet[name].options

    def fit_settings(self, name: str) -> str:
        """The settings of one sample's fit, as JSON. No other sample's can cause a rerun."""
        return _as_json(with_own_curves(self._sample(name), str(self._folder)))

    def track_settings(self, name: str) -> str:
        """Those of them that tracking uses."""
        return _as_json(self._sample(name), {"table", *Tracking.model_fields})

    def blur_settings(self, name: str) -> str:
        """A line of them for each film that a day's blur is fitted to."""
        return "\n".join(map(self.fit_settings, self._day(name)))

    # Simulations, and what jobs ask of the scheduler.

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
                if not self._is_main:
                    case = load_case(self._folder / "cases" / f"{job}.yaml")
                elif job in self._listed.cases:
                    case = self._listed.cases[job]
                else:
                    raise InputError(f"{run_file(str(self._folder), job)}: is no run of this study")
                self._demands[job] = Demand(case, self._launch)
        return self._demands[job]

    def case_text(self, job: str) -> str:
        """A job's case file."""
        self._demand(job)  # which refuses an unknown job
        return case_text(self._listed.cases[job])

    def priority(self, job: str) -> int:
        """The σ(p) jobs first; then long ones before short ones, which packs the cores best."""
        if not self._is_main:
            return 0
        return 1000 * self._head_starts.get(job, 0) + min(int(self._demand(job).seconds), 999)

    @property
    def on_cluster(self) -> bool:
        executor = self._workflow.executor_plugin
        return not self._is_main or bool(executor and executor.common_settings.non_local_exec)

    def request(self, wildcards: Any, attempt: int = 1) -> Request:
        """What a simulation or a sample's fit asks for. On one machine, films share the cores.

        The executor is known only after the Snakefile has been read, so rules ask late.
        """
        cores, executor = self._workflow.resource_settings.cores, self._workflow.executor_plugin
        if executor and executor.name == "slurm":
            os.environ.setdefault(scheduling.IN_USE, os.environ.get("SLURM_CONF", ""))
        if sample := wildcards.get("sample"):
            if self.on_cluster:
                return scheduling.fit_on_cluster(self._sample(sample), self._launch, attempt)
            rows = len(self._sheet) if self._sheet[sample].is_film else cores or 1
            return Request(1, math.ceil((cores or 1) / rows), "")
        demand, key = self._demand(wildcards.job), (wildcards.job, attempt)
        if key not in self._requests:
            with one_message(), located(self._document):
                if self.on_cluster:
                    self._requests[key] = demand.on_cluster(attempt, cores)
                else:
                    self._requests[key] = demand.locally(cores or 1, self._seconds)
        return self._requests[key]

    def site_resource(self, name: str, wildcards: Any, attempt: int, **context: Any) -> Any:
        """One field of a request, joined with the site's ``--default-resources`` for it.

        A rule's resource would hide that default even where it is None. ``context`` is what
        Snakemake gives a resource's function, which a default may refer to.
        """
        request, default = self.request(wildcards, attempt), None
        defaults = self._workflow.resource_settings.default_resources or {}
        if name in list(defaults):
            default = defaults[name].evaluate(wildcards, attempt=attempt, **context).value
        ours, ranks = getattr(request, name), int(request.ranks)
        if name == "slurm_extra":  # sbatch takes the last of two like options
            return " ".join(filter(None, [ours, default])) or None
        if name == "nodes" and ours is None:
            return min(default, ranks) if default and ranks > 1 else None
        return default if ours is None else ours
