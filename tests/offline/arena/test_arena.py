import json
from dataclasses import replace
from itertools import islice

import av
import cv2
import numpy as np
import pandas as pd
import pytest

from swarmscope.core.errors import InputError
from swarmscope.core.footage.image_files import read_picture
from swarmscope.core.io.tables import read_table
from swarmscope.core.io.track_table import read_tracks
from swarmscope.core.simulator.arena import Arena, ArenaScene
from swarmscope.core.simulator.discs import shaded
from swarmscope.offline.arena import dots, plane
from swarmscope.offline.arena.regions import read_mask, read_regions
from swarmscope.offline.arena.session import Session
from swarmscope.offline.arena.setup import ArenaSettings, Film, open_film
from swarmscope.offline.report.reviewing import reviewing
from swarmscope.offline.report.writing import report_on
from swarmscope.offline.results.footage import open_shots
from swarmscope.offline.silhouettes.association import Association
from swarmscope.offline.silhouettes.body_tracks import BodySize
from swarmscope.offline.silhouettes.learning import SegmentationSettings, learn_segmenter
from swarmscope.offline.silhouettes.silhouette import bodies_of, find_silhouettes

from arenas import FLOOR, drawn, filmed, play
from helpers import files_in, run


def followed(frames, animals):
    """Each frame's positions, by track."""
    association = Association(animals, BodySize(125, 21), 30)
    steps = (association.step(find_silhouettes((1 - drawn(each)) / np.float32(0.35), 15)) for each in frames)
    return [{int(t["id"]): t["body"][:2].copy() for t in tracks} for tracks in steps]


def assert_each_ends_on_its_own(frames, animals):
    first, *_, last = followed(frames, animals)
    for track, start in first.items():
        own = np.linalg.norm(np.array([animal[:2] for animal in frames[0]]) - start, axis=1).argmin()
        assert last[track] == pytest.approx(frames[-1][own][:2], abs=1.5)
    assert len(first) == len(last) == animals


def test_figure_4_two_that_collide_cross_over():
    assert_each_ends_on_its_own(
        [[(40 + 2 * k, 20 + k, 0.46), (40 + 2 * k, 100 - k, -0.46)] for k in range(80)], 2
    )


def test_figure_5a_the_nearest_blob_is_not_taken_greedily():
    assert_each_ends_on_its_own([[(100, 50), (100, 62)]] * 3 + [[(100, 58), (100, 71)]] * 3, 2)


def test_figure_5b_two_that_pass_make_no_u_turn():
    assert_each_ends_on_its_own([[(21 + 14 * k, 55), (217 - 14 * k, 64)] for k in range(15)], 2)


def test_figure_5c_one_that_was_invisible_is_found_again_far_away():
    frames = [[(100, 60), (100, 72)]] * 5 + [[(100, 72)]] * 10 + [[(200, 20), (100, 72)]] * 20
    assert_each_ends_on_its_own(frames, 2)


def test_figure_6_a_passer_by_does_not_split_a_pair():
    def frame(k):
        apart = 6 + max(10 - k, 0) + max(k - 80, 0)
        return [(120, 60 - apart), (20 + 2 * k, 69), (120, 60)]

    assert_each_ends_on_its_own([frame(k) for k in range(100)], 3)


def test_figure_6_a_free_contour_that_lasts_takes_a_shared_track_and_a_flicker_does_not():
    together = [[(100, 60 - max(12 - k, 0)), (100, 60)] for k in range(30)]
    flicker, lasting = (
        [[(100, 60), (200, 100)]] * 3 + [[(100, 60)]] * 5,
        [[(100, 60), (200 - k, 100)] for k in range(25)],
    )
    positions = followed(together + flicker + lasting, 2)
    assert all(x < 110 for each in positions[:38] for x, _ in each.values())
    assert sorted(round(x) for x, _ in positions[-1].values()) == [100, 176]


