"""One FSBD step against the least that it could cost: an FFT pair and its normal deviates."""

import re
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from timeit import timeit

import numba
import numpy as np
import scipy.fft

from ..ensemble.replicas import Sampler
from ..kernels import aligned
from ..kernels.compile import OPTIONS
from ..kernels.hartley import Stages, padded, plan_stages, transform
from ..kernels.random import batch_buffer, fill_normal, vector_generator
from ..planning.plan import make_plan
from ..samplers import fsbd
from .measure import Measure, best_time, hexagonal, step_time

BATCH = 8  # fields at once, so that a library is not charged for Python's overhead


@numba.njit
def _own_pairs(down: Stages, across: Stages, arrays: tuple[np.ndarray, ...], count: int) -> None:
    for _ in range(2 * count):
        transform(down, across, arrays[0], arrays[1], arrays[2])


@numba.njit
def _own_normals(state: np.ndarray, out: np.ndarray, count: int) -> None:
    for _ in range(count):
        fill_normal(state, out)


def _repeated(task: Callable[[], object]) -> float:
    return best_time(lambda count: timeit(task, number=count))


def _library_pairs(ny: int, nx: int) -> dict[str, float]:
    """Seconds for a real, single-precision pair, in each library that is installed."""
    fields = np.zeros((BATCH, ny, nx), np.float32)
    pairs = {"scipy": _repeated(lambda: scipy.fft.irfft2(scipy.fft.rfft2(fields))) / BATCH}
    if find_spec("ducc0"):
        from ducc0 import fft

        axes = 1, 2
        pairs["ducc0"] = _repeated(lambda: fft.c2r(fft.r2c(fields, axes), axes, nx, False)) / BATCH
    if find_spec("pyfftw"):
        pairs["FFTW"] = min(_fftw_pair(batch, ny, nx) for batch in (1, BATCH))
    return pairs


def _fftw_pair(batch: int, ny: int, nx: int) -> float:
    from pyfftw import FFTW, zeros_aligned

    real = zeros_aligned((batch, ny, nx), "float32")
    waves = zeros_aligned((batch, ny, nx // 2 + 1), "complex64")
    plans = [FFTW(real, waves, (1, 2)), FFTW(waves, real, (1, 2), "FFTW_BACKWARD")]
    real[:] = waves[:] = 0
    return sum(_repeated(plan.execute) for plan in plans) / batch


def _own_pair(ny: int, nx: int) -> float:
    rows, columns = padded(ny), padded(nx)
    arrays = (aligned((rows, columns + 8)), aligned((columns, rows + 8)), aligned((rows, columns)))
    down, across = plan_stages(ny), plan_stages(nx)
    _own_pairs(down, across, arrays, 0)
    return best_time(lambda count: _own_pairs(down, across, arrays, count))


def _normals(count: int) -> dict[str, float]:
    out, state = batch_buffer(count), vector_generator(np.random.SeedSequence(1))
    numpy = np.random.Generator(np.random.SFC64(1))
    _own_normals(state, out, 0)
    return {
        "ours": best_time(lambda repeats: _own_normals(state, out, repeats)),
        "numpy": _repeated(lambda: numpy.standard_normal(dtype=np.float32, out=out)),
    }


def vector_share() -> float:
    """The share of the FSBD step's single-precision arithmetic that its machine code packs."""
    case = hexagonal()
    Sampler(case, make_plan(case)).compile()
    cached = fsbd.advance.dispatcher
    fresh = numba.jit(cached.signatures[0], **OPTIONS)(cached.py_func)  # cached code hides its text
    code = fresh.inspect_asm(fresh.signatures[0])
    packed = re.findall(r"\bv?(?:add|sub|mul|fn?m\w+)ps\b|\bf(?:add|sub|mul|ml[as])\b.*\.4s", code)
    single = re.findall(r"\bv?(?:add|sub|mul|fn?m\w+)ss\b|\bf(?:add|sub|mul|madd)\s+s\d", code)
    return len(packed) / max(1, len(packed) + len(single))


def steps() -> Iterator[Measure]:
    """A step here has switching links, a paper's density of anchors, and its sampling."""
    for columns, rows, nx, ny in [(8, 12, 32, 42), (32, 36, 128, 128)]:
        case = hexagonal(columns, rows, links={"k_d": 200}, sampling={"grid": (nx, ny)})
        pairs, normals = _library_pairs(ny, nx), _normals(nx * ny + 2 * columns * rows)
        step, own, draws = step_time(case)[0], _own_pair(ny, nx), min(normals.values())
        details = {"step_us": 1e6 * step, "own_pair_us": 1e6 * own}
        details |= {f"{name}_pair_us": 1e6 * seconds for name, seconds in pairs.items()}
        details |= {f"{name}_normals_us": 1e6 * seconds for name, seconds in normals.items()}
        name = f"FSBD step over its floor, {nx} × {ny} grid"
        library = min(pairs, key=lambda one: pairs[one])
        ratio = step / (pairs[library] + draws)
        yield Measure(f"{name}, by {library}", ratio, at_most=2, details=details)
        yield Measure(f"{name}, by our own transform", step / (own + draws))
    yield Measure("Vector instructions' share of the step's arithmetic", vector_share())
