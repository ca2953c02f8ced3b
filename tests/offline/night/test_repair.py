import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from swarmscope.cli.main import app
from swarmscope.core.cameras.calibration_file import read_calibration, write_calibration
from swarmscope.core.cameras.ground import in_first_cameras_axes
from swarmscope.core.errors import InputError
from swarmscope.core.footage.recording import find_calibration
from swarmscope.core.io.track_table import read_tracks
from swarmscope.core.take.verify import verify
from swarmscope.offline.night.backup import back_up
from swarmscope.offline.night.run import run_night
from swarmscope.offline.night.stages import Options, plan
from swarmscope.offline.swarm import track

from helpers import TIMING, edit_facts, files_in

GROUND = ["--height-m", 7, "--azimuth-deg", 90, "--elevation-deg", 10]


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


@pytest.fixture
def take(tmp_path):
    """As the first release stored it, in an evening with a second."""
    stored = Path(__file__).parents[2] / "stored/1/data/evening/take-001"
    shutil.copytree(stored, tmp_path / "evening/take-002")
    return shutil.copytree(stored, tmp_path / "evening/take-001")


def scaled(recording, path, factor):
    cameras = read_calibration(recording / "calibration.toml")
    write_calibration(path, [replace(c, translation_m=factor * c.translation_m) for c in cameras])
    return path


def test_an_evening_is_repaired_beside_its_originals_and_backed_up(take, tmp_path):
    (drive := tmp_path / "drive").mkdir()
    list(back_up(take.parent, [drive]))
    before, better = files_in(take), scaled(take, tmp_path / "better.toml", 1.1)
    assert command("attach-calibration", take.parent, better).count("is attached") == 2
    assert command("attach-calibration", take.parent, better).count("already") == 2
    assert files_in(take).items() > before.items()
    assert [verdict.problems for verdict in back_up(take.parent, [drive])] == [[], []]
    for each in (take, drive / "evening/take-002"):
        assert (verify(each), find_calibration(each).read_text()) == ([], better.read_text())
        assert not plan(each, Options()).has_result()
    command("attach-calibration", take, "--original")
    assert find_calibration(take).read_bytes() == before["calibration.toml"]
    find_calibration(take).write_text("")
    assert verify(take) == [f"{find_calibration(take)}: changed"]


def test_a_ground_frame_is_attached_and_outlives_a_new_calibration(take, tmp_path):
    command("ground", *GROUND, "--calibration", take / "calibration.toml")
    command("ground", *GROUND, "--attach-to", take.parent / "take-002")
    write_calibration(
        tmp_path / "new.toml", in_first_cameras_axes(read_calibration(take / "calibration.toml"))
    )
    assert command("attach-calibration", take.parent, tmp_path / "new.toml").count("keeps its ground") == 2
    assert read_calibration(find_calibration(take))[0].centre_m == pytest.approx([0, 0, 7], abs=1e-9)
    assert verify(take) == []
    with pytest.raises(InputError, match="never changed"):
        command("import-calibration", tmp_path / "new.toml", "--out", take / "calibration.toml")


@pytest.mark.parametrize(
    ("change", "cause"), [({"name": "other"}, "no camera"), ({"size_px": (9, 9)}, "size")]
)
def test_another_rigs_calibration_is_not_attached(take, tmp_path, change, cause):
    first, *others = read_calibration(take / "calibration.toml")
    write_calibration(tmp_path / "other.toml", [replace(first, **change), *others])
    with pytest.raises(InputError, match=f"{cause}.*Nothing was attached"):
        command("attach-calibration", take.parent, tmp_path / "other.toml")
    assert find_calibration(take) == take / "calibration.toml"


def test_track_and_every_later_night_use_what_is_attached(recording, tmp_path):
    def height_m():
        return np.median(read_tracks(recording / "result/tracks.csv").position_m[:, 2])

    better, said = scaled(recording, tmp_path / "better.toml", 1.1), []
    run_night(recording, Options(**TIMING, calibration=better), said.append)
    assert "--calibration is not used" in said[0]
    assert "swarmscope attach-calibration" in said[0]
    first_m = height_m()
    edit_facts(recording / "result", calibration=str(better))  # as after track --calibration
    assert "its last result is not used" in plan(recording, Options(**TIMING)).passed_over(None, True)
    command("attach-calibration", recording, better)
    track(recording, recording / "result", **TIMING)
    assert height_m() == pytest.approx(1.1 * first_m, rel=0.01)
    run_night(recording, Options(**TIMING), said.append, again=True)
    assert height_m() == pytest.approx(1.1 * first_m, rel=0.01)
    assert sum("Warning" in line for line in said) == 1
