"""The stages beyond the paper's: whole flights, couples, and corrections of the rig."""

import csv
import json
import re
import shutil
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import tifffile

from swarmscope.core.cameras.calibration_file import write_calibration
from swarmscope.core.cameras.correction import Correction
from swarmscope.core.simulator.render import draw_silhouette
from swarmscope.core.simulator.simulation import Simulation
from swarmscope.core.streaks.streak import STREAK
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.offline.analysis.evaluation import evaluate
from swarmscope.offline.results.joins import read_joins
from swarmscope.offline.results.reading import open_automatic
from swarmscope.offline.swarm import InputError, Settings, flights, track
from swarmscope.offline.swarm.learning import pilot
from swarmscope.offline.swarm.linking.joining import Link, links_on

from helpers import TIMING, small_scene


@pytest.fixture(autouse=True)
def scratch_is_deleted(tmp_path):
    yield
    shutil.rmtree(tmp_path, ignore_errors=True)


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def tracked(simulation, folder, **settings):
    result = track(folder / "in", folder / "out", settings=Settings(**settings), **TIMING)
    return result, evaluate(simulation.truth(), result.tracks, 25)


def simulated(folder, **changes):
    simulation = Simulation(small_scene(**changes))
    simulation.write(folder / "in")
    return simulation


def test_a_dim_crowded_swarm_comes_out_whole_where_the_papers_method_breaks(tmp_path):
    simulation = simulated(tmp_path, animals=14, frames=75, sky_level=150, hedge=0.3)
    (result, full), (_, paper) = (tracked(simulation, tmp_path, method=m) for m in ("full", "paper"))
    assert full["idf1"] > max(0.9, paper["idf1"] + 0.1)
    assert full["position_rms_mm"] < min(6, paper["position_rms_mm"] / 2)
    stated_mm = 1000 * np.trace(result.tracks.position_covariance_m2.mean(axis=0)) ** 0.5
    assert full["inside_95_region"] > 0.9 and stated_mm < 2 * full["position_rms_mm"]


def test_flights_are_joined_across_a_blackout_and_each_join_is_listed(tmp_path):
    simulation = simulated(tmp_path, frames=100)
    for name, frame in product(("left", "right"), range(50, 57)):
        (tmp_path / f"in/{name}/{frame:06d}.tif").unlink()
    assert tracked(simulation, tmp_path, flights={"join": False})[1]["idf1"] < 0.6
    result, figures = tracked(simulation, tmp_path)
    assert figures["idf1"] > 0.93
    joins = [
        join
        for join in rows(tmp_path / "out/joins.csv")
        if int(join["last_frame"]) < 50 < int(join["first_frame"])
    ]
    assert [(j["joined"], j["track_id"] == j["next_track_id"]) for j in joins] == [("1", True)] * 5
    assert all(float(join["probability"]) >= 0.9 > float(join["runner_up_probability"]) for join in joins)
    assert set(result.tracks.views[result.tracks.frame == 53]) == {0}
    tracked(simulation, tmp_path, flights={"join_probability": 1.0})
    assert sum(join["joined"] == "0" for join in rows(tmp_path / "out/joins.csv")) >= 5


def test_no_join_is_listed_with_a_piece_that_was_trimmed_off_its_track():
    tracks = [Tracklet(first, np.zeros((40, 6)), np.zeros((40, 2), STREAK)) for first in (0, 62, 10)]
    frayed = Link(2, 51, 1, 62, 0.4, False)
    made, onwards = Link(0, 38, 0, 59, 0.8, True), Link(0, 60, 1, 62, 0.6, False)
    claiming = replace(frayed, runner_up=0, runner_up_frame=59, runner_up_probability=0.2)
    assert links_on(tracks, [made, onwards, claiming], 25) == [frayed]


def test_whole_flights_are_bridged_across_brief_gaps_and_keep_their_links_and_couples(tmp_path, monkeypatch):
    calls, bridged = [], flights._bridged
    monkeypatch.setattr(flights, "_bridged", lambda *given: calls.append(given) or given[0])
    tracked(simulated(tmp_path, frames=75), tmp_path)
    whole, *models = calls[-1]
    a, b, c, d, e = (track for track in whole.tracks if len(track) == 75)
    heads, tails = [t.part(0, 30) for t in (a, b, c)], [a.part(33, 75), b.part(50, 75), c.part(33, 75)]
    doubts = [Link(0, 29, 4, 50, 0.3, joined=False), Link(1, 29, 4, 50, 0.5, joined=False)]
    couple = flights.Mating(20, female=7, male=2, confidence=0.9, sex_confidence=0.9)
    mended = bridged(flights.Flights([*heads, *tails, d, e], doubts, [couple]), *models)
    # Only the first is joined: the second's gap is long, and the third is a couple's flight.
    assert [len(track) for track in mended.tracks] == [75, 30, 30, 25, 42, 75, 75]
    assert mended.tracks[0].states[:, :3] == pytest.approx(a.states[:, :3], abs=0.02)
    assert [(link.before, link.after, link.joined) for link in mended.joins] == [(1, 3, False), (0, 0, True)]
    assert mended.couples == [replace(couple, female=6)]


