"""The section ``record`` of a case: what a run keeps besides the spectrum."""

import ast
import re
from os import PathLike, fspath
from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from ..errors import InputError
from ..fingerprint import file_code
from ..settings.reader import MAX_BYTES, read_bytes
from ..settings.sections import Section, named_file, rising
from ..settings.values import Listed, Unit, Whole
from .links import Time

# A checked case names a file of observables as FILE@MEASURING-WHOLE, with two fingerprints: of the
# part that measures, and of the whole file. So a stored case needs no file to be read again.
CODE = re.compile(r"@[0-9a-f]{16}-[0-9a-f]{16}$")


def without_code(setting: str) -> str:
    """The file that a checked ``record.observables`` names."""
    return CODE.sub("", setting)


def read_observables(file: str) -> tuple[bytes, str]:
    """A file of observables, and its name with its fingerprints. The file is not run."""
    source = read_bytes(Path(file), MAX_BYTES)
    try:
        tree = ast.parse(source, file)
    except (SyntaxError, ValueError, RecursionError) as error:
        place = f"{file}, line {getattr(error, 'lineno', None) or 1}"
        raise InputError(f"{place}: not valid Python: {getattr(error, 'msg', error)}") from None
    if "measure" not in [getattr(statement, "name", "") for statement in tree.body]:
        raise InputError(f"{file}: defines no function 'measure'. See 'rbc-mpi manual extending'")
    for node in (one for one in ast.walk(tree) if isinstance(one, ast.Import | ast.ImportFrom)):
        names = [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
        for name in names:
            if Path(file).with_name(f"{name}.py").exists():
                cause = f"imports {name}.py, whose edits would go unnoticed. Copy what it needs"
                raise InputError(f"{file}, line {node.lineno}: {cause}")
    return source, f"{file}@{file_code(source, ('summary', 'UNITS'))}-{file_code(source)}"


def _with_code(value: object) -> object:
    name = fspath(value) if isinstance(value, PathLike) else value
    if not isinstance(name, str) or CODE.search(name):
        return name
    return read_observables(str(named_file(name)))[1]


OwnFile = Annotated[str | None, BeforeValidator(_with_code)]


class RecordSettings(Section):
    """What to keep besides the spectrum."""

    lags: Annotated[int, Field(ge=0, le=100_000), Whole] = 0
    """Keep the time correlations and the response at this many lags, that is, delays between two
    times. It needs FSBD. See ``rbc-mpi manual activity``."""
    modes: Annotated[int, Field(ge=1, le=1_000_000), Whole] = 8
    """For how many modes the correlations and the response are kept. The longest waves are taken
    first. On a closed cell it counts degrees."""
    heights: Annotated[int, Field(ge=0, le=10**7), Whole] = 0
    """Each replica keeps this many of the latest heights at one point, which give that point's
    power spectral density (PSD). It needs FSBD."""
    equator: Annotated[int, Field(ge=0, le=10**6), Whole] = 0
    """On a closed cell, each replica keeps a movie of its equator with this many frames, which
    ``rbc-mpi fit movie`` takes. It needs FSBD."""
    lag_time: Annotated[float | None, Field(gt=0, le=1e9), Unit("s")] = None
    """The time between two of the ``lags``, of the ``heights`` or of the frames of the ``equator``.
    It is rounded to a whole number of samples. If it is not set, it is chosen from the time τ_m in
    which the longest wave relaxes."""
    frames: Annotated[int, Field(ge=0, le=100_000), Whole] = 0
    """Keep this many frames of the first replica, for ``rbc-mpi render`` and ``rbc-mpi export``. A
    frame holds the heights, the anchors and the links' states."""
    frame_time: Annotated[float | None, Field(gt=0, le=1e9), Unit("s")] = None
    """The time between two frames in FSBD. If it is not set, it is τ_m/10. FMC has no time, and
    keeps a frame at every sweep."""
    observables: OwnFile = None
    """A Python file of your own, whose function ``measure`` gives more numbers to average. The
    simulation runs that file, and takes the same steps as without it. See
    ``rbc-mpi manual extending``."""
    stress: bool = False
    """Measure the net's stress, which adds ``stress_xx``, ``stress_yy``, ``stress_xy`` and
    ``net_tension`` to the summary, or on a closed cell only the last. See
    ``rbc-mpi manual mechanics``."""
    moduli: bool = False
    """Measure the stress, and also the net's shear moduli and its ``area_modulus``, to an error of
    ``sampling.tension_error``. Each step then costs seven times as much."""
    times: Annotated[tuple[Time, ...] | None, Field(max_length=2000), Listed] = None
    """The times at which a run with ``links.schedule`` is measured, in rising order.
    ``rbc-mpi transient`` prints the result."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        rising(self.times or (), "times.{}")
        return self

    @property
    def stressed(self) -> bool:
        """Whether the net's stress is measured."""
        return self.stress or self.moduli

    @property
    def entries(self) -> int:
        """How many entries in a row each replica must make in its time series."""
        return max(2 * self.lags, self.heights, self.equator)

    def bytes_needed(self, channels: int) -> float:
        """The memory that those take in each replica, if it follows so many amplitudes in time."""
        # For each lag and amplitude, the correlations take 16 bytes. The response takes 48, and
        # about 400 for a point's bands.
        return self.lags * (64.0 * channels + 400) + 4.0 * self.heights + 512.0 * self.equator

    def timed_keys(self) -> list[str]:
        """The keys that are set and make sense only if the run has a time."""
        keys = ("lags", "heights", "equator", "frame_time", "times")
        return [key for key in keys if getattr(self, key)]

    def measuring(self) -> str | None:
        """What tells one file of observables from another: its name, and how it measures."""
        return Path(self.observables).name.rpartition("-")[0] if self.observables else None
