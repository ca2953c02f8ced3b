import re
from dataclasses import replace

import cv2
import numpy as np
import pytest
from typer.testing import CliRunner

from swarmscope.cli.main import app
from swarmscope.core.cameras.calibration_file import read_calibration
from swarmscope.core.cameras.ground import in_first_cameras_axes
from swarmscope.core.cameras.wand.clicks import read_clicks
from swarmscope.core.cameras.wand.fit import Sightings, calibrate_wand
from swarmscope.core.cameras.wand.placing import triangulated
from swarmscope.core.errors import InputError
from swarmscope.core.simulator.rig import bar_rig

FINE = 4  # pictures are drawn this many times larger, for smooth edges


def waved_ends_m(times_s, middle_m, reach_m, length_m):
    """(n, 2, 3). The middle and the direction are sums of slow sine waves."""
    rng = np.random.default_rng(0)
    rates, phases = rng.uniform(0.3, 2.0, (3, 6)), rng.uniform(0, 2 * np.pi, (3, 6))
    waves = np.sin(times_s[:, None, None] * rates + phases).sum(axis=1) / 2
    along = waves[:, 3:] / np.linalg.norm(waves[:, 3:], axis=1, keepdims=True)
    return np.asarray(
        (middle_m + reach_m * waves[:, :3])[:, None] + np.array([[-0.5], [0.5]]) * along[:, None] * length_m
    )


def clicked(cameras, ends_m, noise_px, rng):
    """Pixels (n, cameras, ends, 2), NaN outside the picture."""
    flat = ends_m.reshape(-1, 3)
    pixels = [np.where(c.sees(flat, 3)[:, None], c.project(flat), np.nan) for c in cameras]
    exact = np.reshape(pixels, (len(cameras), *ends_m.shape[:2], 2)).swapaxes(0, 1)
    return np.asarray(exact + rng.normal(0, noise_px, exact.shape))


