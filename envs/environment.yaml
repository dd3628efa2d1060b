# The dependencies under their conda names, without rbc-mpi itself. It is untested, and the
# workflow never deploys it: jobs run in Snakemake's own environment. See `rbc-mpi manual clusters`.
channels:
  - conda-forge
  - bioconda
dependencies:
  - python >=3.11
  - av >=18
  - charset-normalizer >=3.4
  - click >=8.2
  - emcee >=3.1
  - h5py >=3.14
  - imagecodecs >=2025.3.30
  - jinja2 >=3.1
  - matplotlib-base >=3.9
  - mpi4py >=4.1
  - mpich
  - numba >=0.64,<0.69
  - numpy >=2.4.5
  - openpyxl >=3.1
  - pandas >=2.3.3
  - pillow >=10
  - pint >=0.24.4
  - pydantic >=2.11
  - pyyaml >=6.0.3
  - rich >=13
  - scipy >=1.15.2
  - snakemake >=9.19,<9.28
  - snakemake-executor-plugin-slurm >=2.8,<2.9
  - tifffile >=2025.5.10
  - pip
