"""The manual's examples run, and it names every setting."""

import re

import pytest

import rbc_mpi
from rbc_mpi.study.settings import Study
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "config/README.md"]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in blocks(page, "python"):
        exec(example, names)
    assert "rbc_mpi" in names or "theory" in names


def test_the_example_case_is_valid(tmp_path):
    (tmp_path / "case.yaml").write_text(blocks(ROOT / "docs/cases.md", "yaml")[0])
    assert rbc_mpi.load_case(tmp_path / "case.yaml").links.p == 0.6


def test_every_setting_is_documented():
    cases, studies = (ROOT / "docs/cases.md").read_text(), (ROOT / "config/README.md").read_text()
    assert [key for key in rbc_mpi.Case().settings() if f"`{key}`" not in cases] == []
    assert [key for key in Study.model_fields if f"`{key}" not in studies] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r'(?:\]\(|src=")(?!http|#)([^)"#]+)', page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
