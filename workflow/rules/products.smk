rule settings:
    """Write the resolved configuration, from which the steps below learn the study."""
    output:
        f"{OUT}/study.json",
    log:
        f"{OUT}/logs/study.log",
    priority: 5000
    localrule: True
    conda:
        ENVIRONMENT
    params:
        text=lambda wildcards: study.settings,
    shell:
        "printf %s {params.text:q} >{output:q} 2>{log:q}"


rule table:
    """Gather runs into a table. Warnings about them go to the terminal too."""
    input:
        sources,
        settings=rules.settings.output,
    output:
        report(
            f"{OUT}/{{name}}.csv",
            caption="../report/caption.rst",
            category="Tables",
            labels={"table": "{name}"},
        ),
    log:
        f"{OUT}/logs/tables/{{name}}.log",
    wildcard_constraints:
        name=one_of(study.plain_tables),
    priority: 5000
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        launch=study.quick_start,
    params:
        analysis=lambda wildcards: study.analysis(),
    shell:
        "{resources.launch} rbc-mpi step table {wildcards.name} {input.settings:q} 2>&1 | tee {log:q} >&2"


rule plotted:
    """The same for the table behind a figure. A copy by `use rule` would not stay local."""
    input:
        sources,
        settings=rules.settings.output,
    output:
        f"{OUT}/figures/{{name}}.csv",
    log:
        f"{OUT}/logs/tables/{{name}}.log",
    wildcard_constraints:
        name=one_of(study.figures),
    priority: 5000
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        launch=study.quick_start,
    params:
        analysis=lambda wildcards: study.analysis(),
    shell:
        "{resources.launch} rbc-mpi step table {wildcards.name} {input.settings:q} 2>&1 | tee {log:q} >&2"


rule figure:
    """Draw a table."""
    input:
        table=rules.plotted.output,
        settings=rules.settings.output,
    output:
        png=report(
            f"{OUT}/figures/{{name}}.png",
            caption="../report/caption.rst",
            category="Figures",
            labels={"figure": "{name}"},
        ),
        pdf=f"{OUT}/figures/{{name}}.pdf",
    log:
        f"{OUT}/logs/figures/{{name}}.log",
    priority: 5000
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        launch=study.quick_start,
    params:
        drawing=lambda wildcards: study.drawing(wildcards.name),
    shell:
        "{resources.launch} rbc-mpi step figure {wildcards.name} {input.settings:q} >{log:q} 2>&1"
