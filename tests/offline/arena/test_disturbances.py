"""Bench footage as it gets spoilt, and animals as unlike as they come."""

import cv2
import numpy as np
import pytest

from swarmscope.core.errors import InputError
from swarmscope.core.simulator.arena import Arena, ArenaScene
from swarmscope.core.simulator.discs import shaded
from swarmscope.offline.arena.floor import Floor, read_floor
from swarmscope.offline.arena.watch import INTRUDED, Watch
from swarmscope.offline.arena.wells import find_wells
from swarmscope.offline.report.writing import report_on
from swarmscope.offline.results.facts import read_facts
from swarmscope.offline.silhouettes.knocks import moved
from swarmscope.offline.silhouettes.learning import SegmentationSettings, learn_segmenter
from swarmscope.offline.silhouettes.witness import Witness

from arenas import filmed, play
from helpers import csv_rows


@pytest.fixture(scope="module")
def roaches():
    images, paths_px = zip(*Arena(ArenaScene(seed=3, animals=6, frames=150)).play(), strict=True)
    return np.array(images, np.float32), np.array(paths_px)


def kept(tracks, paths_px, reach_px=6):
    """The share of true positions that the track which began at that animal is near."""
    ours_px = np.full((len(paths_px), tracks.track_id.max(), 2), np.inf)
    ours_px[tracks.frame, tracks.track_id - 1] = tracks.position_m[:, :2]
    own = np.linalg.norm(paths_px[5][:, None] - ours_px[5], axis=2).argmin(axis=1)
    return np.mean(np.linalg.norm(ours_px[:, own] - paths_px, axis=2) < reach_px)


def verdict_of(out):
    facts = read_facts(out / "result.json")
    return " ".join([facts.verdict, *facts.reasons])


def warnings_of(out):
    return " ".join(read_facts(out / "result.json").warnings)


def hand(image, k):
    if 50 < k < 90:
        cv2.line(image, (640, 100), (640 - 9 * min(k - 50, 90 - k), 200), 40, 50)


def shadow(image, k):
    image *= 1 - 0.5 / (1 + np.exp((abs(np.arange(640) - 12 * (k - 40)) - 80) / 4))


def lamp(image, k):
    image *= 1 - 0.6 * (k > 70) * np.linspace(0, 1, 480)[:, None]


def blackout(image, k):
    image *= not 110 < k < 116


def wires(image, k):
    for top, bottom in np.random.default_rng(k).normal([[100, 500], [420, 380]], 1.3):
        cv2.line(image, (round(16 * top), 0), (round(16 * bottom), 16 * 480), 30, 3, cv2.LINE_8, 4)


def mesh(image, k, grey=40):
    y, x = np.indices(image.shape) + np.random.default_rng(k).normal(0, 1.2, (2, 1, 1))
    image[((x + 0.3 * y) % 9 < 1.3) | ((y - 0.3 * x) % 9 < 1.3)] = grey


def pale_mesh(image, k):
    mesh(image, k, 255)


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (hand, "a hand"),
        (shadow, "uneven"),
        (lamp, "uneven"),
        (blackout, "light"),
        (wires, "wire"),
        (mesh, "mesh"),
        (pale_mesh, "mesh"),
    ],
)
def test_a_disturbance_is_survived_and_named(roaches, tmp_path, spoil, said):
    images, paths_px = roaches[0].copy(), roaches[1]
    for k, image in enumerate(images):
        spoil(image, k)
    assert kept(play(images.astype(np.uint8), tmp_path / "out", animals=6), paths_px) > 0.93
    assert said in warnings_of(tmp_path / "out")


def test_a_shadows_first_edge_is_not_called_a_hand():
    images = filmed([[(20 + 6 * k, 20)] for k in range(30)])
    watch = Watch(learn_segmenter(images, SegmentationSettings(), 1))
    for k, image in enumerate(images):
        watch.look(k, image * np.where((np.arange(240) > 120) & (8 <= k < 16), 0.5, 1).astype(np.float32))
        watch.note(k, INTRUDED, 5 <= k < 8 or k >= 25)
    assert INTRUDED.format(frames="frames 25-29") in watch.warnings()


