"""Footage that is unlike a dark swarm before the sky, tracked with no setting."""

import json
import shutil
from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
import tifffile
from scipy.spatial import KDTree

from swarmscope.core.cameras.calibration_file import write_calibration
from swarmscope.core.cameras.correction import Correction
from swarmscope.core.io.tables import read_table, write_table
from swarmscope.core.simulator.simulation import Simulation
from swarmscope.offline.report.writing import report_on
from swarmscope.offline.swarm import InputError, Settings, track
from swarmscope.offline.swarm.reality import _SAME_SIZE
from swarmscope.offline.swarm.usual import Usual

from helpers import csv_rows, run, small_scene
from videos import write_mp4

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FRAMES, ANIMALS = 75, 8
SWARM = Simulation(small_scene(animals=ANIMALS, frames=FRAMES, spread_m=0.07))
TIMES_S = np.arange(FRAMES) / 25
FLIGHTS_M = SWARM.positions_m(TIMES_S)
Y, X = np.indices((360, 480))
SKY = (600 + 600 * cv2.GaussianBlur(np.random.default_rng(0).normal(0, 1, X.shape), (0, 0), 6)).astype("f4")


@pytest.fixture(autouse=True)
def scratch_is_deleted(tmp_path):
    yield
    shutil.rmtree(tmp_path, ignore_errors=True)


def picture(camera, points_m, ground=SKY, own=0.0, width_px=1.2, shares=0.4):
    """Round animals of the brightness `own`, each covering that share of the pixel at its centre."""
    cover = np.zeros(X.shape, np.float32)
    for (x, y), share in zip(camera.project(points_m), np.broadcast_to(shares, len(points_m)), strict=True):
        near = tuple(slice(max(int(c - 4 * width_px), 0), max(int(c + 4 * width_px + 2), 0)) for c in (y, x))
        cover[near] += share * np.exp(-((X[near] - x) ** 2 + (Y[near] - y) ** 2) / 2 / width_px**2)
    return ground + np.minimum(cover, 1) * (own - ground)


def tracked(folder, flights_m=FLIGHTS_M, cameras=SWARM.cameras, spoil=lambda image, *_: image, **looks):
    rng = np.random.default_rng(1)
    for view, camera in enumerate(cameras):
        images = [spoil(picture(camera, at_m, **looks), view, k) for k, at_m in enumerate(flights_m)]
        noisy = np.clip(images + rng.normal(0, 5, (len(images), *X.shape)), 0, 1023)
        tifffile.imwrite(folder / f"{camera.name}.tif", noisy.astype(np.uint16))
    write_calibration(folder / "calibration.toml", cameras)
    return track(folder, folder / "out", fps=25, exposure_s=0.001)


def assert_right(result, flights=FLIGHTS_M, within=0.015, least=0.95):
    """Recall and precision, in metres or in pixels."""
    frames = np.repeat(np.arange(len(flights)), flights.shape[1])
    truth = np.column_stack([flights.reshape(len(frames), -1), 1e4 * frames])
    ours = np.column_stack([result.tracks.position_m[:, : flights.shape[2]], 1e4 * result.tracks.frame])
    assert np.mean(KDTree(ours).query(truth)[0] < within) > least
    assert np.mean(KDTree(truth).query(ours)[0] < within) > least
    assert len(ours) < len(truth) / least and not result.couples


def facts(result):
    return json.loads((result.folder / "result.json").read_text())


@pytest.mark.parametrize(
    ("polarity", "looks"),
    [
        ("bright", {"ground": SKY / 20, "own": 900}),
        ("both", {"ground": np.where(Y > 180, SKY / 10, SKY), "own": 330}),
    ],
)
def test_lit_animals(tmp_path, polarity, looks):
    result = tracked(tmp_path, **looks)
    assert_right(result, least=0.9)  # where the two grounds meet, an animal does not show
    assert facts(result)["scales"]["polarity"] == polarity


def test_under_a_lamp_a_dim_animal_has_the_usual_size_and_a_far_fainter_speck_has_not():
    footage = SimpleNamespace(has_sizes=True, is_lit=True, sizes_m2=lambda track: track.sizes_m2)
    seen = np.ones(5, bool)
    tracks = [SimpleNamespace(sizes_m2=size * seen, views=seen, seen=seen) for size in (1 / 4, 1 / 25)]
    dim, speck = Usual(footage, None, 1.0).sizes(tracks)
    assert speck < 1 / _SAME_SIZE < dim


