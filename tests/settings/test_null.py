"""`null` clears every key of a case, of a study and of a fit, at any depth."""

import json

import pytest
import yaml
from jsonschema import Draft7Validator

import rbc_mpi
from rbc_mpi.cli.schemas import case_schema, config_schema
from rbc_mpi.fitting.settings import Options
from rbc_mpi.settings.reader import Document, merge, read_document
from rbc_mpi.settings.sections import keys, validate
from rbc_mpi.study.settings import Study
from rbc_mpi.workflow.jobs import catalogue
from tests.interface.using import NET, command
from tests.support import case_file
from tests.workflow.running import succeed

pytestmark = pytest.mark.quick

FIT = {"kind": "psd", "table": "a.csv"}
NAMED = {"name": "a"}
SWEEP = {"name": "a", "vary": {"links.p": [0.5]}, "cases": [{"method": "fmc"}]}
# Each section that has both required and optional keys is in one of these.
BASES = [
    (rbc_mpi.Case, {"network": {"lattice": "square"}}),
    (rbc_mpi.Case, {"network": {"custom": NET}}),
    (Options, FIT),
    (
        Study,
        {"boxes": [{"custom": NET}], "fits": [FIT | NAMED], "sweeps": [SWEEP], "rivals": [NAMED]},
    ),
]
LEFT_OUT = object()


def with_key(settings, key, value):
    """Settings with a dotted key set or left out. In a list, it is the first item's."""
    if isinstance(settings, list):
        return [with_key(settings[0], key, value)]
    name, _, rest = key.partition(".")
    inner = with_key(settings.get(name, {}), rest, value) if rest else value
    return {k: v for k, v in (settings | {name: inner}).items() if v is not LEFT_OUT}


def outcome(folder, model, settings):
    try:
        return validate(model, Document(read_document(case_file(folder, settings)).data))
    except rbc_mpi.InputError as error:
        return str(error)


def test_null_is_the_same_as_leaving_a_key_out(tmp_path):
    accepted, optional = set(), set()
    for model, base in BASES:
        for key in keys(model):
            plain = [] if key.name in ("figures", "frozen_scales") else LEFT_OUT
            found = outcome(tmp_path, model, with_key(base, key.name, None))
            assert found == outcome(tmp_path, model, with_key(base, key.name, plain)), key.name
            optional |= set() if key.field.is_required() else {(model, key.name)}
            accepted |= {(model, key.name)} if isinstance(found, model) else set()
    assert optional <= accepted and len(optional) > 200


def test_the_schemas_take_null_for_every_key_that_has_a_default():
    schemas = {rbc_mpi.Case: case_schema(), Study: config_schema()}
    for model, base in (one for one in BASES if one[0] in schemas):
        for key in (key.name for key in keys(model) if not key.field.is_required()):
            settings = with_key(base, key, None)
            if "custom.format" not in key or "anchors" in str(settings):
                valid = Draft7Validator(schemas[model]).is_valid(settings)
                assert valid or key == "sampling.tension_error", key  # which a study lacks


def test_null_clears_the_entries_of_a_mapping_and_a_sweep_clears_the_studys_keys():
    under = {
        "membrane": {"kappa": 20},
        "frozen_scales": [],
        "figures": [],
        "sample_settings": {"exposure": 0, "fix": {"kappa": 5, "tension": 9}},
    }
    over = {
        "sample_settings": {"exposure": None, "fix": {"kappa": None}},
        "sweeps": [SWEEP | {"reference": {"membrane": {"kappa": None}}}],
    }
    study = validate(Study, Document(merge(under, over)))
    assert study.sample_settings == {"fix": {"tension": 9}}
    assert {case.membrane.kappa for case in catalogue(study).cases.values()} >= {20, 4.8}
    assert validate(Options, Document(FIT | {"fix": {"kappa": None}})).fix == {}


def test_the_workflow_clears_what_config_yaml_sets(tmp_path):
    command(f"init {tmp_path}")
    inherited = {"membrane": {"kappa": 20}, "cell": {"atp": 2}, "sample_settings": {"exposure": 0}}
    (tmp_path / "config/config.yaml").write_text(yaml.safe_dump(inherited))
    cleared = ["--config", "cell=null", "file=null"]
    succeed(
        tmp_path, "results/study.json", *cleared, sample_settings=None, membrane={"kappa": None}
    )
    study = json.loads((tmp_path / "results/study.json").read_text())
    assert (study["membrane"]["kappa"], study["cell"]["atp"]) == (4.8, 1.2)
    assert study["sample_settings"] == {}
