"""What a table, a figure or a fit was made from, so that it follows the code and the user's files.

Dates tell nothing, since ``mv``, ``rsync -a`` and ``unzip`` keep old ones, and Snakemake's own
records do not go along with a copy of the results. So each job leaves a record in the study's
folder ``sources/``. An output that has none, or whose record differs from today's, is made again.
"""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..errors import RbcError
from ..files import write_whole
from ..imaging.formats import files_of


def _checksum(files: list[Path]) -> str:
    """A hash of these files' names and bytes."""
    whole = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            whole.update(os.fsencode(path.name) + hashlib.file_digest(file, "sha256").digest())
    return whole.hexdigest()


def _state(files: list[Path]) -> str:
    """A hash of what changes whenever a file may have. No copying tool can set a ctime back."""
    states = [(s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in map(Path.stat, files)]
    return hashlib.sha256(repr((list(map(str, files)), states)).encode()).hexdigest()


@dataclass(frozen=True)
class Record:
    """What one output of a study is made from, besides the study's other files.

    Args:
        folder: The study's output.
        output: A file in it.
        code: The fingerprint of the code that makes it.
        sources: The user's files and folders that it is made from.
        settings: Any that are not in study.json.
    """

    folder: Path
    output: Path
    code: str
    sources: Sequence[str] = ()
    settings: str = ""

    @property
    def _path(self) -> Path:
        return self.folder / "sources" / f"{self.output.relative_to(self.folder)}.sha256"

    def _content_of(self, source: str) -> str:
        """Films are large, so files are read only once in each state."""
        try:
            files = [file for file in files_of(Path(source)) if file.is_file()]
            kept = self.folder / "sources" / "hashes" / _state(files)
            if kept.exists():
                return kept.read_text(errors="replace")
            content = _checksum(files)
        except Exception:  # the job that reads it will say why, and one cell must not stop a study
            return "unreadable"
        with suppress(RbcError):  # a dry run may look at a folder that it cannot write to
            write_whole(kept, content)
        return content

    def _inputs(self) -> list[str]:
        settings = hashlib.sha256(os.fsencode(self.settings)).hexdigest()
        return [settings, *map(self._content_of, self.sources)]

    def forget(self) -> None:
        """Delete the record, so that the output is made again."""
        self._path.unlink(missing_ok=True)

    def begin(self) -> str:
        """Forget the old output's record, and return the new one, for :meth:`finish`."""
        self.forget()
        return "\n".join([self.code, *self._inputs()])

    def finish(self, text: str) -> None:
        """Note that the output has been made, from the files as they were at :meth:`begin`."""
        write_whole(self._path, text)

    def is_current(self, by_any_code: bool = False) -> bool:
        """Whether the output is there, and was made from the files as they are today."""
        if not (self.output.exists() and self._path.exists()):
            return False
        code, *inputs = self._path.read_text(errors="replace").split("\n")
        return (by_any_code or code == self.code) and inputs == self._inputs()

    def is_dated_later(self, source: str) -> bool:
        """Whether one of the files has a later date than the record."""
        try:
            latest = max(Path(source).stat().st_mtime, Path(source).lstat().st_mtime)
            return latest > self._path.stat().st_mtime
        except OSError:
            return False
