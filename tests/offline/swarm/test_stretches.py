"""A long recording, tracked a stretch at a time."""

import json
from dataclasses import replace

import numpy as np
import pytest

from swarmscope.core.cameras.calibration_file import write_calibration
from swarmscope.core.io.tables import write_table
from swarmscope.core.simulator.simulation import Scene, Simulation
from swarmscope.offline.analysis.evaluation import evaluate
from swarmscope.offline.results.verdict import Judgement
from swarmscope.offline.swarm import stretches, track

from helpers import MATING_SCENE


def test_tracks_go_on_over_seams_and_an_empty_stretch_spoils_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(stretches, "STRETCH_S", 12.0)
    swarm, rng = Simulation(Scene(seed=3, animals=6, frames=1500)), np.random.default_rng(0)
    truth = swarm.truth()
    truth = truth.select((truth.frame < 700) | (truth.frame > 1400))  # 28 s in which all sit unseen
    truth = replace(truth, frame=truth.frame + 500, track_id=truth.track_id + 10 * (truth.frame > 1000))
    rows = [
        (camera.name, frame, *pixel)
        for camera in swarm.cameras
        for frame, pixel in zip(truth.frame, rng.normal(camera.project(truth.position_m), 0.1), strict=True)
    ]
    write_calibration(tmp_path / "calibration.toml", swarm.cameras)
    write_table(tmp_path / "points.csv", ["camera", "frame", "x_px", "y_px"], rows)
    result = track(tmp_path / "points.csv", tmp_path / "out", fps=25)
    figures, tracks = evaluate(truth, result.tracks, 25), result.tracks
    assert min(figures["recall"], figures["precision"], figures["idf1"]) > 0.99
    assert np.unique(tracks.track_id).tolist() == list(range(1, 13))
    assert len(set(zip(tracks.track_id, tracks.frame, strict=True))) == len(tracks)
    assert np.allclose(tracks.time_s, tracks.frame / 25)
    assert result.verdict == "good" and "judged in 5 parts" in result.warnings[0]
    assert not any("doubtful" in warning for warning in result.warnings)


@pytest.mark.parametrize("count", [2, 3])
def test_a_couple_near_a_seam_is_listed_once_and_as_in_one_piece(tracked_take, tmp_path, monkeypatch, count):
    whole = np.genfromtxt(tracked_take / "result/couples.csv", delimiter=",", names=True)
    monkeypatch.setattr(stretches, "STRETCH_S", MATING_SCENE.frames / MATING_SCENE.fps / count)
    monkeypatch.setattr(stretches, "_BEYOND_S", 2.5)
    result = track(tracked_take / "result/detections", tmp_path)
    (couple,) = result.couples
    assert abs(couple.start_frame - whole["start_frame"]) <= 2 and couple.end_frame == whole["end_frame"]
    hers = result.tracks.frame[result.tracks.rows_by_track()[couple.female_track_id]]
    assert hers[-1] == couple.start_frame - 1
    assert json.loads((tmp_path / "result.json").read_text())["frame_count"] == MATING_SCENE.frames


@pytest.mark.parametrize(
    ("verdicts", "flight", "chosen"),
    [
        ("good failed good", [50, 0, 60], 2),
        ("good doubtful good", [50, 5, 45], 0),
        ("good doubtful failed", [88, 6, 6], 1),
        ("good failed", [70, 30], 1),
        ("failed failed", [0, 0], 0),
    ],
)
def test_the_verdict_is_the_worst_that_holds_for_a_tenth_of_the_flight(verdicts, flight, chosen):
    assert stretches.deciding([Judgement(verdict, []) for verdict in verdicts.split()], flight) == chosen
