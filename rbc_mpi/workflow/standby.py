"""Local jobs of one rank start as copies of one process that has loaded the program already.

Importing and loading the kernels takes longer than most of a study's jobs sample. So the supervisor
starts ``rbc-mpi standby`` (``steps.stand_by``), and a rule puts this script before its command. It
hands the command to that process, or else runs it as it is. ``multiprocessing``'s fork server would
not do, since it serves only its own parent, and a rule's command is the child of a shell.

The script uses the standard library alone, so that it starts at once. It stands for the job: the
job gets its folder, environment, streams and signals, and it gets the job's exit status. If it is
killed, the job dies too.
"""

import marshal
import os
import signal
import socket
import sys
from contextlib import suppress

ADDRESS = "RBC_MPI_STANDBY"  # the variable that holds the socket's path
AVAILABLE = sys.platform == "linux"  # on macOS, system libraries do not survive a fork


def main(command: list[str]) -> int:
    """Run the command, and return its exit status."""
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.connect(os.environ[ADDRESS])
        socket.send_fds(connection, [b"."], [0, 1, 2])
        connection.sendall(marshal.dumps((os.getcwd(), dict(os.environ), command)))  # noqa: PTH109
        replies = connection.makefile()
        job = int(replies.readline())
    except (KeyError, OSError, ValueError):  # nothing has begun
        os.execvp(command[0], command)

    def pass_on(number: int, _: object) -> None:
        with suppress(ProcessLookupError):
            os.kill(job, number)

    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1):
        signal.signal(number, pass_on)
    try:
        return int(replies.readline())
    except (OSError, ValueError):
        print("error: the job's process was killed, perhaps for lack of memory", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
