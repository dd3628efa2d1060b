import re

from rbc_mpi.workflow.wiring import Wiring

study = Wiring(workflow)
OUT = study.output
ENVIRONMENT = study.environment("../../envs/environment.yaml")


report: "../report/front.rst"


# The report's templates can see nothing but the configuration.
config["report"] = study.report()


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


def sources(wildcards):
    """All that the table `name` is made from: runs, other tables and the user's files."""
    return study.sources(wildcards.name)


def reported_table(name):
    return report(
        f"{OUT}/{name}.csv",
        caption="../report/caption.rst",
        category="Tables",
        labels={"table": name},
    )


def requested(name):
    """One field of a simulation's request to the scheduler."""
    return lambda wildcards, attempt=1: getattr(study.request(wildcards.job, attempt), name)


def requested_or_default(name):
    """The same, for a resource that a site may set with --default-resources."""
    return lambda wildcards, attempt, input, threads: study.site_resource(
        name, wildcards, attempt, input=input, threads=threads
    )


wildcard_constraints:
    job=r"[\w.-]+",
