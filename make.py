"""Set up an environment in .venv, then run the workflow or the tests in it.

python3 make.py [SNAKEMAKE ARGUMENTS]    the workflow, on all cores
python3 make.py test [PYTEST ARGUMENTS]  the tests
python3 make.py manual                   build the manual's site anew, and open it
python3 make.py install                  the environment alone, with the developers' tools

The workflow needs none of those tools, so only the last three commands install them.
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / "bin" / "python"
PINS = "envs/requirements.txt"


def call(purpose: str, *command: "str | Path") -> None:
    """Run a command, or stop with a message."""
    if subprocess.run(command, check=False).returncode:
        sys.exit(f"error: could not {purpose}; the output above says why")


def install(with_tools: bool) -> None:
    """Install this checkout and its pinned dependencies, unless that is already done.

    Args:
        with_tools: Install what the tests, the linters and the manual's scripts need, too.
    """
    recipe = b"".join(Path(name).read_bytes() for name in ("pyproject.toml", PINS))
    extras, stamp = "mpich,dev" if with_tools else "mpich", ENVIRONMENT / "installed"
    wanted = f"{hashlib.sha256(recipe + bytes(ROOT)).hexdigest()} {extras}"
    if PYTHON.exists() and stamp.exists() and stamp.read_text().startswith(wanted):
        return
    what = "rbc-mpi and the tools for its tests" if with_tools else "rbc-mpi"
    print(f"Installing {what} into .venv. This takes a minute or two, once.", file=sys.stderr)
    call("create .venv", sys.executable, "-m", "venv", ENVIRONMENT)
    pip = (PYTHON, "-m", "pip", "--disable-pip-version-check", "install", "--quiet")
    call("install the dependencies", *pip, "--constraint", PINS, "--editable", f".[{extras}]")
    stamp.write_text(wanted)


def main(arguments: "list[str]") -> None:
    """Install if need be, then become the command that was asked for."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("error: rbc-mpi needs Python 3.11 or newer")
    if sys.platform == "win32":
        sys.exit("error: on Windows, run this inside WSL, the Windows Subsystem for Linux")
    os.chdir(ROOT)
    install(with_tools=arguments[:1] in (["test"], ["manual"], ["install"]))
    if arguments == ["install"]:
        return
    if arguments[:1] == ["manual"]:
        call("build the manual", PYTHON, "-m", "docs.tools.site")
        command = ["rbc_mpi", *arguments]
    elif arguments[:1] == ["test"]:
        command = [
            "pytest",
            "--numprocesses=auto",
            "--maxprocesses=4",
            "--dist=loadfile",
            "--no-loadscope-reorder",  # tests/conftest.py puts the slowest files first
            *arguments[1:],
        ]
    else:
        os.environ.setdefault("RBC_MPI_DISPLAY", "brief")  # even if this is no terminal
        command = ["snakemake", "--profile=workflow/profiles/local", *arguments]
    os.environ["PATH"] = f"{PYTHON.parent}{os.pathsep}{os.environ.get('PATH', os.defpath)}"
    os.execv(PYTHON, [str(PYTHON), "-m", *command])


if __name__ == "__main__":
    main(sys.argv[1:])
