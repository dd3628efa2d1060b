"""Snakemake finds the logger ``rbc``, which profiles/default chooses, by this package's name."""

from rbc_mpi.workflow.display import LogHandler

__all__ = ["LogHandler"]
