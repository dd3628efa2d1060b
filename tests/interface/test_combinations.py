"""Keys and flags in seeded random combinations: a result or a clear refusal, never a traceback."""

import contextlib
import json
import math
import re
import shlex

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbc_mpi import Case, RbcError
from rbc_mpi.fitting.settings import Options
from rbc_mpi.settings.reader import merge
from rbc_mpi.settings.sections import keys
from tests.interface import test_case_keys, test_flags, test_study_keys
from tests.interface.tables import FITS, write_tables
from tests.interface.using import NET, command
from tests.support import case_file, cli, small
from tests.workflow.running import snakemake

ODD = [0, 1, 0.5, 3, -1, 1e-7, "", "auto", "2 nm", "5 ms", "nan", None, True, [], [4, 6], {}]
OTHER_WAYS = [{"scheme": "paper"}, {"method": "fmc"}, {"links": {"p": 0}}, {"links": {"weak": 1}}]


def pieces(examples):
    """The examples' settings one key at a time, and a section at a time."""
    for example in examples:
        for name, value in example.items():
            yield {name: value}
            inner = value.items() if isinstance(value, dict) else ()
            yield from ({name: {key: item}} for key, item in inner)


def nested(key, value):
    return {key[0]: nested(key[1:], value)} if key else value


def laid_over(base, changes):
    for change in changes:
        base = merge(base, change)
    return base


SOUND = [*pieces(example for example, _ in test_case_keys.CASES.values()), *OTHER_WAYS]
UNSOUND = st.builds(nested, st.sampled_from([key.path for key in keys(Case)]), st.sampled_from(ODD))


@settings(max_examples=250)
@given(st.lists(st.sampled_from(SOUND), max_size=5), st.lists(UNSOUND, max_size=1))
def test_cases(tmp_path_factory, sound, unsound):
    folder = tmp_path_factory.mktemp("case")
    (folder / "net.json").write_text(json.dumps(NET))
    case = laid_over({}, sound + unsound)
    if "file" not in str(case) and "custom" not in str(case):
        case = merge(small(), case)
    if isinstance(case.get("sampling") or {}, dict):  # a few steps show what many would
        short = {"max_steps": 400, "min_steps": None, "grid": [8, 8]}
        if case.get("method") != "fmc":
            short["warmup"] = 0
        case["sampling"] = (case.get("sampling") or {}) | short
    try:
        command(f"run {case_file(folder, case)} -o {folder}/out.h5")
    except RbcError as refusal:
        assert "case.yaml" in str(refusal) or "went non-finite" in str(refusal)
    else:
        summary = json.loads(command(f"summary {folder}/out.h5 --json").stdout)
        assert math.isfinite(summary["tension"]) and summary["tension_error"] >= 0
        assert command(f"spectrum {folder}/out.h5").stdout.count("\n") > 1


FIT_FLAGS = [
    (f"--{key.replace('_', '-')}", str(value))
    for options, _ in FITS.values()
    for key, value in options.items()
    if key not in ("table", "fix", "curve", "confinement", "active")
]
FIT_FLAGS += [("--fix", f"{name}={x}") for name in ("kappa", "tension", "tau_cd") for x in (0, 5)]
FIT_FLAGS += [("--active",), ("--fix", "shear_modulus=5")]
FIT_FLAGS += [("--confinement",), ("--theory", "paper"), ("--kinetics", "fit"), ("--error", "none")]
ODD_FLAGS = st.tuples(
    st.sampled_from(sorted({flag[0] for flag in FIT_FLAGS if len(flag) == 2})),
    st.sampled_from(list(map(str, ODD))),
)
A_FILE = r".*?(: cannot be read|\.(csv|xlsx|np[yz]|tif)[:,])"
BLAMED = rf"({'|'.join(Options.model_fields)})(\.\d+)?: |{A_FILE}"


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """A folder that the fits only read."""
    folder = tmp_path_factory.mktemp("fit")
    write_tables(folder)
    return folder


@settings(max_examples=70)
@given(
    st.sampled_from(list(FITS)),
    st.booleans(),
    st.lists(st.sampled_from(FIT_FLAGS), max_size=3),
    st.lists(ODD_FLAGS, max_size=1),
)
def test_fits(tables, kind, as_json, sound, odd):
    # Drawing and the posterior are slow, and test_flags.py covers them.
    line = test_flags.fit_line(kind).replace(shlex.join(["--plot", f"{kind}.svg"]), "")
    line = line.replace("--posterior 100", "")
    if not as_json:
        line = line.replace("--json", "")
    more = shlex.join(word for flag in sound + odd for word in flag)
    try:
        with contextlib.chdir(tables):
            printed = command(f"{line} {more}").stdout
    except RbcError as refusal:
        assert more, "the example itself was refused"
        assert re.match(BLAMED, str(refusal)), "a refusal starts with the setting or file at fault"
        return
    if as_json:
        found = json.loads(printed)["parameters"]
        values = {name: one["value"] for name, one in found.items()}
        held = {name for name, one in found.items() if one["fixed"]}
        for name in found.keys() - held:
            low, high = found[name]["interval_95"]
            assert low <= values[name] <= (math.inf if high is None else high)
    else:
        values = {name: float(x) for name, x in re.findall(r"(?m)^(\w+) +(\S+) .*  =  ", printed)}
        held = set(re.findall(r"(?m)^(\w+) .*\(fixed\)$", printed))
        assert "degrees of freedom" in printed and "nan" not in printed.lower()
    fixed = dict(flag[1].split("=") for flag in sound if flag[0] == "--fix")
    assert {name: values[name] for name in held & set(fixed)} == {
        name: float(value) for name, value in fixed.items()
    }
    if as_json and not more:
        truth = FITS[kind][1]
        assert {name: values[name] for name in truth} == pytest.approx(truth, rel=1e-3)


STUDIES = [*test_study_keys.PASSED_ON, test_study_keys.OWN_NETS, test_study_keys.AGAINST_DATA]


@settings(max_examples=12)
@given(st.lists(st.sampled_from([*pieces(STUDIES), {"figures": "all"}]), min_size=3, max_size=6))
def test_studies(tmp_path_factory, changes):
    folder = tmp_path_factory.mktemp("study")
    assert cli("init", folder).returncode == 0
    write_tables(folder)
    done = snakemake(folder, "--dry-run", **laid_over({}, changes))
    assert "Traceback" not in done.stderr
    assert "rule simulate" in done.stdout or (done.returncode == 2 and "error: " in done.stderr)