def test_one_that_walks_over_two_that_rest_does_not_move_them():
    resting = [(110, 60, 1.2), (124, 62, 1.9)]
    apart = [[(110 - k, 60, 1.2), (124 + k, 62, 1.9), (60, 57)] for k in range(10, 0, -1)]
    frames = apart + [[*resting, (60 + k, 57)] for k in range(110)]
    paths_px = np.array([list(each.values()) for each in followed(frames, 3)])
    own = np.linalg.norm(paths_px[10, :, None] - np.array(resting)[:, :2], axis=2).argmin(axis=0)
    assert np.linalg.norm(paths_px[10:, own] - np.array(resting)[:, :2], axis=2).max() < 2.5


def test_an_animal_keeps_its_area_in_the_shade():
    floor = np.where(np.arange(240) < 160, FLOOR, 0.35 * FLOOR)
    images = filmed([[(20 + 3 * k, 30), (180 + k, 90)] for k in range(40)], floor=floor)
    lit, shady = learn_segmenter(images, SegmentationSettings(), 2).find(images[5]).blobs["area_px2"]
    assert shady == pytest.approx(lit, rel=0.08)


def test_a_faint_reflection_on_a_dark_wall_is_no_part_of_the_animal():
    floor = np.where(np.arange(120)[:, None] < 80, FLOOR, 0.35 * FLOOR)
    images = filmed([[(20 + 5 * k, 71, np.pi / 2)] for k in range(40)], floor=floor)
    for k, image in enumerate(images):
        image[80:100, 16 + 5 * k : 25 + 5 * k] -= 14
    (blob,) = learn_segmenter(images, SegmentationSettings(), 1).find(images[5]).blobs
    assert blob["centre_px"] == pytest.approx([45, 71], abs=1.5)


