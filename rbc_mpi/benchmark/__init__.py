"""``rbc-mpi benchmark``: the speed figures of docs/speed.md, as ratios from one run."""
