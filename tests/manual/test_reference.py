"""The public names are listed, their examples run, and model.md names real things."""

import dataclasses
import doctest
import inspect
import pkgutil
import re
import shutil
from functools import cached_property

import docstring_parser
import pytest

import rbc_mpi
from rbc_mpi import theory
from rbc_mpi.model.network import Network
from rbc_mpi.paper.products import products_of
from rbc_mpi.settings.reader import read_document
from rbc_mpi.settings.sections import validate
from rbc_mpi.study.settings import Study
from rbc_mpi.theory.exact import SwitchingNet
from tests.support import ROOT

quick = pytest.mark.quick

MODEL = (ROOT / "docs/model.md").read_text()
# Each row of docs/api.md: a name, its arguments if it is a function, and what is said of it.
ROWS = re.findall(r"(?m)^\| `([\w.]+)(\(.*?\))?` \| (.*)", (ROOT / "docs/api.md").read_text())
RETURNED = ("Spectrum", "Correlations", "Response", "Transient", "Curve", "Snapshot")


def thing(name):
    if name.startswith("case.network."):
        return getattr(Network, name.removeprefix("case.network."))
    return pkgutil.resolve_name(f"rbc_mpi:{name}")


def members(kind, test):
    return {name: one for name, one in inspect.getmembers(kind, test) if not name.startswith("_")}


def methods(*classes):
    return [f"{one}.{name}" for one in classes for name in members(thing(one), inspect.isfunction)]


def parsed(one):
    return docstring_parser.parse(inspect.getdoc(one), docstring_parser.DocstringStyle.GOOGLE)


def described(one, kind):
    """What a docstring says of each "param" or each "attribute"."""
    return {entry.arg_name: entry.description for entry in parsed(one).params if kind in entry.args}


def attributes(kind):
    properties = members(kind, lambda one: isinstance(one, property | cached_property))
    return described(kind, "attribute") | {name: one.__doc__ for name, one in properties.items()}


def arguments(function):
    found = inspect.signature(function).parameters.values()
    return ["**" * (one.kind == one.VAR_KEYWORD) + one.name for one in found if one.name != "self"]


EVERY = [name for name, _, _ in ROWS] + methods(*RETURNED)
FUNCTIONS = [name for name in EVERY if inspect.isfunction(thing(name))]


@pytest.fixture
def working_folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "config", tmp_path / "config")
    monkeypatch.chdir(tmp_path)


@quick
def test_the_page_lists_every_public_name_once_and_nothing_internal():
    public = {*rbc_mpi.__all__, *(f"theory.{name}" for name in theory.__all__)} - {"theory"}
    public |= {
        *methods("Result", "Fit", "Track"),
        "Case.changed",
        "case.network.box",
        "case.network.graph",
    }
    assert sorted(name for name, _, _ in ROWS) == sorted(public)


@quick
@pytest.mark.parametrize(("name", "brackets", "text"), ROWS, ids=[row[0] for row in ROWS])
def test_the_page_has_a_names_present_arguments_and_attributes(name, brackets, text):
    one = thing(name)
    assert brackets == (f"({', '.join(arguments(one))})" if name in FUNCTIONS else "")
    if name in ("Result", "Fit", "Track", *RETURNED, "theory.switching_net"):
        listed = re.findall(r"`(\w+)`", text.rpartition(" has ")[2])
        assert set(listed) == set(attributes(one if inspect.isclass(one) else SwitchingNet))


@quick
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_its_arguments_and_result_and_has_an_example(name):
    """The theory describes shared arguments once, and a formula's first line may give its unit."""
    function = thing(name)
    doc, documented = parsed(function), described(function, "param")
    shared = described(theory, "param") if name.startswith("theory.") else {}
    own = [one for one in arguments(function) if one in documented or not shared.get(one)]
    assert list(documented) == own and all(documented.values())
    has_unit = shared and re.search(r", in |share", doc.short_description)
    assert has_unit or (doc.returns and doc.returns.description)
    assert doc.examples and ">>> " in doc.examples[0].description


@quick
@pytest.mark.parametrize("kind", [*map(thing, RETURNED), SwitchingNet])
def test_a_returned_class_documents_its_attributes(kind):
    documented = attributes(kind)
    assert {field.name for field in dataclasses.fields(kind)} <= set(documented)
    assert all(documented.values())


def test_a_result_and_a_fit_document_their_attributes():
    table = ROOT / "config/measurements/yoon2009_oxy_discocyte.csv"
    for one in (rbc_mpi.run({}), rbc_mpi.fit("contour", table, radius=4.22, geometry="plane")):
        public = {name for name in dir(one) if not name.startswith("_")}
        documented = attributes(type(one))
        assert set(documented) == {name for name in public if not callable(getattr(one, name))}
        assert all(documented.values())


def examples():
    """Each docstring with an example. Those that neither simulate nor fit are quick."""
    texts = {inspect.getdoc(thing(name)): name for name in EVERY}
    for text, name in texts.items():
        if ">>> " in text:
            slow = re.search(r"\b(run|fit)\(", text)
            yield pytest.param(text, name, id=name, marks=[] if slow else [quick])


@pytest.mark.parametrize(("text", "name"), list(examples()))
def test_an_example_runs(text, name, working_folder):
    report = []
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert outcome.attempted and not outcome.failed, "".join(report)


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
    known = {*attributes(rbc_mpi.Result), *members(rbc_mpi.Result, inspect.isfunction)}
    assert set(re.findall(r"`Result\.(\w+)`", MODEL)) <= known


@quick
def test_the_targets_on_the_models_page_exist(working_folder):
    products = products_of(validate(Study, read_document(ROOT / "config/config.yaml")))
    figures = re.findall(r"`(\w+)`", MODEL.partition("(paper.md#gallery)")[2])
    assert figures and set(figures) <= {name for name, one in products.items() if one.draw}
