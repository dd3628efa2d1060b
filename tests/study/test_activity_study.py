"""The active models in the workflow, on a small scale."""

import numpy as np

from rbc_mpi.tables import read_table
from tests.support import agree, cli
from tests.workflow.running import SNAKEMAKE, finish, succeed


def test_each_model_can_be_swept_and_a_negative_tension_is_drawn(tmp_path):
    assert cli("init", tmp_path).returncode == 0
    links = {"p": 0.9, "k_d": 200, "weak": 0.3, "push": 0}
    vary = {"drive": [0, 1], "bell_length": [0.004], "push": [60]}
    sweeps = [
        {"name": key, "case": {"links": links}, "vary": {f"links.{key}": values}}
        for key, values in vary.items()
    ]
    succeed(tmp_path, links={"push": 60}, k_d=[], sweeps=sweeps, relative_error=0.02)
    made = tmp_path / "results/figures"
    balanced, driven = read_table(made / "sweep_drive.csv").to_dict("records")
    for row, passes in [(balanced, True), (driven, False)]:  # 0.001 false alarms
        assert agree(row["dissipation"], row["dissipation_error"], 0) == passes
    assert read_table(made / "sweep_bell_length.csv").p[0] < 0.88
    assert read_table(made / "sweep_push.csv").tension[0] < driven["tension"] - 100
    assert read_table(tmp_path / "results/tension.csv").relative[0] < 0
    assert (made / "tension_square.png").exists()


def test_the_worked_study_in_a_tiny_cell(tmp_path):
    assert cli("init", tmp_path).returncode == 0
    (tmp_path / "tiny.yaml").write_text(
        "boxes: [{columns: 4, rows: 4}]\ncell: {length: 0.5}\nrelative_error: 0.02\n"
        "sampling: {warmup: 0.02, replicas: 8}"
    )
    files = ["--configfile", "config/activity.yaml", "tiny.yaml"]
    done = finish(tmp_path, [*SNAKEMAKE, "--cores=2", *files])
    assert done.returncode == 0, done.stderr[-3000:]
    made = tmp_path / "results/activity/figures"
    assert len(list(made.glob("*.png"))) == 3
    half = read_table(made / "dissipation.csv").query("series == 'half intact'")[2:]
    assert np.all(np.diff(half.work_per_cycle) < 0)
    energies = read_table(made / "effective_energy.csv").groupby("series").first()
    breaking, pushing = energies.loc["breaking"], energies.loc["pushing"]
    assert breaking.rms_height == pushing.rms_height and pushing.push > 0
    drops = read_table(made / "viscosity_effect.csv").query("factor == 10")
    (direct,) = drops.query("series == 'thicker fluid'").itertuples()
    (scaled,) = drops[(drops.series == "faster links") & (drops.rate == direct.rate)].itertuples()
    error = np.hypot(direct.drop_error, scaled.drop_error)
    assert agree(direct.drop, error, scaled.drop, replicas=8)
