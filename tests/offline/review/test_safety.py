"""Nothing that a reviewer does, or that happens to the footage, spoils a result."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from swarmscope.core.errors import InputError
from swarmscope.offline import swarm
from swarmscope.offline.report.writing import report_on
from swarmscope.offline.results.meetings import worth_a_look
from swarmscope.offline.results.reading import open_automatic
from swarmscope.offline.review.desk import Desk
from swarmscope.offline.review.doubts import Doubt
from swarmscope.offline.review.log import EditLog

from helpers import TIMING, edit_facts, edit_json, mark_far_from_the_couple, reconstruction, run


@pytest.fixture
def crossing(tmp_path):
    """Two that pass each other at frame 50, and one that leaves at frame 10."""
    along_m = np.linspace(-1, 1, 101)[:, None] * [1, 0, 0]
    result = reconstruction(np.array([along_m, [0, 0.004, 0] - along_m, along_m + 1]))
    tracks = result.tracks.select((result.tracks.track_id < 3) | (result.tracks.frame <= 10))
    return Desk(replace(result, path=tmp_path, tracks=tracks))


def test_a_swap_is_made_where_it_was_asked_and_never_across_a_jump(crossing):
    crossing.go_to(1, 48)
    crossing.offer(2)
    with pytest.raises(InputError, match="Too fast"):
        crossing.swap()
    crossing.show(Doubt("swap", "swap 1 47", 1, 50), 39)
    crossing.offer(2)
    crossing.swap()
    assert [edit.frame for edit in crossing.log.edits] == [50]


def test_a_partner_must_be_there_and_is_in_one_couple_at_a_time(crossing):
    crossing.go_to(3, 60)
    with pytest.raises(InputError, match="ends at frame 10"):
        crossing.name("female")
    for track, role in (1, "female"), (2, "male"):
        crossing.go_to(track, 50)
        crossing.name(role)
    crossing.accept()
    crossing.go_to(2, 55)
    with pytest.raises(InputError, match="in the couple at frame 50"):
        crossing.name("male")
    assert [(c.female_track_id, c.male_track_id) for c in crossing.finished().couples] == [(1, 2)]


def test_a_couple_whose_partners_are_deleted_is_neither_confirmed_nor_counted(result):
    desk = Desk(open_automatic(result))
    desk.delete()
    desk.delete()
    with pytest.raises(InputError, match="no partners"):
        desk.accept()
    assert desk.finished().couples == []


def test_tracks_are_drawn_where_a_shaking_camera_saw_them(result):
    steady = open_automatic(result)
    camera, point_m = steady.cameras[1], steady.tracks.position_m[:1]
    before_px = steady.viewpoint(camera, 7)[0].project(point_m)
    shakes_px = np.load(path) if (path := result / "shake.npy").is_file() else np.zeros((10, 2, 2))
    shakes_px[7, 1] += 3, -2
    np.save(path, shakes_px)
    assert open_automatic(result).viewpoint(camera, 7)[0].project(point_m) - before_px == pytest.approx(
        np.array([[3, -2]])
    )


def test_a_damaged_log_says_what_can_be_kept(crossing):
    for frame in 20, 10, 5:
        crossing.go_to(1, frame)
        crossing.split()
    lines = crossing.log.path.read_text().splitlines(keepends=True)
    crossing.log.path.write_text("".join([*lines[:2], '{"number": 2, "action": "cut"}\n', lines[3]]))
    with pytest.raises(InputError, match=r"after line 2.*keep the edits before"):
        EditLog(crossing.result.path)


def test_a_settled_warning_leaves_the_report(result):
    mark_far_from_the_couple(result)
    couples = open_automatic(result).couples
    edit_facts(result, marked_frames=[5], warnings=worth_a_look(couples, [], [5], 25))
    desk = Desk(open_automatic(result))
    assert any("No couple was found" in warning for warning in desk.finished().facts.warnings)
    desk.reject()
    assert not any("No couple was found" in warning for warning in desk.finished().facts.warnings)


def test_clips_and_weather_outlast_the_footage_and_a_result_can_be_pointed_to_it(tracked_take, tmp_path):
    take = shutil.copytree(tracked_take, tmp_path / "drive/take-001")
    (take / "weather.csv").write_text("time,wind_m_s,time_s\n2026-08-01T18:00:00,0.4,0\n")
    result = shutil.move(take / "result", tmp_path / "result")
    edit_facts(result, recording=str(take))
    list(report_on(result))
    figures = result / "analysis/figures"
    before = [(figures / name).read_bytes() for name in ("mating-1.mp4", "weather.svg")]
    moved = shutil.move(take, tmp_path / "elsewhere")
    desk = Desk(open_automatic(result))
    for step in desk.reject, desk.undo:
        step()
        list(report_on(result))
    assert [(figures / name).read_bytes() for name in ("mating-1.mp4", "weather.svg")] == before
    assert "<video" in (result / "report.html").read_text()
    assert "is not the footage" in run("report", result, "--footage", tmp_path / "drive").stderr
    assert run("report", result, "--footage", moved).returncode == 0
    assert open_automatic(result).recording == moved


def test_renamed_takes_keep_their_own_footage(tracked_take, tmp_path):
    own, other = (shutil.copytree(tracked_take, tmp_path / name) for name in ("take-001", "take-002"))
    edit_json(other / "take.json", id="another")
    edit_facts(own / "result", recording=str(other))  # as it was called when it was tracked
    apart = shutil.copytree(own / "result", tmp_path / "results/a")
    assert open_automatic(own).recording == open_automatic(apart).recording == own


def test_plain_footage_is_told_from_another_that_took_its_name(recording, tmp_path):
    swarm.track(recording, tmp_path / "out/result", **TIMING)
    assert open_automatic(tmp_path / "out/result").recording == recording
    first, second, *_ = sorted(recording.glob("left/*"))
    shutil.copyfile(second, first)
    assert open_automatic(tmp_path / "out/result").recording is None
