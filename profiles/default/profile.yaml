# Snakemake applies this profile by itself, so that the same command always resumes.
rerun-incomplete: true
nolock: true # a kill would leave Snakemake's lock behind; the workflow takes one that dies with it
keep-going: true
show-failed-logs: true
scheduler: greedy
logger: rbc # a progress bar on a terminal, and Snakemake's own lines anywhere else
# All but source-cache, which Snakemake would otherwise keep in a home that may be read-only.
shared-fs-usage:
  - input-output
  - persistence
  - software-deployment
  - software-deployment-cache
  - sources
  - storage-local-copies