def test_a_film_that_begins_with_a_hand_and_has_no_count(tmp_path):
    images = filmed([[(20 + 2 * k, 20), (20 + 2 * k, 100)] for k in range(60)])
    for k, image in enumerate(images[:6]):
        cv2.line(image, (240, 60), (140 + 8 * k, 60), 40, 40)
    assert set(play(images, tmp_path / "out").track_id) == {1, 2}
    assert "a hand" in warnings_of(tmp_path / "out")


def test_one_animal_too_many_is_doubted(tmp_path):
    images = filmed([[(20 + 3 * k, 30), (20 + 3 * k, 36 + 4 * min(k, 12))] for k in range(60)])
    for animals in (2, 3):
        play(images, tmp_path / f"{animals}", animals=animals, body_px2=90)
    assert verdict_of(tmp_path / "2").startswith("good") and verdict_of(tmp_path / "3").startswith("doubtful")
    assert "2 animals were often seen apart, but hardly ever 3" in verdict_of(tmp_path / "3")


def test_a_pale_glove_leaves_no_ghost_and_a_resting_animal_stays_on_a_patterned_floor():
    rng = np.random.default_rng(0)
    floor = cv2.resize(rng.uniform(0.6, 1, (40, 60)).astype(np.float32), (360, 240))
    places_px = [[(40 + 9 * k, 200), (80, 60 + 30 * max(k - 26, 0))] for k in range(30)]
    images = [noisy(bodies(floor, at, (30, 30)), rng) for at in places_px]
    for image in images[10:16]:
        cv2.line(image, (250, 0), (230, 120), 250, 40)
    found = learn_segmenter(images, SegmentationSettings()).find(images[3])
    assert found.blobs["centre_px"] == pytest.approx(np.array(places_px[3][::-1]), abs=2)


@pytest.fixture(scope="module")
def unknocked(roaches, tmp_path_factory):
    """The settings of a calibrated arena with a region, and its tracks and their folder."""
    folder = tmp_path_factory.mktemp("unknocked")
    (folder / "p.csv").write_text(
        "x_px,y_px,x_mm,y_mm\n" + "".join(f"{x},{y},{x},{y}\n" for x in (0, 300, 600) for y in (0, 200, 400))
    )
    cv2.imwrite(folder / "left.png", np.tile(np.arange(640) < 320, (480, 1)).astype(np.uint8) * 255)
    settings = {"animals": 6, "calibration": folder / "p.csv", "regions": [folder / "left.png"]}
    return settings, play(roaches[0].astype(np.uint8), folder / "calm", **settings), folder / "calm"


@pytest.mark.parametrize(("frame", "zoom"), [(6, 1), (70, 1), (70, 1.03), (70, 0.9)])
def test_after_a_knock_pixels_follow_the_picture_and_all_else_the_arena(
    roaches, unknocked, tmp_path, frame, zoom
):
    images, paths_px = roaches[0].astype(np.uint8), roaches[1].copy()
    settings, calm, calm_folder = unknocked
    shift_px = [-19.3, 12.6] + (1 - zoom) * np.array([320, 240])
    warp = np.column_stack([cv2.getRotationMatrix2D((0, 0), 1.5, zoom)[:, :2], shift_px])
    images[frame:] = [
        cv2.warpAffine(image, warp, (640, 480), borderMode=cv2.BORDER_REPLICATE) for image in images[frame:]
    ]
    paths_px[frame:] = moved(paths_px[frame:], np.array([*shift_px, -np.radians(1.5), np.log(zoom)]))
    knocked = play(images, tmp_path / "out", **settings)
    assert kept(knocked, paths_px) > 0.98
    assert f"moved at frame {frame}," in warnings_of(tmp_path / "out")
    assert "moved at" not in warnings_of(calm_folder)
    assert np.quantile(abs(knocked.extras["x_m"] - calm.extras["x_m"]), 0.95) < 5e-4
    assert abs(knocked.velocity_m_s - calm.velocity_m_s)[knocked.frame == frame].max() < 20
    list(report_on(tmp_path / "out"))
    for ours, theirs in zip(
        *(csv_rows(folder / "analysis/animals.csv") for folder in (tmp_path / "out", calm_folder)),
        strict=True,
    ):
        assert float(ours["distance_px"]) == pytest.approx(float(theirs["distance_px"]), abs=12)
        assert float(ours["in_left_s"]) == pytest.approx(float(theirs["in_left_s"]), abs=0.1)


