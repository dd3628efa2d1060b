"""``python -m rbc_mpi`` is the ``rbc-mpi`` command."""

from .cli import main

main()
