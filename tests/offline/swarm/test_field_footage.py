"""Footage as the field gives it: each condition of the simulator is tracked, and judged honestly."""

import json
import re
import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from swarmscope.core.cameras.calibration_file import write_calibration
from swarmscope.core.cameras.correction import Correction
from swarmscope.core.simulator.conditions import FIELD_SCENES
from swarmscope.core.simulator.field.defects import video_picture
from swarmscope.core.simulator.simulation import Scene, Simulation
from swarmscope.offline.analysis.evaluation import evaluate
from swarmscope.offline.results.footage import open_shots
from swarmscope.offline.results.reading import open_automatic
from swarmscope.offline.swarm import InputError, Settings, track

from helpers import SMALL_SCENE, TIMING, run
from videos import write_mp4

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(autouse=True)
def scratch_is_deleted(tmp_path):
    yield
    shutil.rmtree(tmp_path, ignore_errors=True)


def filmed(folder, name, **changes):
    """A narrow view of a few of the scene's animals, for two seconds."""
    scene = FIELD_SCENES[name]
    small = {size: getattr(SMALL_SCENE, size) for size in ("seed", "size_px", "view_deg", "spread_m")}
    small |= {
        "animals": min(scene.animals, 40 if name == "midges" else 6),
        # Glare hides a fifth of the flight, and one animal would decide the figures of a shorter scene.
        "frames": max(round(scene.fps), 120 if name == "glare" else 60),
    }
    simulation = Simulation(replace(scene, **small | changes))
    simulation.write(folder / "in")
    return simulation


def tracked(folder, simulation):
    scene = simulation.scene
    result = track(folder / "in", folder / "out", fps=scene.fps, exposure_s=scene.exposure_s)
    scorable = scene.animals and len(result.tracks)
    return result, evaluate(simulation.truth(), result.tracks, scene.fps) if scorable else None


@pytest.mark.parametrize("name", sorted(set(FIELD_SCENES) - {"empty", "hovering", "cloud_edge"}))
def test_each_condition_is_tracked_with_no_false_complaint(tmp_path, name):
    result, figures = tracked(tmp_path, filmed(tmp_path, name))
    assert figures["recall"] > 0.9
    assert figures["precision"] > 0.9
    assert figures["idf1"] > 0.7
    assert figures["velocity_mae_m_s"] < (0.2 if name == "fast" else 0.08)
    assert result.verdict != "failed"
    assert not any(word in " ".join(result.warnings) for word in ("bumped", "exposure of", "knocked"))
    assert len((tmp_path / "out/couples.csv").read_text().splitlines()) == 1


def test_a_clouds_edge_costs_only_the_animals_that_are_on_it(tmp_path):
    _, figures = tracked(tmp_path, filmed(tmp_path, "cloud_edge", frames=200))
    assert figures["recall"] > 0.85
    assert figures["precision"] > 0.97


def test_an_animal_that_hovers_is_kept_and_is_slow(tmp_path):
    simulation = filmed(tmp_path, "hovering", hovering=2, frames=200)
    result, figures = tracked(tmp_path, simulation)
    truth = simulation.truth()
    still = [np.mean(np.linalg.norm(table.velocity_m_s, axis=1) < 0.08) for table in (truth, result.tracks)]
    assert still[0] > 0.1
    assert still[1] == pytest.approx(still[0], rel=0.3)
    assert figures["recall"] > 0.9


def test_a_good_result_says_why_and_leaves_no_picture(tmp_path):
    result, _ = tracked(tmp_path, filmed(tmp_path, "still"))
    facts = json.loads((tmp_path / "out/result.json").read_text())
    assert (facts["verdict"], facts["reasons"]) == ("good", result.reasons)
    assert facts["evidence"]["animals_in_view"] == pytest.approx(6, abs=0.3)
    assert not (tmp_path / "out/diagnosis.png").exists()


def test_an_empty_view_in_the_wind_has_no_track_and_says_so(tmp_path):
    filmed(tmp_path, "empty")
    done = run("track", tmp_path / "in", "--out", tmp_path / "out", "--fps", 25, "--exposure-ms", 25)
    assert done.returncode == 0
    assert "Verdict: failed\n  No swarm was found: nothing" in done.stdout
    assert "RuntimeWarning" not in done.stderr
    assert len((tmp_path / "out/tracks.csv").read_text().splitlines()) == 1
    assert cv2.imread(str(tmp_path / "out/diagnosis.png")).shape[1] > 1000


def test_a_capped_camera_is_named_and_the_calibration_is_not_blamed(tmp_path):
    simulation = filmed(tmp_path, "still")
    for frame, path in enumerate(sorted((tmp_path / "in/right").iterdir())):
        cv2.imwrite(str(path), simulation.image(1, frame, daylight=1e-4))
    result, _ = tracked(tmp_path, simulation)
    assert result.reasons == ["No swarm was found: only camera left shows anything in flight."]


def test_cameras_out_of_step_are_used_at_their_own_times(tmp_path):
    result, figures = tracked(tmp_path, filmed(tmp_path, "still", lag_frames=0.4, animals=10))
    assert result.verdict == "good" and figures["recall"] > 0.97 and figures["position_rms_mm"] < 5
    assert re.search(r"\(0\.(3[89]|4[012]) frames\) after left", result.warnings[0])
    assert "bumped" not in " ".join(result.warnings)


def test_videos_side_by_side_are_given_no_rolling_shutter_that_they_lack(tmp_path):
    scene = {"size_px": (640, 480), "view_deg": 30, "spread_m": 0.1, "exposure_s": 0.01, "video": True}
    simulation = Simulation(Scene(seed=1, animals=10, frames=125, lag_frames=10.4, **scene))
    simulation.write(tmp_path / "in")
    result, _ = tracked(tmp_path, simulation)
    assert "frames) after left" in result.warnings[0]
    assert "reads its rows" not in " ".join(result.warnings)


