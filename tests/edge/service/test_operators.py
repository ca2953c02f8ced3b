"""Two people and a script at one rig, through the real service."""

import time

import pytest

from swarmscope.core.errors import InputError
from swarmscope.core.take.evening import Evening, with_evening
from swarmscope.core.take.manifest import read_manifest
from swarmscope.core.take.marks import read_marks
from swarmscope.core.take.verify import verify
from swarmscope.edge.recording.storage import kept_apart
from swarmscope.edge.service.client import Client

from helpers import HOSTILE
from rigs import finished, make_rig, numbered_devices, run_for, serving


def test_each_changes_only_their_own_last_mark(tmp_path):
    with serving(make_rig(tmp_path), numbered_devices()) as capture:
        one, other = Client(capture.rig.service), Client(capture.rig.service)
        run_for(capture, 5)
        first = one.mark(time.monotonic())
        run_for(capture, 5)
        for client, note in ((other, "theirs"), (one, "slip"), (other, "their slip")):
            client.mark(time.monotonic(), note)
        capture.mark(source="auto", by="live analysis")
        one.act("PATCH", f"/my-mark?take={first.take}&frame={first.frame}", {"note": "mine"})
        assert [client.act("DELETE", "/my-mark").note for client in (one, other)] == ["slip", "their slip"]
        assert [mark.note for mark in read_marks(capture.recorder.folder)] == ["mine", "theirs", ""]
        other.change(other.status().last_flag(), verdict="confirmed")
        assert other.act("DELETE", "/my-mark").note == "flagged live"
        one.request("POST", "/stop")
        one.request("POST", "/start")
        with pytest.raises(InputError, match="You have no mark in the latest take"):
            other.act("DELETE", "/my-mark")
        with pytest.raises(InputError, match="Another take has begun"):
            one.request("POST", "/stop", params={"take": first.take})
        assert capture.recording


def test_a_live_flag_is_found_behind_many_later_marks_but_not_in_an_earlier_take(tmp_path):
    with serving(make_rig(tmp_path), numbered_devices()) as capture:
        client = Client(capture.rig.service)
        run_for(capture, 5)
        flags = [capture.mark(source="auto", by="live analysis") for _ in range(2)]
        for _ in range(15):
            capture.mark()
        assert client.change(client.status().last_flag(), verdict="rejected").id == flags[1].id
        assert client.status().last_flag().id == flags[0].id
        client.request("POST", "/stop")
        client.request("POST", "/start")
        with pytest.raises(InputError, match="no flagged couple"):
            client.status().last_flag()


def test_a_forgotten_take_closes_after_a_warning_and_can_be_kept_going(tmp_path):
    def codes():
        return {alert.code for alert in client.status().alerts}

    def leave_only(frames):
        """As if the rest of its ten minutes had passed."""
        capture.recorder.longest_frames = capture.recorder.current_frame + frames
        return capture.recorder.longest_frames

    with serving(make_rig(tmp_path, longest_take_s=600), numbered_devices()) as capture:
        client = Client(capture.rig.service)
        assert 540 < client.request("POST", "/start").json()["ends_in_s"] <= 600
        assert "ending" not in codes()
        leave_only(59 * 50)
        assert "ending" in codes()
        kept = client.request("POST", "/extend").json()
        assert 540 < kept["ends_in_s"] <= 600 and "ending" not in {alert["code"] for alert in kept["alerts"]}
        last = leave_only(10)
        manifest = read_manifest(take := finished(capture))
        assert "ended" in codes()
        client.request("POST", "/start", json={"seconds": 3600})
        assert client.status().ends_in_s > 600
    assert (manifest.stop_reason, verify(take)) == ("longest take", [])
    assert manifest.frame_count >= last


def test_the_evenings_answers_reach_every_take_and_outlast_a_restart(tmp_path):
    answers = Evening(species="An. coluzzii", marker=HOSTILE, observers=["C"])
    with serving(make_rig(tmp_path), numbered_devices()) as capture:
        client = Client(capture.rig.service)
        assert (client.status().evening_is_answered, client.status().evening.observers) == (False, ["A", "B"])
        before = capture.start_take(seconds=0.1).folder
        finished(capture)
        during = capture.start_take().folder
        client.request("POST", "/evening", json=answers.model_dump())
        assert read_manifest(during).species == answers.species  # should the power fail now
    with serving(make_rig(tmp_path), numbered_devices()) as capture:
        assert Client(capture.rig.service).status().evening_is_answered
        after = capture.start_take(seconds=0.1).folder
    for manifest in (
        with_evening(before, read_manifest(before)),
        read_manifest(during),
        read_manifest(after),
    ):
        assert Evening(species=manifest.species, marker=manifest.marker, observers=manifest.team) == answers
    assert verify(before) == verify(during) == []
    after.parent.rename(tmp_path / "2020-01-01")
    with serving(make_rig(tmp_path), numbered_devices()) as capture:
        status = Client(capture.rig.service).status()
        assert (status.evening_is_answered, status.evening) == (False, answers)
        assert capture.start_take(seconds=0.1).manifest.species == ""


def test_a_simulation_keeps_off_the_data_folder_and_the_drives(tmp_path):
    rig = kept_apart(make_rig(tmp_path / "data", [{"name": "left", "drive": tmp_path / "ssd"}]))
    assert (rig.capture.data, rig.cameras[0].drive) == (tmp_path / "data-simulated", None)
    assert kept_apart(make_rig("/media/absent/data")).capture.data.name == "swarmscope-simulated"
