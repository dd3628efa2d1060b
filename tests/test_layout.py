"""Rules of the layout that `lint-imports` cannot state."""

import ast
import graphlib
import re
import subprocess
import sys

import grimp
import pytest

import rbc_mpi
from rbc_mpi.model import network, patch
from rbc_mpi.observables import OBSERVABLES
from tests.support import ROOT, case_file

pytestmark = pytest.mark.quick

SOURCES = {path.relative_to(ROOT): path.read_text() for path in ROOT.glob("rbc_mpi/**/*.py")}


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and for types count. Ruff refuses those by a string."""
    graph = grimp.build_graph("rbc_mpi", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    graphlib.TopologicalSorter(imports).prepare()
    assert graph.find_modules_that_directly_import("rbc_mpi") == set()
    assert not any("__import__" in text for text in SOURCES.values())
    imports["rbc_mpi.model.links"].add("rbc_mpi.model.case")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(imports).prepare()


def test_the_ensemble_names_no_observables_array():
    names = [one.name for observable in OBSERVABLES for one in observable.STORED.values()]
    assert len(set(names)) == len(names) > 5
    ensemble = "".join(text for path, text in SOURCES.items() if path.parts[1] == "ensemble")
    assert [name for name in names if name in ensemble] == []


def test_calls_are_short_and_nothing_reads_a_results_private_parts():
    for path, text in SOURCES.items():
        calls = (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Call))
        assert [call.lineno for call in calls if len(call.args) > 7] == [], path
        assert not re.search(r"result\._[a-z]|== .(True|False).", text), path


def test_reading_a_study_loads_no_compiler_and_no_plotting():
    script = "import sys, rbc_mpi.workflow.wiring;"
    script += "print({'numba', 'matplotlib', 'pandas', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_defects_that_do_not_fit_are_refused_with_their_line_and_placed_once(tmp_path, monkeypatch):
    crowded = {"columns": 5, "rows": 4, "defects": 0.5}
    monkeypatch.setattr(
        network, "with_defects", lambda graph, _, seed: patch.with_defects(graph, 9, seed)
    )
    with pytest.raises(rbc_mpi.InputError, match=r"case\.yaml, line 3: network\.defects: only"):
        rbc_mpi.load_case(case_file(tmp_path, {"network": crowded}))
    calls = []
    monkeypatch.setattr(
        network, "with_defects", lambda *a: calls.append(a) or patch.with_defects(*a)
    )
    result = rbc_mpi.run(
        {"method": "fmc", "network": crowded | {"defects": 0.2, "defect_seed": 77}}
    )
    result.case.network.graph().sites[:] = 0  # which is the caller's own copy
    assert len(calls) == 1 and result.case.network.graph().sites.any()