def test_a_crowds_trial_runs_go_on_while_the_calibration_error_falls(pristine, tmp_path, monkeypatch):
    """Among 1,000 animals it fell so, after the flight model had settled."""
    errors_px, measure = iter([1.3, 1.0, 0.6, 0.15, 0.14, 0.05]), pilot.measure_streak_errors

    def falling(tracklets, footage):
        errors, has_ends = measure(tracklets, footage)
        return errors._replace(calibration_px=next(errors_px)), has_ends

    monkeypatch.setattr(pilot, "measure_streak_errors", falling)
    monkeypatch.setattr(pilot, "learn_flight", lambda tracklets, footage, guess, use_ends: guess)
    monkeypatch.setattr(pilot, "_CROWD_POINTS", 100)
    track(pristine, tmp_path, **TIMING)
    assert json.loads((tmp_path / "result.json").read_text())["calibration_error_px"] == 0.14


def test_a_track_is_carried_on_one_view_behind_an_obstacle(tmp_path):
    simulation = simulated(tmp_path, frames=75)
    for path in (tmp_path / "in/left").iterdir():
        image = tifffile.imread(path)
        image[:, 180:204] = 0
        tifffile.imwrite(path, image)
    result, figures = tracked(simulation, tmp_path)
    assert np.mean(result.tracks.views == 1) > 0.03
    assert figures["idf1"] > 0.95


@pytest.mark.parametrize("seed", [1, 2])
def test_a_couple_is_found_and_the_newcomer_is_the_female(tmp_path, seed):
    simulation = simulated(tmp_path, seed=seed, frames=125, couplings_s=(3.2,))
    tracks = tracked(simulation, tmp_path)[0].tracks
    (couple,) = rows(tmp_path / "out/couples.csv")
    assert int(couple["start_frame"]) == pytest.approx(80, abs=12)
    true_m = simulation.positions_m(np.array([2.4]))[0]
    for role, animal in (("male", 0), ("female", 5)):
        (row,) = np.flatnonzero((tracks.track_id == int(couple[f"{role}_track_id"])) & (tracks.frame == 60))
        assert tracks.position_m[row] == pytest.approx(true_m[animal], abs=0.01)
    assert tracks.frame[tracks.track_id == int(couple["male_track_id"])].max() >= int(couple["end_frame"]) - 2


@pytest.mark.parametrize(
    ("scene", "settings"),
    [
        ({}, {}),
        ({"cameras": 3}, {}),
        ({"lit": True, "wing_flicker": 0.3, "hedge": 0.0}, {"detection": {"polarity": "bright"}}),
        ({}, {"method": "paper"}),
    ],
    ids=["dark", "three cameras", "lit", "paper"],
)
def test_a_mating_is_told_from_a_grapple_and_the_result_says_so(tmp_path, scene, settings):
    simulated(tmp_path, seed=3, animals=6, frames=150, couplings_s=(4.2,), grapples_s=(1.5,), **scene)
    result, _ = tracked(Simulation(small_scene()), tmp_path, **settings)
    (couple,) = result.couples
    assert (couple.start_frame, couple.basis) == (pytest.approx(105, abs=12), "size and motion")
    assert any(abs(contact.start_frame - 37) < 8 for contact in result.contacts)
    stored = open_automatic(tmp_path / "out")
    assert (stored.couples, stored.contacts) == (result.couples, result.contacts)
    assert read_joins(tmp_path / "out/joins.csv") == result.joins
    assert stored.facts.verdict == result.verdict


@pytest.mark.parametrize(
    "make",
    [
        lambda: Settings(seed=-1),
        lambda: Settings(tracker={"gait": 3}),
        lambda: Settings(detection={"min_area_px": 5000}),
        lambda: Settings(method="magic"),
    ],
)
def test_bad_settings_are_an_input_error_that_names_the_entry(make):
    with pytest.raises(InputError, match=r"^Settings: (seed|tracker.gait|detection|method): "):
        make()


