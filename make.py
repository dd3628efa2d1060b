"""Set up an environment in .venv, then run the workflow or the tests in it.

python3 make.py [SNAKEMAKE ARGUMENTS]    the workflow, on all cores
python3 make.py test [PYTEST ARGUMENTS]  the tests
python3 make.py install                  the environment alone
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


def install() -> None:
    """Install the pinned dependencies and this checkout, unless that is already done."""
    recipe = b"".join(Path(name).read_bytes() for name in ("pyproject.toml", PINS))
    wanted, stamp = hashlib.sha256(recipe + bytes(ROOT)).hexdigest(), ENVIRONMENT / "installed"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    print("Installing into .venv. This happens once, and takes a minute or two.", file=sys.stderr)
    call("create .venv", sys.executable, "-m", "venv", ENVIRONMENT)
    pip = (PYTHON, "-m", "pip", "--disable-pip-version-check", "install", "--quiet")
    call("install the dependencies", *pip, "--constraint", PINS, "--editable", ".[mpich,dev]")
    stamp.write_text(wanted)


def main(arguments: "list[str]") -> None:
    """Install if need be, then become Snakemake or pytest."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("error: rbc-mpi needs Python 3.11 or newer")
    if sys.platform == "win32":
        sys.exit("error: on Windows, run this inside WSL, the Windows Subsystem for Linux")
    os.chdir(ROOT)
    install()
    if arguments == ["install"]:
        return
    if arguments[:1] == ["test"]:
        command = [
            "pytest",
            "--numprocesses=auto",
            "--maxprocesses=4",
            "--dist=loadfile",
            *arguments[1:],
        ]
    else:
        command = ["snakemake", "--profile=workflow/profiles/local", *arguments]
    os.environ["PATH"] = f"{PYTHON.parent}{os.pathsep}{os.environ.get('PATH', os.defpath)}"
    os.execv(PYTHON, [str(PYTHON), "-m", *command])


if __name__ == "__main__":
    main(sys.argv[1:])
