"""What a study is: its settings, jobs, sweeps and tables. It does not know Snakemake."""