@pytest.mark.parametrize(("radius_m", "range_share"), [(0.0029, 1.0), (0.002, 0.7), (0.0045, 1.0)])
def test_a_large_or_near_passing_insect_is_no_couple(tmp_path, radius_m, range_share):
    simulation = simulated(tmp_path, frames=50)
    centre_m, eye_m = (
        simulation.positions_m(np.zeros(1))[0].mean(axis=0),
        simulation.cameras[0].centre_m + np.array([0.125, 0, 0]),
    )
    middle_m = eye_m + range_share * (centre_m - eye_m) + [0, 0, 0.12]
    for camera, frame in product(simulation.cameras, range(50)):
        path, times_s = (
            tmp_path / f"in/{camera.name}/{frame:06d}.tif",
            frame / 25 - 1 + np.linspace(-0.0125, 0.0125, 30),
        )
        image = tifffile.imread(path).astype(np.float32)
        radius_px = radius_m * camera.focal_px / np.linalg.norm(middle_m - eye_m)
        draw_silhouette(image, camera.project(middle_m + times_s[:, None] * [0.7, 0, 0]), radius_px, 0.8)
        tifffile.imwrite(path, image.astype(np.uint16))
    (tmp_path / "in/marks.csv").write_text("frame\n200\n")
    result, _ = tracked(simulation, tmp_path)
    assert rows(tmp_path / "out/couples.csv") == []
    assert len(set(result.tracks.track_id)) == (5 if radius_m > 0.004 else 6)
    assert "No couple was found where one was marked, at frame 200" in result.warnings[-1]


def corrections(folder):
    return json.loads((folder / "out/result.json").read_text())["rig_corrections"]["right"]


@pytest.mark.parametrize("off_px", [0.8, 15])
def test_a_calibration_that_is_off_is_corrected(tmp_path, off_px):
    simulation = simulated(tmp_path, animals=8)
    left, right = simulation.cameras
    write_calibration(
        tmp_path / "in/calibration.toml",
        [left, Correction(turn_rad=(off_px / right.focal_px, 0, 0.002)).apply(right)],
    )
    result, figures = tracked(simulation, tmp_path)
    assert corrections(tmp_path)[0]["turn_rad"][0] * right.focal_px == pytest.approx(-off_px, abs=0.15)
    assert figures["recall"] > 0.97
    assert ("bumped" in " ".join(result.warnings)) == (off_px > 2)


def test_the_stated_uncertainty_holds_when_it_is_the_first_camera_that_points_wrong(tmp_path):
    simulation = simulated(tmp_path, animals=8, frames=60)
    left, right = simulation.cameras
    wrong = Correction(turn_rad=(1.1 / left.focal_px, 0, 0)).apply(left)
    write_calibration(tmp_path / "in/calibration.toml", [wrong, right])
    assert tracked(simulation, tmp_path)[1]["inside_95_region"] > 0.8


def test_a_bump_in_mid_take_is_found_and_corrected(tmp_path):
    simulation = simulated(tmp_path, animals=8, frames=100)
    left, right = simulation.cameras
    simulation.cameras = [left, Correction(turn_rad=(0.008, 0, 0)).apply(right)]
    for frame in range(58, 100):
        tifffile.imwrite(tmp_path / f"in/right/{frame:06d}.tif", simulation.image(1, frame))
    result, figures = tracked(simulation, tmp_path)
    assert [correction["first_frame"] for correction in corrections(tmp_path)] == [0, 58]
    assert "From frame 58, camera right is 9.0 px off" in result.warnings[0]
    assert figures["idf1"] > 0.97


@pytest.mark.parametrize(("slip_at", "offset"), [(0, 2), (0, -1), (40, -1)])
def test_a_whole_frame_offset_is_found_and_corrected(tmp_path, slip_at, offset):
    simulation = Simulation(replace(small_scene(), animals=8, frames=80))
    simulation.write(tmp_path / "in")
    for frame in range(slip_at, 80):
        tifffile.imwrite(tmp_path / f"in/right/{frame:06d}.tif", simulation.image(1, max(frame - offset, 0)))
    result, figures = tracked(simulation, tmp_path)
    assert corrections(tmp_path)[-1]["frame_offset"] == offset
    assert corrections(tmp_path)[-1]["first_frame"] == pytest.approx(slip_at, abs=2)
    assert f"frame offset of {offset:+d}" in result.warnings[0]
    assert figures["idf1"] > 0.95


@pytest.mark.parametrize("exposure_s", [None, 0.012])
def test_an_unknown_or_wrong_exposure_is_measured(simulation, pristine, tmp_path, exposure_s):
    result = track(pristine, tmp_path, fps=25, exposure_s=exposure_s)
    assert float(re.search(r"exposure of ([\d.]+) ms", result.warnings[0])[1]) == pytest.approx(25, abs=1)
    assert evaluate(simulation.truth(), result.tracks, 25)["idf1"] > 0.95