def wand_picture(camera, ends_m, ball_m, grey, backdrop):
    """Two balls of that radius on a rod of their own grey, held by a grey figure. 8 bits."""
    fine = cv2.resize(backdrop, None, fx=FINE, fy=FINE)
    places = (camera.project(ends_m) + 0.5) * FINE - 0.5
    radii = FINE * camera.focal_px * ball_m / np.linalg.norm(ends_m - camera.centre_m, axis=1)
    (x, y), size = np.rint(places.mean(axis=0)).astype(int).tolist(), round(radii.mean())
    cv2.rectangle(fine, (x + 2 * size, y - size), (x + 10 * size, len(fine)), (110,), -1)
    cv2.circle(fine, (x + 6 * size, y - 3 * size), 3 * size, (130,), -1)
    first, second = np.rint(places * 16).astype(int).tolist()
    cv2.line(fine, first, second, (grey,), max(size // 3, 1), shift=4)
    for place, radius in zip((first, second), radii, strict=True):
        cv2.circle(fine, place, round(16 * radius), (grey,), -1, shift=4)
    return cv2.resize(fine, camera.size_px, interpolation=cv2.INTER_AREA)


RIG, AIM_M = bar_rig(3, (1280, 960), 50, 1.2, 4.0)
ENDS_M = waved_ends_m(np.arange(50) * 7.0, AIM_M, 0.9, 0.6)


def calibrate(*arguments):
    finished = CliRunner().invoke(app, ["calibrate", *map(str, arguments)], catch_exceptions=False)
    return finished.output


def write_clicks(path, pixels, **options):
    np.savetxt(path, pixels.swapaxes(1, 2).reshape(len(pixels), -1), delimiter=",", comments="", **options)
    return path


def fitted(cameras, pixels, focals_px=()):
    ends, labels = np.pad(pixels, [(0, 0)] * 3 + [(0, 2)]), [str(k) for k in range(len(pixels))]
    names, sizes_px = [c.name for c in cameras], [c.size_px for c in cameras]
    return calibrate_wand(Sightings("clicks", names, sizes_px, ends, labels), 0.6, focals_px)


def assert_same_rig(cameras, true, tolerance_m):
    for camera, wanted in zip(cameras, in_first_cameras_axes(true), strict=True):
        assert camera.centre_m == pytest.approx(wanted.centre_m, abs=tolerance_m)
        assert camera.focal_px == pytest.approx(wanted.focal_px, rel=0.02)


def test_clicks_from_the_bottom_with_unseen_swapped_and_misplaced_ends(tmp_path):
    rng = np.random.default_rng(0)
    pixels, points = clicked(RIG, ENDS_M, 0.3, rng), clicked(RIG, ENDS_M[:6, :1] * 1.3, 0.3, rng)
    pixels[4, 1], pixels[20, 0] = pixels[4, 1, ::-1].copy(), pixels[20, 0, ::-1].copy()
    pixels[9, 2, 0] += 40
    pixels[..., 1], points[..., 1] = 960 - pixels[..., 1], 960 - points[..., 1]
    pixels[0, 0], pixels[30, 1, 1], pixels[31] = np.nan, 0, np.nan
    said = calibrate(
        *("--wand", write_clicks(tmp_path / "wand.csv", pixels), "--length-m", 0.6, "--size", "1280x960"),
        *("--background", write_clicks(tmp_path / "more.csv", points), "--origin", "bottom"),
        *("--names", "a,b,c", "--out", tmp_path / "c.toml"),
    )
    assert "Verdict: good" in said
    assert "put right in: row 5, row 21." in said
    assert "left out of: row 10." in said
    assert_same_rig(read_calibration(tmp_path / "c.toml"), RIG, 0.02)


def test_four_cameras_of_which_only_neighbours_see_a_pose():
    rig, aim_m = bar_rig(4, (1280, 960), 50, 2.4, 4.0)
    pixels = clicked(rig, waved_ends_m(np.arange(90) * 7.0, aim_m, 0.9, 0.6), 0.3, np.random.default_rng(0))
    for pose, own in enumerate(pixels):
        own[: pose % 3], own[pose % 3 + 2 :] = np.nan, np.nan
    cameras, verdict = fitted(rig, pixels, [camera.focal_px for camera in rig])
    assert verdict.spread < 0.01
    assert_same_rig(cameras, rig, 0.06)


def test_clicks_on_pixels_that_are_not_square():
    true = [camera.widened(960) for camera in RIG]
    cameras, _ = fitted(true, clicked(true, ENDS_M, 0.2, np.random.default_rng(0)))
    assert_same_rig(cameras, true, 0.03)


def test_dltdvs_clicks_need_their_origin(tmp_path):
    header = ",".join(f"pt{end}_cam{camera}_{axis}" for end in "12" for camera in "123" for axis in "XY")
    path = write_clicks(
        tmp_path / "xypts.csv", clicked(RIG, ENDS_M, 0.3, np.random.default_rng(0)), header=header
    )
    with pytest.raises(InputError, match="give --origin"):
        calibrate("--wand", path, "--length-m", 0.6, "--size", "1280x960", "--out", tmp_path / "c.toml")


def test_fisheyes_upside_down_and_a_wrong_focal_length():
    matrix = np.array([[560, 0, 640], [0, 560, 480], [0, 0, 1.0]])
    true = [replace(c, matrix=matrix, distortion=np.zeros(4), fisheye=True) for c in RIG[:2]]
    true[1] = true[1].turned().turned()
    ends_m = waved_ends_m(np.arange(90) * 7.0, AIM_M - [0, 1.5, 0.4], 1.8, 0.6)
    cameras, verdict = fitted(true, clicked(true, ends_m, 0.2, np.random.default_rng(0)), [700, 700])
    assert all(camera.fisheye for camera in cameras)
    assert "upside down" in verdict.lines()[-1]
    assert_same_rig(cameras, true, 0.02)


def test_what_fixes_no_rig_is_never_called_good():
    rng = np.random.default_rng(0)
    shuffled = clicked(RIG[:2], ENDS_M, 0.3, rng)
    shuffled[:, 1] = rng.permutation(shuffled[:, 1])
    for pixels in (
        shuffled[:20],
        clicked(RIG[:2], ENDS_M[[0] * 12], 0.3, rng),
        np.full((12, 2, 2, 2), 100.0),
    ):
        try:
            assert fitted(RIG[:2], pixels)[1].grade == "bad"
        except InputError as error:
            assert "no placing of the cameras" in str(error)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--size", "1280x960"], "--length-m"),
        (["--length-m", 600, "--size", "1280x960"], "in metres"),
        (["--length-m", 0.6], "--size"),
        (["--length-m", 0.6, "--size", "640x480"], "outside a picture of 640x480"),
        (["--length-m", 0.6, "--size", "1280x960", "--focal-px", "12"], "size of a pixel"),
        (["--length-m", 0.6, "--size", "1280x960", "--focal-px", "900,900"], "3 cameras"),
    ],
)
def test_bad_options_are_named(tmp_path, flags, cause):
    path = write_clicks(tmp_path / "wand.csv", clicked(RIG, ENDS_M, 0, np.random.default_rng(0)))
    with pytest.raises(InputError, match=cause):
        calibrate("--wand", path, "--out", tmp_path / "c.toml", *flags)


