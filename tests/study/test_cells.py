"""Many cells through the workflow, and a fit through the study's own σ(p). All are synthetic."""

import re

import numpy as np
import pytest
from scipy import stats

from rbc_mpi import InputError, theory
from rbc_mpi.study.conditions import compare
from rbc_mpi.study.sheet import read_samples
from rbc_mpi.tables import read_table, stack
from tests.fitting.checks import table
from tests.support import agree, cli
from tests.workflow.running import SNAKEMAKE, finish, succeed

EXAMPLE = [*SNAKEMAKE, "--cores=2", "--configfile=config/synthetic_cells.yaml"]


def test_the_worked_example_with_a_damaged_and_a_missing_file(tmp_path):
    assert cli("init", tmp_path).returncode == 0
    data, out = tmp_path / "config/synthetic_cells", tmp_path / "results/synthetic_cells"
    whole = (data / "synthetic_slack_2.npz").read_bytes()
    (data / "synthetic_slack_2.npz").write_bytes(whole[:5000])
    (data / "synthetic_taut_5.npz").rename(tmp_path / "later.npz")
    done = finish(tmp_path, EXAMPLE)
    assert done.returncode == 0 and "synthetic_slack_2 is not fitted" in done.stderr, done.stderr
    damaged, missing = read_table(out / "cells.csv").query("status == 'failed'").warnings
    assert "damaged" in damaged and "No such file" in missing
    assert list(read_table(out / "conditions.csv").query("parameter == 'kappa'").cells) == [4, 4]
    assert not (out / "runs").exists()

    (data / "synthetic_slack_2.npz").write_bytes(whole)
    (tmp_path / "later.npz").rename(data / "synthetic_taut_5.npz")
    done = finish(tmp_path, EXAMPLE)
    assert sorted(re.findall(r"wildcards: sample=synthetic_(\w+)", done.stdout + done.stderr)) == [
        "slack_2",
        "taut_5",
    ]
    cells, truth = read_table(out / "cells.csv"), read_table(data / "truth.csv")
    for name in ("kappa", "tension", "inside_viscosity"):  # 0.001 false alarms each
        found = cells[name], cells[f"{name}_error"]
        assert agree(*found, truth[name]) and not agree(*found, 1.4 * truth[name])
    means = read_table(out / "conditions.csv").set_index(["parameter", "condition"])
    change = means.loc["tension", "taut"]
    assert change["difference_low_95"] > 150 and change["reference"] == "slack"
    assert read_table(out / "figures/by_condition.csv").label[0] == "Synthetic cells"
    assert finish(tmp_path, [*EXAMPLE, "--report=report.html"]).returncode == 0


@pytest.mark.quick
def test_the_cell_is_the_unit_of_scatter():
    one, two = np.random.default_rng(0).normal([[50], [60]], [[3], [9]], (2, 7))
    cells = [
        {"condition": "a", "kappa": one, "kappa_error": np.geomspace(0.01, 1, 7)},
        {"condition": "b", "kappa": two[:5], "kappa_error": 0.1},
        {"condition": "b", "status": "failed"},
        {"condition": "c", "kappa": 9, "kappa_error": 1},
    ]
    first, second, alone = compare(stack(cells))
    welch = stats.ttest_ind(two[:5], one, equal_var=False)
    assert (first["mean"], first["mean_error"]) == pytest.approx((one.mean(), stats.sem(one)))
    assert second["p_value"] == pytest.approx(welch.pvalue) and second["left_out"] == 1
    ends = second["difference_low_95"], second["difference_high_95"]
    assert ends == pytest.approx(welch.confidence_interval())
    assert np.isnan(alone["mean_error"]) and "p_value" not in alone


@pytest.mark.quick
def test_a_discocytes_holding_tension_is_not_averaged_with_a_spheres():
    values = {"tension": [100, 140, -23], "tension_error": 5, "kappa": 50, "kappa_error": 1}
    cells = stack([{"condition": "a", "geometry": ["sphere", "sphere", "discocyte"], **values}])
    kappa, tension = compare(cells)
    assert (kappa["cells"], tension["cells"], tension["mean"]) == (3, 2, 120)


@pytest.mark.quick
def test_a_sheet_as_a_spreadsheet_saves_it(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "samples.csv").write_text(text, encoding)
        return read_samples(str(tmp_path / "samples.csv"), {"y_unit": "um", "exposure": 0})

    plain = read(
        "file,condition,frame_rate,exposure,modes,fix_noise\nd/a.npy,007,660.5,0.8 ms,6-20,0.01\n"
    )
    saved = "My cells;;;;;\r\n\r\nFile;Condition;Frame rate (Hz);Exposure [ms];Modes;fix noise\r\n"
    saved += "d\\a.npy;007;660,5;0,8;6 to 20;0,01\r\n;;;;;\r\n"
    assert read(saved, "utf-16") == plain and plain["a"].options.exposure == 8e-4
    assert plain["a"].condition == "007" and plain["a"].options.table == str(tmp_path / "d/a.npy")
    for rows, message in [
        ("a.npy,x,fast", "line 2: frame_rate: expected a number"),
        ("a.npy,,660", "line 2: its condition is missing"),
        ("a.npy,x,660\nb/a.npy,x,660", "line 3: an earlier row is called 'a'"),
    ]:
        with pytest.raises(InputError, match=message):
            read(f"file,condition,frame_rate\n{rows}\n")


def test_a_fit_through_the_studys_own_curves_waits_for_them(tmp_path):
    """The measurement is made from the study's own σ(p), for weak links."""
    assert cli("init", tmp_path).returncode == 0
    study = {"links": {"weak": 0.3}, "p": [0.2, 0.5], "k_d": []}
    fits = [{"name": "own", "kind": "atp", "table": "atp.csv", "curves": "tension.csv"}]
    table(tmp_path, "ATP (mM),rms (um)", [0, 0.25, 1], [1, 2, 3], name="atp.csv")
    planned = succeed(tmp_path, "--dry-run", "results/fits.csv", **study, fits=fits)
    assert "rule simulate" in planned and "results/tension.csv" in planned
    succeed(tmp_path, "results/tension.csv", **study, fits=fits)
    tension = read_table(tmp_path / "results/tension.csv").tension.to_numpy()[::-1]
    heights = theory.rms_height_sum(150 + tension, 4.8, 7)
    table(tmp_path, "ATP (mM),rms (um)", [0, 0.25, 1], heights, name="atp.csv")
    succeed(tmp_path, **study, fits=fits)
    found = read_table(tmp_path / "results/fits.csv")
    assert list(found.value) == pytest.approx([0.5, 150], rel=2e-3) and found.error[1] > 0.5
