import re

from rbc_mpi.workflow.wiring import Wiring

# Only a module has a name, as in Python.
study = Wiring(workflow, config if __name__ else None, rules_version=2)
OUT = study.output
ENVIRONMENT = study.environment("../../envs/environment.yaml")


report: "../report/front.rst"


def one_of(names):
    """A wildcard's constraint. With no names, it matches nothing."""
    return "|".join(map(re.escape, names)) or "(?!)"


def figures_like(pattern):
    return one_of(name for name in study.figures if re.fullmatch(pattern, name))


def runs_of(table):
    """The results of the simulations that a table reads.

    Inputs are functions, so that a cluster's job, which reads these rules again, lists none.
    """
    return lambda wildcards: expand(rules.simulate.output, job=study.jobs(table))


def own_files(table):
    """The user's `files` that a table reads, and `outdated`, which can make any job due."""
    return lambda wildcards: study.for_table(table)


def inputs_of(table):
    """All that a table is made from, as its product says: the same, with `runs` and `tables`."""
    runs = expand(rules.simulate.output, job=study.jobs(table))
    return study.for_table(table) | {"runs": runs, "tables": study.tables(table)}


def reported_table(name):
    return report(
        f"{OUT}/{name}.csv",
        caption="../report/caption.rst",
        category="Tables",
        labels={"table": name},
    )


def requested(name):
    """One field of a job's request to the scheduler."""
    return lambda wildcards, attempt=1: getattr(study.request(wildcards, attempt), name)


def requested_or_default(name):
    """The same, for a resource that a site may set with --default-resources."""
    return lambda wildcards, attempt, input, threads, rulename, async_run: study.site_resource(
        name,
        wildcards,
        attempt,
        input=input,
        threads=threads,
        rulename=rulename,
        async_run=async_run,
    )


wildcard_constraints:
    job=r"[\w.-]+",
