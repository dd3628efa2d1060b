"""The HDF5 file of a run. docs/file-format.md describes it; no other module knows its layout."""

import io
import json
from collections.abc import Callable
from dataclasses import asdict, astuple, fields
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from ..errors import InputError
from ..files import write_whole
from ..model.case import Case, stored_case
from ..observables import stored_tables
from ..observables.goals import Errors
from ..observables.stress import STRAINED
from ..planning.plan import Plan
from .run import Run, Segment

FORMAT = "rbc-mpi run"
FORMAT_VERSION = 5

SEGMENT = np.dtype(
    [("version", "S64"), ("commit", "S64"), ("code", "S16"), ("steps", "<i8"), ("written", "S32")]
)

# The names under which the fields of a plan are stored. The format fixes them.
PLAN_ATTRIBUTES = {field.name: field.name for field in fields(Plan)} | {
    "equilibration": "settle",
    "production": "dwell",
    "min_production": "least",
    "subgrid_compliance": "stand_in",
}

Part = TypeVar("Part")

# The units of the replicas' datasets and of the frames, by their full names.
DATASETS = {one.name: one.unit for table in stored_tables() for one in table.values()}
DATASETS |= {strained: DATASETS[name] for name, strained in STRAINED.items()}
DATASETS |= {"frames/height": "µm", "frames/anchors": "µm", "frames/intact": ""}
OTHER_PLACES = ("parameters", "units", "plan", "timings", "provenance", "checks", "stretches")

# This saves a third of the room, at about 30 MB/s. A checkpoint cannot wait for that, and nor
# should the idle ranks of a run that holds more than this many bytes.
COMPRESSION: dict[str, Any] = {"shuffle": True, "compression": "gzip", "compression_opts": 1}
MOST_COMPRESSED = 200e6


class DamagedFileError(InputError):
    """A file that is not a whole run."""


def _set(node: Any, values: dict[str, Any]) -> None:
    """Set attributes. Text has a fixed length, because HDF5 checksums no other kind."""
    for name, value in values.items():
        if isinstance(value, str):
            text = value.encode()
            value = np.array(text, h5py.string_dtype("utf-8", max(len(text), 1)))
        node.attrs[name] = value


def _get(node: Any) -> dict[str, Any]:
    values = {name: np.asarray(value).tolist() for name, value in node.attrs.items()}
    return {name: v.decode() if isinstance(v, bytes) else v for name, v in values.items()}


def _members(group: Any) -> dict[str, Any]:
    """A group's datasets by name.

    HDF5 1.14 crashes when it sorts a damaged index, as h5py's own iteration asks it to. So the
    names are read in the order in which they are stored, and sorted here.
    """
    names: list[bytes] = []
    group.id.links.iterate(names.append, order=h5py.h5.ITER_NATIVE)
    return {name.decode(): group[name] for name in sorted(names)}


def save(path: Path, run: Run) -> None:
    """Write a run. The file is built in memory, so it needs no HDF5 locks and is never partial."""
    write_whole(path, as_file(run))


def as_file(run: Run) -> memoryview:
    """The bytes of a run's file."""
    size = sum(array.nbytes for array in (*run.arrays.values(), *run.frames.values()))
    compressed = run.outcome != "running" and size < MOST_COMPRESSED
    filters = {"fletcher32": True} | (COMPRESSION if compressed else {})
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        _set(file, {"format": FORMAT, "format_version": FORMAT_VERSION})
        _set(file, {"case": run.case.model_dump_json(), "seed": run.case.sampling.seed})
        _set(file, {"outcome": run.outcome, "goal": run.goal})
        _set(file, {"own": json.dumps(run.own)} if run.own else {})
        settings = {key: value for key, value in run.case.settings().items() if value is not None}
        _set(file.create_group("parameters"), settings)
        units = {key: Case.unit_of(key) for key in settings} | {"plan.time_step": "s"}
        _set(file.create_group("units"), {key: unit for key, unit in units.items() if unit})
        plan = {PLAN_ATTRIBUTES[name]: value for name, value in asdict(run.plan).items()}
        _set(file.create_group("plan"), plan)
        timings = {"cpu_seconds": run.cpu_seconds, "wall_seconds": run.wall_seconds}
        _set(file.create_group("timings"), timings)
        _set(file.create_group("provenance"), run.provenance)
        rows = [(steps, *errors) for steps, errors in run.checks.items()]
        checks = np.array(rows, float).reshape(-1, 1 + len(Errors._fields))
        frames = {f"frames/{name}": array for name, array in run.frames.items()}
        segments = np.array([astuple(segment) for segment in run.segments], SEGMENT)
        tables = {"checks": checks, "stretches": segments}
        for name, array in {**run.arrays, **frames, **tables}.items():
            checked = {"chunks": _chunks(array), **filters} if array.size else {}
            dataset = file.create_dataset(name, data=array, **checked)
            _set(dataset, {"unit": DATASETS[name]} if DATASETS.get(name) else {})
    return image.getbuffer()


