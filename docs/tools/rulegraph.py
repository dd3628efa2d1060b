"""Draw the workflow's rule graph for the README, with Graphviz: python -m docs.tools.rulegraph"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from rbc_mpi.workflow.template import write_workflow

from .pages import DOCS

# The paper's study, with a sheet of samples and a sweep, so that every rule has a job.
EVERYTHING = """
samples: config/synthetic_cells/samples.csv
sample_settings: {frame_rate: 660, exposure: 0}
sweeps: [{name: kappa, vary: {membrane.kappa: [5]}}]
figures: [atp, crossover]
p: [0.5]
"""
TARGETS = ("tension_curves", "fits", "cells")
EVERYWHERE = {"all", "settings", "jobs", "table"}  # their arrows would hide the others
COLOURS = {
    "#cfe6f5": "case simulate frozen_networks rate_sweeps spectra tension tension_and_theory "
    "tension_figure tension_curves",
    "#fbe3cf": "fit fit_figure fit_parameters fits",
    "#d3efe4": "cell cell_table conditions cells_and_means condition_figure cells",
}


def edges(folder: Path) -> set[tuple[str, str]]:
    """Each rule with a rule that reads its output, as Snakemake finds them in an empty folder."""
    write_workflow(folder)
    (folder / "everything.yaml").write_text(EVERYTHING)
    command = [sys.executable, "-m", "snakemake", "all", *TARGETS, "--rulegraph=dot"]
    graph = subprocess.check_output(
        [*command, "--configfile=everything.yaml"], cwd=folder, text=True
    )
    names = dict(re.findall(r'(\d+)\[label = "(\w+)"', graph))
    return {(names[first], names[second]) for first, second in re.findall(r"(\d+) -> (\d+)", graph)}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        shown = {edge for edge in edges(Path(folder)) if not EVERYWHERE & set(edge)}
    # A target lists every file that it stands for. The arrow from the last of a chain suffices.
    after = lambda rule: {second for first, second in shown if first == rule}  # noqa: E731
    shown -= {(a, b) for a, b in shown if b in TARGETS and any(b in after(c) for c in after(a))}
    lines = [f"{first} -> {second}" for first, second in sorted(shown)]
    lines += [
        f'{rule} [fillcolor="{colour}"]' for colour, own in COLOURS.items() for rule in own.split()
    ]
    lines += [f"{target} [penwidth=2.5]" for target in (*TARGETS, "frozen_networks", "rate_sweeps")]
    look = 'node [shape=box style="rounded,filled" fillcolor="#eeeeee" fontname=sans height=0.3]'
    graph = "\n".join(["digraph {", "ranksep=0.28 dpi=130 edge [color=gray45]", look, *lines, "}"])
    subprocess.run(
        ["dot", "-Tpng", "-o", DOCS / "figures/rulegraph.png"], input=graph, text=True, check=True
    )


if __name__ == "__main__":
    main()
