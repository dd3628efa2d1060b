"""The descriptions of the keys, and the tables and schemas that are made from them."""

import json
import pydoc
import re
import subprocess
import sys

import click
import pytest
import yaml
from jsonschema import Draft7Validator

import rbc_mpi
from docs.tools.settings import commands_page, generated
from rbc_mpi.cli import commands
from rbc_mpi.cli.schemas import AsTyped
from rbc_mpi.paper.products import wanted
from rbc_mpi.settings.reader import Document, read_document
from rbc_mpi.settings.sections import Section, WithKeysInHelp, keys, validate
from rbc_mpi.study.settings import Study
from rbc_mpi.workflow.jobs import catalogue
from tests.support import ROOT, cli, refused

pytestmark = pytest.mark.quick

FILES = {kind: ROOT / f"workflow/schemas/{kind}.schema.json" for kind in ("case", "config")}
PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FIT = "fits: [{name: a, kind: psd, table: a.csv, %s}]"
SWEEP = "sweeps: [{name: a, %s}]"


def schema(kind):
    return json.loads(FILES[kind].read_text())


def complaints(kind, text):
    errors = Draft7Validator(schema(kind)).iter_errors(yaml.safe_load(text))
    return [f"{error.json_path}: {error.message}" for error in errors]


def read_by_the_product(kind, text, folder):
    (folder / "typed.yaml").write_text(text)
    if kind == "case":
        return rbc_mpi.load_case(folder / "typed.yaml")
    base = read_document(ROOT / "config/config.yaml")
    return validate(Study, base.updated(read_document(folder / "typed.yaml")))


def test_the_generated_files_are_current():
    stale = [path.name for path, text in generated().items() if path.read_text() != text]
    assert not stale, f"{stale}: renew them with 'python -m docs.tools.settings'"


@pytest.mark.parametrize("kind", FILES)
def test_every_key_is_described_in_whole_sentences(kind):
    def described(node):
        if isinstance(node, dict):
            for name, value in node.get("properties", {}).items():
                yield name, value.get("description", "")
            node = list(node.values())
        for inner in node if isinstance(node, list) else ():
            yield from described(inner)

    Draft7Validator.check_schema(schema(kind))
    found = list(described(schema(kind)))
    assert len(found) > 50
    assert [
        name for name, text in found if not re.fullmatch(r"[A-Z]\S*( \S+){3,}[.\]]", text)
    ] == []


def test_help_lists_every_key_with_its_default_unit_and_description():
    text = pydoc.render_doc(rbc_mpi.Case, renderer=pydoc.plaintext)
    text = " ".join(text.replace("|", " ").split())
    found = {key.name: key for key in keys(rbc_mpi.Case)}
    assert set(rbc_mpi.Case().settings()) <= set(found)
    for name, key in found.items():
        entry = rf" {re.escape(name)}( \([^)]*\))?: {re.escape(key.description)}"
        assert key.description and re.search(entry, text), name
    assert "membrane.kappa (default 4.8; in kT): The bending modulus" in text


def test_a_setting_needs_no_description():
    class Mine(Section):
        stretch: bool = False

    class Whole(Section, metaclass=WithKeysInHelp):
        """Mine and more."""

        record: Mine | None = None
        """What to keep,
        in two lines: this one too."""
        other: int = 1

    assert [(key.name, key.default, key.description) for key in keys(Whole)] == [
        ("record", "not set", "What to keep, in two lines: this one too."),
        ("record.stretch", "false", ""),
        ("other", "1", ""),
    ]
    assert "record.stretch (default false)" in Whole.__doc__ and "Mine and more." in Whole.__doc__
    whole = Draft7Validator(Whole.model_json_schema(schema_generator=AsTyped))
    assert whole.is_valid({"record": {"stretch": True}}) and not whole.is_valid({"record": 1})


def test_python_may_drop_the_docstrings():
    script = "import rbc_mpi; print(rbc_mpi.load_case({'links': {'p': 0.5}}).links.p)"
    command = [sys.executable, "-OO", "-B", "-c", script]
    assert subprocess.check_output(command, text=True).strip() == "0.5"


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.yaml")), ids=lambda path: path.name)
def test_the_shipped_configurations_point_to_a_schema_that_accepts_them(path):
    text = path.read_text()
    named = text.splitlines()[0].removeprefix("# yaml-language-server: $schema=")
    assert (path.parent / named).resolve() == FILES["config"].resolve()
    assert complaints("config", text) == []
    assert "docs/" not in text  # a folder from `rbc-mpi init` has none


def test_the_schemas_accept_the_manuals_examples():
    examples = [
        (page.name, text)
        for page in PAGES
        for text in re.findall(r"(?s)```yaml\n(.*?)```", page.read_text())
    ]
    assert len(examples) > 3
    assert [one for one in examples if all(complaints(kind, one[1]) for kind in FILES)] == []


