"""How kernels are compiled, and where the machine code is kept between runs."""

import atexit
import hashlib
import inspect
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.extending import overload_method

from ..files import locked
from .packing import Fields, Packed, type_of

Function = TypeVar("Function", bound=Callable[..., Any])

PACKAGE_FOLDER = Path(__file__).parent.parent
SOURCES = ("kernels", "samplers", "observables")  # all that kernels call or take constants from

# Kernels never allocate, so reference counting (_nrt) is off: its atomic updates on every
# array of every tuple would cost more than a small box's whole step.
OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
INNER = OPTIONS | {"no_cpython_wrapper": True}
_METHODS: set[str] = set()  # the names that numba has been told of


def kernel(function: Function) -> Function:
    """Compile a function that other kernels call. Its code becomes a part of theirs."""
    return cast(Function, numba.jit(forceinline=True, **INNER)(function))


def inline(function: Function) -> Function:
    """Paste a function into its callers, if it does little but call large kernels.

    As a kernel of its own, it would have those optimised and translated once more.
    """
    return cast(Function, numba.jit(inline="always", **INNER)(function))


def subroutine(function: Function) -> Function:
    """Compile a large function that is called in several places, and keep it apart from them.

    Each caller optimises a copy of it again, and a process runs whichever copy it met first. So all
    copies must round alike: write a sum of two products of vectors with ``simd.multiply_add``.
    """
    return cast(Function, numba.jit(**INNER)(function))


def method(function: Function) -> Function:
    """Let kernels call a method of a packed object. It is compiled as a :func:`kernel` is.

    Other classes may have a method of the same name, if it takes the same arguments.
    """

    @wraps(function)  # numba looks at its signature
    def of_its_class(self: Any, *arguments: Any) -> Any:
        return getattr(self.instance_class, function.__name__)

    if function.__name__ not in _METHODS:
        _METHODS.add(function.__name__)
        options = INNER | {"forceinline": True}
        overload_method(Fields, function.__name__, jit_options=options)(of_its_class)
    return function


def cpu_features() -> str:
    """The instructions that kernels may use, as LLVM lists them."""
    chosen = numba.config.CPU_FEATURES
    return llvm.get_host_cpu_features().flatten() if chosen is None else chosen


def _cache_places() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield PACKAGE_FOLDER / "__pycache__"
    with suppress(RuntimeError):  # no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "rbc-mpi")
    private = Path(tempfile.gettempdir(), f"rbc-mpi-{os.getuid()}")
    with suppress(OSError):
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:  # we will run what it holds
            yield private


@cache
def cache_folder() -> Path:
    """A writable folder for machine code, named after the kernels' source and the CPU.

    Numba notices edits to a kernel's own file only, not to the files that it calls into or takes
    constants from.
    """
    cpu = numba.config.CPU_NAME or llvm.get_host_cpu_name(), cpu_features()
    digest = hashlib.sha256(repr((cpu, numba.__version__, sys.version, PACKAGE_FOLDER)).encode())
    for name in SOURCES:
        for file in sorted((PACKAGE_FOLDER / name).glob("[!.]*.py")):  # editors leave dead links
            digest.update(file.read_bytes())
    for place in _cache_places():
        folder = place / f"kernels-{digest.hexdigest()[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    folder = Path(tempfile.mkdtemp(prefix="rbc-mpi-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@cache
def _say_once(warning: str) -> None:
    print(f"warning: {warning}. NUMBA_CACHE_DIR can name another folder", file=sys.stderr)


def _kind_of(argument: Any) -> Any:
    """What decides an argument's numba type, which would take longer to find than a short call."""
    if isinstance(argument, np.ndarray):
        return argument.dtype, argument.ndim, argument.flags.num
    return argument.type if isinstance(argument, Packed) else type(argument)


class Entry:
    """A compiled function that Python calls. Its machine code is kept on disk.

    It takes numbers, arrays and packed objects (``packing.py``), by position.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        settings: Any = numba.config
        previous, settings.CACHE_DIR = settings.CACHE_DIR, str(cache_folder())
        try:
            self.dispatcher = numba.jit(cache=True, **OPTIONS)(function)
        finally:
            settings.CACHE_DIR = previous
        self._name = f"{Path(inspect.getfile(function)).stem}.{function.__name__}"  # numba's, too
        self._folder = Path(self.dispatcher.stats.cache_path)
        self._checksum_file = self._folder / f"{self._name}.ready"
        self._loaded: dict[tuple[Any, ...], Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self.load(*arguments)(*arguments)

    def load(self, *arguments: Any) -> Callable[..., Any]:
        """The machine code for arguments like these, which is compiled if the cache lacks it."""
        kinds = tuple(map(_kind_of, arguments))
        if (code := self._loaded.get(kinds)) is None:
            code = self._loaded[kinds] = self._compile(tuple(map(type_of, arguments)))
        return code

    def _compile(self, types: tuple[Any, ...]) -> Callable[..., Any]:
        """Numba would run damaged machine code, so it is shown only files that are as written.

        If there is compiling to do, one process does it while the others wait.
        """
        with ExitStack() as held:
            if not self.is_compiled():
                with suppress(OSError):  # a full disk has no room for the lock either
                    held.enter_context(locked(self._folder / f"{self._name}.lock", wait=True))
                if not self.is_compiled():
                    for file in [self._checksum_file, *self._files()]:
                        file.unlink(missing_ok=True)
            try:
                self.dispatcher.compile(types)
                if self.dispatcher.stats.cache_misses[types]:
                    self._checksum_file.write_bytes(self._checksum())
            except OSError as error:  # the code is in memory all the same
                _say_once(f"{cache_folder()}: cannot keep the compiled kernels: {error.strerror}")
        return self.dispatcher.compile(types)

    def _files(self) -> list[Path]:
        """Numba's index and data."""
        return sorted(self._folder.glob(f"{self._name}-*.nb[ic]"))

    def _checksum(self) -> bytes:
        return hashlib.sha256(b"".join(file.read_bytes() for file in self._files())).digest()

    def is_compiled(self) -> bool:
        """Whether its machine code is on disk, and whole."""
        try:
            return self._checksum_file.read_bytes() == self._checksum()
        except OSError:
            return False


entry = Entry  # as a decorator, beside those above
