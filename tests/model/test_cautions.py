"""Cases that run, but are not what their user meant. Any warning that is not expected fails."""

import json
import re

import numpy as np
import pytest

import rbc_mpi
from rbc_mpi import RunWarning
from rbc_mpi.tables import read_table
from tests.interface.using import NET, command
from tests.support import SAMPLERS, case_file, small
from tests.workflow.running import succeed

pytestmark = pytest.mark.quick

PINNED = small(network={"diffusion": 0}, sampling={"tension_error": 1e9})  # links of 0.112 µm
BACKWARDS = [[j, i, -a, -b] for i, j, a, b in NET["links"]]
NO_SIGMA_P = {"p": [], "k_d": [], "frozen_scales": []}


def stiffening(length):
    return 750 * length * (1 + (length / 0.15) ** 2)


def run(folder, settings):
    """What the command prints, and the stored result."""
    done = command(f"run {case_file(folder, settings)} -o {folder}/out.h5 --overwrite -q")
    return done, rbc_mpi.load(folder / "out.h5")


def shares_past(result):
    found = (re.match(r"links\.(\S+): (\d+)% of the links", text) for text in result.warnings)
    return {match[1]: int(match[2]) for match in found if match}


def test_a_short_force_table_warns_and_a_long_or_a_straight_one_does_not(tmp_path):
    done, _ = run(tmp_path, PINNED | {"links": rbc_mpi.force_law(stiffening, 0.08)})
    assert "warning: links.force_table: 100% of the links" in done.stderr
    for law, reach in [
        (stiffening, 0.3),
        (lambda r: 750 * r, 0.08),
        (lambda r: min(r, 0.05), 0.08),
    ]:
        assert not shares_past(run(tmp_path, PINNED | {"links": rbc_mpi.force_law(law, reach)})[1])


@pytest.mark.parametrize(("method", "scheme"), SAMPLERS[:3])
def test_the_share_counts_pulling_links_by_their_length_in_space(tmp_path, method, scheme):
    """Only its tilt takes a pinned link past 0.113 µm. The snapshots' heights are found apart."""
    links = rbc_mpi.force_law(lambda r: stiffening(r) + 1e12 * r**10, 0.113) | {"p": 0.5}
    result = run(tmp_path, PINNED | {"links": links, "method": method, "scheme": scheme})[1]
    graph, past, intact = result.case.network.graph(), [], []
    for replica in range(result.summary()["replicas"]):
        last = result.snapshot(replica)
        rise = last.anchors[graph.head, 2] - last.anchors[graph.tail, 2]
        past += list(np.hypot(0.112, rise) > 0.113)
        intact += list(last.intact)
    share = shares_past(result)["force_table"]
    assert share == pytest.approx(100 * np.mean(past, where=intact), abs=2)
    assert 0 < share < 100 * np.mean(past) - 2  # broken links tilt more, and feel no law


def test_a_rate_table_warns_of_the_rate_that_still_changes_at_its_end(tmp_path):
    def rising(length):
        return 100 * (1 + length / 0.1)

    def flat(length):
        return rising(min(length, 0.05))

    for laws, reach, changes, expected in [
        ((rising, flat), 0.08, {}, {"rate_table.breaking": 100}),
        ((flat, rising), 0.08, {}, {"rate_table.rejoining": 100}),
        ((rising, rising), 0.5, {}, {}),
        ((rising, rising), 0.08, {"k_d": 0}, {}),
    ]:
        links = rbc_mpi.rate_law(*laws, reach) | changes
        assert shares_past(run(tmp_path, PINNED | {"links": links})[1]) == expected


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (BACKWARDS, "4 of its 8 links are doubled: [1, 0, 0, 0] repeats [0, 1, 0, 0]"),
        (NET["links"][1:2], "1 of its 5 links are doubled: [0, 1, -1, 0] repeats [0, 1, -1, 0]"),
        ([[1, 0, -1, 0]], None),  # which reaches another image
    ],
)
def test_doubled_links_are_counted(tmp_path, more, words):
    (tmp_path / "net.json").write_text(json.dumps(NET | {"links": NET["links"] + more}))
    done, result = run(tmp_path, {"method": "fmc", "network": {"file": "net.json"}})
    assert len(result.warnings) == bool(words)
    assert not words or f"net.json: {words}" in done.stderr


