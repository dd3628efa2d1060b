"""Time this checkout against an earlier commit: python -m docs.tools.against COMMIT [PART …]

The parts are `cases`, `ranks` and `study`. The two versions take turns, on this environment's
libraries, so the machine must be otherwise idle. The tables go into docs/speed.md.
"""

import json
import os
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path
from typing import Any

import numpy as np

from rbc_mpi.benchmark.efficiency import PATCH
from rbc_mpi.observables.averaging import linearised_ratio, plain_average
from rbc_mpi.tables import column, plus_minus, read_csv

from .pages import DOCS

SEEDS, PATCH_SEEDS, STUDY_SEEDS = 16, 3, 2
PAPER = {"network": {"columns": 8, "rows": 12, "row_pitch": 0.875}}
LARGER = {"network": PAPER["network"] | {"columns": 16, "rows": 24}}
SQUARE = {"network": {"lattice": "square", "columns": 12, "rows": 12}}
FROZEN = {"method": "fmc", "links": {"p": 0.5}}
# The benchmark's cases, and then some that it does not use.
CASES: dict[str, dict[str, Any]] = {
    "FSBD, 8 × 12, k_d = 10⁴ /s": PAPER | {"links": {"p": 0.5, "k_d": 10_000}},
    "FSBD, 8 × 12, k_d = 200 /s": PAPER | {"links": {"p": 0.5, "k_d": 200}},
    "FSBD, 8 × 12, k_d = 10 /s": PAPER | {"links": {"p": 0.5, "k_d": 10}},
    "FMC, 8 × 12": PAPER | FROZEN,
    "FMC, 16 × 24": LARGER | FROZEN,
    "FSBD, square 12 × 12, p = 0.7, k_d = 1,000 /s": SQUARE | {"links": {"p": 0.7, "k_d": 1000}},
    "FSBD, 16 × 24, p = 0.3, k_d = 50 /s": LARGER | {"links": {"p": 0.3, "k_d": 50}},
    "FSBD, 8 × 12, intact": PAPER,
    "FMC, square 12 × 12, p = 0.7": SQUARE | {"method": "fmc", "links": {"p": 0.7}},
}
RATIOS = {"σ(p)/σ(1)": "tension.csv", "the viscosity figure": "figures/viscosity.csv"}
SUMMARY = """
import json, sys, rbc_mpi
from rbc_mpi.benchmark.measure import step_time
case = rbc_mpi.load_case(json.loads(sys.argv[1]))
runs = [rbc_mpi.run(case.changed(sampling={"seed": int(seed)})).summary() for seed in sys.argv[2:]]
print(json.dumps([run | {"step": step} for step in step_time(case)[:1] for run in runs]))
"""


class Version:
    """A source tree, in an environment that has this one's libraries but not its rbc-mpi."""

    def __init__(self, tree: Path, folder: Path) -> None:
        venv.create(folder, symlinks=True)
        libraries = Path(sysconfig.get_path("purelib"))
        (folder / libraries.relative_to(sys.prefix) / "both.pth").write_text(f"{tree}\n{libraries}")
        for part in (*Path(sys.prefix).glob("bin/*"), *Path(sys.prefix).glob("lib/*mpi*")):
            if not (link := folder / part.relative_to(sys.prefix)).exists():
                link.symlink_to(part)
        (command := folder / "bin/rbc-mpi").unlink()
        command.write_text(f"#!{folder}/bin/python\nfrom rbc_mpi.cli import main\nmain()\n")
        command.chmod(0o755)
        self.folder = folder

    def python(self, *arguments: object, within: str = "") -> str:
        """Run Python in a folder of its own, with a cache of kernels there, and give its output."""
        (place := self.folder / "work" / within).mkdir(parents=True, exist_ok=True)
        path = f"{self.folder / 'bin'}{os.pathsep}{os.environ['PATH']}"
        variables = os.environ | {"PATH": path, "NUMBA_CACHE_DIR": str(place / "kernels")}
        command = [str(word) for word in (self.folder / "bin/python", *arguments)]
        streams: dict[str, Any] = {"capture_output": True, "text": True, "check": True}
        return subprocess.run(command, cwd=place, env=variables, **streams).stdout

    def runs(self, case: dict[str, Any], seeds: range) -> list[dict[str, Any]]:
        """The summary of a run for each seed, with the CPU time of one ``step``."""
        return json.loads(self.python("-c", SUMMARY, json.dumps(case), *seeds))