def test_the_schemas_accept_what_the_product_writes():
    links = rbc_mpi.force_law(lambda r: 750 * r, 0.3) | rbc_mpi.rate_law(abs, abs, 0.3)
    assert complaints("case", yaml.safe_dump({"links": links})) == []
    assert complaints("case", rbc_mpi.Case().model_dump_json()) == []
    study = validate(Study, read_document(ROOT / "config/config.yaml"))
    assert complaints("config", study.canonical()) == []


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("case", ""),
        ("case", "membrane:\nlinks:"),
        ("case", "{method: FMC, temperature: 37 degC, network: {lattice: hex, spacing: 112nm}}"),
        ("case", "membrane: {kappa: 2e-19 J, viscosity: 6 mPa s, confinement: 1e4}"),
        ("case", "links: {p: 50%, k_d: 200 1/s, contour_length: null, bell_length: -1 nm}"),
        ("case", "sampling: {time_step: auto, replicas: auto, max_steps: 1e6, grid: [32, 48]}"),
        (
            "case",
            "network: {custom: {box: [1, 1], anchors: [[0, 0], [.5, .5]], links: [[0,1,0,0]]}}",
        ),
        ("config", "{p: 0.5, k_d: 2 kHz, frozen_scales: null, figures: atp, atp_pair: []}"),
        ("config", "{boxes: {lattice: square}, ranks: auto, slurm: {account: 1234}, output: 2008}"),
        ("config", FIT % "sides: 2, geometry: flat, exclude: [45, 55], fix: {kappa: 20}, x: 1"),
        ("config", FIT % "exclude: [45-55, [95, 105]], frame_rate: 2000 fps, decimal: comma"),
        ("config", "sample_settings: {modes: 6-20, exposure: 0.8 ms, noise: fit, kind: trace}"),
        ("config", SWEEP % "vary: {network.spacing: [80 nm, 0.1], links.p: 0.5}"),
        ("config", SWEEP % "vary: {method: [fmc, fsbd], network.lattice: [square]}"),
        ("config", SWEEP % "cases: [{name: soft, membrane: {kappa: 2}}, {method: fmc}]"),
    ],
)
def test_the_schemas_accept_what_people_type(kind, text, tmp_path):
    read_by_the_product(kind, text, tmp_path)
    assert complaints(kind, text) == []


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("case", "membrain: {kappa: 5}"),
        ("case", "membrane: {kapa: 5}"),
        ("case", "kappa: 5"),
        ("case", "membrane: 5"),
        ("case", "membrane: {kappa: stiff}"),
        ("case", "membrane: {kappa: auto}"),
        ("case", "membrane: {kappa: '4,8'}"),
        ("case", "membrane: {kappa: [1, 2]}"),
        ("case", "method: fsdb"),
        ("case", "network: {lattice: round}"),
        ("case", "network: {columns: 8.5}"),
        ("case", "links: {p: 1.5}"),
        ("case", "links: {law: table, force_table: {reach: 1}}"),
        ("case", "sampling: {grid: [32]}"),
        ("config", "kd: [10]"),
        ("config", "p: [0.5, 2]"),
        ("config", "links: {p: 0.5}"),
        ("config", "sampling: {tension_error: 1}"),
        ("config", "boxes: []"),
        ("config", "boxes: [{latice: square}]"),
        ("config", "output: [a, b]"),
        ("config", "fits: [{name: a, kind: psd}]"),
        ("config", "fits: [{name: a, kind: pds, table: a.csv}]"),
        ("config", FIT % "radious: 4"),
        ("config", "sample_settings: {pixelsize: 2 nm}"),
        ("config", SWEEP % "cases: [{membrane: {kapa: 2}}]"),
        ("config", SWEEP % "vary: {membrane.kapa: [1, 2]}"),
        ("config", SWEEP % "vary: {membrane.kappa: [soft]}"),
        ("config", SWEEP % "vary: {links.p: [0.5]}, case: {metod: fmc}"),
    ],
)
def test_the_schemas_refuse_what_the_product_refuses(kind, text, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    with pytest.raises(rbc_mpi.InputError):
        found = read_by_the_product(kind, text, tmp_path)
        assert "sweeps" in text  # whose cases are checked only when the jobs are listed
        catalogue(found)
    assert complaints(kind, text)


def test_null_and_an_empty_list_clear_inherited_keys():
    base = read_document(ROOT / "config/config.yaml")
    wormlike = base.updated(Document({"links": {"law": "wormlike", "contour_length": 0.2}}))
    one_fit = {"fits": base.data["fits"][-1:]}
    for under, change, cleared in [
        (wormlike, {"links": {"law": "gaussian"}}, {"links": {"contour_length": None}}),
        (base, one_fit, {"atp_pair": []}),
    ]:
        changed = under.updated(Document(change))
        with pytest.raises(rbc_mpi.InputError, match=r"contour_length|atp_pair"):
            wanted(validate(Study, changed))
        assert wanted(validate(Study, changed.updated(Document(cleared))))


def test_the_command_prints_the_shipped_schemas():
    for kind, path in FILES.items():
        done = cli("schema", kind)
        assert (done.returncode, done.stdout) == (0, path.read_text()), done.stderr
    assert refused(cli("schema", "study"), "'case', 'config'")


def test_the_page_of_commands_takes_up_a_new_command_but_no_hidden_one():
    flag = click.Option(["--size"], default=3, show_default=True, help="Use this size, in µm.")
    new = click.Command("new", params=[flag], help="Do something new.")
    page = commands_page(click.Group(commands=[*commands.commands.values(), new]))
    assert "| `--size INTEGER` | Use this size, in µm. Default: 3. |" in page
    assert "## new" in page and "## fit" in page and "## standby" not in page