def test_large_animals_are_tracked_in_reduced_pictures(tmp_path):
    spread_m = FLIGHTS_M.mean(axis=(0, 1)) + 1.3 * (FLIGHTS_M - FLIGHTS_M.mean(axis=(0, 1)))
    result = tracked(tmp_path, spread_m, width_px=3.5)
    assert_right(result, spread_m, 0.03)
    assert facts(result)["scales"]["reduction"] == 2


def test_slow_animals(tmp_path):
    slow_m = SWARM.positions_m(TIMES_S / 4)
    assert_right(tracked(tmp_path, slow_m), slow_m)


def test_a_rig_that_is_three_hundred_times_as_large_is_as_good(tmp_path):
    cameras = [replace(camera, translation_m=300 * camera.translation_m) for camera in SWARM.cameras]
    result = tracked(tmp_path, 300 * FLIGHTS_M, cameras)
    assert_right(result, 300 * FLIGHTS_M, 300 * 0.015)
    assert result.verdict == "good"


def test_what_is_far_fainter_than_the_animals_gets_no_track(tmp_path):
    shadows_m = SWARM.positions_m(TIMES_S[::-1]) + np.array([0, 0, -0.03])
    shares = np.repeat([0.9, 0.07], ANIMALS)
    assert_right(tracked(tmp_path, np.hstack([FLIGHTS_M, shadows_m]), shares=shares, width_px=1.6))


def test_a_track_does_not_coast_through_a_second_in_which_its_animal_is_unseen(tmp_path):
    flights_m = FLIGHTS_M.copy()
    flights_m[25:50, 0, 2] += 5
    tracks = tracked(tmp_path, flights_m).tracks
    misses_m = np.linalg.norm(FLIGHTS_M[tracks.frame] - tracks.position_m[:, None], axis=2).min(axis=1)
    assert np.sum(misses_m > 0.03) < 3


def test_a_mesh_that_stirs(tmp_path):
    def spoil(image, view, frame):
        return image * (1 - 0.25 * np.cos(np.pi * (X + Y / 3 + 2 * np.sin(frame / 5 + view)) / 9) ** 4)

    assert_right(tracked(tmp_path, spoil=spoil))


def test_images_in_a_pane_are_dropped(tmp_path):
    wall_m = FLIGHTS_M[..., 2].min() - 0.01
    mirrored_m = np.hstack([FLIGHTS_M, FLIGHTS_M[::-1, :1]])  # the last fits no tracked animal
    flights_m = np.hstack([FLIGHTS_M, mirrored_m * [1, 1, -1] + [0, 0, 2 * wall_m]]) + np.array([0, 0, 0.08])
    result = tracked(tmp_path, flights_m, shares=np.repeat([0.5, 0.2], [ANIMALS, ANIMALS + 1]))
    assert_right(result, flights_m[:, :ANIMALS], least=0.93)
    assert facts(result)["dropped"]["the mirror image of another track"] >= ANIMALS / 2


def resting_m():
    """One sits until near the end, one from near the start, and one in between."""
    times_s, flights_m = np.arange(200) / 25, SWARM.positions_m(np.arange(200) / 25 % 3)
    for k, (lands_s, leaves_s) in enumerate([(-9, 7), (0.8, 99), (2, 6)]):
        flying = np.clip(np.maximum(lands_s - times_s, times_s - leaves_s) / 0.4, 0, 1)
        flights_m[:, k] = SWARM.positions_m(np.cumsum(flying) / 25)[:, k]
    flights_m[:, 3:] = SWARM.positions_m(1.5 - 1.5 * np.cos(times_s / 1.3))[:, 3:]
    return flights_m


