"""What a table or a fit was made from, so that it follows the content of the user's files.

Dates tell nothing, since ``mv``, ``rsync -a`` and ``unzip`` keep old ones. So a job leaves a record
of its files' content in the study's folder ``sources/``. An output that has none, or whose record
differs from today's content, is made again.
"""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ..errors import RbcError
from ..files import write_whole
from ..imaging.formats import files_of


def _read(files: list[Path]) -> str:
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


class Sources:
    """The user's files behind one output of a study.

    Args:
        folder: The study's output.
        output: A file in it.
        names: The files and folders that the output is made from.
    """

    def __init__(self, folder: str | Path, output: str | Path, names: Sequence[str]) -> None:
        self._output, self._names = Path(output), names
        self._hashes = Path(folder, "sources", "hashes")
        self._record = Path(folder, "sources", f"{self._output.relative_to(folder)}.sha256")

    def _content_of(self, name: str) -> str:
        """Films are large, so files are read only once in each state."""
        try:
            files = [file for file in files_of(Path(name)) if file.is_file()]
            kept = self._hashes / _state(files)
            if kept.exists():
                return kept.read_text(errors="replace")
            content = _read(files)
        except (OSError, RbcError):  # the job that reads it will say why
            return "unreadable"
        with suppress(RbcError):  # a dry run may look at a folder that it cannot write to
            write_whole(kept, content)
        return content

    def content(self) -> str:
        """A line with a hash for each name."""
        return "".join(f"{self._content_of(name)}\n" for name in self._names)

    def forget(self) -> None:
        """Delete the record."""
        self._record.unlink(missing_ok=True)

    def begin(self) -> str:
        """Forget the old output's record, and return the content to give :meth:`record` later."""
        self.forget()
        return self.content()

    def record(self, content: str) -> None:
        """Note that the output has been made from this content."""
        if self._names:
            write_whole(self._record, content)

    def are_current(self) -> bool:
        """Whether the output is there, and was made from the files as they are today."""
        if not (self._output.exists() and self._record.exists()):
            return False
        return self._record.read_text(errors="replace") == self.content()

    def is_dated_later(self, name: str) -> bool:
        """Whether one of the files has a later date than the record."""
        try:
            latest = max(Path(name).stat().st_mtime, Path(name).lstat().st_mtime)
            return latest > self._record.stat().st_mtime
        except OSError:
            return False
