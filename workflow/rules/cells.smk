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