def test_knocks_that_were_stored_without_a_zoom_still_open(tmp_path):
    Floor(np.zeros((4, 4)), np.ones((4, 4), bool), knocks=np.array([[7, 3.0, -2.0, 0.01]])).write(tmp_path)
    assert read_floor(tmp_path).poses(np.array([6, 7])).tolist() == [[0, 0, 0, 0], [3, -2, 0.01, 0]]


def noisy(light, rng):
    return (190 * light + rng.normal(0, 2.5, light.shape)).clip(0, 255).astype(np.uint8)


def bodies(floor, places_px, lengths_px):
    along = np.linspace(-0.3, 0.3, 9)
    discs = [
        (x + k * length, y, 0.2 * length)
        for (x, y), length in zip(places_px, lengths_px, strict=True)
        for k in along
    ]
    return shaded(floor, np.array(discs).reshape(-1, 3), 0.7)


@pytest.mark.parametrize("lengths_a_frame", [0.3, 2.0])
def test_far_animals_are_smaller_and_fainter_and_are_found_too(tmp_path, lengths_a_frame):
    rng, ranges = np.random.default_rng(0), np.array([1, 1.3, 2, 2.5, 3, 3, 3.5, 3.5, 4, 4, 4.5, 5])
    lengths_px, lanes_px = 30 / ranges, 30 * np.arange(1, 13)
    along_px = rng.uniform(0, 900, 12) + np.arange(90)[:, None] * lengths_a_frame * lengths_px
    paths_px = np.stack(np.broadcast_arrays(along_px % 1000 - 20, lanes_px), axis=2)
    images = []
    for places_px in paths_px:
        light = np.ones((390, 900), np.float32)
        for at, length_px, far in zip(places_px, lengths_px, ranges, strict=True):
            light = shaded(light, np.array([[*at, length_px / 2.5]]), 0.8 / far)
        images.append(noisy(light, rng))
    tracks = play(images, tmp_path / "out")
    misses_px = np.linalg.norm(paths_px[tracks.frame] - tracks.position_m[:, None, :2], axis=2)
    in_view = ((paths_px[..., 0] > 0) & (paths_px[..., 0] < 900)).sum(axis=0)
    assert ((misses_px < 3).sum(axis=0) > 0.75 * in_view).all() and np.mean(misses_px.min(axis=1) < 8) > 0.97
    assert len(set(zip(tracks.track_id, misses_px.argmin(axis=1), strict=True))) == len(set(tracks.track_id))
    assert verdict_of(tmp_path / "out").startswith("good")


def test_drifting_dust_is_not_taken_for_far_animals():
    rng = np.random.default_rng(0)
    places_px = rng.uniform(20, [340, 220], (30, 18, 2))
    images = [
        noisy(bodies(np.ones((240, 360), np.float32), at, [40] * 3 + [6] * 15), rng) for at in places_px
    ]
    segmenter = learn_segmenter(images, SegmentationSettings())
    assert not segmenter.each_px2 and segmenter.body_px2 > 300


