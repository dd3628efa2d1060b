"""What a user's own file measures: the key ``record.observables``. See docs/extending.md.

The file's functions are plain Python, which the sampler calls between its compiled steps. Only a
simulation runs the file. A result holds the finished numbers, so opening one never does.
"""

import sys
import traceback
import zlib
from collections.abc import Callable, Mapping
from functools import cache, cached_property
from numbers import Real
from types import ModuleType
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.case import Case
from ..model.patch import Grid
from ..model.record import read_observables, without_code
from ..planning.plan import Plan
from .parts import Sampled, Setup, Stored

MOST_NUMBERS = 100
USUAL_MEASUREMENTS = 50  # in a replica's shortest run
STORED = {"sums": Stored("sums/own")}


class Sums:
    """The number of measurements, a checksum of their names, and a sum for each name in order."""

    def __init__(self, setup: Setup) -> None:
        self.sums = np.zeros(2 + MOST_NUMBERS if setup.case.record.observables else 0)


class Configuration:
    """One replica at one moment, as ``measure`` gets it. docs/extending.md lists its arrays."""

    def __init__(
        self, case: Case, grid: Grid, modes: np.ndarray, places: np.ndarray, intact: np.ndarray
    ) -> None:
        self.case, self.intact, self._grid = case, intact.astype(bool), grid
        self._modes, self._places = modes[: grid.ny, : grid.nx].astype(float), places[:, :3].copy()

    @cached_property
    def height(self) -> np.ndarray:
        return self._grid.height(self._modes)

    @cached_property
    def anchors(self) -> np.ndarray:
        if self.case.closed:
            return self._grid.on_surface(self._grid.height(self._modes, refine=2), self._places)
        x, y, _ = self._places.T[:, :, None]
        phases = x * self._grid.kx[0], y * self._grid.ky[:, 0]
        along_x, along_y = (np.cos(phase) + np.sin(phase) for phase in phases)
        heights = np.einsum("am,am->a", np.einsum("an,nm->am", along_y, self._modes), along_x)
        return np.column_stack([self._places[:, :2], heights])

    @cached_property
    def spans(self) -> np.ndarray:
        return self.case.network.graph().spans(self.anchors)


def _guarded(file: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a user's code, and turn its failure into one line."""
    try:
        with np.errstate(all="ignore"):  # a number that is not finite is refused by name
            return function(*arguments)
    except (Exception, SystemExit) as error:
        frames = [one for one in traceback.extract_tb(error.__traceback__) if one.filename == file]
        place = f"{file}, line {frames[-1].lineno}" if frames else file
        raise InputError(f"{place}: {type(error).__name__}: {error}") from None


@cache
def _module(setting: str) -> ModuleType:
    """Run the file that a case names, if it is still as it was when the case was read."""
    file = without_code(setting)
    source, current = read_observables(file)
    if current != setting:
        raise InputError(f"{file}: has changed since the case was read. Read the case again")
    module = sys.modules.setdefault(setting, ModuleType(setting))
    module.__file__ = file
    _guarded(file, lambda: exec(compile(source, file, "exec"), vars(module)))
    return module


def _numbers(case: Case, function: str, argument: Any, finite: bool = True) -> dict[str, float]:
    """What the file's ``measure`` or ``summary`` gives."""
    setting = str(case.record.observables)
    file = without_code(setting)
    found = _guarded(file, getattr(_module(setting), function), argument)
    if not isinstance(found, Mapping) or not 0 < len(found) <= MOST_NUMBERS:
        cause = f"must return 1 to {MOST_NUMBERS} numbers by name, as in {{'area': 1.5}}"
        raise InputError(f"{file}: {function} {cause}, not {found!r:.40}")
    for name, value in found.items():
        is_word = isinstance(name, str) and name.isidentifier()
        if not is_word or name.endswith(("_error", "_bias")):
            cause = "a name has letters, digits and _, and does not end in _error or _bias"
            raise InputError(f"{file}: {function} returns {name!r:.40}, but {cause}")
        if not isinstance(value, Real | np.bool_) or (finite and not np.isfinite(float(value))):
            raise InputError(f"{file}: {function}: {name} must be one finite number: {value!r:.40}")
    return {name: float(value) for name, value in found.items()}


def _checksum(case: Case, names: Mapping[str, float], earlier: np.ndarray) -> int:
    checksum = 1 + zlib.crc32(" ".join(sorted(names)).encode())
    if np.any((earlier != 0) & (earlier != checksum)):
        file = without_code(str(case.record.observables))
        raise InputError(f"{file}: measure must return the same names every time")
    return checksum


def steps_apart(case: Case, plan: Plan) -> int:
    """The steps between two measurements. Every frozen network gets at least one."""
    usual = max(plan.stride, plan.min_production // USUAL_MEASUREMENTS)
    setting = str(case.record.observables)
    every = getattr(_module(setting), "EVERY", usual)
    if not isinstance(every, int) or every < 1:
        raise InputError(f"{without_code(setting)}: EVERY must be a whole number of steps, from 1")
    return min(every, plan.production or plan.min_production)


def add(now: Configuration, sums: np.ndarray | None) -> None:
    """Add one measurement to a replica's sums. Without them, only try whether it can be made."""
    found = _numbers(now.case, "measure", now, finite=sums is not None)
    if sums is not None:
        sums[:2] = sums[0] + 1, _checksum(now.case, found, sums[1])
        sums[2 : 2 + len(found)] += [found[name] for name in sorted(found)]


def estimates(sampled: Sampled) -> dict[str, tuple[float, float, str]]:
    """Each field's value, error and unit. The error comes from leaving out each replica in turn."""
    case, sums = sampled.case, sampled[STORED["sums"]]
    if case.record.observables is None or not sums[:, 0].all():
        return {}
    module = _module(case.record.observables)
    last = (sampled.arrays[f"state/{name}"][0] for name in ("modes", "anchors", "intact"))
    names = _numbers(case, "measure", Configuration(case, sampled.grid, *last), finite=False)
    _checksum(case, names, sums[:, 1])

    def fields(total: np.ndarray) -> dict[str, float]:
        means = {name: total[2 + sorted(names).index(name)] / total[0] for name in names}
        more = _numbers(case, "summary", dict(means)) if hasattr(module, "summary") else {}
        return means | more

    total, units = sums.sum(axis=0), getattr(module, "UNITS", {})
    whole, others = fields(total), [fields(total - one) for one in sums]
    if not isinstance(units, Mapping) or any(one.keys() != whole.keys() for one in others):
        cause = "UNITS must be a dictionary, and summary must return the same names every time"
        raise InputError(f"{module.__file__}: {cause}")
    errors = np.std([[one[name] for name in whole] for one in others], 0) * (len(sums) - 1) ** 0.5
    return {
        name: (float(value), float(error), str(units.get(name, "")))
        for (name, value), error in zip(whole.items(), errors, strict=True)
    }
