"""The reference is current and complete, its examples run, and model.md names real things."""

import dataclasses
import doctest
import inspect
import pkgutil
import re
import shutil

import pytest

import rbc_mpi
from docs.tools import reference
from rbc_mpi import theory
from rbc_mpi.config.reader import read_document
from rbc_mpi.config.schema import validate
from rbc_mpi.study.products import products_of
from rbc_mpi.study.settings import Study
from tests.support import ROOT

quick = pytest.mark.quick

ENTRIES = reference.entries()
EVERY = ENTRIES + [method for entry in ENTRIES for method in reference.methods_of(entry)]
FUNCTIONS = [entry for entry in EVERY if inspect.isfunction(entry.thing)]
MODEL = (ROOT / "docs/model.md").read_text()


def named(entry):
    return entry.name


@pytest.fixture
def working_folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "config", tmp_path / "config")
    monkeypatch.chdir(tmp_path)


@quick
def test_the_reference_is_current():
    current = reference.PAGE.read_text() == reference.page()
    assert current, "docs/api.md is out of date. Renew it with: python -m docs.tools.reference"


@quick
def test_the_reference_has_every_public_name_once():
    names = [entry.name.removeprefix("rbc_mpi.") for entry in ENTRIES]
    public = {*rbc_mpi.__all__, *(f"theory.{name}" for name in theory.__all__)} - {"theory"}
    assert public <= set(names)
    anchors = [entry.anchor for entry in ENTRIES] + [one.lower() for one in reference.sections()]
    assert len(set(anchors)) == len(anchors)


@quick
def test_the_reference_promises_nothing_internal():
    text = reference.page()
    assert set(re.findall(r"\bCase\.(\w+)", text)) == {"changed"}
    assert not re.findall(r"(?m)^(?:Result|Fit|Case)\(", text)
    assert not re.findall(r":\w+:`", text)


@quick
@pytest.mark.parametrize("entry", FUNCTIONS, ids=named)
def test_a_function_documents_its_arguments_and_result_and_has_an_example(entry):
    arguments = entry.listed("param")
    assert [name.lstrip("*") for name in arguments] == [one.name for one in entry.parameters]
    assert all(arguments.values())
    assert entry.doc.returns and entry.doc.returns.description
    assert entry.doc.examples and ">>> " in entry.doc.examples[0].description


@quick
@pytest.mark.parametrize("kind", [*reference.RETURNED, reference.SwitchingNet])
def test_a_returned_class_documents_its_attributes(kind):
    documented = reference.attributes(reference.Entry(kind.__name__, kind))
    assert {field.name for field in dataclasses.fields(kind)} <= set(documented)
    assert all(documented.values())


def test_a_result_and_a_fit_document_their_attributes():
    table = ROOT / "config/measurements/yoon2009_oxy_discocyte.csv"
    for one in (rbc_mpi.run({}), rbc_mpi.fit("contour", table, radius=4.22)):
        public = {name for name in dir(one) if not name.startswith("_")}
        documented = reference.attributes(reference.Entry("", type(one)))
        assert set(documented) == {name for name in public if not callable(getattr(one, name))}
        assert all(documented.values())


def examples():
    """Each docstring with an example. Those that neither simulate nor fit are quick."""
    texts = {entry.text: entry.name for entry in EVERY if ">>> " in entry.text}
    for text, name in texts.items():
        slow = re.search(r"\b(run|fit)\(", text)
        yield pytest.param(text, name, id=name, marks=[] if slow else [quick])


@pytest.mark.parametrize(("text", "name"), list(examples()))
def test_an_example_runs(text, name, working_folder):
    report = []
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert outcome.attempted and not outcome.failed, "".join(report)


@quick
@pytest.mark.parametrize(
    ("docstring", "markdown"),
    [
        ("⟨|h_k|²⟩ and e* at Σ_{G}", r"⟨\|h_k\|²⟩ and e\* at Σ\_{G}"),
        ("``a | b_`` stays", "`a | b_` stays"),
        ("a :class:`~rbc_mpi.Case`", "a [`Case`](#case)"),
        ("see :meth:`psd` and :func:`print`", "see [`psd`](#resultpsd) and `print`"),
    ],
)
def test_prose_becomes_markdown(docstring, markdown):
    assert reference.inline(docstring, reference.Entry("Result", rbc_mpi.Result)) == markdown


@quick
def test_the_keys_on_the_models_page_exist():
    keys = re.findall(r"`((?:membrane|network|links|sampling|record)\.\w+)`", MODEL)
    assert keys and set(keys) <= set(rbc_mpi.Case().settings())


@quick
def test_the_defaults_on_the_models_page_are_the_codes():
    rows = re.findall(r"(?m)\| `(\w+\.\w+)` \| ([\d.]+) \|$", MODEL)
    defaults = rbc_mpi.Case().settings()
    assert rows and [(key, float(value)) for key, value in rows] == [
        (key, defaults[key]) for key, _ in rows
    ]


@quick
def test_the_functions_on_the_models_page_exist():
    functions = re.findall(r"`((?:theory|samplers)\.[\w.]+)`", MODEL)
    assert functions and all(callable(pkgutil.resolve_name(f"rbc_mpi.{one}")) for one in functions)
    result = reference.Entry("Result", rbc_mpi.Result)
    known = {*reference.attributes(result), *reference.members(rbc_mpi.Result)}
    assert set(re.findall(r"`Result\.(\w+)`", MODEL)) <= known


@quick
def test_the_targets_on_the_models_page_exist(working_folder):
    products = products_of(validate(Study, read_document(ROOT / "config/config.yaml")))
    figures = re.findall(r"results/figures/(\w+)\.png", MODEL)
    assert figures and set(figures) <= {name for name, one in products.items() if one.draw}