def test_a_long_video_is_sampled_by_its_key_frames(tmp_path):
    with av.open(tmp_path / "v.mp4", "w") as video:
        stream = video.add_stream("h264", 25, options={"g": "100", "sc_threshold": "0"}, width=32, height=32)
        for k in range(2500):
            video.mux(stream.encode(av.VideoFrame.from_ndarray(np.full((32, 32), k // 10, np.uint8), "gray")))
        video.mux(stream.encode())
    film = open_film(tmp_path / "v.mp4", None, None)
    assert [sample.mean() for sample in film.samples] == pytest.approx(range(0, 250, 10), abs=2)


def test_an_unknown_number_comes_and_goes():
    frames = [
        [(30 + k, 30)] + [(200 - k, 90)] * (20 <= k < 50) + [(30, 100)] * (k == 10) + [(210, 20)] * (k >= 90)
        for k in range(100)
    ]
    positions = followed(frames, None)
    assert [list(positions[k]) for k in (12, 30, 88, 99)] == [[1], [1, 2], [1], [1, 3]]


@pytest.mark.parametrize("opacity", [0.7, 0.25, -0.4])
def test_settings_are_found_and_resting_animals_stay_out_of_the_background(opacity):
    """One walks, one rests for nine tenths of the film, and one never moves."""
    frames = [[(20 + 3 * k, 20), (60 + 25 * max(k - 53, 0), 60), (150.3, 95.6, 1.0)] for k in range(60)]
    images = [image if opacity > 0 else 255 - image for image in filmed(frames, opacity=abs(opacity))]
    segmenter = learn_segmenter(images, SegmentationSettings(), 3)
    bodies = np.array([bodies_of(segmenter.find(image).blobs) for image in images[:50]])
    assert (segmenter.sign, segmenter.body_px2) == (-np.sign(opacity), pytest.approx(135, rel=0.15))
    assert bodies[:, 2, :3].mean(axis=0) == pytest.approx([150.3, 95.6, 1.0], abs=0.1)
    assert np.linalg.norm(bodies[:, 2, :2] - bodies[:, 2, :2].mean(axis=0), axis=1).mean() < 0.18


def test_a_target_is_found_where_nothing_ever_moves():
    images = filmed([[(70.4, 50.2)]] * 10)
    assert learn_segmenter(images, SegmentationSettings(), 1).find(images[0]).blobs[
        "centre_px"
    ] == pytest.approx(np.array([[70.4, 50.2]]), abs=0.15)


def test_a_running_background_follows_a_shadow_and_spares_a_resting_animal(tmp_path):
    shadows = [FLOOR - np.float32(k / 500) * (np.arange(240) > 120) for k in range(300)]
    images = [
        filmed([[(40 + min(k, 30), 60)]], floor=floor.astype(np.float32))[0]
        for k, floor in enumerate(shadows)
    ]
    film = Film("film", 30, images[:30], lambda: enumerate(images), 300, tmp_path)
    Session(film, lambda: ArenaSettings(running_s=1), tmp_path / "out").play()
    tracks = read_tracks(tmp_path / "out/tracks.csv")
    assert (set(tracks.track_id), len(tracks)) == ({1}, 300)
    assert tracks.position_m[-1, :2] == pytest.approx([70, 60], abs=0.3)


def test_shelter_counts_in_a_crowd_and_the_same_report_from_the_saved_tracks(tmp_path):
    arena = Arena(ArenaScene(seed=5, frames=120))
    images, positions_px = zip(*arena.play(), strict=True)
    cv2.imwrite(tmp_path / "=s.png", np.any(arena.shelters, axis=0).astype(np.uint8) * 255)
    cv2.imwrite(tmp_path / "empty.png", next(Arena(ArenaScene(animals=0)).play())[0])
    play(
        images, tmp_path / "out", animals=30, regions=[tmp_path / "=s.png"], background=tmp_path / "empty.png"
    )
    counts = read_table(tmp_path / "out/analysis/counts.csv", ["frame"])
    true_counts = np.array([arena.sheltered(each).sum(axis=0)[::-1] for each in positions_px])
    assert abs(np.column_stack([counts.numbers(f"'=s_{k}") for k in (1, 2)]) - true_counts).mean() < 0.5
    spent_s = read_table(tmp_path / "out/analysis/animals.csv", ["track_id"]).numbers("in_=s_1_s")
    assert spent_s.sum() == pytest.approx(true_counts[:, 0].sum() / 30, rel=0.1)
    assert 0 < counts.numbers("coverage")[0] < counts.numbers("coverage")[-1] < 1
    streamed = files_in(tmp_path / "out/analysis")
    list(report_on(tmp_path / "out"))
    assert files_in(tmp_path / "out/analysis")["regions.csv"] == streamed["regions.csv"]


def test_polygons_and_masks(tmp_path):
    (tmp_path / "r.csv").write_text(
        "region;x_px;y_px\nnest;-0,5;-0,5\nnest;9,5;-0,5\nnest;9,5;4,5\nnest;-0,5;4,5\nb;20;0\nb;30;0\nb;20;10\n"
    )
    assert [
        (name, inside.sum() // 10) for name, inside in read_regions([tmp_path / "r.csv"], (40, 20)).items()
    ] == [("nest", 5), ("b", 5)]
    cv2.imwrite(tmp_path / "m.png", np.zeros((20, 40), np.uint8))
    for size_px, cause in (((40, 20), "marks nothing"), ((41, 20), "is 40x20")):
        with pytest.raises(InputError, match=cause):
            read_mask(tmp_path / "m.png", size_px)


def test_the_real_pattern_is_recognised_as_swistrack_numbered_it(public_data):
    found = dots.find_round(read_picture(public_data / "swistrack/calibration.bmp"))
    listed, units = plane.read_points(public_data / "swistrack/calibrationPoints.xml", None)
    assert (abs(found - listed).max(axis=0) < [1.5, 1.5, 0.01, 0.01]).all()
    assert plane.best_plane(found, "mm", None, "picture").errors_mm()[1].mean() < 1
    assert plane.best_plane(listed, units, 2, "list").errors_mm()[0].mean() == pytest.approx(3.9, abs=0.05)


def test_a_grid_through_a_bending_lens(tmp_path):
    floor_mm = 50.0 * np.indices((6, 8))[::-1].reshape(2, -1).T
    flat = (floor_mm - [175, 125]) @ np.array([[1.5, 0.1], [-0.1, 1.45]])
    pixels = flat * (1 - 6e-7 * (flat**2).sum(axis=1, keepdims=True)) + [320, 240]
    picture = 200 * shaded(np.ones((480, 640), np.float32), np.column_stack([pixels, np.full(48, 9)]), 0.8)
    third = plane.best_plane(dots.find_grid(picture, 8, 6, 50), "mm", None, "grid")
    plane.write_plane(tmp_path / "c.toml", third)
    assert (
        third.order,
        abs(plane.read_plane(tmp_path / "c.toml").to_metres(pixels) - floor_mm / 1000).max() < 5e-4,
    ) == (3, True)
    without = plane.Plane(third.points[1:], 3, "mm").to_floor(third.points[:1, :2]) - third.points[0, 2:]
    assert third.errors_mm()[1][0] == pytest.approx(np.linalg.norm(without))
    with pytest.raises(InputError, match="do not fix the model"):
        plane.best_plane(third.points[:16], "mm", 3, "two rows")


def test_real_spiders_of_very_different_size(public_data, tmp_path):
    film = open_film(public_data / "spiders/spider_video.mp4", None, None)
    opening = replace(film, frames=lambda: islice(film.frames(), 150), frame_count=150)
    Session(opening, lambda: ArenaSettings(animals=2), tmp_path).play()
    ours, theirs = (
        read_tracks(tmp_path / "tracks.csv"),
        pd.read_csv(public_data / "spiders/spider_video_tracked.csv"),
    )
    for _, own in theirs[theirs.frame <= 150].groupby("id"):
        ours_px = ours.position_m[:, :2].reshape(150, 2, 2)[own.frame.astype(int) - 1]
        misses_px = np.linalg.norm(ours_px - own[["pos_x", "pos_y"]].to_numpy()[:, None], axis=2)
        assert (misses_px < 40).mean(axis=0).max() > 0.9


def test_real_zebrafish_as_a_user_would_run_and_review_them(public_data, tmp_path):
    (points := tmp_path / "p.csv").write_text(
        "x_px,y_px,x_cm,y_cm\n"
        + "".join(f"{100 * x},{100 * y},{x},{y}\n" for x in range(3) for y in range(3))
    )
    source = public_data / "zebrafish/frames"
    outcome = run(
        "arena",
        source,
        "--animals",
        14,
        "--fps",
        25,
        "--out",
        tmp_path / "r",
        "--video",
        "--calibration",
        points,
    )
    assert outcome.returncode == 0, outcome.stderr
    assert "Verdict: good" in outcome.stdout
    assert (tmp_path / "r/tracks.csv").read_text().startswith("track_id,frame,time_s,x_px,y_px,")
    ours, theirs = (
        read_tracks(tmp_path / "r/tracks.csv"),
        read_table(source.parent / "fasttrack-result.tsv", ["xbody"]),
    )
    bodies_px, by_frame = (
        np.column_stack([theirs.numbers("xbody"), theirs.numbers("ybody")]),
        ours.rows_by_frame(),
    )
    apart = [
        np.linalg.norm(ours.position_m[by_frame[k], :2] - at, axis=1).min()
        for k, at in zip(theirs.integers("imagenumber"), bodies_px, strict=True)
    ]
    assert np.mean(np.array(apart) < 5) > 0.95
    assert json.loads((tmp_path / "r/result.json").read_text())["warnings"] == []
    with reviewing(tmp_path / "r") as desk:
        (shot,), track, other = open_shots(desk.result), desk.doubt.track, desk.chosen.track
        x, y = shot.camera.project(desk.centre_m()[None])[0].round().astype(int)
        assert shot.browser.image(desk.frame)[max(y - 3, 0) : y + 4, x - 3 : x + 4].min() < 100
        desk.swap()
    reviewed = read_tracks(tmp_path / "r/review/tracks.csv")
    ends_px = [
        table.position_m[(table.track_id == k) & (table.frame == 199)]
        for table, k in ((reviewed, track), (ours, other))
    ]
    assert np.allclose(*ends_px)
    assert np.allclose(reviewed.extras["x_m"], reviewed.position_m[:, 0] / 1e4, atol=1e-6)
    assert (tmp_path / "r/tracks.mp4").stat().st_size > 10_000