def _chunks(array: np.ndarray) -> tuple[int, ...]:
    replicas = max(1, min(len(array), 2**22 // array[0].nbytes))
    return (replicas, *array.shape[1:])


def _check_format(file: Any, path: Path) -> None:
    top = _get(file)
    if top.get("format") != FORMAT:
        raise InputError(f"{path}: an HDF5 file, but not one that rbc-mpi wrote")
    if (version := top["format_version"]) > FORMAT_VERSION:
        cause = f"has format version {version}, and this rbc-mpi reads up to {FORMAT_VERSION}"
        raise InputError(f"{path}: {cause}. Upgrade rbc-mpi")


def _segments(file: Any) -> list[Segment]:
    if file.attrs["format_version"] == 1:  # it names the last job's version, and no code
        job, steps = _get(file["provenance"]), int(file["state/steps"][()].sum())
        return [Segment(job["rbc_mpi"], "", "", steps, job["written"])]
    return [
        Segment(version.decode(), commit.decode(), code.decode(), steps, written.decode())
        for version, commit, code, steps, written in file["stretches"][()].tolist()
    ]


def _datasets(file: Any) -> dict[str, Any]:
    """The replicas' datasets, the frames and whatever is unknown, by their full names."""
    found = {name: node for name, node in _members(file).items() if name not in OTHER_PLACES}
    for group in ["state", "sums", *(found.keys() & {"frames", "strained"})]:
        found |= {f"{group}/{name}": data for name, data in _members(found.pop(group)).items()}
    return found


def _run(file: Any, path: Path) -> Run:
    top, plan, timings = _get(file), _get(file["plan"]), _get(file["timings"])
    try:
        case, left_out = stored_case(json.loads(top["case"]))
    except InputError as error:
        raise InputError(
            f"{path}: has a setting without which its numbers cannot be worked out, and that only "
            f"the copy of rbc-mpi that wrote it accepts ({'; '.join(str(error).splitlines())})"
        ) from None
    datasets = _datasets(file)
    unknown = sorted(datasets.keys() - DATASETS.keys())
    unknown += [f"plan/{name}" for name in plan if name not in PLAN_ATTRIBUTES.values()]
    arrays = {name: data[()] for name, data in datasets.items() if name in DATASETS}
    frames = {name: arrays.pop(name) for name in list(arrays) if name.startswith("frames/")}
    return Run(
        case=case,
        left_out=left_out + [f"/{name}" for name in unknown],
        plan=Plan(**{field: plan[name] for field, name in PLAN_ATTRIBUTES.items() if name in plan}),
        goal=top["goal"],
        outcome=top["outcome"],
        arrays=arrays,
        frames={name.removeprefix("frames/"): array for name, array in frames.items()},
        checks={int(steps): Errors(*errors) for steps, *errors in file["checks"][()].tolist()},
        cpu_seconds=timings["cpu_seconds"],
        wall_seconds=timings["wall_seconds"],
        provenance=_get(file["provenance"]),
        segments=_segments(file),
        own=json.loads(top.get("own", "{}")),
    )


def load(path: Path) -> Run:
    """Read a result or a checkpoint."""
    return _read(path, partial(_run, path=path))


def load_segments(path: Path) -> list[Segment]:
    """Read only which code sampled a result or a checkpoint, which is quick at any size."""
    return _read(path, _segments)


def load_sampler(path: Path) -> tuple[str, str]:
    """Read only a run's method and scheme."""
    return _read(path, lambda file: itemgetter("method", "scheme")(json.loads(_get(file)["case"])))


def _read(path: Path, part: Callable[[Any], Part]) -> Part:
    try:
        source = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    try:
        with source, h5py.File(source, "r") as file:
            _check_format(file, path)
            return part(file)
    except InputError:
        raise
    except Exception as error:  # h5py raises a different kind for each damaged part
        cause = str(error).splitlines()[0][:120]
        raise DamagedFileError(f"{path}: damaged, or not a result of rbc-mpi ({cause})") from None
