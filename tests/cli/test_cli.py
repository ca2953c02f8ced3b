import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from typer.testing import CliRunner

from swarmscope.cli.main import app
from swarmscope.core.compiling import listed_kernels
from swarmscope.core.io.track_table import write_tracks

from helpers import run

ROOT = Path(__file__).parents[2]


def test_track_then_evaluate(simulation, pristine, tmp_path):
    tracked = run("track", pristine, "--out", tmp_path, "--fps", 25, "--exposure-ms", 25, "--method", "paper")
    assert tracked.returncode == 0, tracked.stderr
    assert "Tracking" in tracked.stderr
    columns = "track_id,frame,time_s,x_m,y_m,z_m,vx_m_s,vy_m_s,vz_m_s,"
    assert (tmp_path / "tracks.csv").read_text().startswith(columns)
    assert (
        tmp_path / "couples.csv"
    ).read_text() == "start_frame,end_frame,female_track_id,male_track_id,confidence,sexes,basis\n"
    write_tracks(tmp_path / "truth.csv", simulation.truth())
    assert json.loads(run("evaluate", tmp_path / "truth.csv", tmp_path, "--json").stdout)["recall"] > 0.95


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "--fps"),
        (["--fps", "0"], "above zero"),
        (["--fps", "25", "--exposure-ms", "250"], "longer than a frame"),
        (["--fps", "25", "--max-speed", "-1"], "max_speed_m_s"),
        (["--calibration", "[bold]\x1b[2J.toml"], r"[bold]\x1b[2J.toml: cannot be read"),
        (["--fps", "25", "--out", "/dev/null/out"], "Not a directory"),
    ],
)
def test_bad_input_gets_one_line_and_no_traceback(pristine, tmp_path, flags, cause):
    finished = run("track", pristine, "--out", tmp_path, *flags)
    assert finished.returncode == 1
    (line,) = finished.stderr.splitlines()
    assert cause in line


def test_the_demo_leaves_other_peoples_folders_alone(pristine):
    assert "holds other files" in run("demo", "--out", pristine).stderr


def test_help_imports_no_heavy_library():
    finished = run("--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert "track" in finished.stdout
    assert "typer" in finished.stderr
    assert "numpy" not in finished.stderr


def test_the_wheel_holds_every_file_and_runs_outside_the_checkout(tmp_path):
    ignored = shutil.ignore_patterns(
        ".*", "build", "*.egg-info", "__pycache__", "*.elf", "*.hex", "tests", "docs"
    )
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=ignored)
    packages = "cli", "core", "edge", "hw", "offline", "systemd", "tui"
    files = [path for package in packages for path in (source / package).rglob("*") if path.is_file()]
    build = "from setuptools import build_meta; build_meta.build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
        wheel.extractall(tmp_path / "site")
    assert packed == {f"swarmscope/{path.relative_to(source)}" for path in files}
    elsewhere = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "PYTHONVERBOSE": "1"}
    finished = run("init", cwd=tmp_path, env=elsewhere)
    assert str(tmp_path / "site/swarmscope/edge/rig.py") in finished.stderr
    assert (tmp_path / "rig.toml").read_text() == (ROOT / "edge/rig.toml").read_text()


def test_the_demo_calls_only_kernels_that_are_compiled_ahead(tmp_path):
    """Numba names each kernel that it loads, so this needs no empty cache."""
    assert run("compile").returncode == 0
    finished = run(
        "demo", "--out", tmp_path, env=os.environ | {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}
    )
    assert finished.returncode == 0, finished.stderr
    called = set(re.findall(r"(\w+\.\w+)_[0-9a-f]{12}-[^/]*\.nbc'", finished.stdout))
    listed = {name.rpartition(".")[2].replace(":", ".") for name in listed_kernels()}
    assert len(called) > 20
    assert called <= listed and "data saved" not in finished.stdout, "run: make kernels"
    (report,) = tmp_path.glob("*/take-001/result/report.html")
    assert "Mating 1" in report.read_text()
    shutil.rmtree(tmp_path)


def test_off_linux_recording_is_refused_plainly(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    refusal = CliRunner().invoke(app, ["record", "--out", "take", "--seconds", "1"]).exception
    assert "`record` is for the computer that records, which needs Linux" in str(refusal)
