"""What each format version stored opens whole, and what a newer one stores is refused."""

import re
import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from swarmscope.core.errors import InputError
from swarmscope.core.footage.recording import open_recording
from swarmscope.core.io.track_table import read_tracks
from swarmscope.core.take.evening import read_evening
from swarmscope.core.take.manifest import read_manifest
from swarmscope.core.take.marks import read_marks
from swarmscope.core.take.recover import recover
from swarmscope.core.take.verify import verify
from swarmscope.edge.rig import read_rig
from swarmscope.offline.arena.floor import read_floor
from swarmscope.offline.arena.plane import read_plane
from swarmscope.offline.events.snapshots import read_snapshots
from swarmscope.offline.motifs import pipeline
from swarmscope.offline.motifs.folder import MotifFolder
from swarmscope.offline.night.queue import Queue
from swarmscope.offline.results.footage import open_shots
from swarmscope.offline.results.reading import open_automatic
from swarmscope.offline.review.smoothing import open_reviewed
from swarmscope.offline.swarm import track
from swarmscope.offline.swarm.detection.store import Detections

SAMPLES = Path(__file__).parent / "stored"
TAKE = "data/evening/take-001"


@pytest.fixture(params=sorted(path.parent.name for path in SAMPLES.glob("*/data")))
def stored(request, tmp_path):
    return shutil.copytree(SAMPLES / request.param, tmp_path / "déplacé ici")


def test_a_take_and_its_compressed_copy(stored):
    takes = stored / TAKE, stored / "compressed/evening/take-001"
    for take in takes:
        assert verify(take) == []
        assert [(mark.frame, mark.note) for mark in read_marks(take)] == [(5, "=un couple, à gauche")]
    plain, packed = (
        [[image for _, image in v.images()] for v in open_recording(t, ["left", "right"]).views]
        for t in takes
    )
    assert np.shape(plain) == (2, 12, 72, 96) and np.array_equal(plain, packed)
    events = open_recording(takes[0], ["events"]).views[0].source
    assert [frame for frame, _ in events.exposures(0.025)][:12] == list(range(12))


def test_verify_covers_every_file_of_a_take(stored):
    shutil.rmtree(stored / TAKE / "result")
    for path in sorted(path for path in (stored / TAKE).rglob("*") if path.is_file()):
        whole = path.read_bytes()
        path.write_bytes(whole[: len(whole) // 2])
        with suppress(InputError):
            assert verify(stored / TAKE), path
        path.write_bytes(whole)
    assert verify(stored / TAKE) == []


@pytest.mark.parametrize("name", [TAKE, "compressed/evening/take-001"])
def test_a_takes_log_is_rebuilt_from_its_frames(stored, name):
    (stored / name / "frames.csv").unlink()
    assert recover(stored / name).changed and verify(stored / name) == []


def test_a_result_with_its_review_detections_and_queue(stored):
    result = stored / TAKE / "result"
    reviewed, written = open_reviewed(result), read_tracks(result / "review/tracks.csv")
    assert reviewed.edit_count == 1 and reviewed.tracks.track_id.tolist() == written.track_id.tolist()
    assert reviewed.tracks.position_m == pytest.approx(written.position_m, abs=1e-3)
    assert len(open_shots(reviewed)) == 2
    again = track(result / "detections", stored / "again").tracks
    distances_m = np.where(
        again.frame[:, None] == written.frame, cdist(again.position_m, written.position_m), 1
    )
    assert np.sum(distances_m.min(axis=1) < 0.015) >= 10
    assert [job.state for job in Queue(stored / "data").jobs().values()] == ["done"]


def test_a_rig_an_arena_and_snapshots(stored, monkeypatch):
    monkeypatch.setattr("swarmscope.offline.events.snapshots._LEAST_PICTURES", 1)
    assert [camera.name for camera in read_rig(stored / "rig.toml").cameras] == ["left", "right"]
    assert read_plane(stored / "floor.toml").to_metres(np.array([[150.0, 50]]))[0] == pytest.approx(
        [0.015, 0.005]
    )
    tracks = open_automatic(stored / "arena").tracks
    assert len(tracks) == 40 and tracks.extras["x_m"] == pytest.approx(
        tracks.position_m[:, 0] / 1e4, abs=1e-5
    )
    assert read_floor(stored / "arena").mask.shape == (120, 240)
    assert read_snapshots(stored / "snapshots")[1][0][0] == pytest.approx([20, 26, 40, 34], abs=0.01)


@pytest.mark.parametrize(
    "stored", sorted(path.parent.name for path in SAMPLES.glob("*/motifs")), indirect=True
)
def test_a_model_of_motifs_labels_as_it_did(stored):
    folder = MotifFolder(stored / "motifs")
    (before,), (now,) = (
        folder.ethograms(),
        pipeline.apply(folder, [folder.pose_file("poses")], stored / "new").ethograms(),
    )
    assert len(set(before.motifs)) > 1 and np.mean(before.motifs == now.motifs) > 0.98


READERS = {
    "rig.toml": read_rig,
    "floor.toml": read_plane,
    f"{TAKE}/take.json": lambda path: read_manifest(path.parent),
    f"{TAKE}/result/result.json": lambda path: open_automatic(path.parent),
    f"{TAKE}/result/review/edits.jsonl": lambda path: open_reviewed(path.parents[1]),
    f"{TAKE}/result/detections/detections.json": lambda path: Detections(path.parent).read_index(),
    "snapshots/snapshots.json": lambda path: read_snapshots(path.parent),
    "motifs/motifs.json": lambda path: MotifFolder(path.parent),
    "data/night.sqlite": lambda path: Queue(path.parent).jobs(),
}


@pytest.mark.parametrize("name", READERS)
def test_a_newer_version_is_refused(stored, name):
    if (path := stored / name).suffix == ".sqlite":
        with closing(sqlite3.connect(path)) as database:
            database.execute("PRAGMA user_version = 99")
    else:
        path.write_text(re.sub(r'(format_version"? ?[:=] )\d+', r"\g<1>99", path.read_text("utf-8")), "utf-8")
    with pytest.raises(InputError, match="newer swarmscope"):
        READERS[name](path)


def test_a_take_knows_its_evening_from_version_2_on():
    old, new = (read_manifest(SAMPLES / version / TAKE) for version in "12")
    assert (old.species, old.fps, old.fps_is_measured) == ("", 25, False)
    assert (new.species, new.marker, new.team, new.requested_fps) == ("An. gambiae", "puits", ["A", "B"], 25)
    assert read_evening((SAMPLES / "2" / TAKE).parent).observers == new.team
