"""Configuration as people type and save it."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rbc_mpi import InputError, load_case
from rbc_mpi.settings.reader import Document
from rbc_mpi.settings.sections import validate
from rbc_mpi.settings.values import to_number
from rbc_mpi.study.settings import Study

pytestmark = pytest.mark.quick

CLEAN = "network:\n  lattice: hexagonal\n  spacing: 0.125\nlinks:\n  p: 0.5\n  k_d: 10000\n"
EXPECTED = load_case({"network": {"spacing": 0.125}, "links": {"p": 0.5, "k_d": 10_000}})


def read(folder, content):
    (folder / "case.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_case(folder / "case.yaml")


@given(
    rate=st.sampled_from(
        ["1e4", "1.0e4", "1E+04", "010000", "10_000", "10 kHz", "1e4 /s", "10 ms^-1"]
    ),
    lattice=st.sampled_from(["Hexagonal", "hex", "HEX", '" hexagonal "']),
    spacing=st.sampled_from(
        [".125", "0.125 um", "0.125 µm", "0.125μm", "125\u00a0nm", "1.25e-7 m"]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", " \t\n\n"]),
    indent=st.sampled_from(["  ", "\t"]),
)
def test_spellings_give_the_clean_case(
    tmp_path_factory, rate, lattice, spacing, encoding, ending, indent
):
    text = CLEAN.replace("10000", rate).replace("hexagonal", lattice).replace("0.125", spacing)
    text = text.replace("  ", indent).replace("\n", ending)
    case = read(tmp_path_factory.mktemp("typed"), text.encode(encoding))
    assert case == EXPECTED and case.digest() == EXPECTED.digest()


def test_a_windows_code_page(tmp_path):
    assert read(tmp_path, CLEAN.replace("0.125", "0.125 µm").encode("cp1252")) == EXPECTED


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("#" * 1_000_001, "larger than the limit"),
        ("a: " + "[" * 5000, "nested more than 20 deep"),
        ("a: &a [*a]", "nested more than 20 deep"),
        (BOMB, "more than 100000 values"),
        ("a: [" + "1," * 110_000 + "]", "more than 100000 values"),
        (b"\x89HDF\r\n\x1a\n\0\0\0", "not a text file"),
        (CLEAN.encode("utf-16-le"), "save it as UTF-8"),  # which has no byte-order mark
        ("method: !!python/object/apply:os.getcwd []", "method: must be 'fsbd' or 'fmc'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_limits(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"case\.yaml.*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"p": [i / 1000 for i in range(1000)], "k_d": list(range(50))}, "the limit is 20000"),
        ({"slurm": {"account": "a; touch b"}}, "slurm.account"),
        ({"output": "{job}"}, "output: must name a folder"),
    ],
)
def test_a_studys_limits(settings, message):
    with pytest.raises(InputError, match=message):
        validate(Study, Document({"boxes": [{}], **settings}))


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("200 cycles/s", "1/s", 200),
        ("120 rpm", "1/s", 2),
        ("0.5 s/cycle", "s", 0.5),
        (f"{math.tau} rad/s", "Hz", 1),
        ("1 cycle/um", "1/µm", math.tau),  # a wavenumber is in radians
        ("1 rad/um", "1/µm", 1),
    ],
)
def test_cycles_and_radians(text, unit, expected):
    assert to_number(text, unit) == pytest.approx(expected)


def test_an_angle_is_no_plain_number():
    with pytest.raises(InputError, match="wrong unit 'degree'"):
        load_case({"links": {"p": "30 degree"}})
