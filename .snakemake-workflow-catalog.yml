usage:
  mandatory-flags:
    desc: >-
      Snakemake's environment must hold the rbc-mpi package, which reads the configuration.
      Install it from a clone of this repository with pip install ".[mpich]".
    flags: --rerun-incomplete
  software-stack-deployment:
    conda: false
    apptainer: false
    apptainer+conda: false
  report: true
