"""Where a run goes, and what it resumes from. Only rank 0 touches these files."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..files import claimed, set_aside
from ..model.case import Case
from . import storage
from .run import Run


@dataclass(frozen=True)
class Destination:
    """A result file and its checkpoint."""

    output: Path
    kept_checkpoint: Path | None = None  # outlives the run; the default one does not
    overwrite: bool = False

    @property
    def checkpoint(self) -> Path:
        return self.kept_checkpoint or self.output.with_name(self.output.name + ".checkpoint")

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Keep other runs away from both files."""
        with ExitStack() as stack:
            stack.enter_context(claimed(self.output))
            if self.checkpoint.resolve() == self.output.resolve():
                raise InputError(f"{self.output}: the checkpoint needs a file of its own")
            stack.enter_context(claimed(self.checkpoint))
            yield

    def _stored(self, path: Path, case: Case) -> Run | None:
        if not path.exists() or (path.is_file() and path.stat().st_size == 0):
            return None
        if not path.is_file():
            raise InputError(f"{path}: not a regular file")
        try:
            run = storage.load(path)
            _require_same_case(path, run.case, case)
        except InputError as error:
            if self.overwrite:
                return None
            if path == self.output or not isinstance(error, storage.DamagedFileError):
                advice = "Choose another file, or pass --overwrite to replace it"
                raise InputError(f"{error}. {advice}") from None
            print(f"warning: {error}. Moved to {set_aside(path).name}", file=sys.stderr)
            return None
        return run

    def resume(self, case: Case) -> tuple[Run | None, bool]:
        """The furthest stored state of this case, and whether the output already holds it."""
        result, checkpoint = self._stored(self.output, case), self._stored(self.checkpoint, case)
        if checkpoint and (not result or checkpoint.steps_done > result.steps_done):
            return checkpoint, False
        return result, result is not None and result.outcome != "running"

    def save_checkpoint(self, run: Run) -> None:
        storage.save(self.checkpoint, run)

    def save_result(self, run: Run) -> None:
        if self.kept_checkpoint:
            storage.save(self.kept_checkpoint, run)
        storage.save(self.output, run)
        self.tidy()

    def tidy(self) -> None:
        """Remove a checkpoint that the result has made needless."""
        if not self.kept_checkpoint:
            self.checkpoint.unlink(missing_ok=True)


def _require_same_case(path: Path, stored: Case, case: Case) -> None:
    there, here = stored.identity(), case.identity()
    keys = sorted(key for key in there | here if there.get(key) != here.get(key))
    if keys:
        there, here = stored.settings(), case.settings()
        differences = "; ".join(f"{key} is {there[key]} there and {here[key]} here" for key in keys)
        raise InputError(f"{path}: holds another case ({differences})")