def test_titles_decide_the_columns(tmp_path):
    titles = [f"pt{end}_cam{camera}_{axis}" for camera in (1, 2) for end in (1, 2) for axis in "XY"]
    (tmp_path / "a.csv").write_text(";".join(["frame", *titles]) + "\n7;1,5;2;3;4;;;7;8\n")
    wanted = [[[[1.5, 2], [3, 4]], [[np.nan, np.nan], [7, 8]]]]
    np.testing.assert_equal(read_clicks(tmp_path / "a.csv", 2), wanted)
    for text, cause in (
        ("1,2,3,4,5,6,7,8,9\n", "9 columns"),
        ("1,2,x,4,5,6,7,8\n" + "1,2,3,4,5,6,7,8\n", "line 1: column 3"),
    ):
        (tmp_path / "a.csv").write_text(text)
        with pytest.raises(InputError, match=cause):
            read_clicks(tmp_path / "a.csv", 2)


@pytest.mark.parametrize(("grey", "lag_frames"), [(250, 12.4), (5, 0)])
def test_films_of_two_balls_from_cameras_started_by_hand(tmp_path, grey, lag_frames):
    true, aim_m = bar_rig(2, (400, 300), 50, 1.5, 3.0)
    rng = np.random.default_rng(0)
    for camera, early in zip(true, (0, lag_frames), strict=True):
        backdrop = cv2.resize(rng.integers(70, 170, (15, 20), np.uint8), camera.size_px)
        cv2.circle(backdrop, (30, 30), 6, grey, -1)  # a lamp, which stands still
        (tmp_path / camera.name).mkdir()
        for frame, ends_m in enumerate(waved_ends_m((np.arange(80) - early) / 8, aim_m, 0.6, 0.6)):
            picture = wand_picture(camera, ends_m, 0.04, grey, backdrop) + rng.normal(0, 2, backdrop.shape)
            cv2.imwrite(str(tmp_path / f"{camera.name}/{frame}.bmp"), picture.clip(0, 255).astype(np.uint8))
    footage = ["--wand", tmp_path] if lag_frames else [tmp_path / "left", tmp_path / "right"]
    said = calibrate(*footage, "--length-m", 0.6, "--out", tmp_path / "c.toml")
    assert "Verdict: good" in said
    found = re.search(r"right began ([\d.]+) frames before", said)
    assert (float(found[1]) if found else 0) == pytest.approx(lag_frames, abs=0.05)
    assert_same_rig(read_calibration(tmp_path / "c.toml"), true, 0.04)


def test_the_real_wand_fits_as_well_as_a_plain_bundle_adjustment(public_data, tmp_path):
    path = public_data / "wand/wandpts.csv"
    said = calibrate(
        *("--wand", path, "--length-m", 1, "--size", "2336x1728", "--focal-px", "2857,2857,4000"),
        *("--out", tmp_path / "c.toml"),
    )
    assert "--origin bottom" in said
    cameras, pixels = read_calibration(tmp_path / "c.toml"), read_clicks(path, 2)
    ends = triangulated(cameras, pixels)  # all of them, also those that the fit left out
    errors_px = np.stack([c.project(ends.reshape(-1, 3)).reshape(-1, 2, 2) for c in cameras], axis=1) - pixels
    assert np.sqrt(2 * np.mean(errors_px**2)) < 2.3
    assert np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).std() < 0.009
    assert [np.linalg.norm(c.centre_m) for c in cameras[1:]] == pytest.approx([1.41, 6.63], rel=0.05)
