"""Where a run goes, and what it resumes from. Only rank 0 touches these files."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..files import claimed, set_aside, write_whole
from ..fingerprint import sampling_code
from ..model.case import Case
from . import storage
from .provenance import current_codes
from .run import Run


@dataclass(frozen=True)
class Destination:
    """A result file and its checkpoint."""

    output: Path
    kept_checkpoint: Path | None = None  # outlives the run; the default one does not
    overwrite: bool = False
    fresh: bool = False  # set aside what is stored, and start again
    in_python: bool = False  # whether advice names keyword arguments, and not flags
    keep_failure: bool = False  # store a run that blows up, too

    def _option(self, name: str) -> str:
        return f"{name}=True" if self.in_python else f"--{name}"

    @property
    def checkpoint(self) -> Path:
        return self.kept_checkpoint or self.output.with_name(self.output.name + ".checkpoint")

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Keep other runs away from both files."""
        with claimed(self.output):
            if self.checkpoint.resolve() == self.output.resolve():
                raise InputError(f"{self.output}: the checkpoint needs a file of its own")
            with claimed(self.checkpoint):
                yield

    def _stored(self, path: Path, case: Case) -> Run | None:
        if not path.exists() or (path.is_file() and path.stat().st_size == 0):
            return None
        if not path.is_file():
            raise InputError(f"{path}: not a regular file")
        try:
            run = storage.load(path)
            if run.left_out and not self.fresh:
                cause = f"{path}: was {run.foreign}"
                if self.overwrite:
                    print(f"warning: {cause}. It will be replaced", file=sys.stderr)
                raise InputError(f"{cause}, and only that copy can go on with it")
            _require_same_case(path, run.case, case)
        except InputError as error:
            if self.overwrite:
                return None
            if path == self.output or not isinstance(error, storage.DamagedFileError):
                advice = f"Choose another file, or pass {self._option('overwrite')} to replace it"
                raise InputError(f"{error}. {advice}") from None
            print(f"warning: {error}. Moved to {set_aside(path, 'damaged').name}", file=sys.stderr)
            return None
        return run

    def resume(self, case: Case) -> tuple[Run | None, bool]:
        """The furthest stored state of this case, and whether the output already holds it."""
        result, checkpoint = self._stored(self.output, case), self._stored(self.checkpoint, case)
        if self.fresh:
            for path, stored in [(self.output, result), (self.checkpoint, checkpoint)]:
                if stored:
                    print(f"{path}: moved to {set_aside(path, 'old').name}", file=sys.stderr)
            return None, False
        if checkpoint and (not result or checkpoint.steps_done > result.steps_done):
            self._warn_of_other_code(self.checkpoint, checkpoint)
            return checkpoint, False
        if result:
            self._warn_of_other_code(self.output, result)
        return result, result is not None and result.outcome != "running"

    def _warn_of_other_code(self, path: Path, run: Run) -> None:
        this = sampling_code(run.case.method, run.case.scheme)
        if others := [code for code in run.codes if code not in current_codes(self.output, this)]:
            names = " and ".join(code or "a release that kept no fingerprint" for code in others)
            cause = f"was sampled by other code ({names}; this is {this}). Its samples are kept"
            advice = f"To start again, pass {self._option('fresh')}"
            print(f"warning: {path}: {cause}. {advice}", file=sys.stderr)

    def save_result(self, run: Run) -> None:
        content = storage.as_file(run)
        if self.kept_checkpoint:
            write_whole(self.kept_checkpoint, content)
        write_whole(self.output, content)
        self.tidy()

    def tidy(self) -> None:
        """Remove a checkpoint that the result has made needless."""
        if not self.kept_checkpoint:
            self.checkpoint.unlink(missing_ok=True)


def _require_same_case(path: Path, stored: Case, case: Case) -> None:
    there, here = stored.identity(), case.identity()
    if keys := sorted(key for key in there | here if there.get(key) != here.get(key)):
        there, here = stored.settings(), case.settings()
        differences = "; ".join(f"{key} is {there[key]} there and {here[key]} here" for key in keys)
        raise InputError(f"{path}: holds another case ({differences})")
