import json
from dataclasses import replace

import numpy as np
import pandas
import pytest

from swarmscope.core.cameras.calibration_file import write_calibration
from swarmscope.core.errors import InputError
from swarmscope.core.io.track_table import read_tracks
from swarmscope.core.simulator.rig import bar_rig
from swarmscope.core.simulator.simulation import Simulation
from swarmscope.offline.accuracy.flights import flights_like
from swarmscope.offline.accuracy.planting import plant
from swarmscope.offline.accuracy.rod import check_rod
from swarmscope.offline.analysis.evaluation import evaluate
from swarmscope.offline.results.reading import open_automatic
from swarmscope.offline.swarm import track

from helpers import TIMING, csv_rows, files_in, reconstruction, run, small_scene, swarming


def test_planted_flights_are_like_the_real_ones_though_those_are_scraps():
    tracks = reconstruction(swarming(np.random.default_rng(0), 10, fps=25)).tracks
    scraps = tracks.select(tracks.frame % 30 < 22)
    paths_m = flights_like(scraps, 25, 20, 500, np.random.default_rng(1))
    speeds_m_s, real_m_s = (
        np.linalg.norm(v, axis=-1) for v in (25 * np.diff(paths_m, axis=1), tracks.velocity_m_s)
    )
    assert (
        speeds_m_s.mean() == pytest.approx(real_m_s.mean(), rel=0.15)
        and speeds_m_s.max() < 1.5 * real_m_s.max()
    )
    assert paths_m.std(axis=(0, 1)) == pytest.approx(tracks.position_m.std(axis=0), rel=0.2)


def test_planting_goes_into_the_report_and_changes_no_footage(tracked_take, result):
    before = files_in(tracked_take)
    finished = run("evaluate", result, "--planted", "--json")
    figures = json.loads(finished.stdout)
    assert figures["recall"] > 0.9 and figures["idf1"] > 0.6 and figures["position_rms_mm"] < 15
    assert json.loads((result / "accuracy.json").read_text())["recall"] == figures["recall"]
    assert float(csv_rows(result / "analysis/summary.csv")[0]["recall"]) == pytest.approx(figures["recall"])
    assert "simulated animals" in (result / "analysis/methods.txt").read_text()
    assert (result / "analysis/figures/planted.svg").is_file() and files_in(tracked_take) == before
    assert run("track", result / "detections", "--out", result, "--max-speed", 1).returncode == 0
    assert not (result / "accuracy.json").exists()  # it was of other tracks


def test_planting_shows_what_is_lost_before_trees_and_where(tmp_path):
    """Planting overstates the recall here, by 0.01 to 0.21 in these swarms. The bound is on their mean."""
    scene = {"animals": 16, "frames": 100, "sky_level": 60, "hedge": 0.42, "view_deg": 32}
    errors = []
    for seed in (1, 2, 3):
        simulation, folder = (
            Simulation(small_scene(seed=seed, size_px=(640, 480), **scene)),
            tmp_path / str(seed),
        )
        simulation.write(folder)
        track(folder, folder / "result", **TIMING)
        true = evaluate(simulation.truth(), read_tracks(folder / "result/tracks.csv"), 25)["recall"]
        figures = plant(open_automatic(folder))
        assert true < 0.9 and figures["recall"] > figures["recall_anywhere"]
        height_m = pandas.read_csv(folder / "result/planted.csv").groupby("found").z_m.mean()
        assert height_m[0] < height_m[1] - 0.02
        errors.append(figures["recall_anywhere"] - true)
    assert abs(sum(errors) / len(errors)) < 0.15


def test_one_camera_is_planted_in_pixels(pristine, simulation, tmp_path):
    track(pristine / simulation.cameras[0].name, tmp_path, **TIMING)
    figures = plant(open_automatic(tmp_path))
    assert figures["recall"] > 0.7 and figures["position_rms_px"] < 3


def test_tracks_without_footage_cannot_be_planted_in(result):
    finished = run("evaluate", result / "tracks.csv", "--planted")
    assert finished.returncode == 1 and "Traceback" not in finished.stderr


@pytest.mark.parametrize("fault", ["none", "scale", "turn"])
def test_a_rod_shows_a_wrong_calibration(result, tmp_path, fault):
    cameras, centre_m = bar_rig(3, (960, 720), 36, 0.4, 2.0)
    rng = np.random.default_rng(0)
    ways = rng.normal(size=(40, 1, 3))
    ends_m = (
        centre_m
        + rng.normal(0, 0.05, (40, 1, 3))
        + [[-0.15], [0.15]] * ways / np.linalg.norm(ways, axis=2)[..., None]
    )
    clicks = np.hstack([camera.project(ends_m[:, end]) for end in (0, 1) for camera in cameras])
    clicks[0, 0] += 200  # one slip of the hand
    np.savetxt(tmp_path / "rod.csv", clicks + rng.normal(0, 0.1, clicks.shape), delimiter=",", fmt="%.2f")
    if fault == "scale":
        cameras = [replace(camera, translation_m=1.03 * camera.translation_m) for camera in cameras]
    if fault == "turn":
        cameras[2] = replace(cameras[2], matrix=cameras[2].matrix + np.outer([6, 0, 0], [0, 0, 1]))
    write_calibration(result / "used-calibration.toml", cameras)
    opened = open_automatic(result)
    opened = replace(opened, facts=opened.facts.model_copy(update={"rig_corrections": {}}))
    (result / "shake.npy").unlink(missing_ok=True)
    figures = check_rod(opened, tmp_path / "rod.csv", 0.3, None)
    assert figures["rod_poses"] == 39 and (figures["rod_held_out_px"] > 3) == (fault == "turn")
    if fault == "turn":
        assert abs(figures["rod_depth_error_pct"]) > abs(figures["rod_across_error_pct"]) > 0.3
    else:
        assert figures["rod_error_pct"] == pytest.approx(3 * (fault == "scale"), abs=0.2)
    (tmp_path / "rod.csv").write_text("1,2,3,4,5,6,7,8\n")
    with pytest.raises(InputError, match="2 cameras, not 3"):
        check_rod(opened, tmp_path / "rod.csv", 0.3, None)
