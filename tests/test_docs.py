"""The manual's examples run, and it names every setting."""

import re
import shutil

import pytest

import rbc_mpi
from rbc_mpi.settings.reader import read_document
from rbc_mpi.settings.sections import validate
from rbc_mpi.study.settings import Study
from rbc_mpi.workflow.jobs import catalogue
from tests.support import ROOT

# The tutorials are followed in tests/manual/.
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "config/README.md"]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "config", tmp_path / "config")
    names = {}
    for example in blocks(page, "python"):
        exec(example, names)
    assert "rbc_mpi" in names or "theory" in names


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "yaml")], ids=lambda p: p.name)
def test_yaml_examples_are_valid(page, tmp_path):
    for example in blocks(page, "yaml"):
        (tmp_path / "example.yaml").write_text(example)
        if page.name in ("cases.md", "looking.md"):
            assert rbc_mpi.run(tmp_path / "example.yaml").converged
        else:
            settings = read_document(ROOT / "config/config.yaml")
            study = validate(Study, settings.updated(read_document(tmp_path / "example.yaml")))
            assert catalogue(study).cases


def test_the_example_network_runs(tmp_path):
    (tmp_path / "net.json").write_text(blocks(ROOT / "docs/models.md", "json")[0])
    assert rbc_mpi.run({"network": {"file": str(tmp_path / "net.json")}}).converged


@pytest.mark.quick
def test_every_setting_is_documented():
    cases, studies = (ROOT / "docs/cases.md").read_text(), (ROOT / "config/README.md").read_text()
    assert [key for key in rbc_mpi.Case().settings() if f"`{key}`" not in cases] == []
    assert [key for key in Study.model_fields if f"`{key}" not in studies] == []


@pytest.mark.quick
@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r'(?:\]\(|src=")(?!http|#)([^)"#]+)', page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
