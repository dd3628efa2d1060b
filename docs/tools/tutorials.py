"""Follow a tutorial as a reader would. The tests do that, and so does this command:

    python -m docs.tools.tutorials NAME...

It renews the output and the pictures that the page shows. A page is followed from an empty folder,
block by block:

* A block whose paragraph ends in "as `NAME`:" is saved in that file.
* An ``sh`` block is run by bash, and a ``cd`` in it holds for later blocks.
* A ``python`` block is run, and later ones see its names.
* A ``text`` block under ``<!-- output -->`` shows all that the block before it printed. Under
  ``<!-- output: PATTERN -->`` it shows the lines that match that regular expression.
* ``<!-- picture: FILE -->`` names the file that the ``<img>`` on the next line is a copy of.
* A block under ``<!-- on a cluster -->`` is left out, unless there is one.
"""

import io
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .pages import DOCS

TUTORIALS = DOCS / "tutorials"
NUMBER = re.compile(r"-?\d[\d.]*(e[-+]\d+)?")
STEP = re.compile(
    r'<!-- picture: (?P<made>\S+) -->\n+<img src="(?P<shown>[^"]+)"'
    r"|(?:as\s`(?P<file>[^`]+)`:\n+)?(?:<!-- (?P<note>[^\n]+) -->\n+)?"
    r"^```(?P<language>\w+)\n(?P<code>.*?)^```$",
    re.DOTALL | re.MULTILINE,
)


@dataclass
class Reader:
    """Someone who is following a tutorial.

    Attributes:
        folder: The reader's working folder.
        names: What the Python blocks have defined.
        printed: What each block that was run printed, in order.
        pictures: The file that was made for each picture of the page.
        page: The page's text, with the output of this run.
    """

    folder: Path
    names: dict[str, Any] = field(default_factory=dict)
    printed: list[str] = field(default_factory=list)
    pictures: dict[Path, Path] = field(default_factory=dict)
    page: str = ""

    def found_what_is_shown(self, name: str) -> bool:
        """Whether the page ``name`` shows this run's output. Digits differ between machines."""
        shown = (TUTORIALS / f"{name}.md").read_text()
        return NUMBER.sub("#", self.page).split() == NUMBER.sub("#", shown).split()

    def shell(self, commands: str) -> None:
        """Run some commands, and fail if one of them does."""
        path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
        done = subprocess.run(
            ["bash", "-eo", "pipefail", "-c", f"exec 3>&2 2>&1\n{commands}\npwd >&3"],
            cwd=self.folder,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
            timeout=1500,
        )
        if done.returncode:
            raise RuntimeError(f"this block failed:\n{commands}\n{done.stdout[-4000:]}")
        self.folder = Path(done.stderr.splitlines()[-1])
        self.printed.append(done.stdout)

    def python(self, code: str) -> None:
        """Run some Python."""
        with chdir(self.folder), redirect_stdout(io.StringIO()) as output:
            exec(code, self.names)
        self.printed.append(output.getvalue())

    def step(self, found: re.Match[str], cluster: bool) -> str:
        """Take one step of the page, and return its text as it should now stand."""
        note, code = found["note"] or "", found["code"]
        if found["made"]:
            made = self.folder / found["made"]
            self.pictures[TUTORIALS / found["shown"]] = made.resolve(strict=True)
        elif note.startswith("output"):
            lines = self.printed[-1].splitlines()
            shown = [line for line in lines if re.search(note.partition(": ")[2], line)]
            if not shown:
                raise RuntimeError(f"nothing was printed for <!-- {note} -->")
            return f"<!-- {note} -->\n" + "\n".join(["```text", *shown, "```"])
        elif note == "on a cluster" and not cluster:
            pass
        elif found["file"]:
            (self.folder / found["file"]).write_text(code)
        elif found["language"] == "sh":
            self.shell(code)
        elif found["language"] == "python":
            self.python(code)
        return found[0]


def follow(name: str, folder: Path, cluster: bool = False) -> Reader:
    """Follow the tutorial ``name`` in an empty folder. With ``cluster``, Slurm must be at hand."""
    reader, page = Reader(folder), (TUTORIALS / f"{name}.md").read_text()
    reader.page = STEP.sub(lambda found: reader.step(found, cluster), page)
    return reader


def renew(name: str) -> None:
    """Put a new run's output and pictures into a tutorial."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.monotonic()
        reader = follow(name, Path(folder))
        print(f"{name}: {time.monotonic() - began:.0f} s")
        (TUTORIALS / f"{name}.md").write_text(reader.page)
        for shown, made in reader.pictures.items():
            shutil.copyfile(made, shown)


if __name__ == "__main__":
    for one in sys.argv[1:]:
        renew(one)
