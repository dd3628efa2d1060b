"""What becomes of a stored run: whether it is resumed, or set aside as stale or damaged.

A run says itself which code sampled it, and by which plan. So this needs none of Snakemake's
records, which are lost when a folder is copied. Only rank 0 touches these files.
"""

import filecmp
import itertools
import json
import platform
import re
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import astuple, dataclass, replace
from datetime import UTC, datetime
from enum import Enum
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from ..errors import InputError, RbcError
from ..files import claimed, lock_of, locked, set_aside, write_whole
from ..fingerprint import PACKAGE, sampling_code
from ..model.case import Case
from ..planning.plan import Plan, make_plan
from ..version import version_of
from . import storage
from .ranks import Ranks
from .run import Run, Segment

LEDGER = "kept.json"  # beside a study's runs; `rbc-mpi keep` writes it


# Which code took a run's steps.


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _todays_code(run: Run) -> str:
    return sampling_code(run.case.method, run.case.scheme)


@cache
def git_commit() -> str:
    """The commit of this checkout, or the one that pip installed from; '' if there is neither."""
    try:
        if (PACKAGE.parent / ".git").exists():
            command = ["git", "-C", str(PACKAGE.parent), "rev-parse", "--verify", "HEAD"]
            return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).strip()
        origin = PACKAGE.parent / f"rbc_mpi-{version_of()}.dist-info/direct_url.json"
        return str(json.loads(origin.read_bytes())["vcs_info"]["commit_id"])
    except (OSError, subprocess.CalledProcessError, ValueError, KeyError):
        return ""


def provenance(ranks: Ranks) -> dict[str, Any]:
    """Versions and hardware of the job that is writing."""
    processor = platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0].strip()
    libraries = [name for name in ("numpy", "numba", "h5py", "mpi4py") if name in sys.modules]
    return {
        "rbc_mpi": version_of(),
        "python": platform.python_version(),
        **{name: sys.modules[name].__version__ for name in libraries},
        "mpi": ranks.library,
        "ranks": ranks.size,
        "processor": processor,
        "written": _now(),
    }


def credited(run: Run, ranks: Ranks) -> Run:
    """The run with this job named as the source of the steps that no earlier segment took.

    A job that took none leaves the record as it is.
    """
    steps = run.steps_done - sum(segment.steps for segment in run.segments)
    if steps <= 0:
        return run
    job = provenance(ranks)
    segment = Segment(job["rbc_mpi"], git_commit(), _todays_code(run), steps, job["written"])
    return replace(run, provenance=job, segments=[*run.segments, segment])


# Whether that is today's code.


class Condition(Enum):
    """What a quick look at a result or a checkpoint shows."""

    CURRENT = "today's code would have sampled it, or the user has said so"
    STALE = "other code sampled it, or today's would plan it otherwise"
    UNMARKED = "it is from a release that kept no fingerprint"
    DAMAGED = "it is not a whole run"
    UNREAD = "it is missing, or whoever needs it will say why it cannot be read"


def ledger_in(folder: Path) -> dict[str, list[dict[str, Any]]]:
    """By job, each keeping: its ``codes``, ``under`` which code and ``plan``, and ``when``."""
    path = folder / LEDGER
    return _ledger(path, path.read_bytes()) if path.is_file() else {}


@lru_cache(maxsize=1)  # a study asks once for each of its runs
def _ledger(path: Path, content: bytes) -> dict[str, list[dict[str, Any]]]:
    try:
        return {
            job: [one | {key: one[key] for key in ("codes", "under", "when")} for one in entries]
            for job, entries in json.loads(content).items()
        }
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{path}: is damaged. Delete it, and give 'rbc-mpi keep' again") from None


def _keepings(path: Path, run: Run) -> list[dict[str, Any]]:
    """The ledger's entries that declare this run good for today's code."""
    entries = ledger_in(path.parent).get(path.stem, [])
    return [entry for entry in entries if entry["under"] == _todays_code(run)]


def _other_codes(path: Path, run: Run) -> list[str]:
    """A run's fingerprints that are neither today's nor kept. One that is unknown is ''."""
    good = {_todays_code(run)}.union(*(entry["codes"] for entry in _keepings(path, run)))
    return [code for code in run.codes if code not in good]


def _as_text(plan: Plan) -> str:
    """It is rounded, since the last bits may differ between machines."""
    return " ".join(f"{value:.9g}" for value in astuple(plan))


def condition_of(path: Path) -> Condition:
    """Judge a stored run without reading its arrays."""
    try:
        run = storage.load_header(path)
        plan = _as_text(make_plan(run.case))
    except storage.DamagedFileError:
        return Condition.DAMAGED
    except InputError:
        return Condition.UNREAD
    if run.codes == [""]:
        return Condition.UNMARKED
    if any(_other_codes(path, run)):
        return Condition.STALE
    kept_plans = [entry.get("plan") for entry in _keepings(path, run)]
    if "" in run.codes or plan in (_as_text(run.plan), *kept_plans):
        return Condition.CURRENT
    return Condition.STALE


