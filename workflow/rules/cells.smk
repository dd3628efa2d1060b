rule cell:
    """Fit one recording of the sheet of samples. A bad file gives a report, not a failure."""
    input:
        lambda wildcards: study.recording(wildcards.sample),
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
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        launch=study.quick_start,
    params:
        settings=lambda wildcards: study.fit_settings(wildcards.sample),
        fitting=lambda wildcards: study.fitting(),
        stem=subpath(output.summary, strip_suffix=".json"),
    shell:
        "{resources.launch} rbc-mpi cell {params.settings:q} {params.stem:q} >{log:q} 2>&1"


# A row for each cell, with its fitted parameters.
use rule table as cell_table with:
    input:
        lambda wildcards: study.sources("cells"),
        settings=rules.settings.output,
    output:
        reported_table("cells"),
    log:
        f"{OUT}/logs/tables/cells.log",
    localrule: True


# Each condition's mean over its cells, and its difference from the first condition.
use rule table as conditions with:
    input:
        rules.cell_table.output,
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
