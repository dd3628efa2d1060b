"""The HDF5 file of a run. docs/file-format.md describes it; no other module knows its layout."""

import io
import json
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from ..files import write_whole
from ..model.case import Case, stored_case
from ..observables import STORED_TABLES, response
from ..observables.stress import STRAINED, STRAINS
from ..planning.plan import Plan
from .run import Errors, Run, Segment

FORMAT = "rbc-mpi run"
FORMAT_VERSION = 7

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

# The units of the replicas' datasets and of the frames, by their full names.
OF_A_REPLICA = {one.name: one.unit for table in STORED_TABLES for one in table.values()}
DATASETS = OF_A_REPLICA | {strained: OF_A_REPLICA[name] for name, strained in STRAINED.items()}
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


def _names(group: Any) -> list[str]:
    """Those of a group's members.

    HDF5 1.14 crashes when it sorts a damaged index, as h5py's own iteration asks it to. So the
    names are read in the order in which they are stored.
    """
    names: list[bytes] = []
    group.id.links.iterate(names.append, order=h5py.h5.ITER_NATIVE)
    return [name.decode() for name in names]


def _array(file: Any, name: str) -> np.ndarray:
    """A whole dataset. h5py's own objects would take several times as long for a small run's."""
    dataset = h5py.h5d.open(file.id, name.encode())
    array = np.empty(dataset.shape, dataset.dtype)
    dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, array)
    return array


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
        if run.own:
            _set(file, {"own": json.dumps(run.own)})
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
            checked = {}
            if array.size:  # a chunk holds whole replicas, up to 4 MB of them
                replicas = max(1, min(len(array), 2**22 // array[0].nbytes))
                checked = {"chunks": (replicas, *array.shape[1:]), **filters}
            dataset = file.create_dataset(name, data=array, **checked)
            if DATASETS.get(name):
                _set(dataset, {"unit": DATASETS[name]})
    return image.getbuffer()


def _run(file: Any, path: Path, with_arrays: bool) -> Run:
    top = _get(file)
    if top.get("format") != FORMAT:
        raise InputError(f"{path}: an HDF5 file, but not one that rbc-mpi wrote")
    if (version := top["format_version"]) > FORMAT_VERSION:
        cause = f"has format version {version}, and this rbc-mpi reads up to {FORMAT_VERSION}"
        raise InputError(f"{path}: {cause}. Upgrade rbc-mpi")
    plan, timings = _get(file["plan"]), _get(file["timings"])
    try:
        case, left_out = stored_case(json.loads(top["case"]))
    except InputError as error:
        raise InputError(
            f"{path}: has a setting without which its numbers cannot be worked out, and that only "
            f"the copy of rbc-mpi that wrote it accepts ({'; '.join(str(error).splitlines())})"
        ) from None
    run = Run(
        case=case,
        left_out=left_out,
        plan=Plan(**{field: plan[name] for field, name in PLAN_ATTRIBUTES.items() if name in plan}),
        goal=top["goal"],
        outcome=top["outcome"],
        checks={int(steps): Errors(*errors) for steps, *errors in file["checks"][()].tolist()},
        cpu_seconds=timings["cpu_seconds"],
        wall_seconds=timings["wall_seconds"],
        provenance=_get(file["provenance"]),
        own=json.loads(top.get("own", "{}")),
    )
    if version > 1:
        for release, commit, code, steps, written in file["stretches"][()].tolist():
            texts = release.decode(), commit.decode(), code.decode()
            run.segments.append(Segment(*texts, steps, written.decode()))
    if with_arrays:
        found = set(_names(file)).difference(OTHER_PLACES)
        for group in ["state", "sums", *(found & {"frames", "strained"})]:
            found ^= {group, *(f"{group}/{name}" for name in _names(file[group]))}
        for name in sorted(found):
            if name not in DATASETS:
                run.left_out.append(f"/{name}")
            elif name.startswith("frames/"):
                run.frames[name.removeprefix("frames/")] = _array(file, name)
            else:
                run.arrays[name] = _array(file, name)
    run.left_out += [f"/plan/{name}" for name in plan if name not in PLAN_ATTRIBUTES.values()]
    _migrate(run, file)
    return run


def _migrate(run: Run, file: Any) -> None:
    """Give a run what its file is too old to have, so that no other module need ask.

    Fields of a :class:`Plan` and columns of :class:`Errors` that a file lacks take their defaults.
    """
    if file.attrs["format_version"] == 1:  # it names the last job's version, and no code
        job, steps = run.provenance, int(file["state/steps"][()].sum())
        run.segments = [Segment(job["rbc_mpi"], "", "", steps, job["written"])]
    if not run.arrays:
        return
    if file.attrs["format_version"] < 7:  # its ring of recent amplitudes is laid out otherwise
        for part in ("history", "filled"):
            run.arrays.pop(response.STORED[part].name, None)
    for name in OF_A_REPLICA:  # what is not recorded is empty, and starts if the run goes on
        run.arrays.setdefault(name, np.zeros((run.plan.replicas, 0)))
    for name in STRAINED.values() if run.case.record.moduli else ():  # missing copies start anew
        array = run.arrays.get(name, np.zeros((run.plan.replicas, 0, 0)))
        run.arrays[name] = np.zeros((len(array), len(STRAINS), *array.shape[2:]), array.dtype)
        run.arrays[name][:, : array.shape[1]] = array


def load_header(path: Path) -> Run:
    """Read all of a run but its arrays and frames, which is quick at any size."""
    return load(path, with_arrays=False)


def load(path: Path, with_arrays: bool = True) -> Run:
    """Read a result or a checkpoint."""
    try:
        source = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    try:
        with source, h5py.File(source, "r") as file:
            return _run(file, path, with_arrays)
    except InputError:
        raise
    except Exception as error:  # h5py raises a different kind for each damaged part
        cause = str(error).splitlines()[0][:120]
        raise DamagedFileError(f"{path}: damaged, or not a result of rbc-mpi ({cause})") from None
