import re
from pathlib import Path

OUT = study.output


def one_of(names):
    return "|".join(map(re.escape, names))


def of_job(attribute):
    return lambda wildcards, **_: getattr(study.jobs[wildcards.job], attribute)


def sources(wildcards):
    return study.sources(wildcards.name)


# The report's templates can see nothing but the configuration.
config["report"] = study.report(Path(workflow.basedir, "workflow/report/captions.yaml"))


wildcard_constraints:
    job=r"[\w.-]+",
