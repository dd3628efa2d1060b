# Zhang & Brown's study, from configuration to figures. Run it with: snakemake --cores all
# The settings are config/config.yaml, with any --configfile and --config laid over it.
from snakemake.utils import min_version

min_version("9.19")


include: "workflow/rules/common.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/analyse.smk"
include: "workflow/rules/tension.smk"
include: "workflow/rules/fits.smk"
include: "workflow/rules/cells.smk"


rule all:
    default_target: True
    input:
        study.targets(),
        rules.jobs.output,
