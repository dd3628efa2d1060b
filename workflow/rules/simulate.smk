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
        text=of_job("text"),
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
    priority: of_job("priority")
    conda:
        "../../envs/environment.yaml"
    threads: of_job("ranks")
    resources:
        launch=of_job("launch"),
        tasks=of_job("ranks"),
        cpus_per_task=1,
    params:
        checkpoint=subpath(output[0], strip_suffix=".h5"),
    shell:
        "{resources.launch} rbc-mpi run {input:q} -o {output:q} --ranks {resources.tasks} "
        "--checkpoint {params.checkpoint:q}.checkpoint >{log:q} 2>&1"
