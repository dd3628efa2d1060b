"""All that we take from Snakemake without a public interface. No other module touches its objects.

Snakemake has no hook between finding its jobs and running them, and ``onstart`` is skipped in a
module. So a few methods of its ``Workflow`` are wrapped. Each name that is needed is looked for at
the start, so that another version fails at once and says why.
"""

import dis
import logging
import pkgutil
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import RbcError

TESTED = "'snakemake>=9.27,<9.28' 'snakemake-executor-plugin-slurm>=2.8,<2.9'"
PRIVATE = {
    "snakemake.workflow:Workflow": "_build_dag async_run config_settings create_report dag "
    "default_target delete_output deployment_settings execute group_settings iocache "
    "is_main_process modifier modifier_stack non_local_exec output_settings persistence "
    "remote_exec remote_execution_settings rerun_triggers resource_settings scheduling_settings",
    "snakemake.dag:DAG": "bfs depending forcefiles forcerules job_dependencies jobid jobs "
    "needrun targetjobs",
    "snakemake.modules:WorkflowModifier": "modify_path skip_configfile",
    "snakemake.settings.types:ResourceSettings": "_parsed_default_resources",
    "snakemake.settings.types": "GlobalReportSettings",
    "snakemake.report.html_reporter": "ReportSettings",
    "snakemake.io": "IOFile ancient flag",
}
DEFAULT_RATE_LIMIT = (100, 1)  # Snakemake's: jobs, and seconds


def _exists(owner: str, name: str) -> bool:
    """Whether a module or a class has a name, or one of the class's methods sets it."""
    try:
        found = pkgutil.resolve_name(owner)
    except (ImportError, AttributeError):
        return False
    methods = (vars(base).values() for base in getattr(found, "__mro__", ()))
    code = (method.__code__ for own in methods for method in own if hasattr(method, "__code__"))
    steps = (step for one in code if name in one.co_names for step in dis.get_instructions(one))
    return hasattr(found, name) or ("STORE_ATTR", name) in ((s.opname, s.argval) for s in steps)


def require(names: Iterable[str]) -> None:
    """Refuse a Snakemake that lacks one of these names, each given as 'module:Class.name'."""
    for owner, _, name in (one.rpartition(".") for one in names):
        if not _exists(owner, name):
            raise RbcError(
                f"Snakemake {version('snakemake')} or its Slurm plugin lacks {owner}.{name}, which "
                f"this workflow needs. Install the tested versions: pip install {TESTED}"
            )


class Job(NamedTuple):
    """One of Snakemake's jobs.

    Args:
        number: The one that the log gives it.
        rule: Its rule's name, with any module's prefix.
        outputs: Its files, spelt as Snakemake spells them.
        due: Whether it is to be run.
        forced: Whether the user has forced it, or a job that it takes its input from.
    """

    number: int
    rule: str
    outputs: list[str]
    due: bool
    forced: bool


