import re

from rbc_mpi.workflow.wiring import Wiring

study = Wiring(workflow)
OUT = study.output
ENVIRONMENT = study.environment("../../envs/environment.yaml")


report: "../report/front.rst"


# The report's templates can see nothing but the configuration.
config["report"] = study.report()


def one_of(names):
    return "|".join(map(re.escape, names))


def requested(name):
    """One field of a simulation's request to the scheduler."""
    return lambda wildcards, attempt=1: getattr(study.request(wildcards.job, attempt), name)


def requested_or_default(name):
    """The same, for a resource that a site may set with --default-resources."""
    return lambda wildcards, attempt, input, threads: study.site_resource(
        name, wildcards, attempt, input=input, threads=threads
    )


def sources(wildcards):
    return study.sources(wildcards.name)


wildcard_constraints:
    job=r"[\w.-]+",
