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
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from ..files import locked
from ..fingerprint import PACKAGE, compiled_code
from .packing import type_of

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so reference counting (_nrt) is off: its atomic updates on every
# array of every tuple would cost more than a small box's whole step.
OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

# Two shortcuts need numba's private methods, so we take them only with the versions that they have
# been tested on. One is ``_Unfinished``. The other skips what numba does before it reads its cache:
# it imports all its compiled functions and scipy.linalg, which doubles a short job's time.
SHORTCUTS = numba.__version__.startswith(("0.68.",))


class _Unfinished(JITCodeLibrary):
    """The code of a kernel that only kernels call. It is optimised once, as a part of their entry.

    Numba would optimise it and make machine code of it, and again for each caller up the chain.
    """

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _InnerCompiler(Compiler):
    def define_pipelines(self) -> Any:
        if SHORTCUTS:
            self.state.library = _Unfinished(self.state.targetctx.codegen(), "kernel")
        return super().define_pipelines()


INNER = OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _InnerCompiler}


def cpu_features() -> str:
    """The instructions that kernels may use, as LLVM lists them."""
    chosen = numba.config.CPU_FEATURES
    return llvm.get_host_cpu_features().flatten() if chosen is None else chosen


def _cache_places() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield PACKAGE / "__pycache__"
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
    constants from. This fingerprint covers them all.
    """
    cpu = numba.config.CPU_NAME or llvm.get_host_cpu_name(), cpu_features()
    target = repr((cpu, numba.__version__, sys.version, str(PACKAGE), compiled_code()))
    digest = hashlib.sha256(target.encode()).hexdigest()
    for place in _cache_places():
        folder = place / f"kernels-{digest[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    folder = Path(tempfile.mkdtemp(prefix="rbc-mpi-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def kernel(function: Function) -> Function:
    """Compile a function that other kernels call."""
    return cast(Function, numba.jit(forceinline=False, **INNER)(function))


def inline(function: Function) -> Function:
    """Compile a small function into the loops that call it."""
    return cast(Function, numba.jit(forceinline=True, **INNER)(function))


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    settings: Any = numba.config
    previous, settings.CACHE_DIR = settings.CACHE_DIR, str(cache_folder())
    try:
        compiled = numba.jit(cache=True, **OPTIONS)(function)
    finally:
        settings.CACHE_DIR = previous
    if SHORTCUTS:
        compiled._cache.load_overload = compiled._cache._load_overload
    # Numba calls this method too, whenever the function is given arguments of new types.
    compiled.compile = partial(_load_or_compile, compiled, compiled.compile)
    return cast(Function, compiled)


def compiled_for(function: Any, *arguments: Any) -> Callable[..., None]:
    """An entry's machine code for arguments of exactly these types.

    It must be called with every named tuple packed (``packing.py``).
    """
    return function.compile(tuple(map(type_of, arguments)))


def _load_or_compile(function: Any, numbas_compile: Callable[[Any], Any], types: Any) -> Any:
    """Numba's ``compile``, which is shown only files that are as they were written.

    It would run damaged machine code. If there is compiling to do, one process does it while the
    others wait.
    """
    if types in function.signatures:
        return numbas_compile(types)
    with ExitStack() as held:
        if not is_compiled(function):
            with suppress(OSError):  # a full disk has no room for the lock either
                held.enter_context(locked(_marker(function, "lock"), wait=True))
            if not is_compiled(function):
                for file in [_marker(function, "ready"), *_files(function)]:
                    file.unlink(missing_ok=True)
        try:
            numbas_compile(types)
            if function.stats.cache_misses[types]:
                _marker(function, "ready").write_bytes(_checksum(function))
        except OSError as error:  # the code is in memory all the same
            _say_once(f"{cache_folder()}: cannot keep the compiled kernels: {error.strerror}")
    return numbas_compile(types)


@cache
def _say_once(warning: str) -> None:
    print(f"warning: {warning}. NUMBA_CACHE_DIR can name another folder", file=sys.stderr)


def _marker(function: Any, kind: str) -> Path:
    return cache_folder() / f"{function.__module__}.{function.__name__}.{kind}"


def _files(function: Any) -> list[Path]:
    """Numba's index and data for an entry."""
    name = f"{Path(inspect.getfile(function.py_func)).stem}.{function.__name__}"
    return sorted(Path(function.stats.cache_path).glob(f"{name}-*.nb[ic]"))


def _checksum(function: Any) -> bytes:
    return hashlib.sha256(b"".join(file.read_bytes() for file in _files(function))).digest()


def is_compiled(function: Callable[..., Any]) -> bool:
    """Whether an entry's machine code is on disk, and whole."""
    try:
        return _marker(function, "ready").read_bytes() == _checksum(function)
    except OSError:
        return False
