"""Writing files whole or not at all, and keeping two processes from one file."""

import glob
import itertools
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .errors import InputError, RbcError, require_posix


def write_whole(path: Path, content: bytes | memoryview | str) -> None:
    """Replace a file in one move. After any failure or kill, the old one is still there."""
    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise RbcError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def set_aside(path: Path, reason: str) -> Path:
    """Move a file to the first free name of the form NAME.REASON-1, and return that."""
    names = (path.with_name(f"{path.name}.{reason}-{i}") for i in itertools.count(1))
    return path.rename(next(name for name in names if not name.exists()))


def _acquire(path: Path, wait: bool) -> int:
    require_posix()
    import fcntl  # not at the top, so that Windows gets as far as that message

    while True:
        handle = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            os.close(handle)
            raise
        except OSError:  # some network disks have no locks; write_whole still keeps files whole
            return handle
        with suppress(FileNotFoundError):  # the last holder removes the file as it leaves
            if os.path.samestat(os.fstat(handle), path.stat()):
                return handle
        os.close(handle)


@contextmanager
def locked(path: Path, wait: bool) -> Iterator[None]:
    """Hold a lock file. The lock dies with its process, so a kill never leaves one in the way."""
    handle = _acquire(path, wait)
    try:
        yield
    finally:
        path.unlink(missing_ok=True)
        os.close(handle)


def is_locked(path: Path) -> bool:
    """Whether a live process holds this lock file. Looking changes no file."""
    require_posix()
    import fcntl

    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def lock_of(path: Path) -> Path:
    """The lock file that :func:`claimed` holds for ``path``."""
    return path.with_name(f".{path.name}.lock")


@contextmanager
def claimed(path: Path, refusal: str = "another run is writing this file") -> Iterator[None]:
    """Be the only writer of ``path``, or refuse at once."""
    if path.is_dir() or not path.name:
        raise InputError(f"{path}: is a folder; name a file")
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(lock_of(path), wait=False))
        except BlockingIOError:
            raise InputError(f"{path}: {refusal}") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
        for draft in path.parent.glob(f".{glob.escape(path.name)}.{'?' * 8}.part"):
            draft.unlink(missing_ok=True)  # a killed writer has left it behind
        yield
