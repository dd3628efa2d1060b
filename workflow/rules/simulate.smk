rule case:
    """Write one case file. Its text is the only parameter, so nothing else can cause a rerun."""
    output:
        f"{OUT}/cases/{{job}}.yaml",
    log:
        f"{OUT}/logs/cases/{{job}}.log",
    priority: 4000
    localrule: True
    conda:
        "../../envs/environment.yaml"
    params:
        text=lambda wildcards: study.case_text(wildcards.job),
    shell:
        "printf %s {params.text:q} >{output:q} 2>{log:q}"


rule simulate:
    """Run one case under MPI. The checkpoint is no output, or Snakemake would delete it."""
    input:
        f"{OUT}/cases/{{job}}.yaml",
    output:
        f"{OUT}/runs/{{job}}.h5",
    log:
        f"{OUT}/logs/runs/{{job}}.log",
    priority: lambda wildcards: study.priority(wildcards.job)
    group:
        requested("group")
    conda:
        "../../envs/environment.yaml"
    threads: requested("threads")
    resources:
        launch=requested("launch"),
        ranks=requested("ranks"),
        mpi=requested("mpi"),
        tasks=requested("tasks"),
        cpus_per_task=requested("cpus_per_task"),
        nodes=requested("nodes"),
        runtime=requested("runtime"),
        mem_mb_per_cpu=requested("mem_mb_per_cpu"),
        slurm_account=requested("slurm_account"),
        slurm_partition=requested("slurm_partition"),
        slurm_extra=requested("slurm_extra"),
    params:
        stem=subpath(output[0], strip_suffix=".h5"),
    shell:
        "{resources.launch} rbc-mpi run {input:q} -o {output:q} --checkpoint {params.stem:q}.checkpoint "
        "--ranks {resources.ranks} >{log:q} 2>&1"
