# From runs to tables, and from tables to figures. `table` and `figure` are the patterns that the
# later files specialise. As they stand here, they make the paper's further figures and verdicts.


rule settings:
    """Write the resolved configuration, from which every step below learns the study."""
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


rule jobs:
    """List every simulation, with its method, its rates and its file."""
    input:
        rules.settings.output,
    output:
        f"{OUT}/jobs.tsv",
    log:
        f"{OUT}/logs/jobs.log",
    priority: 5000
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        launch=study.quick_start,
    params:
        analysis=lambda wildcards: study.analysis(),
    shell:
        "{resources.launch} rbc-mpi step jobs {output:q} {input:q} >{log:q} 2>&1"


rule table:
    """Gather runs, or other tables, into a table. Warnings about them go to the terminal too."""
    input:
        sources,
        settings=rules.settings.output,
    output:
        reported_table("{name}"),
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
        "{resources.launch} rbc-mpi step table {output:q} {input.settings:q} 2>&1 | tee {log:q} >&2"


# The numbers behind one of the paper's further figures.
use rule table as figure_data with:
    output:
        f"{OUT}/figures/{{name}}.csv",
    wildcard_constraints:
        name=figures_like("(?!tension_|fit_|sweep_|by_condition).*"),
    localrule: True


# Every observable at each point of one of the configuration's `sweeps`.
use rule table as sweep with:
    output:
        f"{OUT}/figures/{{name}}.csv",
    wildcard_constraints:
        name=figures_like("sweep_.*"),
    localrule: True


rule figure:
    """Draw a table."""
    input:
        table=f"{OUT}/figures/{{name}}.csv",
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
    wildcard_constraints:
        name=figures_like("(?!tension_|fit_|by_condition).*"),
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
