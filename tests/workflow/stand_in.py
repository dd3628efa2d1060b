"""Slurm's commands, played by one script that runs each job on this machine as it is submitted.

The first argument names the command. The folder $STAND_IN holds `faults`, a list of words that
say what is wrong with this cluster, and `jobs`, with a line of JSON for each submission.
"""

import json
import os
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

FOLDER = Path(os.environ["STAND_IN"])
FAULTS = (FOLDER / "faults").read_text().split()
JOBS = [json.loads(line) for line in (FOLDER / "jobs").read_text().splitlines()]
command, *words = sys.argv[1:]


def option(name):
    """The last value that an option was given, which is the one that counts."""
    values = [b for a, b in pairwise(words) if a == name]
    values += [word.partition("=")[2] for word in words if word.startswith(f"{name}=")]
    return values[-1] if values else None


if f"no-{command}" in FAULTS or "SLURM_CONF" not in os.environ:
    sys.exit(f"{command}: error: Unable to contact slurm controller")
elif command == "sbatch":
    if "lost" in FAULTS or ("node-fails" in FAULTS and not JOBS):
        state = "NODE_FAIL"
    else:
        inside = os.environ | {"SLURM_JOB_ID": "1"}
        with (FOLDER / "output").open("a") as log:
            failed = subprocess.call(
                option("--wrap"), shell=True, env=inside, stdout=log, stderr=log
            )
        state = "FAILED" if failed else "COMPLETED"
        if "memory" in FAULTS:  # one cell of the job met the limit, and left nothing
            state = "OUT_OF_MEMORY"
            Path("results/cells/synthetic_slack_1.json").unlink()
    with (FOLDER / "jobs").open("a") as jobs:
        print(json.dumps({"id": os.getpid(), "state": state, "words": words}), file=jobs)
    print(os.getpid())
elif command == "squeue" and "forgets" not in FAULTS:
    for job in JOBS:
        if option("--states") in ("all", job["state"]):
            line = option("--format").replace("%i", str(job["id"]))
            print(line.replace("%T", job["state"]).replace("%N", "n7"))
elif command == "sacct":
    for job in JOBS:
        print(f"{job['id']}|{job['state']}")
elif command == "scontrol":
    print(f"MinJobAge = {2 if 'forgets' in FAULTS else 300} sec\nMaxArraySize = 1001")
elif command == "srun":  # only the launcher of an MPI job is expected, as 'srun --mpi=… -n N …'
    os.execvp("mpiexec", ["mpiexec", *words[1:]])
