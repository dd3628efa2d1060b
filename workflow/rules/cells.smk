rule cell:
    """Fit the cells of one row of the sheet. A bad file gives a report, not a failure."""
    input:
        unpack(lambda wildcards: study.for_cell(wildcards.sample)),
    output:
        result=f"{OUT}/cells/{{sample}}.json",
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
    threads: requested("threads")
    resources:
        launch=study.quick_start,
        mpi=requested("mpi"),
        nodes=requested_or_default("nodes"),
        runtime=requested_or_default("runtime"),
        mem_mb_per_cpu=requested_or_default("mem_mb_per_cpu"),
        slurm_account=requested_or_default("slurm_account"),
        slurm_partition=requested_or_default("slurm_partition"),
    params:
        step="cell",
        settings=lambda wildcards: study.fit_settings(wildcards.sample),
        code=lambda wildcards: study.code("cell"),
    shell:
        "{resources.launch} rbc-mpi step --threads {threads} {params.step} {params.code} "
        "{params.settings:q} {output.result:q} {input.made:q} >{log:q} 2>&1"


# Find the cells of one film, and keep their contours. No setting of the fit reruns this.
use rule cell as track with:
    input:
        unpack(lambda wildcards: study.for_track(wildcards.sample)),
        made=[],
    output:
        result=directory(f"{OUT}/contours/{{sample}}"),
    log:
        f"{OUT}/logs/contours/{{sample}}.log",
    threads: 1
    params:
        step="track",
        settings=lambda wildcards: study.track_settings(wildcards.sample),
        code=lambda wildcards: study.code("track"),


# The microscope's blur, from the cells of all the films of one day.
use rule cell as blur with:
    input:
        unpack(lambda wildcards: study.for_blur(wildcards.sample)),
    output:
        result=f"{OUT}/blur/{{sample}}.json",
    log:
        f"{OUT}/logs/blur/{{sample}}.log",
    threads: lambda wildcards: 1 if study.on_cluster else workflow.cores
    params:
        step="blur",
        settings=lambda wildcards: study.blur_settings(wildcards.sample),
        code=lambda wildcards: study.code("cell"),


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


rule review:
    """Write the page on which a person checks each cell, and may overrule its verdict."""
    input:
        unpack(lambda wildcards: study.for_review()),
        tables=[rules.cell_table.output[0], rules.conditions.output[0]],
        settings=rules.settings.output,
    output:
        f"{OUT}/review.html",
    log:
        f"{OUT}/logs/review.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        launch=study.quick_start,
    params:
        code=lambda wildcards: study.code("table"),
    shell:
        "{resources.launch} rbc-mpi step review {params.code} {input.settings:q} {output:q} "
        ">{log:q} 2>&1"


rule cells:
    """Target: the sheet of `samples`, fitted and compared by condition."""
    input:
        study.targets("cells|conditions|by_condition"),
