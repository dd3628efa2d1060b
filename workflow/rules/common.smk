import re

OUT = study.output

# The report's templates can see nothing but the configuration.
config["report"] = study.report(workflow.source_path("../report/captions.yaml"))


def one_of(names):
    return "|".join(map(re.escape, names))


def requested(name):
    """One field of a simulation's request to the scheduler."""
    return lambda wildcards, attempt=1: getattr(study.request(wildcards.job, attempt), name)


def sources(wildcards):
    return study.sources(wildcards.name)


wildcard_constraints:
    job=r"[\w.-]+",