@pytest.mark.parametrize(
    "paces", [(0, 1), (1, 0), (0.4, 1)], ids=["the large rests", "the small rests", "both move"]
)
def test_two_animals_that_differ_tenfold(tmp_path, paces):
    rng, t = np.random.default_rng(0), np.arange(120)[:, None]
    paths_px = np.stack(
        [[150, 120] + paces[0] * t * [1.2, 0.1], [40, 95] + paces[1] * t * [2.2, 0.3]], axis=1
    )
    images = [noisy(bodies(np.ones((240, 360), np.float32), at, (54, 17)), rng) for at in paths_px]
    tracks = play(images, tmp_path / "out", animals=2)
    large, small = (
        tracks.select(tracks.track_id == k)
        for k in tracks.track_id[tracks.frame == 5][np.argsort(-tracks.extras["area_px2"][tracks.frame == 5])]
    )
    assert np.linalg.norm(large.position_m[:, :2] - paths_px[large.frame, 0], axis=1).max() < 8
    assert small.position_m[[0, -1], :2] == pytest.approx(paths_px[[0, -1], 1], abs=1)


def test_a_large_animal_that_never_moves_is_told_from_the_dark_patches_of_a_floor():
    rng = np.random.default_rng(3)
    floor = cv2.resize(
        rng.normal(1, 0.11, (6, 9)).astype(np.float32), (360, 240), interpolation=cv2.INTER_CUBIC
    )
    images = [noisy(bodies(floor, [(200, 120), (40 + 9 * k, 40)], (54, 17)), rng) for k in range(30)]
    (place_px,) = learn_segmenter(images, SegmentationSettings(), 2).motionless_px
    assert place_px == pytest.approx((200, 120), abs=6)


def spider(image, at_px, radius_px):
    def fine(points_px):
        return np.rint(16 * np.array(points_px)).astype(np.int32)

    cv2.ellipse(image, (tuple(at_px), (2.8 * radius_px, 1.7 * radius_px), 50), 45, -1, cv2.LINE_AA)
    for turn in np.arange(8) * np.pi / 4 + 0.2:
        foot_px = at_px + 3.5 * radius_px * np.array([np.cos(turn), np.sin(turn)])
        cv2.polylines(image, [fine([at_px, foot_px])], False, 70, 1 + (radius_px > 8), cv2.LINE_AA, 4)


@pytest.mark.parametrize("sway_px", [0, 1], ids=["still", "swaying"])
def test_a_large_spider_on_a_sagging_thread_is_told_from_a_screw(tmp_path, sway_px):
    rng, along, t = np.random.default_rng(0), np.linspace(0, 1, 30), np.arange(60)[:, None]
    paths_px = np.stack([[200, 160] + sway_px * np.sin(t), [40, 30] + t * [4.0, 1.0]], axis=1)
    images = []
    for large_px, small_px in paths_px:
        image = np.full((240, 360), 200, np.uint8)
        cv2.circle(image, (50, 205), 7, 70, -1, cv2.LINE_AA)
        for top_px in (20, 140):
            thread_px = np.column_stack([360 * along, top_px + rng.normal(200, 5) * along * (1 - along)])
            cv2.polylines(image, [np.rint(16 * thread_px).astype(np.int32)], False, 70, 2, cv2.LINE_AA, 4)
        spider(image, large_px, 13)
        spider(image, small_px, 5)
        images.append(noisy(image / 200, rng))
    assert kept(play(images, tmp_path / "out", animals=2), paths_px, 8) > 0.95
    assert "Threads" in warnings_of(tmp_path / "out")


def test_a_small_animal_beside_a_large_one_whose_outline_creeps(tmp_path):
    rng, t = np.random.default_rng(1), np.arange(90)[:, None]
    paths_px = np.stack([[230, 150] + t * [0.03, 0.02], [30, 30] + t * [2.5, 0.3]], axis=1)
    images = []
    for large_px, small_px in paths_px:
        spider(image := np.full((260, 360), 200, np.uint8), large_px, 16)
        spider(image, small_px, 5)
        images.append(noisy(image / 200, rng))
    assert kept(play(images, tmp_path / "out", animals=2), paths_px, 10) > 0.95
    assert verdict_of(tmp_path / "out").startswith("good")


