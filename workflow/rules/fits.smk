# The measurements of the configuration's key `fits`: spectra, PSDs, series of ATP, or recordings.


rule fit:
    """Fit one measurement. With `curves: tension.csv`, it waits for the study's σ(p)."""
    input:
        unpack(lambda wildcards: study.for_table(f"fit_{wildcards.fit}")),
        curves=lambda wildcards: study.tables(f"fit_{wildcards.fit}"),
        settings=rules.settings.output,
    output:
        table=f"{OUT}/figures/fit_{{fit}}.csv",
        summary=f"{OUT}/fits/{{fit}}.json",
    log:
        f"{OUT}/logs/tables/fit_{{fit}}.log",
    wildcard_constraints:
        fit=one_of(name.removeprefix("fit_") for name in study.figures if name.startswith("fit_")),
    priority: 5000
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        launch=study.quick_start,
    params:
        code=lambda wildcards: study.code("table"),
    shell:
        "{resources.launch} rbc-mpi step fit {params.code} {input.settings:q} {output.table:q} "
        "{output.summary:q} {input.curves:q} 2>&1 | tee {log:q} >&2"


use rule figure as fit_figure with:
    wildcard_constraints:
        name=figures_like("fit_.*"),
    localrule: True


# κ, σ and the other parameters of every fit, with their intervals.
use rule table as fit_parameters with:
    input:
        unpack(lambda wildcards: inputs_of("fits")),
        settings=rules.settings.output,
    output:
        reported_table("fits"),
    log:
        f"{OUT}/logs/tables/fits.log",
    localrule: True


rule fits:
    """Target: the fits, their figures, and what a pair of them says about ATP."""
    input:
        study.targets("fits|fit_.*|atp_comparison"),
