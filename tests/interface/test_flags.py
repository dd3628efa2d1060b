"""Every command and flag, on a command line. A new flag fails here until it is used."""

import json
import shlex
from pathlib import Path

import click
import numpy as np
import pytest
from PIL import Image

import rbc_mpi
from rbc_mpi.cli import commands
from tests.interface.tables import FITS, write_tables
from tests.interface.using import command
from tests.support import case_file, small


def fit_line(kind):
    words = ["fit", kind.split()[0], FITS[kind][0]["table"], "--json", "--plot", f"{kind}.svg"]
    for key, value in FITS[kind][0].items():
        text = " ".join(f"{k}={v}" for k, v in value.items()) if type(value) is dict else str(value)
        flag = f"--{key.replace('_', '-')}"
        words += [] if key == "table" else [flag] if value is True else [flag, text]
    return shlex.join(words)


def finds_its_parameters(kind):
    def check(done):
        found, truth = json.loads(done.stdout)["parameters"], FITS[kind][1]
        values = {name: found[name]["value"] for name in truth}
        return values == pytest.approx(truth, rel=1e-3) and Path(f"{kind}.svg").exists()

    return check


def begins(name, signature):
    return lambda _: Path(name).read_bytes().startswith(signature)


LINES = {
    "--version": lambda done: rbc_mpi.__version__ in done.stdout,
    "run case.yaml --output taken.h5 --overwrite --quiet --ranks 1 --keep-failure": lambda done: (
        rbc_mpi.load("taken.h5").converged and not done.stderr
    ),
    "run case.yaml -o kept.h5 --checkpoint kept.saved --checkpoint-every 0.5": lambda _: (
        rbc_mpi.load("kept.saved").tension == rbc_mpi.load("kept.h5").tension
    ),
    "run case.yaml -o out.h5 --fresh": begins("out.h5.old-1", b"\x89HDF"),
    "summary out.h5 --json": lambda done: json.loads(done.stdout)["converged"],
    "spectrum out.h5 --estimator direct": lambda done: (
        float(done.stdout.splitlines()[1].split(",")[5])
        == pytest.approx(rbc_mpi.load("out.h5").spectrum("direct").tension[0])
    ),
    "response out.h5 --point": lambda done: done.stdout.splitlines()[1].startswith("0,0,"),
    "moduli case.yaml -o moduli.h5 --json --quiet": lambda done: (
        json.loads(done.stdout)["shear_modulus"]
        == rbc_mpi.load("moduli.h5").summary()["shear_modulus"]
    ),
    "moduli case.yaml -o taken.hdf5 --overwrite": lambda done: (
        rbc_mpi.load("taken.hdf5").case.record.moduli
    ),
    "moduli case.yaml -o again.h5 --fresh": lambda done: (
        "moved to again.h5.old-1" in command("moduli case.yaml -o again.h5 --fresh").stderr
    ),
    "moduli case.yaml": lambda done: (  # √3 μ
        float(done.stdout.split("shear modulus")[1].split()[0]) == pytest.approx(1299, rel=0.01)
    ),
    "transient step.h5 --plot taken.svg --overwrite": lambda done: (
        done.stdout.startswith("time,p,") and begins("taken.svg", b"<?xml")(done)
    ),
    "render out.h5 -o taken.png --overwrite --frame 1": begins("taken.png", b"\x89PNG"),
    "render out.h5 -o film.gif --rate 4": lambda _: Image.open("film.gif").info["duration"] == 250,
    "export out.h5 -o taken.vtkhdf --overwrite": begins("taken.vtkhdf", b"\x89HDF"),
    "network case.yaml -o taken.json --overwrite": lambda _: (
        len(json.loads(Path("taken.json").read_text())["links"]) == 48
    ),
    "plot out.h5 -o taken.pdf --overwrite --label mine": begins("taken.pdf", b"%PDF"),
    "status idle --json": lambda done: (
        [one["state"] for one in json.loads(done.stdout)] == ["waiting"]
    ),
    "keep idle": lambda done: "No stored run is out of date" in done.stdout,
    "manual cases --path": lambda done: "tension_error" in Path(done.stdout.strip()).read_text(),
    "schema case": lambda done: "links" in json.loads(done.stdout)["properties"],
    "track film.tif -o taken.npz --overwrite --plot film.pdf --pixel-size '50 nm' --look halo "
    "--cell 64,64 --frame-range 2-11 --channel 1 --plane 1 --series 1": lambda done: (
        np.load("taken.npz")["radii"].mean() == pytest.approx(2, rel=0.01)
        and np.load("taken.npz")["frames"].tolist() == list(range(2, 12))
        and begins("film.pdf", b"%PDF")(done)
    ),
    "init study": begins("study/Snakefile", b"#"),
    "benchmark --only step --only fmc --skip fmc --keep timed --json": lambda done: (
        {one["part"] for one in json.loads(done.stdout)["measures"]} == {"step"}
        and Path("timed").is_dir()
    ),
    **{fit_line(kind): finds_its_parameters(kind) for kind in FITS},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flags")
    write_tables(folder)
    rbc_mpi.run(case_file(folder, small(record={"frames": 2, "lags": 40})), folder / "out.h5")
    step = {"links": {"schedule": [{"time": 0, "p": 0, "k_d": 99}]}, "record": {"times": [0.01]}}
    rbc_mpi.run(small(**step, sampling={"rms_error": 1}), folder / "step.h5")
    for suffix in ("h5", "hdf5", "png", "svg", "pdf", "vtkhdf", "json", "npz"):
        (folder / f"taken.{suffix}").write_text("something else")
    (folder / "idle/runs").mkdir(parents=True)
    (folder / "idle/study.json").write_text('{"boxes": [{}], "frozen_scales": [1], "figures": []}')
    return folder


@pytest.mark.parametrize(
    "line",
    [pytest.param(line, marks=[pytest.mark.quick] * ("benchmark" not in line)) for line in LINES],
    ids=lambda line: line[:30],
)
def test_the_flags_act(folder, line, monkeypatch):
    monkeypatch.chdir(folder)
    assert LINES[line](command(line))


@pytest.mark.quick
def test_no_command_or_flag_is_left_unused():
    unused = []
    for name, one in commands.commands.items():
        words = {word for line in LINES if line.split()[0] == name for word in shlex.split(line)}
        *parameters, _ = one.get_params(click.Context(one))  # the last is --help
        flags = (option.opts for option in parameters if isinstance(option, click.Option))
        # test_day.py and test_slurm.py use the flags of `cells` that are not those of `fit`.
        wanted = [] if one.hidden or name == "cells" else [[name], *flags]
        unused += [(name, spellings) for spellings in wanted if not words & set(spellings)]
    assert unused == []
