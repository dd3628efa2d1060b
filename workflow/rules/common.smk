import re

OUT = study.output


def one_of(names):
    return "|".join(map(re.escape, names))


def of_job(attribute):
    return lambda wildcards, **_: getattr(study.jobs[wildcards.job], attribute)


def sources(wildcards):
    return study.sources(wildcards.name)


wildcard_constraints:
    job=r"[\w.-]+",
