"""What a study tells its user: its cost before it starts, and where its results are afterwards."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..cells.sheet import read_samples
from ..plots.style import lacking_fonts
from ..study.jobs import Catalogue
from ..study.product import table_file
from ..study.settings import Study
from .adapter import Snakemake
from .logger import CTRL_C, LogHandler, say
from .progress import Display, Pace, duration, is_brief

# The CPU seconds of the jobs that do not simulate, by their files. They serve for the time left.
SECONDS = {".png": 1.5, ".csv": 1.0, ".json": 3.0}
LEAST_SECONDS = 0.05
START_SECONDS = 0.3  # for a simulation to be planned, started and stored
MAIN_TABLE = "tension"  # it is always made, so other figures are charged only for what they add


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
        warn(f"{problem}. Then delete the pictures, and the workflow redraws them")
    return said


@dataclass
class Briefing:
    """Speaks for one study in Snakemake's main process. The supervisor says when.

    Attributes:
        snakemake: The one that runs it.
        folder: The study's output, spelt as in Snakemake's file names.
        listed: All that the study can make, and its simulations.
        seconds: Gives a simulation's expected CPU time.
    """

    snakemake: Snakemake
    folder: str
    listed: Catalogue
    seconds: Callable[[str], float]

    def __post_init__(self) -> None:
        self._brief = is_brief(self.snakemake.output_settings) and not self.snakemake.in_module
        self._log = Path(self.folder, "logs", "workflow.log")
        self._display: Display | None = None
        self._cost, self._jobs_run = "", 0

    @contextmanager
    def around_the_run(self, acting: bool) -> Iterator[None]:
        """Hold this while Snakemake executes. ``acting`` is false for a dry run or ``--touch``."""
        if not (acting and self._brief):
            yield
            if not acting and self._cost:  # after the list of jobs, where it will be seen
                LogHandler.catch_up()
                say(self._cost)
            return
        self.snakemake.print_through(LogHandler)  # an older folder's profile does not choose it
        assert LogHandler.current
        self._display = Display(self._log)
        with self._display.in_place_of_snakemakes(LogHandler.current):
            try:
                yield
            except Exception:
                if self._jobs_run and not CTRL_C.is_set():
                    say(f"Not all jobs finished. The same command resumes. The log is {self._log}")
                raise
            self._conclude()

    def _cost_table(self, files: set[str], due: set[str]) -> str:
        """The ``due`` simulations and their CPU time, in all and for each figure in ``files``."""
        products, behind = self.listed.products, self.listed.jobs_behind
        made = [name for name, one in products.items() if table_file(self.folder, one) in files]

        def cost(jobs: set[str]) -> str:
            return duration(sum(self.seconds(job) + START_SECONDS for job in jobs))

        main = due & behind(MAIN_TABLE) if MAIN_TABLE in made else set()
        rows, free = {"σ(p)": main} if main else {}, []
        for name in (name for name in made if name != "provenance"):
            if added := due & behind(name) - main:
                rows[name] = added
            elif products[name].draw and not products[name].always:
                free.append(name)
        width = max(map(len, ["figure", *rows]))
        lines = [
            f"{len(due)} simulation{'s' * (len(due) != 1)} to run, in about {cost(due)} of CPU "
            "time (projected, to a factor of about 3).",
            f"  {'figure':<{width}}  simulations  CPU time" if rows else "",
            *(f"  {name:<{width}}  {len(jobs):11}  {cost(jobs):>8}" for name, jobs in rows.items()),
            f"These need no more simulations: {', '.join(free)}." if free else "",
        ]
        if any(name in products and not products[name].always for name in rows):
            lines.append(
                "Figures share some simulations. The key 'figures' chooses among them, and "
                "'figures: []' leaves only σ(p), the fits and the sweeps."
            )
        return "\n".join(filter(None, lines))

    def begin(self, results: set[str], acting: bool, until_the_end: ExitStack) -> None:
        """Say what the work will cost, once Snakemake knows which simulations' results are due."""
        jobs, due = self.snakemake.jobs(), {Path(result).stem for result in results}
        if due and "all" not in map(str, self.snakemake.output_settings.quiet or ()):
            self._cost = self._cost_table({file for job in jobs for file in job.outputs}, due)
        if acting and self._cost:
            say(self._cost)

        def seconds(file: str = "", *_: str) -> float:
            if file in results:
                return self.seconds(Path(file).stem) + START_SECONDS
            return SECONDS.get(Path(file).suffix, LEAST_SECONDS)

        expected = {job.number: seconds(*job.outputs) for job in jobs if job.due}
        self._jobs_run = len(expected)
        if self._display and expected:
            pace = Pace(expected, self.snakemake.jobs_at_once)
            until_the_end.enter_context(self._display.following(pace))

    def _conclude(self) -> None:
        """Make the report if the whole study was the target, and say where everything is."""
        folder, whole = Path(self.folder), self.snakemake.makes_everything
        report = folder / "report.html"
        say("Done." if self._jobs_run else "Nothing to be done: all results are up to date.")
        if whole and (self._jobs_run or not self._is_current(report)):
            try:
                self.snakemake.write_report(report)
            except Exception as error:  # the results stand without it, whatever went wrong
                say(f"warning: {report}: could not be made: {error}")
                whole = False
        places = {"Report": report} if whole else {}
        places |= {"Figures": folder / "figures", "Tables": folder, "Log": self._log}
        for name, place in places.items():
            if place.exists():
                say(f"  {name + ':':<9}{place}")

    def _is_current(self, report: Path) -> bool:
        """A run without the brief display renews the results, and leaves the report as it was."""
        files = [Path(file) for job in self.snakemake.jobs() for file in job.outputs]
        newest = max((file.stat().st_mtime for file in files if file.exists()), default=0.0)
        return report.exists() and report.stat().st_mtime >= newest
