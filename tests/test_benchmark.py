"""The benchmark's arithmetic and output. No test depends on how fast anything is."""

import json

import pytest

from rbc_mpi.benchmark import Measure, efficiency, hexagonal
from tests.support import cli


def test_a_missed_target_and_a_projection_are_said_to_be_so():
    assert "MISSED" in str(Measure("a", 3.0, at_most=2))
    assert "MISSED" in str(Measure("a", 1.0, at_least=2))
    assert "projected  target ≥ 2: met" in str(Measure("a", 3.0, at_least=2, projected=True))


def test_the_baseline_needs_no_warm_up_for_an_intact_net():
    paper = hexagonal(method="fmc", scheme="paper")
    assert efficiency._least_warmup(paper.changed(links={"p": 1})) == 1
    assert efficiency._least_warmup(paper) > 10


def test_the_step_is_compared_with_its_floor_and_is_vectorised():
    done = cli("benchmark", "--only", "step", "--json")
    assert done.returncode == 0, done.stderr
    first, *_, vectors = json.loads(done.stdout)["measures"]
    parts = first["details"]
    pair = min(value for name, value in parts.items() if "pair" in name and "own" not in name)
    floor = pair + min(parts["ours_normals_us"], parts["numpy_normals_us"])
    assert first["value"] == pytest.approx(parts["step_us"] / floor)
    assert vectors["value"] > 0.6
