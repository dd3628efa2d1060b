"""The first tutorial, as a page and as a notebook."""

import os

import nbclient
import nbformat
import pytest

import rbc_mpi
from docs.tools.notebook import NOTEBOOK, notebook_text
from docs.tools.tutorials import follow
from tests.support import SCRIPTS, agree


def test_the_page_runs_and_its_lessons_hold(tmp_path):
    """0.001 false alarms each. 0.03 σ(1) is allowed for the anchors' entropy and the box."""
    reader = follow("first", tmp_path)
    assert reader.found_what_is_shown("first")
    intact, fast, slow, last = (reader.names[n] for n in ("intact", "fast", "slow", "result"))
    exact = 750 * 3**0.5
    assert agree(intact.tension, intact.tension_error, exact, 0.03 * exact)
    for result, share, other in [(fast, 0.5, 0.25), (slow, 0.25, 0.5)]:
        assert agree(result.tension, result.tension_error, share * exact, 0.03 * exact)
        assert not agree(result.tension, result.tension_error, other * exact, 0.03 * exact)
    assert intact.rms_height < fast.rms_height < slow.rms_height
    assert last.converged and not last.warnings and last.tension_error <= 1
    assert len(last.summary()["stretches"]) == 2  # it went on from where it had stopped
    assert rbc_mpi.load(tmp_path / "half.h5").tension == rbc_mpi.run(tmp_path / "half.yaml").tension
    assert len(reader.pictures) == 1 and (tmp_path / "both.png").exists()


@pytest.mark.quick
def test_the_notebook_is_current():
    assert NOTEBOOK.read_text() == notebook_text(), "renew it: python -m docs.tools.notebook"


def test_the_notebook_runs_and_results_show_themselves(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", os.pathsep.join([SCRIPTS, os.environ["PATH"]]))
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells += [nbformat.v4.new_code_cell("slow")]
    nbclient.NotebookClient(notebook, timeout=300).execute(cwd=tmp_path)
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    assert sum("image/png" in one for one in shown) == 1
    assert "<table>" in shown[-1]["text/html"] and "k_d = 10 /s" in shown[-1]["text/html"]
    assert (tmp_path / "both.png").exists()
