"""The workflow end to end, on a tiny study in a folder that `init` wrote."""

import shutil

import h5py
import numpy as np
import pytest
from matplotlib.image import imread

import rbc_mpi
from rbc_mpi.ensemble import storage
from rbc_mpi.model.patch import CLOSED, LATTICES
from tests.support import case_file, cli, refused, small
from tests.workflow.running import (
    ONE_RUN,
    command_for,
    edited_package,
    rows_in,
    simulations,
    snakemake,
    started,
    succeed,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workflow") / "étude à deux"
    assert cli("init", folder).returncode == 0
    done = snakemake(folder, ranks=2)
    assert done.returncode == 0, done.stderr
    return folder


def test_the_table_and_the_figure(folder):
    header = (folder / "results/tension.csv").read_text().splitlines()[0]
    assert (
        header == "lattice,columns,rows,method,k_d,p,tension,tension_error,relative,relative_error"
    )
    table = rows_in(folder / "results/tension.csv")
    assert len(table) == 4
    for row in table:
        (intact,) = (one for one in table if (one["method"], one["p"]) == (row["method"], 1))
        assert row["relative"] == pytest.approx(row["tension"] / intact["tension"])
        assert row["relative_error"] <= 0.01
    assert (folder / "results/figures/tension_square.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "results/figures/tension_square.pdf").read_bytes().startswith(b"%PDF")


def test_a_second_run_does_nothing(folder):
    assert "Nothing to be done" in snakemake(folder).stderr


def test_a_new_p_or_rate_runs_only_the_new_jobs(folder):
    new = simulations(folder, p=[0.5, 0.7, 1])
    assert new == ["square-4x4-fmc-kd0-p0.7", "square-4x4-fsbd-kd200-p0.7"]
    assert simulations(folder, k_d=[200, 50]) == ["square-4x4-fsbd-kd50-p0.5"]


def test_a_bad_configuration_stops_the_workflow_with_one_message(folder):
    assert refused(snakemake(folder, p=[0.5, 7]), "tiny.yaml, line", "p.1: must be less")
    assert refused(snakemake(folder, "--config", "kd=3"), "--config: kd: unknown key", "'k_d'")


def test_init_leaves_a_users_own_page_on_results(tmp_path):
    (tmp_path / "results").mkdir()
    (tmp_path / "results/README.md").write_text("mine")
    assert cli("init", tmp_path).returncode == 0 and (tmp_path / "Snakefile").exists()
    assert (tmp_path / "results/README.md").read_text() == "mine"


def test_init_overwrites_nothing(folder, tmp_path):
    (tmp_path / "Snakefile").write_text("mine")
    assert refused(cli("init", tmp_path), "Snakefile", "Nothing was written")
    assert [path.name for path in tmp_path.iterdir()] == ["Snakefile"]
    assert cli("init", folder).returncode == 0


def test_a_physical_setting_reruns_exactly_what_it_affects(folder):
    assert len(simulations(folder, membrane={"kappa": 5})) == 4
    assert simulations(folder, sampling={"warmup_sweeps": 9}) == [
        "square-4x4-fmc-kd0-p0.5",
        "square-4x4-fmc-kd0-p1",
    ]
    assert simulations(folder, membrane={"viscosity": 3}) == [
        "square-4x4-fsbd-kd0-p1",
        "square-4x4-fsbd-kd200-p0.5",
    ]


def test_spelling_order_and_launching_rerun_nothing(folder):
    same = {"p": [1.0, "5e-1", 0.5], "k_d": ["0.2 kHz"], "network": {"spacing": "112 nm"}}
    assert "Nothing to be done" in snakemake(folder, **same, ranks=1, launcher="mpiexec -l").stderr


def test_a_new_plot_style_redraws_and_simulates_nothing(folder, tmp_path, monkeypatch):
    edited = edited_package(tmp_path, "plots/style.py", '"font.size": ', '"font.size": 1 + ')
    monkeypatch.setenv("PYTHONPATH", edited)
    planned = snakemake(folder, "--dry-run").stdout
    assert "rule tension_figure" in planned and "rule simulate" not in planned


def test_a_utf16_file_can_be_given_by_key(folder):
    (folder / "notepad.yaml").write_text("k_d: [200, 7]\r\n", encoding="utf-16")
    assert "fsbd-kd7-p0.5" in snakemake(folder, "--dry-run", "--config", "file=notepad.yaml").stdout


def test_a_damaged_result_is_named_and_made_again(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (victim,) = copy.glob("results/runs/*fsbd-kd200*.h5")
    victim.write_bytes(victim.read_bytes()[:5000])
    done = snakemake(copy)
    assert done.returncode == 0 and f"{victim.name}: damaged" in done.stderr
    assert (copy / "results/tension.csv").read_text() == (
        folder / "results/tension.csv"
    ).read_text()


def test_damage_deep_in_a_result_stops_the_table_once(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (victim,) = copy.glob("results/runs/*fsbd-kd200*.h5")
    with h5py.File(victim) as file:
        place = file["sums/power"].id.get_chunk_info(0).byte_offset + 50
    content = bytearray(victim.read_bytes())
    content[place] ^= 1
    victim.write_bytes(content)
    assert "Run the workflow again to remake it" in snakemake(copy).stderr
    succeed(copy)
    assert rows_in(copy / "results/tension.csv") == rows_in(folder / "results/tension.csv")
    assert victim.with_name(f"{victim.name}.damaged-1").read_bytes() == content


def test_the_bias_of_each_point_has_a_table_of_its_own(folder):
    biases, points = (rows_in(folder / f"results/tension{end}.csv") for end in ("_bias", ""))
    assert [row["tension"] for row in biases] == [row["tension"] for row in points]
    stored = {rbc_mpi.load(path).tension_bias for path in folder.glob("results/runs/*.h5")}
    assert sorted(row["tension_bias"] for row in biases) == pytest.approx(sorted(stored))
    assert [row["relative_bias"] > 0 for row in biases] == [row["p"] < 1 for row in biases]


def test_the_workflow_resumes_after_a_kill(tmp_path, hold):
    assert cli("init", tmp_path).returncode == 0
    with started(tmp_path, command_for(tmp_path, **ONE_RUN)) as job:
        checkpoint = hold.reached(tmp_path, job)
    hold.release()
    saved = storage.load(checkpoint).steps_done
    succeed(tmp_path, **ONE_RUN)
    (log,) = tmp_path.glob("results/logs/runs/*")
    assert f"resuming after {saved} steps" in log.read_text()


def test_every_product_and_the_report_with_text_that_stays_text(tmp_path):
    assert cli("init", tmp_path).returncode == 0
    output, points = "a b;$(touch hit)'é", "`touch hit`.csv"
    (tmp_path / points).write_text("atp (mM),relative\n0.3,1.25\n")  # synthetic
    settings = {"output": output, "figures": "all", "overlays": {"atp": points}, "p": [0.2, 0.5]}
    settings |= {
        "boxes": [{"lattice": name, "columns": 4, "rows": 4} for name in LATTICES if name != CLOSED]
    }
    settings |= {"relative_error": 0.03, "cell": {"length": 0.8, "tau_cd": 0.01}}
    table = "config/measurements/betz2009_normal.csv"
    fit = {"kind": "psd", "table": table, "label": "<script>`touch hit` $x^$"}
    settings["fits"] = [fit | {"name": name} for name in ("normal", "depleted")]
    for arguments in ([], ["--report", "report.html"]):
        done = snakemake(tmp_path, *arguments, **settings)
        assert done.returncode == 0, done.stderr[-3000:]
    assert not list(tmp_path.rglob("hit"))
    figures = tmp_path / output / "figures"
    names = {"snapshot", "networks", "intact_spectrum", "pinned_mobile", "theories", "atp"}
    names |= {"viscosity", "rate_plane", "crossover", "convergence", "relaxation", "atp_transient"}
    names |= {"tension_hexagonal", "tension_square", "fit_normal", "fit_depleted"}
    for kind in ("png", "pdf", "csv"):
        assert {path.stem for path in figures.glob(f"*.{kind}")} == names
    for name in names:  # axes and labels are grey, so colour shows that data were drawn
        colours = imread(figures / f"{name}.png")[..., :3]
        assert rows_in(figures / f"{name}.csv") and (np.ptp(colours, axis=-1) > 0.2).any(), name
    (point,) = (row for row in rows_in(figures / "atp.csv") if row["series"] == "measured")
    assert (point["atp"], point["relative"]) == (0.3, 1.25)
    assert {row["agrees"] for row in rows_in(figures.parent / "verdicts.csv")} == {"other settings"}
    (row,) = (r for r in rows_in(figures.parent / "verdicts.csv") if "Intact hex" in r["claim"])
    assert row["error"] < 1 < row["bias"] and row["ours"] == round(row["ours"], 1)
    report = (tmp_path / "report.html").read_text()
    assert "lt;script" in report and "<script>`touch" not in report
    assert "amp;lt;script" not in report  # escaped once, and not twice
    assert "Zilker et al. (1987) are absent" in report and "Provenance" in report


def test_any_number_can_be_swept_and_a_box_can_come_from_a_file(tmp_path):
    assert cli("init", tmp_path).returncode == 0
    source = case_file(tmp_path, small(network={"defects": 0.25}))
    assert cli("network", source, "-o", tmp_path / "net.json").returncode == 0
    vary = {"membrane.confinement": [2e4, "0 kT/um^4"], "network.spring": [750, 300]}
    sweep = {"name": "wall", "vary": vary, "case": {"method": "fmc"}}
    sweep["reference"] = {"membrane": {"confinement": 0}}
    settings = {"sweeps": [sweep], "boxes": [{"file": "net.json"}], "p": [], "k_d": []}
    done = snakemake(tmp_path, **settings)
    assert done.returncode == 0, done.stderr[-3000:]
    table = rows_in(tmp_path / "results/figures/sweep_wall.csv")
    assert [tuple(row.values())[:2] for row in table] == [
        (0, 300),
        (0, 750),
        (2e4, 300),
        (2e4, 750),
    ]
    assert table[0]["relative_tension"] == 1 < table[2]["relative_tension"]
    text = (tmp_path / "net.json").read_text()
    (tmp_path / "net.json").write_text(text.replace("[0.0, 0.0]", "[0.01, 0.0]"))
    assert simulations(tmp_path, **settings)
    sweep["vary"] = {"membrane.kapa": [1]}
    assert refused(snakemake(tmp_path, **settings), "sweeps: wall: membrane.kapa: unknown key")


def test_a_gaussian_theory_is_not_called_exact_for_another_law(tmp_path):
    assert cli("init", tmp_path).returncode == 0
    settings = {"links": {"law": "wormlike", "contour_length": 0.3}, "figures": ["theories"]}
    settings |= {"boxes": [{"columns": 4, "rows": 4}], "p": [], "k_d": [], "relative_error": 0.05}
    for arguments in ([], ["--report=report.html"]):
        succeed(tmp_path, *arguments, **settings)
    series = {row["series"] for row in rows_in(tmp_path / "results/figures/theories.csv")}
    assert "Gaussian pinned" in series and "exact pinned" not in series
    assert (tmp_path / "report.html").read_text().count("not for the simulated law (wormlike)") == 2
