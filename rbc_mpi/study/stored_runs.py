"""A study's stored runs: which code sampled them, and setting aside those that must be redone."""

import filecmp
import itertools
import json
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from ..ensemble.provenance import LEDGER, current_codes, ledger_in
from ..errors import InputError, RbcError
from ..files import claimed, lock_of, locked, write_whole
from ..fingerprint import sampling_code


def checkpoint_of(result: Path) -> Path:
    """The checkpoint that the workflow keeps beside a result."""
    return result.with_suffix(".checkpoint")


class Origin(NamedTuple):
    """Which code sampled a stored run."""

    codes: set[str]  # its fingerprints, with '' for a release that kept none
    this: str  # the one that this code would write
    stale: bool  # whether one is of other code, and ``rbc-mpi keep`` has not kept it under this


def origin_of(path: Path) -> Origin:
    """A missing or damaged file has no fingerprints. Whoever needs it will report that."""
    from ..ensemble.storage import load_sampler, load_segments  # h5py is slow to load

    try:
        codes, this = {one.code for one in load_segments(path)}, sampling_code(*load_sampler(path))
    except InputError:
        return Origin(set(), "", stale=False)
    return Origin(codes, this, any(code not in current_codes(path, this) for code in codes - {""}))


def keep_runs(folder: Path) -> int:
    """Note that a study's stale runs and checkpoints serve for this code, and count their jobs."""
    runs, when = folder / "runs", datetime.now(UTC).isoformat(timespec="seconds")
    if not runs.is_dir():
        raise InputError(f"{folder}: has no folder 'runs'. Name a study's output, such as results")
    with claimed(folder / "study.json", "a Snakemake is running this study. Nothing was changed"):
        ledger, jobs = dict(ledger_in(runs)), set()
        for path in sorted([*runs.glob("*.h5"), *runs.glob("*.checkpoint")]):
            codes, this, stale = origin_of(path)
            if stale:
                entry = {"codes": sorted(codes - {"", this}), "under": this, "when": when}
                ledger[path.stem] = [*ledger.get(path.stem, []), entry]
                jobs.add(path.stem)
        if jobs:
            (folder / "provenance.csv").unlink(missing_ok=True)  # so that it is made anew
            write_whole(runs / LEDGER, json.dumps(ledger, indent=1))
    return len(jobs)


def damage_of(path: Path) -> str:
    """What is wrong with a file, if a quick look shows that it is damaged; otherwise ''."""
    from ..ensemble.storage import DamagedFileError, load_segments

    try:
        load_segments(path)
    except InputError as error:
        return str(error) if isinstance(error, DamagedFileError) else ""
    return ""


def being_written(folder: Path) -> list[Path]:
    """The study's results whose simulations are running now."""
    running = []
    for lock in sorted((folder / "runs").glob(lock_of(Path("*.h5")).name)):
        try:
            with locked(lock, wait=False):
                continue
        except BlockingIOError:
            running.append(lock.with_name(lock.stem.removeprefix(".")))
    return running


def keep_for_resuming(result: Path) -> None:
    """Give a result a checkpoint if it has none, since Snakemake deletes it before its job."""
    if result.is_file() and not checkpoint_of(result).exists():
        write_whole(checkpoint_of(result), result.read_bytes())


def drop_duplicate(result: Path) -> None:
    """Remove a checkpoint that holds just what its result holds."""
    checkpoint = checkpoint_of(result)
    if result.is_file() and checkpoint.is_file() and filecmp.cmp(result, checkpoint, shallow=False):
        checkpoint.unlink()


def drop_duplicates(folder: Path) -> None:
    """The same for a whole study, once Snakemake can no longer delete a finished result."""
    for result in set((folder / "runs").glob("*.h5")) - set(being_written(folder)):
        with suppress(OSError):  # which costs only room
            drop_duplicate(result)


def supersede(folder: Path, results: Iterable[Path], made_from_them: Iterable[Path]) -> Path:
    """Move runs, and the tables and figures made from them, into a new folder, and return it."""
    stamp = datetime.now().strftime("%Y-%m-%d-%H%M%S")
    names = itertools.chain([stamp], (f"{stamp}-{i}" for i in itertools.count(2)))
    aside = next(path for name in names if not (path := folder / "superseded" / name).exists())
    # The tables go first: after a kill, none is left that would pass for new.
    paths = list(made_from_them)
    try:
        for result in results:
            drop_duplicate(result)
            paths += [checkpoint_of(result), result]
        for path in filter(Path.exists, paths):
            target = aside / path.relative_to(folder)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.rename(target)
    except OSError as error:
        raise RbcError(f"{error.filename}: cannot be set aside: {error.strerror}") from None
    return aside
