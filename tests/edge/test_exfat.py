"""On a real exFAT file system: no links, no permissions, coarse times, and fewer names."""

import shutil
import subprocess
from contextlib import ExitStack

import pytest

from swarmscope.core.footage.recording import open_recording
from swarmscope.core.take.verify import verify
from swarmscope.offline.night.backup import back_up
from swarmscope.offline.report.reviewing import reviewing
from swarmscope.offline.results.reading import open_automatic
from swarmscope.offline.review.smoothing import open_reviewed

from helpers import run
from rigs import finished, make_rig, numbered_devices, running


def system(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


@pytest.fixture
def stick(tmp_path):
    image, folder = tmp_path / "stick.img", tmp_path / "clé USB"
    folder.mkdir()
    with ExitStack() as undo:
        try:
            system("truncate", "--size", "4G", image)
            undo.callback(image.unlink)
            system("mkfs.exfat", image)
            device = system("losetup", "--find", "--show", image)
            undo.callback(system, "losetup", "--detach", device)
            system("mount.exfat-fuse", device, folder)
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"mounting exFAT needs root, exfatprogs and exfat-fuse: {error}")
        undo.callback(system, "umount", "--lazy", folder)
        yield folder


def test_a_take_is_recorded_onto_it(stick):
    with running(make_rig(stick), numbered_devices(), 0.4) as capture:
        take = finished(capture)
    assert take.is_relative_to(stick) and not verify(take)


def test_a_backup_on_it_is_the_same_footage_and_can_be_reviewed_there(tracked_take, stick):
    (verdict,) = back_up(tracked_take, [stick])
    (copy,) = verdict.copies
    original, copied = (open_recording(path, ["left", "right"]) for path in (tracked_take, copy))
    assert copied.fingerprint() == original.fingerprint()
    assert open_automatic(copy).recording == copy
    with reviewing(copy) as desk:
        desk.delete()
    assert open_reviewed(copy).edit_count == 1


def test_a_name_that_it_refuses_is_explained_and_stops_no_other_file(tracked_take, stick, tmp_path):
    take = shutil.copytree(tracked_take, tmp_path / "evening/take-001")
    (take / "a note at 18:40.txt").write_text("wind")
    (verdict,) = back_up(take, [stick])
    (problem,) = verdict.problems
    assert "18:40.txt" in problem and "allows no ':'" in problem and not verdict.copies
    assert not verify(stick / "evening/take-001")
    assert "no name can hold '?'" in run("init", "--rig", stick / "what?.toml").stderr
