"""The manual's site, the command that opens it, and the pages that `rbc-mpi init` writes."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import rbc_mpi
from rbc_mpi import manual
from tests.interface.using import command
from tests.support import ROOT, cli


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Sphinx warns of a broken link, a lost page, or a name that it cannot import."""
    folder = tmp_path_factory.mktemp("manual") / "site"
    script = "import sys, docs.tools.site as site; print(*site.build(sys.argv[1]), sep='\\n')"
    assert subprocess.check_output([sys.executable, "-c", script, folder], cwd=ROOT) == b"\n"
    return folder


def test_the_reference_has_each_public_name_with_its_equations_and_nothing_internal(site):
    names, reference = ((site / f"docs/{page}.html").read_text() for page in ("api", "reference"))
    linked = re.findall(r'<td><p><a [^>]*href="reference.html#(rbc_mpi[\w.]+)"', names)
    assert len(linked) == (ROOT / "docs/api.md").read_text().count("\n| `") > 50
    described = re.findall(r'<dt class="sig sig-object py" id="([\w.]+)"', reference)
    assert len(set(described)) == len(described)
    assert [name for name in described if ".Case." in name] == ["rbc_mpi.Case.changed"]
    for name in ("Case", "Fit", "Result"):  # whose constructors are not public
        assert "sig-param" not in re.search(rf'(?s)id="rbc_mpi.{name}".*?</dt>', reference)[0]
    equations = sum(path.read_text().count(".. math::") for path in ROOT.glob("rbc_mpi/**/*.py"))
    assert reference.count('<div class="math"><svg') == equations > 10
    assert not re.findall(r":\w+:`|\\\|", reference)


def test_the_site_has_every_page_its_equations_and_a_search_and_needs_no_network(site):
    pages = {path: path.read_text() for path in site.rglob("*.html")}
    for source in ROOT.glob("docs/**/*.md"):
        text = pages[site / source.relative_to(ROOT).with_suffix(".html")]
        assert text.count('<div class="math"><svg') == source.read_text().count("```math")
        prose = re.sub(r"(?s)<(svg|pre|code|script|style)\b.*?</\1>", "", text)
        assert "$" not in prose and "\\frac" not in prose, source
    for path, text in pages.items():
        loaded = re.findall(r'<(?:script|img|link)\b[^>]*?(?:src|href)="([^"?#]+)', text)
        assert [name for name in loaded if not (path.parent / name).exists()] == [], path
    styles = "".join(path.read_text() for path in site.rglob("*.css"))
    assert not re.search(r"""(url\(|@import )['"]?(https?:)?//""", styles)
    assert '"percol"' in (site / "searchindex.js").read_text()


@pytest.mark.quick
def test_the_command_opens_a_page_in_the_browser(tmp_path):
    browser = tmp_path / "browser"
    browser.write_text(f'#!/bin/sh\necho "$1" > {tmp_path}/opened\n')
    browser.chmod(0o755)
    assert cli("manual", "model", env=os.environ | {"BROWSER": str(browser)}).returncode == 0
    assert (tmp_path / "opened").read_text().strip() == (manual.SITE / "docs/model.html").as_uri()
    assert command("manual docs/cases.md --path").stdout.endswith("docs/cases.html\n")
    with pytest.raises(rbc_mpi.InputError, match="did you mean 'tutorials/first'"):
        command("manual tutorial/first")


@pytest.mark.quick
def test_what_init_writes_points_to_nothing_that_is_missing(tmp_path):
    command(f"init {tmp_path}")
    kinds = (".md", ".yaml", ".json", ".rst", ".smk")
    texts = {path: path.read_text() for path in tmp_path.rglob("*") if path.suffix in kinds}
    for path, text in texts.items():
        named = re.findall(r"[\w./-]+\.md\b|(?<=\]\()(?!http|#)[^)#]+|(?<=\$schema=)\S+", text)
        missing = [n for n in named if not any((p / n).exists() for p in (path.parent, tmp_path))]
        assert missing == [], path
    sources = [path.read_text() for path in ROOT.glob("rbc_mpi/**/*.py")]
    pages = set(re.findall(r"rbc-mpi manual ([\w/-]+)[`']", "".join([*texts.values(), *sources])))
    assert len(pages) > 5 and all(manual.page_file(page).is_file() for page in pages)


@pytest.mark.quick
def test_only_the_tests_install_the_tools_for_tests(tmp_path, monkeypatch):
    """pip and the command that follows are mocks."""
    make = runpy.run_path(str(ROOT / "make.py"))["main"]
    python, installed = tmp_path / "python", []
    python.touch()
    make.__globals__.update(
        ENVIRONMENT=tmp_path, PYTHON=python, call=lambda *words: installed.append(words[-1])
    )
    monkeypatch.setattr(os, "execv", lambda *_: None)
    monkeypatch.setattr(os, "environ", dict(os.environ))
    monkeypatch.chdir(tmp_path)
    for arguments in ([], ["--dry-run"], ["test"], [], ["test"]):
        make(arguments)
    assert [one for one in installed if not isinstance(one, Path)] == [".[mpich]", ".[mpich,dev]"]
