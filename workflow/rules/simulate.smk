rule case:
    """Write one case file. Its text is the only parameter, so nothing else can cause a rerun."""
    input:
        unpack(lambda wildcards: study.for_case(wildcards.job)),
    output:
        f"{OUT}/cases/{{job}}.yaml",
    log:
        f"{OUT}/logs/cases/{{job}}.log",
    priority: 4000
    localrule: True
    conda:
        ENVIRONMENT
    params:
        text=lambda wildcards: study.case_text(wildcards.job),
    shell:
        "printf %s {params.text:q} >{output:q} 2>{log:q}"


rule simulate:
    """Run one case under MPI. The checkpoint is no output, or Snakemake would delete it.

    The result is not flagged with update(): after a failure, Snakemake would put the old one back
    and take it as current. rbc_mpi/ensemble/resuming.py says which stored runs are out of date.
    """
    input:
        unpack(lambda wildcards: study.for_run(wildcards.job)),
        case=f"{OUT}/cases/{{job}}.yaml",
    output:
        f"{OUT}/runs/{{job}}.h5",
    log:
        f"{OUT}/logs/runs/{{job}}.log",
    priority: lambda wildcards: study.priority(wildcards.job)
    group:
        requested("group")
    conda:
        ENVIRONMENT
    threads: requested("threads")
    resources:
        launch=requested("launch"),
        ranks=requested("ranks"),
        mpi=requested("mpi"),
        tasks=requested("tasks"),
        cpus_per_task=requested("cpus_per_task"),
        nodes=requested_or_default("nodes"),
        runtime=requested("runtime"),
        mem_mb_per_cpu=requested("mem_mb_per_cpu"),
        slurm_account=requested_or_default("slurm_account"),
        slurm_partition=requested_or_default("slurm_partition"),
        slurm_extra=requested_or_default("slurm_extra"),
    params:
        stem=subpath(output[0], strip_suffix=".h5"),
    shell:
        "{resources.launch} rbc-mpi run {input.case:q} -o {output:q} --keep-failure "
        "--checkpoint {params.stem:q}.checkpoint --ranks {resources.ranks} >{log:q} 2>&1"