def test_small_animals_that_get_no_track_spoil_the_verdict(tmp_path):
    rng, t = np.random.default_rng(2), np.arange(150)[:, None]
    images = []
    for large_px, *small_px in np.stack(
        [[40, 50] + t * [1.8, 0], *([20, y] + t * [2, 0] for y in (150, 200))], 1
    ):
        cv2.circle(image := np.full((240, 360), 200, np.uint8), large_px.astype(int).tolist(), 14, 50, -1)
        for at_px in small_px:
            cv2.circle(image, at_px.astype(int).tolist(), 3, 50, -1)
        images.append(noisy(image / 200, rng))
    play(images, tmp_path / "out", animals=1)
    assert "moves and has no track" in verdict_of(tmp_path / "out")
    assert "moves and has no track" in (tmp_path / "out/report.html").read_text()


def test_two_tracks_that_never_part_are_doubted():
    for apart_px, doubts in (8, ["Tracks 1 and 2 never part"]), (30, []):
        witness = Witness(2, 20, 25)
        for second in range(12):
            places_px = np.array([[10.0 * second, 0], [10.0 * second, apart_px]])
            witness.look(25 * second, np.array([2, 1]), places_px, np.ones(2, bool), np.empty((0, 2)))
        assert [reason.partition(".")[0] for _, reason in witness.findings()] == doubts


def plate(centres_px, tube=False):
    floor = np.full((200, 300), 0.7, np.float32)
    for x, y in np.rint(centres_px).astype(int).tolist():
        for shade, thickness in ((1.0, -1), (0.45, 2)):
            if tube:
                cv2.rectangle(floor, (x - 18, y - 85), (x + 18, y + 85), shade, thickness)
            else:
                cv2.circle(floor, (x, y), 40, shade, thickness)
    return cv2.GaussianBlur(floor, (0, 0), 0.7)


WELLS_PX = np.array([(60 + 88 * i + 3 * j, 58 + 86 * j - 3 * i) for j in range(2) for i in range(3)], float)


def test_a_racks_tubes_are_found_and_a_bare_floor_has_none():
    assert list(find_wells(200 * plate([(30 + 48 * k, 100) for k in range(6)], tube=True))) == [
        f"A{k}" for k in range(1, 7)
    ]
    with pytest.raises(InputError, match="--region"):
        find_wells(noisy(plate([]), np.random.default_rng(0)))


def test_activity_by_well_with_a_dead_larva_and_an_empty_well(tmp_path):
    rng, frames = np.random.default_rng(0), np.arange(120)
    turned = np.column_stack(
        [0.06 * frames, 0 * frames + 1, 0.06 * np.minimum(frames, 60), 0.03 * frames, 0.06 * frames]
    )
    paths_px = WELLS_PX[:5] + 28 * np.stack([np.cos(turned), np.sin(turned)], axis=2)
    images = [noisy(bodies(plate(WELLS_PX), at, (16, 12, 20, 14, 16)), rng) for at in paths_px]
    assert kept(play(images, tmp_path / "out", wells=True, bin_s=2), paths_px, 1.5) == 1
    assert "well B3." in warnings_of(tmp_path / "out")
    for _written in ("as it ran", "from the saved tracks"):
        rows = {
            (row["well"], float(row["start_s"])): row for row in csv_rows(tmp_path / "out/analysis/wells.csv")
        }
        for key, distance_px, rest_s in (
            (("A1", 2), 100.8, 0),
            (("A2", 2), 0, 2),
            (("A3", 2), 1.7, 2),
            (("B1", 2), 50.4, 0),
        ):
            assert float(rows[key]["distance_px"]) == pytest.approx(distance_px, abs=1.5)
            assert float(rows[key]["rest_s"]) == pytest.approx(rest_s, abs=0.1)
        list(report_on(tmp_path / "out"))


