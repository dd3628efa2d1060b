"""Snakemake finds the logger ``rbc``, which profiles/default chooses, by this package's name."""

from rbc_mpi.workflow.logger import LogHandler

__all__ = ["LogHandler"]
