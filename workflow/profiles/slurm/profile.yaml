# A Slurm cluster. Account, partition, ranks and launcher are keys of config/config.yaml.
executor: slurm
jobs: 100 # submissions in the queue at once
retries: 5 # a job that meets its time limit has saved itself, and resumes
latency-wait: 60
local-cores: 2 # tables and figures are made where Snakemake runs
cores: 1 # so that a group runs its jobs one after another
group-components:
  - small=25 # or fewer, if slurm.max_minutes is short
  - fits=25 # of the sheet of samples
slurm-init-seconds-before-status-checks: 10
