# From runs to tables, and from tables to figures. `table` and `figure` are the patterns that the
# later files specialise. As they stand here, they make the paper's further figures and verdicts.


rule settings:
    """Write the resolved configuration, from which every step below learns the study."""
    input:
        unpack(lambda wildcards: study.for_settings()),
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


study.begin(rules.settings.output[0])

# The report's templates can see nothing but the configuration.
config["report"] = study.report()


onsuccess:
    config["report"] = study.report()  # for --report-after-run


rule jobs:
    """List every simulation, with its method, its rates and its file."""
    input:
        unpack(lambda wildcards: study.for_jobs()),
        settings=rules.settings.output,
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
        code=lambda wildcards: study.code("table"),
    shell:
        "{resources.launch} rbc-mpi step jobs {params.code} {input.settings:q} {output:q} "
        ">{log:q} 2>&1"


rule table:
    """Gather runs, or other tables, into a table. Warnings about them go to the terminal too."""
    input:
        unpack(lambda wildcards: inputs_of(wildcards.name)),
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
        code=lambda wildcards: study.code("table"),
    shell:
        "printf '%s\\n' {input.runs:q} {input.tables:q} | "
        "{resources.launch} rbc-mpi step table {params.code} {input.settings:q} {output:q} - "
        "2>&1 | tee {log:q} >&2"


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
        unpack(lambda wildcards: study.for_figure(wildcards.name)),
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
        code=lambda wildcards: study.code("figure"),
    shell:
        "{resources.launch} rbc-mpi step figure {params.code} {input.settings:q} {input.table:q} "
        "{output.png:q} {output.pdf:q} >{log:q} 2>&1"
