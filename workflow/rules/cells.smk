rule cell:
    """Fit one recording of the sheet of samples. A bad file gives a report, not a failure."""
    input:
        unpack(lambda wildcards: study.for_cell(wildcards.sample)),
    output:
        summary=f"{OUT}/cells/{{sample}}.json",
        plot=report(
            f"{OUT}/cells/{{sample}}.png",
            caption="../report/cell.rst",
            category="Cells",
            labels={"sample": "{sample}"},
        ),
    log:
        f"{OUT}/logs/cells/{{sample}}.log",
    wildcard_constraints:
        sample=r"[\w.-]+",
    priority: 4500
    group:
        requested("group")
    conda:
        ENVIRONMENT
    resources:
        launch=study.quick_start,
        mpi=requested("mpi"),
        nodes=requested_or_default("nodes"),
        runtime=requested_or_default("runtime"),
        mem_mb_per_cpu=requested_or_default("mem_mb_per_cpu"),
        slurm_account=requested_or_default("slurm_account"),
        slurm_partition=requested_or_default("slurm_partition"),
    params:
        settings=lambda wildcards: study.fit_settings(wildcards.sample),
        code=lambda wildcards: study.code("cell"),
    shell:
        "{resources.launch} rbc-mpi step cell {params.code} {params.settings:q} {output.summary:q} "
        ">{log:q} 2>&1"


# A row for each cell, with its fitted parameters.
use rule table as cell_table with:
    input:
        unpack(lambda wildcards: inputs_of("cells")),
        settings=rules.settings.output,
    output:
        reported_table("cells"),
    log:
        f"{OUT}/logs/tables/cells.log",
    localrule: True


# Each condition's mean over its cells, and its difference from the first condition.
use rule table as conditions with:
    input:
        unpack(lambda wildcards: inputs_of("conditions")),
        settings=rules.settings.output,
    output:
        reported_table("conditions"),
    log:
        f"{OUT}/logs/tables/conditions.log",
    localrule: True


# Every cell's parameters beside their conditions' means.
use rule figure_data as cells_and_means with:
    wildcard_constraints:
        name=figures_like("by_condition"),
    localrule: True


use rule figure as condition_figure with:
    wildcard_constraints:
        name=figures_like("by_condition"),
    localrule: True


rule cells:
    """Target: the sheet of `samples`, fitted and compared by condition."""
    input:
        study.targets("cells|conditions|by_condition"),