def keep_runs(folder: Path) -> int:
    """Note that a study's stale runs and checkpoints serve for this code, and count their jobs."""
    runs, when = folder / "runs", _now()
    if not runs.is_dir():
        raise InputError(f"{folder}: has no folder 'runs'. Name a study's output, such as results")
    with claimed(folder / "study.json", "a Snakemake is running this study. Nothing was changed"):
        ledger, jobs = dict(ledger_in(runs)), set()
        for path in sorted([*runs.glob("*.h5"), *runs.glob("*.checkpoint")]):
            if condition_of(path) is Condition.STALE:
                run = storage.load_header(path)
                entry = {"codes": sorted(set(run.codes) - {""}), "under": _todays_code(run)}
                entry |= {"plan": _as_text(make_plan(run.case)), "when": when}
                ledger[path.stem] = [*ledger.get(path.stem, []), entry]
                jobs.add(path.stem)
        if jobs:
            (folder / "provenance.csv").unlink(missing_ok=True)  # so that it is made anew
            write_whole(runs / LEDGER, json.dumps(ledger, indent=1))
    return len(jobs)


# One run's files.


def _move_damaged(path: Path, cause: object) -> None:
    print(f"warning: {cause}. Moved to {set_aside(path, 'damaged').name}", file=sys.stderr)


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
                cause = f"{path}: was {run.why_left_out}"
                if self.overwrite:
                    print(f"warning: {cause}. It will be replaced", file=sys.stderr)
                raise InputError(f"{cause}, and only that copy can go on with it")
            there, here = run.case.identity(), case.identity()
            if keys := sorted(key for key in there | here if there.get(key) != here.get(key)):
                there, here = run.case.settings(), case.settings()
                differences = (f"{key} is {there[key]} there and {here[key]} here" for key in keys)
                raise InputError(f"{path}: holds another case ({'; '.join(differences)})")
        except InputError as error:
            if self.overwrite:
                return None
            if path == self.output or not isinstance(error, storage.DamagedFileError):
                advice = f"Choose another file, or pass {self._option('overwrite')} to replace it"
                raise InputError(f"{error}. {advice}") from None
            _move_damaged(path, error)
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
        path, run = self.output, result
        if checkpoint and (not result or checkpoint.steps_done > result.steps_done):
            path, run = self.checkpoint, checkpoint
        if not run:
            return None, False
        if others := _other_codes(self.output, run):
            names = " and ".join(code or "a release that kept no fingerprint" for code in others)
            cause = f"was sampled by other code ({names}; this is {_todays_code(run)})"
            advice = f"Its samples are kept. To start again, pass {self._option('fresh')}"
            print(f"warning: {path}: {cause}. {advice}", file=sys.stderr)
        return run, run is result and run.outcome != "running"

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


# A study's runs. Snakemake deletes a job's result before the job starts, and again if it fails. So
# all that must last is in a checkpoint, of which Snakemake knows nothing.


def checkpoint_of(result: Path) -> Path:
    """The checkpoint that the workflow keeps beside a result."""
    return result.with_suffix(".checkpoint")


def being_written(folder: Path) -> list[Path]:
    """The study's results whose simulations are running now."""
    running = []
    for lock in sorted((folder / "runs").glob(lock_of(Path("*.h5")).name)):
        try:
            with locked(lock, wait=False):  # which removes one that a killed job has left
                continue
        except BlockingIOError:
            running.append(lock.with_name(lock.stem.removeprefix(".")))
    return running


def prepare_to_resume(result: Path) -> None:
    """Give a result a checkpoint if it has none. A damaged result is moved away instead."""
    if condition_of(result) is Condition.DAMAGED:
        _move_damaged(result, f"{result}: damaged, or not a result of rbc-mpi")
    elif result.is_file() and not checkpoint_of(result).exists():
        write_whole(checkpoint_of(result), result.read_bytes())


def drop_duplicates(results: Iterable[Path]) -> None:
    """Remove each checkpoint that holds just what its result holds."""
    for result in results:
        with suppress(OSError):  # one is missing, or else it costs only room
            if filecmp.cmp(result, checkpoint_of(result), shallow=False):
                checkpoint_of(result).unlink()


def supersede(folder: Path, results: list[Path], tables: list[Path]) -> Path | None:
    """Move runs, and the tables made from them, into a new folder, if any run is stored."""
    drop_duplicates(results)
    runs = [path for one in results for path in (checkpoint_of(one), one) if path.exists()]
    if not runs:
        return None
    stamp = datetime.now().strftime("%Y-%m-%d-%H%M%S")
    names = itertools.chain([stamp], (f"{stamp}-{i}" for i in itertools.count(2)))
    aside = next(path for name in names if not (path := folder / "superseded" / name).exists())
    try:
        # The tables go first: after a kill, none is left that would pass for new.
        for path in [*filter(Path.exists, tables), *runs]:
            target = aside / path.relative_to(folder)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.rename(target)
    except OSError as error:
        raise RbcError(f"{error.filename}: cannot be set aside: {error.strerror}") from None
    return aside