def test_a_resting_animal_keeps_its_track_in_pictures_and_in_points(tmp_path):
    flights_m = resting_m()
    rows = [
        (camera.name, frame, *pixel)
        for camera in SWARM.cameras
        for frame, at_m in enumerate(flights_m)
        for pixel in (
            camera.project(at_m) + np.random.default_rng(frame).normal(0, 0.1, (ANIMALS, 2))
        ).tolist()
    ]
    in_pictures = tracked(tmp_path, flights_m)
    write_table(tmp_path / "points.csv", ["camera", "frame", "x_px", "y_px"], rows)
    for result in (in_pictures, track(tmp_path / "points.csv", tmp_path / "of points", fps=25)):
        assert_right(result, flights_m)
        assert len(result.tracks.rows_by_track()) == ANIMALS


@pytest.mark.parametrize("view", [0, 1])
def test_a_camera_that_is_knocked_sideways(tmp_path, view):
    camera = SWARM.cameras[view]
    turned = Correction(turn_rad=(0, 0.012, 0)).apply(camera)
    source_px = camera.project(
        turned.centre_m + turned.undistort(np.dstack([X, Y]).reshape(-1, 2)) @ turned.rotation
    )

    def spoil(image, own, frame):
        moved = cv2.remap(
            image,
            source_px.reshape(360, 480, 2).astype("f4"),
            None,
            cv2.INTER_CUBIC,
            None,
            cv2.BORDER_REFLECT,
        )
        return moved if own == view and frame >= 40 else image

    result = tracked(tmp_path, spoil=spoil)
    assert_right(result)
    assert f"At frame 40, camera {camera.name} was knocked" in result.warnings[0]


def test_overexposure_is_named_and_the_calibration_is_not_blamed(tmp_path):
    result = tracked(tmp_path, spoil=lambda image, *_: 2.2 * image)
    assert result.verdict != "good" and "overexposed" in " ".join(result.reasons)
    assert "calibrat" not in " ".join(result.reasons).lower()


def test_one_shaking_phone_gives_tracks_in_its_pictures_a_count_and_a_report(tmp_path):
    rng, camera = np.random.default_rng(1), SWARM.cameras[0]
    shakes_px = rng.normal(0, 3, (FRAMES, 2))
    images = [
        cv2.warpAffine(
            picture(camera, at_m),
            np.column_stack([np.eye(2), shake_px]),
            (480, 360),
            borderMode=cv2.BORDER_REFLECT,
        )
        for at_m, shake_px in zip(FLIGHTS_M, shakes_px, strict=True)
    ]
    write_mp4(tmp_path / "phone.mp4", (np.array(images) / 4).astype(np.uint8), TIMES_S)
    done = run("track", tmp_path / "phone.mp4", "--out", tmp_path / "out")
    assert done.returncode == 0 and "Verdict: good" in done.stdout
    assert {"track_id", "frame", "time_s", "x_px", "y_px"} <= set(csv_rows(tmp_path / "out/tracks.csv")[0])
    result = track(tmp_path / "out/detections", tmp_path / "again")
    assert_right(
        result, camera.project(FLIGHTS_M.reshape(-1, 3)).reshape(FRAMES, -1, 2) + shakes_px[:, None], 1.5
    )
    (page,) = report_on(tmp_path / "out")
    assert "One camera shows no depth" in page.read_text()
    counts = [int(row["count"]) for row in csv_rows(tmp_path / "out/analysis/swarm.csv")]
    assert len(counts) == FRAMES and np.mean(counts) == pytest.approx(ANIMALS, rel=0.05)
    with pytest.raises(InputError, match="needs two cameras"):
        track(tmp_path / "phone.mp4", tmp_path / "paper", settings=Settings(method="paper"))


def test_a_real_school_of_fish_through_the_water_s_surface(public_data, tmp_path):
    result = track(public_data / "school/film", tmp_path)
    tracks, table = result.tracks, read_table(public_data / "school/matched.csv", ["frame"])
    matched = np.column_stack([table.numbers(name) for name in ("x_m", "y_m", "z_m", "frame")])
    assert np.bincount(tracks.frame).min() >= 45 and np.bincount(tracks.frame).max() <= 53
    assert np.mean(KDTree(np.column_stack([tracks.position_m, tracks.frame])).query(matched)[0] < 0.01) > 0.85
    assert sum(len(rows) >= 50 for rows in tracks.rows_by_track().values()) >= 38
    assert (result.verdict, result.couples, facts(result)["clocks"]) == ("good", [], {})
