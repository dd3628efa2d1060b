"""What a study tells its user: its cost before it starts, and where its results are afterwards."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..cells.sheet import read_samples
from ..display.style import lacking_fonts
from ..study.costs import START_SECONDS, cost_table
from ..study.jobs import Catalogue
from ..study.product import Product, table_file
from ..study.settings import Study
from .messages import say
from .progress import Display, Pace, is_brief

# The CPU seconds of the rules that do not simulate, which serve only for the time left.
RULE_SECONDS = {"table": 1.5, "plotted": 0.8, "figure": 1.5, "cell": 3.0}
LEAST_SECONDS = 0.05


def cautions(study: Study) -> list[str]:
    """Say at once, and return, what of the sheet is unused or assumed, and if fonts are lacking."""
    said: list[str] = []

    def warn(text: str) -> None:
        said.append(text)
        say(f"warning: {text}")

    samples = read_samples(study.samples, study.sample_settings, warn).values()
    labels = [study.samples_label, *(fit.label for fit in study.fits)]
    labels += [text for one in samples for text in (one.condition, one.options.label)]
    if problem := lacking_fonts("".join(filter(None, labels))):
        warn(f"{problem}. Then redraw with '--forcerun cell figure'")
    return said


@dataclass
class Briefing:
    """Speaks for one study in Snakemake's main process. The supervisor says when.

    Attributes:
        workflow: Snakemake's.
        folder: The study's output, spelt as in Snakemake's file names.
        products: All that the study can make, by name.
        listed: Their simulations.
        seconds: Gives a simulation's expected CPU time.
        in_module: Whether another workflow uses this one, and so owns the terminal and the report.
    """

    workflow: Any
    folder: str
    products: Mapping[str, Product]
    listed: Catalogue
    seconds: Callable[[str], float]
    in_module: bool

    def __post_init__(self) -> None:
        self._brief = is_brief(self.workflow.output_settings) and not self.in_module
        self._log = Path(self.folder, "logs", "workflow.log")
        self._display: Display | None = None
        self._shown = ExitStack()
        self._cost, self._jobs_run = "", 0

    @contextmanager
    def around_the_run(self, acting: bool) -> Iterator[None]:
        """Hold this while Snakemake executes. ``acting`` is false for a dry run or ``--touch``."""
        if not (acting and self._brief):
            yield
            if not acting and self._cost:  # after the list of jobs, where it will be seen
                say(self._cost)
            return
        from snakemake.logging import logger

        self._display = Display(self._log)
        with self._display.in_place_of_snakemakes(logger):
            try:
                with self._shown:
                    yield
            except Exception:
                if self._jobs_run:
                    say(f"Not all jobs finished. The same command resumes. The log is {self._log}")
                raise
            self._conclude()

    def begin(self, simulations: list[Any], acting: bool) -> None:
        """Say what the work will cost, once Snakemake knows which simulations are due."""
        dag = self.workflow.dag
        jobs = {job: job.wildcards.job for job in simulations}
        files = {file for job in dag.jobs for file in job.output}
        made = [
            name for name, one in self.products.items() if table_file(self.folder, one) in files
        ]
        silent = "all" in map(str, self.workflow.output_settings.quiet or ())
        if jobs and not silent:
            due = set(jobs.values())
            self._cost = cost_table(self.products, self.listed, made, due, self.seconds)
        if acting and self._cost:
            say(self._cost)
        expected = {
            dag.jobid(job): self.seconds(jobs[job]) + START_SECONDS
            if job in jobs
            else RULE_SECONDS.get(job.rule.name, LEAST_SECONDS)
            for job in dag.needrun_jobs()
        }
        self._jobs_run = len(expected)
        if self._display and expected:
            resources = self.workflow.resource_settings
            at_once = resources.nodes if self.workflow.non_local_exec else resources.cores
            self._shown.enter_context(self._display.following(Pace(expected, at_once or 1)))

    def _conclude(self) -> None:
        """Make the report if the whole study was the target, and say where everything is."""
        workflow, report = self.workflow, Path(self.folder, "report.html")
        if workflow.remote_execution_settings.immediate_submit:
            return
        say("Done." if self._jobs_run else "Nothing to be done: all results are up to date.")
        whole = any(job.rule.name == workflow.default_target for job in workflow.dag.targetjobs)
        if whole and (self._jobs_run or not self._is_current(report)):
            try:
                self._write_report(report)
            except Exception as error:  # the results stand without it, whatever went wrong
                say(f"warning: {report}: could not be made: {error}")
                whole = False
        folder = Path(self.folder)
        places = {"Report": report} if whole else {}
        places |= {"Figures": folder / "figures", "Tables": folder, "Log": self._log}
        for name, place in places.items():
            if place.exists():
                say(f"  {name + ':':<9}{place}")

    def _is_current(self, report: Path) -> bool:
        """A run without the brief display renews the results, and leaves the report as it was."""
        files = [Path(file) for job in self.workflow.dag.jobs for file in job.output]
        newest = max((file.stat().st_mtime for file in files if file.exists()), default=0.0)
        return report.exists() and report.stat().st_mtime >= newest

    def _write_report(self, path: Path) -> None:
        from snakemake.report.html_reporter import ReportSettings
        from snakemake.settings.types import GlobalReportSettings
        from snakemake_interface_report_plugins.registry import ReportPluginRegistry

        plugin = ReportPluginRegistry().get_plugin("html")
        self.workflow.create_report(plugin, ReportSettings(path=path), GlobalReportSettings())