def test_a_plate_on_which_all_are_dead_and_whose_last_wells_are_cut_off(tmp_path):
    rng, turned = np.random.default_rng(0), 1.3 * np.arange(6)
    places_px = WELLS_PX + 25 * np.column_stack([np.cos(turned), np.sin(turned)])
    images = [noisy(bodies(plate(WELLS_PX), places_px, [16] * 6), rng)[:, :260] for _ in range(12)]
    tracks = play(images, tmp_path / "out", wells=True)
    assert tracks.position_m[tracks.frame == 5, :2] == pytest.approx(places_px[[0, 1, 3, 4]], abs=1)
    assert "4 wells were found, A1 to B2." in warnings_of(tmp_path / "out")


@pytest.mark.parametrize("homes", [[0, 1, 2, 3, 4, 5], [0, 0, 1, 1, 2, 3]], ids=["one each", "not so"])
def test_a_plate_is_known_without_the_flag_if_each_animal_has_a_well(tmp_path, homes):
    rng, turned = np.random.default_rng(0), 0.1 * np.arange(40)[:, None] + np.tile([0, np.pi], 3)
    paths_px = WELLS_PX[homes] + 28 * np.stack([np.cos(turned), np.sin(turned)], axis=2)
    images = [noisy(bodies(plate(WELLS_PX), at, [16] * 6), rng) for at in paths_px]
    assert kept(play(images, tmp_path / "out", animals=6), paths_px, 1.5) == 1
    is_plate = len(set(homes)) == 6
    assert ("as with --wells" in warnings_of(tmp_path / "out")) == is_plate
    assert (tmp_path / "out/analysis/wells.csv").exists() == is_plate


def test_several_to_a_well_keep_to_it(tmp_path):
    rng, turned = np.random.default_rng(0), 0.06 * np.arange(90)[:, None] + np.tile([0, np.pi], 6)
    paths_px = np.repeat(WELLS_PX, 2, axis=0) + 28 * np.stack([np.cos(turned), np.sin(turned)], axis=2)
    images = [noisy(bodies(plate(WELLS_PX), at, [16] * 12), rng) for at in paths_px]
    assert kept(play(images, tmp_path / "out", wells=True, animals=12), paths_px, 1.5) == 1
    assert [row["well"] for row in csv_rows(tmp_path / "out/analysis/animals.csv")][:4] == [
        "A1",
        "A1",
        "A2",
        "A2",
    ]


@pytest.mark.parametrize("lengths_px", [(20, 23, 26), (23, 23, 23)], ids=["unlike", "alike"])
def test_looks_undo_a_swap_that_motion_cannot_see(tmp_path, lengths_px):
    """Two vanish together under a cover, and each comes out where the other went in."""
    rng, t = np.random.default_rng(0), np.arange(600)
    swing = 110 * np.sin(t / 25)
    paths_px = np.stack([np.column_stack([150 + swing, 0 * t + y]) for y in (40, 70, 150)], axis=1)
    paths_px[300:, :2] = paths_px[300:, 1::-1]
    images = [
        noisy(bodies(np.ones((200, 300), np.float32), at[2 * hidden :], lengths_px[2 * hidden :]), rng)
        for at, hidden in zip(paths_px, (abs(t - 300) < 4).tolist(), strict=True)
    ]
    by_motion, by_looks = (
        kept(play(images, tmp_path / f"{used}", animals=3, appearance=used), paths_px)
        for used in (False, True)
    )
    assert by_motion < 0.7
    if len(set(lengths_px)) > 1:
        assert by_looks > 0.97
    else:
        assert by_looks == by_motion and "too alike" in warnings_of(tmp_path / "True")
