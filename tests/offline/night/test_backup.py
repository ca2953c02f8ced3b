import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import tifffile

from swarmscope.core.errors import InputError
from swarmscope.core.take.verify import verify
from swarmscope.offline.night.backup import back_up, disk_of

from helpers import files_in, run
from rigs import finished, make_rig, numbered_devices, running


@pytest.fixture
def take(tmp_path):
    """Its right camera is on a drive of its own."""
    for name in ("data", "ssd", "a", "b"):
        (tmp_path / name).mkdir()
    (tmp_path / "ssd/swarmscope-drive").touch()
    rig = make_rig(tmp_path / "data", [{"name": "left"}, {"name": "right", "drive": tmp_path / "ssd"}])
    with running(rig, numbered_devices(), 0.2) as capture:
        return finished(capture)


@pytest.fixture
def drives(tmp_path):
    if not Path("/dev/shm").is_dir() or Path("/dev/shm").stat().st_dev == tmp_path.stat().st_dev:
        pytest.skip("no second file system stands in for a drive")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as other:
        yield [tmp_path / "a", Path(other)]


@pytest.mark.parametrize("compress", [False, True])
def test_copies_are_whole_takes_with_the_same_pixels(take, drives, tmp_path, compress):
    before = files_in(tmp_path / "data")
    (verdict,) = back_up(tmp_path / "data", drives, compress)
    assert verdict.safe_to_delete
    assert files_in(tmp_path / "data") == before
    (original,) = tmp_path.glob("ssd/*/*/right/000003.tif")
    image, size = tifffile.imread(original), original.stat().st_size
    shutil.rmtree(tmp_path / "ssd")
    for copy in verdict.copies:
        frame = copy / "right/000003.tif"
        assert verify(copy) == []
        assert np.array_equal(tifffile.imread(frame), image)
        assert (frame.stat().st_size < size / 2) == compress
        frame.write_bytes(frame.read_bytes()[:-9] + b"corrupted")
        assert len(verify(copy)) == 1


def test_an_evening_that_gains_a_take_during_its_backup_is_not_safe_to_delete(take, drives):
    verdicts = back_up(take.parent, drives)
    assert next(verdicts).safe_to_delete
    shutil.copytree(take, take.with_name("take-002"))  # whose right camera is on another drive
    (evening,) = verdicts
    assert not evening.safe_to_delete and "take-002" in evening.problems[0]
    assert [verdict.safe_to_delete for verdict in back_up(take.parent, drives)] == [True, True]


def test_it_resumes_without_rewriting(take, drives):
    def interrupt(stage, done, total):
        if done == 12:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(back_up(take, drives, progress=interrupt))
    copy = drives[0] / take.parent.name / take.name
    assert verify(copy)
    inodes = {path: path.stat().st_ino for path in copy.rglob("*.tif")}
    assert next(back_up(take, drives, compress=True)).safe_to_delete
    assert inodes and inodes == {path: path.stat().st_ino for path in inodes}


def test_differing_data_is_left_alone_and_a_changed_result_goes_beside_the_old(take, drives):
    (take / "result").mkdir()
    for edition in ("first", "second"):
        (take / "result/tracks.csv").write_text(edition)
        (verdict,) = back_up(take, drives)
        assert verdict.safe_to_delete
    copy = verdict.copies[0]
    assert [(copy / name / "tracks.csv").read_text() for name in ("result", "result-2")] == [
        "first",
        "second",
    ]
    (copy / "left/000001.tif").write_bytes(b"rot")
    outcome = run("backup", take, *drives)
    assert (outcome.returncode, "KEEP" in outcome.stdout, "000001.tif: differs" in outcome.stdout) == (
        1,
        True,
        True,
    )
    assert (copy / "left/000001.tif").read_bytes() == b"rot"


def test_a_damaged_take_is_copied_but_never_called_safe(take, drives):
    (take / "left/000002.tif").unlink()
    (verdict,) = back_up(take, drives)
    assert (len(verdict.copies), verdict.safe_to_delete) == (2, False)


def test_one_drive_is_not_two_and_a_take_is_no_copy_of_itself(take, tmp_path):
    (verdict,) = back_up(take, [tmp_path / "a", tmp_path / "b"])
    assert (verdict.problems, verdict.safe_to_delete) == ([], False)
    for own in ("data", "ssd"):
        assert "itself is kept" in next(back_up(take, [tmp_path / "a", tmp_path / own])).problems[0]
    with pytest.raises(InputError, match="Mount the drive"):
        next(back_up(take, [tmp_path / "absent"]))


def test_all_that_an_evening_holds_is_copied_and_judged(take, drives, tmp_path):
    evening, set_up_only = take.parent, tmp_path / "data/rained off"
    loose = ["calibration-1/left/000001.png", "index.html", "notes/.field book.txt"]
    for path in (*(evening / name for name in loose), set_up_only / loose[0]):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("first")
    verdicts = {verdict.recording: verdict.safe_to_delete for verdict in back_up(tmp_path / "data", drives)}
    assert verdicts == {take: True, evening: True, set_up_only: True}
    assert files_in(drives[1] / evening.name).items() >= files_in(evening).items()
    assert files_in(drives[1] / "rained off") == files_in(set_up_only)

    (evening / "index.html").write_text("second")
    assert f"SAFE to delete: {evening}, with all that it holds" in run("backup", evening, *drives).stdout
    copies = sorted((drives[0] / evening.name).glob("index*"))
    assert [(copy.name, copy.read_text()) for copy in copies] == [
        ("index.earlier-1.html", "first"),
        ("index.html", "second"),
    ]
    assert "that take alone" in run("backup", take, *drives).stdout

    (take / "left/000003.tif").unlink()
    assert [verdict.safe_to_delete for verdict in back_up(evening, drives)] == [False, False]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux describes its disks")
def test_partitions_and_encrypted_volumes_of_one_disk_are_one_drive(tmp_path):
    for partition in ("sda/sda1", "sda/sda2", "sdb/sdb1"):
        (tmp_path / partition).mkdir(parents=True)
        (tmp_path / partition / "partition").touch()
    (tmp_path / "dm-0/slaves").mkdir(parents=True)
    (tmp_path / "dm-0/slaves/sda2").symlink_to(tmp_path / "sda/sda2")
    device, disks = tmp_path.stat().st_dev, []
    link = tmp_path / f"{os.major(device)}:{os.minor(device)}"
    for node in ("sda/sda1", "dm-0", "sdb/sdb1"):
        link.symlink_to(tmp_path / node)
        disks.append(disk_of(tmp_path, tmp_path).name)
        link.unlink()
    assert disks == ["sda", "sda", "sdb"]
