"""The other ways in which Snakemake's users start a workflow."""

import shutil

import pytest
import yaml

from tests.support import ROOT, cli, refused
from tests.workflow.running import SNAKEMAKE, TINY, finish, rows_in, succeed

ONE_RUN = {"p": [1], "k_d": []}
# What snakedeploy writes, with a path in the place of its github(...).
DEPLOYED = f"""
configfile: "config/config.yaml"
module rbc:
    snakefile: {str(ROOT / "workflow/Snakefile")!r}
    config: config
use rule * from rbc
"""
TWICE = f"""
configfile: "config/config.yaml"
module soft:
    snakefile: {str(ROOT / "workflow/Snakefile")!r}
    config: config["soft"]
    prefix: "soft"
module stiff:
    snakefile: {str(ROOT / "Snakefile")!r}
    config: config["stiff"]
use rule * from soft as soft_*
use rule * from stiff as stiff_*
rule both:
    default_target: True
    input: rules.soft_all.input, rules.stiff_all.input
"""
COUNTING = """
import threading
timers, start = [], threading.Timer.start
threading.Timer.start = lambda timer: (timers.append(timer), start(timer))
onsuccess:
    print("timers:", len(timers))
"""


def test_the_snakefile_in_workflow_makes_the_study(tmp_path):
    assert cli("init", tmp_path).returncode == 0
    assert "rule simulate" in succeed(tmp_path, "-s", "workflow/Snakefile", **ONE_RUN)
    assert (tmp_path / "results/figures/tension_square.png").exists()
    assert "Nothing to be done" in succeed(tmp_path, **ONE_RUN)
    assert "environment.yaml" not in succeed(tmp_path, "--sdm=conda", "-n", "-F", **ONE_RUN)


def test_a_deployment_follows_its_own_configuration(tmp_path):
    for part in ("config", "profiles"):
        shutil.copytree(ROOT / part, tmp_path / part)
    (tmp_path / "workflow").mkdir()
    (tmp_path / "workflow/Snakefile").write_text(DEPLOYED)
    succeed(tmp_path, "--config", "output=mine", **ONE_RUN)
    assert [row["method"] for row in rows_in(tmp_path / "mine/tension.csv")] == ["fmc"]
    succeed(tmp_path, "--report=report.html", "--config", "output=mine", **ONE_RUN)
    assert "Provenance" in (tmp_path / "report.html").read_text()


def test_two_modules_each_take_the_configuration_that_they_are_given(tmp_path):
    shutil.copy(ROOT / "config/measurements/betz2009_normal.csv", tmp_path / "psd.csv")
    fits = [{"name": "mine", "kind": "psd", "table": "psd.csv"}]
    soft = TINY | ONE_RUN | {"network": {"spring": 100}, "fits": fits}
    stiff = {key: value for key, value in (TINY | ONE_RUN).items() if key != "fits"}
    (tmp_path / "config").mkdir()
    (tmp_path / "config/config.yaml").write_text(yaml.safe_dump({"soft": soft, "stiff": stiff}))
    (tmp_path / "Snakefile").write_text(TWICE)
    for arguments in ([], ["--forcerun=soft_simulate"], ["--report=report.html"]):
        done = finish(tmp_path, [*SNAKEMAKE, "--cores=2", *arguments])
        assert done.returncode == 0, done.stderr[-3000:]
    one, other = (rows_in(tmp_path / f"{at}results/tension.csv")[0] for at in ("soft/", ""))
    assert 3 * one["tension"] < other["tension"] and (tmp_path / "soft/results/fits.csv").exists()
    assert [path.parts[-3] for path in tmp_path.rglob("superseded")] == ["soft"]
    (tmp_path / "config/config.yaml").write_text("{soft: {kd: 1}, stiff: {}}")
    assert refused(finish(tmp_path, [*SNAKEMAKE, "-n"]), "the module's config: kd: unknown key")


@pytest.mark.parametrize("limit", [[], ["--max-jobs-per-timespan=99/1s"]])
def test_the_scheduler_starts_no_timers_unless_the_user_limits_its_rate(tmp_path, limit):
    assert cli("init", tmp_path).returncode == 0
    with (tmp_path / "Snakefile").open("a") as snakefile:
        snakefile.write(COUNTING)
    log = succeed(tmp_path, *limit, "results/study.json")
    assert "timers:" in log and ("timers: 0" in log) == (not limit)