@pytest.mark.parametrize(
    ("key", "value"),
    [("row_pitch", 0.6), ("columns", 9), ("rows", 10), ("lattice", "hexagonal"), ("spacing", 0.2)],
)
def test_a_lattices_key_beside_a_net_is_never_ignored_in_silence(tmp_path, key, value):
    done, _ = run(tmp_path, {"method": "fmc", "network": {"custom": NET, key: value}})
    assert re.match(rf"warning: (network\.{key} does not scale|{key}: not used)", done.stderr)
    (tmp_path / "net.json").write_text(json.dumps(NET))
    beside_a_file = {"method": "fmc", "network": {"file": str(tmp_path / "net.json"), key: value}}
    if key == "spacing":
        assert "network.spacing does not scale" in run(tmp_path, beside_a_file)[0].stderr
        return
    with pytest.raises(rbc_mpi.InputError, match=f"network.{key}: cannot be set"):
        run(tmp_path, beside_a_file)
    with pytest.warns(RunWarning, match=f"{key}: not used"):
        rbc_mpi.load_case({"network": {"custom": NET}}).changed(network={key: value, "custom": NET})


def test_a_net_passes_through_dumps_and_changes_without_a_warning():
    case = rbc_mpi.load_case({"network": {"custom": NET}})
    assert rbc_mpi.load_case(json.loads(case.model_dump_json())) == case
    assert rbc_mpi.Case().changed(network={"custom": NET}) == case
    assert case.changed(network={"custom": {"box": [0.3, 3]}}).network.box == (0.3, 3)
    assert case.changed(network={"lattice": "hexagonal"}) == rbc_mpi.Case()


def test_a_study_warns_of_its_nets_before_it_starts(tmp_path):
    command(f"init {tmp_path}")
    assert "warning" not in succeed(tmp_path, "-n", boxes=[{"custom": NET}])
    doubled = {"network": {"custom": NET | {"links": NET["links"] + BACKWARDS}}}
    sweep = {"name": "a", "case": doubled, "vary": {"network.spacing": [0.1, 0.2]}}
    said = succeed(tmp_path, "-n", boxes=[{"custom": NET, "row_pitch": 0.6}], sweeps=[sweep])
    for words in ("4 of its 8 links are doubled", "spacing does not scale", "row_pitch: not used"):
        assert said.count(words) == 1, said


@pytest.mark.parametrize(
    ("network", "modes", "words"),
    [
        ({"rows": 6, "row_pitch": 0.6}, [[1, 0]], "along x, of wavelength 0.448 µm"),
        ({"rows": 6, "row_pitch": 0.7}, [[0, 1]], "along y, of wavelength 0.47 µm"),
        ({"lattice": "square"}, [[0, 1], [1, 0]], "along x and y, of wavelength 0.448 µm"),
    ],
)
def test_the_summary_names_its_wave(tmp_path, network, modes, words):
    done, result = run(tmp_path, small(method="fmc", network=network))
    summary = json.loads(command(f"summary {tmp_path}/out.h5 --json").stdout)
    assert words in done.stdout and summary["tension_modes"] == modes
    assert summary["tension_wavelength"] == pytest.approx(2 * np.pi / result.spectrum().k[0])


def test_a_sweep_warns_when_its_wave_turns(tmp_path):
    command(f"init {tmp_path}")
    case = {"method": "fmc", "network": {"columns": 4, "rows": 6}}
    sweeps = [
        {"name": name, "case": case, "vary": {"network.row_pitch": pitches}}
        for name, pitches in [("turning", [0.6, 0.7]), ("steady", [0.7, 0.8])]
    ]
    said = succeed(tmp_path, sweeps=sweeps, **NO_SIGMA_P)
    assert "along x at network.row_pitch = 0.6, and along y at network.row_pitch = 0.7" in said
    assert "warning: sweep turning" in said and "warning: sweep steady" not in said
    table = read_table(tmp_path / "results/figures/sweep_turning.csv")
    assert list(table["wave_along"]) == ["x", "y"]


@pytest.mark.parametrize("p", [1e-5, 0.001, 0.99999])
def test_a_frozen_net_with_a_rare_kind_of_link_gets_no_warning(p):
    assert rbc_mpi.run({"method": "fmc", "links": {"p": p}}).warnings == []


def test_nor_does_one_whose_links_hardly_ever_break():
    assert rbc_mpi.run(small(links={"p": 0.99999, "k_d": 0.01})).warnings == []
