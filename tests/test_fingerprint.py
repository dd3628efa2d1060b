"""Which edits change the fingerprint of the sampling code."""

import shutil
import sys
from pathlib import Path

import pytest

from rbc_mpi import fingerprint, load_case
from rbc_mpi.ensemble.replicas import Worker
from rbc_mpi.fingerprint import PACKAGE, file_code, sampling_code
from rbc_mpi.planning.plan import make_plan
from rbc_mpi.workflow.wiring import CODE
from tests.support import SAMPLERS, small

pytestmark = pytest.mark.quick

# A package in small, by its files.
SMALL = {
    "kernels/random": "SHIFT = 11",
    "samplers/fsbd": '''"""A sampler."""
from ..model import links
from ..theory.membrane import mobility as drag

def advance(case):
    """One step."""
    if case.rate < 0:
        raise ValueError(f"{case.rate} is negative")
    return 0.5 * drag(case) * links.rate(case)
''',
    "samplers/fmc": "SWEEPS = 21",
    "samplers/published": "TRIALS = 22",
    "ensemble/stopping": "GROWTH = 1.125",
    "ensemble/storage": "FORMAT = 5",
    "model/links": """
from .laws import force as pull
np.seterr(all="ignore")
def rate(case): return 2 * pull(case)
def caution(case): return "too fast"
""",
    "model/laws": "STIFF = 750\nA, B = 8, 9\nC, D = 6, 7\ndef force(case): return STIFF * B",
    "theory/membrane": "def mobility(case): return 1 / 4\ndef tension(power): return 3 / power",
    "observables/spectrum": """
def _add(sums): sums += 0.25
def accumulators(): return [_add]
def summary(sums): return sums / 7
""",
    "planning/plan": "GRID_SHARE = 0.65",
    "paper/atp": "POINTS = 121",
}


@pytest.fixture
def codes(tmp_path, monkeypatch):
    """Gives each sampler's fingerprint, for the package in ``tmp_path`` as it then is."""
    monkeypatch.setattr(fingerprint, "PACKAGE", tmp_path)
    monkeypatch.setattr(fingerprint, "code_of", fingerprint.code_of.__wrapped__)
    return lambda samplers=SAMPLERS: [sampling_code(*sampler) for sampler in samplers]


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("SHIFT = 11", "SHIFT = 12", "1111"),
        ("0.5 * drag", "0.6 * drag", "1111"),
        ("rate < 0", "rate <= 0", "1111"),
        ("raise ValueError", "raise StopIteration", "1111"),
        ("GROWTH = 1.125", "GROWTH = 1.5", "1111"),
        ("2 * pull", "3 * pull", "1111"),  # reached through its module
        ("STIFF = 750", "STIFF = 700", "1111"),  # and on, under another name
        ("8, 9", "8, 10", "1111"),
        ("6, 7", "6, 8", "0000"),
        ("1 / 4", "1 / 5", "1111"),
        ('all="ignore"', 'all="raise"', "1111"),  # which acts on import
        ("0.25", "0.5", "1111"),
        ("SWEEPS = 21", "SWEEPS = 20", "0111"),
        ("TRIALS = 22", "TRIALS = 20", "0011"),
        ("A sampler", "The sampler", "0000"),
        ("One step", "A step", "0000"),
        ("return 0.5", "# a remark\n\n    return (0.5)", "0000"),
        ("is negative", "is below 0", "0000"),
        ("too fast", "too quick", "0000"),
        ("3 / power", "2 / power", "0000"),
        ("sums / 7", "sums / 8", "0000"),
        ("FORMAT = 5", "FORMAT = 6", "0000"),
        ("GRID_SHARE = 0.65", "GRID_SHARE = 0.6", "0000"),  # a run's own plan shows that
        ("POINTS = 121", "POINTS = 61", "0000"),
    ],
)
def test_an_edit_counts_only_if_it_can_change_the_samples(tmp_path, codes, old, new, changed):
    def codes_with(text):
        for name, source in SMALL.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / f"{name}.py").write_text(source.replace(old, text))
        return codes()

    assert sum(old in source for source in SMALL.values()) == 1
    pairs = zip(codes_with(old), codes_with(new), strict=True)
    assert "".join(str(int(before != after)) for before, after in pairs) == changed


def test_every_listed_file_is_there():
    listed = [pattern for kind in CODE.values() for patterns in kind for pattern in patterns]
    listed += [*fingerprint.SAMPLING, *fingerprint.SHARED, "samplers/fmc", "samplers/published"]
    assert [pattern for pattern in listed if not fingerprint._files([pattern])] == []


def test_no_estimator_counts(tmp_path, codes):
    shutil.copytree(
        PACKAGE, tmp_path, ignore=shutil.ignore_patterns("__py*", "site"), dirs_exist_ok=True
    )
    before, edited = codes(SAMPLERS[:1]), 0
    for file in tmp_path.glob("observables/*.py"):
        text = file.read_text()
        for name in ("summary", "warnings"):
            edited += text.count(f"\ndef {name}(")
            text = text.replace(f"\ndef {name}(", f"\ndef {name}(anew, ")
        file.write_text(text)
    assert edited > 5 and codes(SAMPLERS[:1]) == before


@pytest.mark.parametrize(("method", "scheme"), SAMPLERS[:2])
def test_all_that_runs_while_sampling_counts(method, scheme):
    """The lists of files are checked against the functions that a worker really calls."""
    links = {"p": 0.5, "k_d": 100 if method == "fsbd" else 0}
    case = load_case(small(method=method, scheme=scheme, links=links))
    plan, called = make_plan(case), set()
    Worker(case, plan, 0, 1, {}).work(1, 60, [])  # so that all is compiled
    sys.setprofile(lambda frame, *_: called.add(frame.f_code))
    try:
        Worker(case, plan, 0, 1, {}).work(plan.warmup + 10, 60, [])
    finally:
        sys.setprofile(None)
    whole = fingerprint._sources(fingerprint._files(fingerprint.SAMPLING))
    shared = fingerprint._sources(fingerprint._files(fingerprint.SHARED))
    counted = {getattr(one, "name", "") for one in fingerprint._used(whole, shared)}
    ours = {(Path(one.co_filename), one.co_qualname.partition(".")[0]) for one in called}
    ours = {(file, name) for file, name in ours if file.is_relative_to(PACKAGE)}
    left_out = {(file, name) for file, name in ours if file not in whole}
    left_out -= {(file, name) for file, name in ours if file in shared and name in counted}
    assert len(ours) > 30
    assert {
        f"{file.stem}.{name}" for file, name in left_out if file.parent.name != "settings"
    } == set()


def test_a_users_summary_is_left_out_unless_the_rest_of_the_file_uses_it():
    def code(text, factor):
        source = f"def summary(mean):\n    return {factor}\ndef measure(now):\n    return {text}"
        return file_code(source.encode(), ("summary",))

    assert code("now", 1) == code("now  # a remark", 2) != code("2 * now", 1)
    assert code("summary(now)", 1) != code("summary(now)", 2)