class Snakemake:
    """What a study needs of the Snakemake that runs it.

    Attributes:
        config: The Snakefile's ``config``. A module has its own.
        in_module: Whether another workflow uses this one, and so owns the terminal and the report.
        is_main: False in a cluster's job, which reads the Snakefile again.
        given: The files and keys of ``--configfile`` and ``--config``, or None in a module that was
            given a config.
    """

    def __init__(self, workflow: Any) -> None:
        require(f"{owner}.{name}" for owner, names in PRIVATE.items() for name in names.split())
        self._workflow, self._modifier, self.config = workflow, workflow.modifier, workflow.config
        self.in_module, self.is_main = len(workflow.modifier_stack) > 1, workflow.is_main_process
        settings = workflow.config_settings
        given = list(settings.configfiles), settings.config or {}
        self.given = None if self._modifier.skip_configfile else given
        self._forced: tuple[set[str], set[Any]] = set(), set()

    def prefixed(self, file: str) -> str:
        """A file's name after any module's prefix."""
        return str(self._modifier.modify_path(file))

    @staticmethod
    def users_file(file: str, ignore_date: bool) -> str:
        """A user's own file as a rule's input, which must take no module's prefix."""
        from snakemake.io import ancient, flag

        return flag(ancient(file) if ignore_date else file, "local")

    @property
    def on_cluster(self) -> bool:
        """Whether jobs run elsewhere. That is known only after the Snakefile has been read."""
        return self._workflow.remote_exec or self._workflow.non_local_exec

    @property
    def core_limit(self) -> int | None:
        """What ``--cores`` says. On a cluster it may be left out."""
        return self._workflow.resource_settings.cores

    @property
    def cores(self) -> int:
        return self.core_limit or 1

    @property
    def jobs_at_once(self) -> int:
        return (self._workflow.resource_settings.nodes or 1) if self.on_cluster else self.cores

    @property
    def uses_conda(self) -> bool:
        return any(m.name == "CONDA" for m in self._workflow.deployment_settings.deployment_method)

    @property
    def follows_code(self) -> bool:
        """Whether ``--rerun-triggers`` lets a change of code cause a rerun."""
        return any(trigger.name == "CODE" for trigger in self._workflow.rerun_triggers)

    @property
    def output_settings(self) -> Any:
        """What a logger plugin is given too: ``quiet``, ``verbose`` and so on."""
        return self._workflow.output_settings

    @property
    def makes_everything(self) -> bool:
        """Whether the target is the whole study, and this process sees it through."""
        workflow = self._workflow
        whole = any(job.rule.name == workflow.default_target for job in workflow.dag.targetjobs)
        return whole and not workflow.remote_execution_settings.immediate_submit

    def default_resource(self, name: str, wildcards: Any, **context: Any) -> Any:
        """What ``--default-resources`` says, or None. A rule's own resource would hide it."""
        defaults = self._workflow.resource_settings._parsed_default_resources
        if name not in set(defaults):
            return None
        found = defaults[name].evaluate(wildcards, async_run=self._workflow.async_run, **context)
        return found.value

    def _wrap(self, method: str, wrapper: Callable[..., Any]) -> None:
        setattr(self._workflow, method, partial(wrapper, getattr(self._workflow, method)))

    def around_the_run(
        self,
        wrapper: Callable[[Callable[[], Any], str], Any],
        executor_for: Callable[[str, Any, Any], Any],
    ) -> None:
        """Have Snakemake execute through ``wrapper(execute, mode)``.

        The mode is 'run', 'dry' or 'touch'. ``executor_for(name, executor, settings)`` gives the
        class that runs the jobs, in place of the plugin's own.
        """

        def execute(original: Callable[..., Any], **arguments: Any) -> Any:
            plugin = arguments["executor_plugin"]
            common = plugin.common_settings
            executor = executor_for(plugin.name, plugin.executor, arguments["executor_settings"])
            arguments["executor_plugin"] = replace(plugin, executor=executor)
            mode = "touch" if common.touch_exec else "dry" if common.dryrun_exec else "run"
            return wrapper(partial(original, **arguments), mode)

        self._wrap("execute", execute)

    def around_planning(self, wrapper: Callable[[Callable[[], None]], None]) -> None:
        """Have Snakemake find its jobs through ``wrapper(plan)``, the next time that it does."""
        original = self._workflow._build_dag

        def plan() -> None:
            dag, self._workflow._build_dag = self._workflow.dag, original
            # Taken now, because Snakemake goes on to force a killed job, which must resume.
            self._forced = set(dag.forcefiles), set(dag.forcerules)
            wrapper(original)

        self._workflow._build_dag = plan

    def around_deleting(self, wrapper: Callable[..., None]) -> None:
        """Have ``--delete-all-output`` go through ``wrapper(delete, only_temp, dryrun)``."""
        self._wrap("delete_output", wrapper)

    def before_a_report(self, prepare: Callable[[], None]) -> None:
        """Have this called before any report is made."""

        def report(original: Callable[..., None], *given: Any, **named: Any) -> None:
            prepare()
            original(*given, **named)

        self._wrap("create_report", report)

    def drop_the_default_rate_limit(self) -> None:
        """Under any limit, each pass of Snakemake 9's scheduler starts a timer for another pass.

        Every finished job adds such a chain, and together they take a third of a core. No profile
        can turn the limit off, and a long one would keep Snakemake from ending. A user's own stays.
        """
        settings = self._workflow.scheduling_settings
        limit = settings.max_jobs_per_timespan
        if limit and (limit.max_jobs, limit.timespan) == DEFAULT_RATE_LIMIT:
            settings.max_jobs_per_timespan = None

    def limit_group(self, name: str, most: int) -> None:
        """Lower the profile's size of a group of jobs to what the study's settings allow."""
        settings = self._workflow.group_settings
        size = min(settings.group_components.get(name, 1), most)
        settings.group_components = {**settings.group_components, name: size}

    def force(self, files: Iterable[str]) -> None:
        """Have these files made again. Call it before the jobs are found."""
        self._workflow.dag.forcefiles.update(files)

    def remembers(self, file: str) -> bool:
        """Whether Snakemake knows how it made a file."""
        from snakemake.io import IOFile

        return self._workflow.persistence.metadata(IOFile(file)) is not None

    def jobs(self) -> list[Job]:
        """All that the targets need, once they are found."""
        dag, (files, rules) = self._workflow.dag, self._forced

        def is_forced(job: Any) -> bool:
            makers = [job, *dag.job_dependencies(job)]
            return any(one.rule in rules or files & set(one.output) for one in makers)

        return [
            Job(dag.jobid(job), job.rule.name, list(job.output), dag.needrun(job), is_forced(job))
            for job in dag.jobs
        ]

    def made_from(self, files: set[str]) -> list[str]:
        """These files, and all that is made from them."""
        dag = self._workflow.dag
        makers = (job for job in dag.jobs if files & set(job.output))
        return [file for job in dag.bfs(dag.depending, *makers) for file in job.output]

    def forget_the_files(self) -> None:
        """Call this after moving any, since Snakemake remembers them where they were."""
        self._workflow.iocache.deactivate()

    def write_report(self, path: Path) -> None:
        """What ``--report`` does."""
        from snakemake.report.html_reporter import ReportSettings
        from snakemake.settings.types import GlobalReportSettings
        from snakemake_interface_report_plugins.registry import ReportPluginRegistry

        plugin = ReportPluginRegistry().get_plugin("html")
        self._workflow.create_report(plugin, ReportSettings(path=path), GlobalReportSettings())

    def print_through(self, plugin: Callable[[Any, None], logging.Handler]) -> None:
        """Put a logger plugin in the place of Snakemake's own output, if no profile has done so."""
        logger = logging.getLogger("snakemake.logging")
        for own in [one for one in logger.handlers if one.name == "DefaultStreamHandler"]:
            handler = plugin(self.output_settings, None)
            handler.formatter, handler.filters = own.formatter, own.filters
            logger.removeHandler(own)
            logger.addHandler(handler)