def test_triggered_videos_whose_headers_disagree_go_by_the_given_rate(tmp_path):
    simulation = Simulation(SMALL_SCENE)
    write_calibration(tmp_path / "calibration.toml", simulation.cameras)
    for view, (name, fps) in enumerate((("left", 25), ("right", 30))):
        images = [video_picture(simulation.image(view, k), 1023)[..., 0] for k in range(SMALL_SCENE.frames)]
        write_mp4(tmp_path / f"{name}.mp4", images, np.arange(len(images)) / fps)
    result = track(tmp_path, tmp_path / "out", **TIMING)
    assert evaluate(simulation.truth(), result.tracks, 25)["recall"] > 0.9 and not result.warnings


def test_a_late_camera_is_said_to_fit_as_well_as_the_first(tmp_path):
    filmed(tmp_path, "still", lag_frames=0.5, animals=10, pace=1.5)
    track(tmp_path / "in", tmp_path / "out", **TIMING)
    errors_px = json.loads((tmp_path / "out/result.json").read_text())["reprojection_px"]
    assert errors_px["right"] < 1.5 * errors_px["left"], errors_px


def test_a_lag_that_is_not_corrected_is_named(tmp_path):
    filmed(tmp_path, "still", lag_frames=0.4, animals=10)
    result = track(
        tmp_path / "in", tmp_path / "out", **TIMING, settings=Settings(flights={"correct_rig": False})
    )
    assert result.verdict != "good" and "not in step" in result.reasons[0]
    assert float(re.search(r"lag of ([0-9.]+) frames", result.reasons[0])[1]) == pytest.approx(0.4, abs=0.05)


@pytest.mark.parametrize("calibrated_as_stored", [False, True])
def test_a_phone_on_its_side_and_an_action_camera_upside_down(tmp_path, calibrated_as_stored):
    """The phone slows down as it films. The other has another rate, began earlier, and splits its file."""
    scene = replace(SMALL_SCENE, animals=10, fps=300.0, frames=1200, exposure_s=0.012)
    simulation, folder = Simulation(scene), tmp_path / "in"
    (folder / "right").mkdir(parents=True)
    ticks = 150 + np.append(0, np.repeat([6, 7, 8], 36).cumsum()), np.arange(1, 930, 10)
    left, right = (
        [video_picture(simulation.image(view, k), 1023)[..., 0] for k in own]
        for view, own in enumerate(ticks)
    )
    write_mp4(folder / "left.mp4", left, (ticks[0] - 150) / 300, quarter_turns=1)
    for name, part in (("GX010007.MP4", right[:50]), ("GX020007.MP4", right[50:])):
        write_mp4(folder / "right" / name, part, np.arange(len(part)) / 30, quarter_turns=2)
    first, second = simulation.cameras
    stored = [first.turned().turned().turned(), second.turned().turned()]
    write_calibration(folder / "calibration.toml", stored if calibrated_as_stored else [first, second])
    result = track(folder, tmp_path / "out", exposure_s=scene.exposure_s)
    true_m = simulation.positions_m(0.5 + result.tracks.time_s)
    misses_m = np.linalg.norm(true_m - result.tracks.position_m[:, None], axis=2).min(axis=1)
    assert np.median(misses_m) < 0.003 and np.mean(misses_m < 0.02) > 0.97
    assert len(result.tracks) > 0.85 * scene.animals * 126
    assert not any("missing" in warning for warning in result.warnings)
    shots = open_shots(open_automatic(tmp_path / "out"))
    assert [shot.image_number(100) for shot in shots] == [88, 75]  # 2 s after the phone began
    assert shots[0].browser.image(0).shape == (360, 480)


@pytest.mark.parametrize(
    "changes",
    [
        {"body_radius_m": 0.0005},
        {"sky_level": 14.0},
        {"pace": 6.0},
        {"glare": 3.0},
        {"baseline_m": 0.011, "range_m": 3.0, "body_radius_m": 0.0025},
        {"cloud_edge": 0.75, "seed": 3},  # a third of the flight is lost, and few tracks break
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_a_poor_result_is_never_called_good(tmp_path, changes):
    result, figures = tracked(tmp_path, filmed(tmp_path, "still", **changes))
    assert figures is None or min(figures["recall"], figures["precision"]) < 0.97, "the scene is too easy"
    assert result.verdict != "good"
    assert (tmp_path / "out/diagnosis.png").exists()


def test_a_refused_calibration_leaves_a_picture_too(tmp_path):
    simulation = filmed(tmp_path, "still", animals=10)
    left, right = simulation.cameras
    write_calibration(
        tmp_path / "in/calibration.toml", [left, Correction(turn_rad=(0.1, 0, 0.3)).apply(right)]
    )
    with pytest.raises(InputError, match=r"epipolar test.*diagnosis\.png shows what was detected"):
        tracked(tmp_path, simulation)
    assert (tmp_path / "out/diagnosis.png").exists()


def test_other_insects_are_told_from_the_swarm(tmp_path):
    simulation = filmed(tmp_path, "still", other_insects_per_s=10.0, frames=100)
    tracks, truth = tracked(tmp_path, simulation)[0].tracks, simulation.truth()
    together = (tracks.frame[:, None] == truth.frame) & (truth.track_id <= 6)
    is_male = np.where(together, cdist(tracks.position_m, truth.position_m), 1).min(axis=1) < 0.02
    assert np.mean(tracks.role[is_male] == "swarm") > 0.97
    assert np.mean(tracks.role[~is_male] == "other") > 0.6