def row(name: str, old: Any, new: Any) -> None:
    """Print the two means over the seeds, and the first over the second."""
    means = (plain_average(np.array(one)) for one in (old, new, linearised_ratio(old, new)))
    print(f"| {name} | {' | '.join(plus_minus(*mean) for mean in means)} |", flush=True)


def cases(*versions: Version) -> None:
    """CPU time times variance is the CPU time to an error of 1."""
    for name, case in CASES.items():
        both: list[list[dict[str, Any]]] = [[], []]
        for seeds in (range(SEEDS // 2), range(SEEDS // 2, SEEDS)):
            for runs, version in zip(both, versions, strict=True):
                runs += version.runs(case | {"sampling": {"tension_error": 1.5}}, seeds)
        assert both[1][0]["tension_bias"] <= 1.001 * both[0][0]["tension_bias"], "more bias"
        row(name, *(column(r, "cpu_seconds") * column(r, "tension_error") ** 2 for r in both))
    turns = [[one.runs(PATCH, range(s, s + 1))[0] for one in versions] for s in range(PATCH_SEEDS)]
    both = list(map(list, zip(*turns, strict=True)))
    row("The 7 µm patch, CPU-s", *(column(runs, "cpu_seconds") for runs in both))
    row("Its step, µs", *(1e6 * column(runs, "step") for runs in both))


def ranks(*versions: Version) -> None:
    """Each version's own benchmark."""
    for version in versions:
        print(version.python("-m", "rbc_mpi", "benchmark", "--only", "ranks"), flush=True)


def _study_figures(results: Path, spent: float) -> dict[str, float]:
    sampled = column(read_csv(results / "provenance.csv"), "cpu_seconds").sum()
    found = {"The study, CPU-s": spent, "Its sampling, CPU-s": sampled}
    found["The rest, as a share in %"] = 100 * (1 - sampled / spent)
    for name, file in RATIOS.items():
        errors = column(read_csv(results / file), "relative_error")
        found[f"The rms error of {name}, in %"] = 100 * np.sqrt(np.mean(errors[errors > 0] ** 2))
    return found


def study(*versions: Version) -> None:
    """The figures of the earlier default study, with no kernel compiled beforehand."""
    both: list[list[dict[str, float]]] = [[], []]
    figures = ["all"]
    for seed in range(1, STUDY_SEEDS + 1):
        for studies, version in zip(both, versions, strict=True):
            version.python("-m", "rbc_mpi", "init", within := f"study-{seed}")
            settings = f"figures={figures}", f"sampling={{seed: {seed}}}"
            before = sum(os.times()[2:4])
            version.python("-m", "snakemake", "--cores", 2, "--config", *settings, within=within)
            results = version.folder / "work" / within / "results"
            studies.append(_study_figures(results, sum(os.times()[2:4]) - before))
            figures = sorted(path.stem for path in results.glob("figures/*.png"))
            figures += ["verdicts", "atp_comparison"]
            print(f"seed {seed}: {studies[-1]}", file=sys.stderr)
    for name in both[0][0]:
        row(name, *(column(studies, name) for studies in both))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        earlier = Path(scratch, "earlier")
        subprocess.run(["git", "clone", "--quiet", DOCS.parent, earlier], check=True)
        subprocess.run(["git", "-C", earlier, "checkout", "--quiet", sys.argv[1]], check=True)
        pair = Version(earlier, Path(scratch, "old")), Version(DOCS.parent, Path(scratch, "new"))
        print(f"| measure | {sys.argv[1]} | this checkout | ratio |\n|---|---|---|---|")
        for part in (cases, ranks, study):
            if part.__name__ in (sys.argv[2:] or [part.__name__]):
                part(*pair)
