"""Closing a take: every frame accounted for, and every file beside the frames checksummed."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import xxhash

from swarmscope.core.cameras.calibration_file import CALIBRATION_NAME
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import file_checksum, write_text
from swarmscope.core.take.event_files import described
from swarmscope.core.take.frame_log import FRAME_LOG_NAME, SAVED, FrameLog, FrameRow, write_frame_log
from swarmscope.core.take.locate import camera_folder
from swarmscope.core.take.manifest import MANIFEST_NAME, Manifest, TakeEventCamera, locked
from swarmscope.core.take.marks import MARKS_NAME, Mark, write_marks

CHECKSUMS_NAME = "checksums.txt"
WEATHER_NAME = "weather.csv"
EVENTS_NAME = "log.csv"
LIVE_NAME = "live.csv"
RESERVE_NAME = ".reserve"  # a file that reserves space for closing the take on a full drive
SIDE_FILES = (FRAME_LOG_NAME, MARKS_NAME, WEATHER_NAME, EVENTS_NAME, LIVE_NAME, CALIBRATION_NAME)


def seal(
    take: Path, manifest: Manifest, log: FrameLog, unlogged_as: str, was_closed: bool = False
) -> Manifest:
    """The manifest is written last: a take cut off before that is still open, and can be recovered."""
    mismatched = _mismatched(take) if was_closed else {}
    (take / RESERVE_NAME).unlink(missing_ok=True)
    rows = [
        log.get((camera.name, frame)) or FrameRow(camera.name, frame, unlogged_as)
        for frame in range(manifest.frame_count)
        for camera in manifest.cameras
    ]
    write_frame_log(take, rows)
    cameras = []
    for camera in manifest.cameras:
        counts = Counter(row.status for row in rows if row.camera == camera.name)
        # Frames that were once saved and are now gone are damage, which `verify` finds by this count.
        saved = max(counts.pop(SAVED, 0), camera.saved * was_closed)
        cameras.append(camera.model_copy(update={"saved": saved, "lost": dict(counts)}))
    event_cameras = [_closed(take, manifest, camera, unlogged_as) for camera in manifest.event_cameras]
    manifest = manifest.model_copy(update={"cameras": cameras, "event_cameras": event_cameras})
    checksums = {name: file_checksum(take / name) for name in SIDE_FILES if (take / name).is_file()}
    checksums[MANIFEST_NAME] = xxhash.xxh3_64_hexdigest(manifest.text().encode())
    write_checksums(take, checksums | mismatched)
    write_text(take / MANIFEST_NAME, manifest.text())
    return manifest


def _mismatched(take: Path) -> dict[str, str]:
    """The stored checksums that no longer match. They are kept, so that `verify` still finds the change."""
    listed, names = read_checksums(take), {*SIDE_FILES, MANIFEST_NAME} - {FRAME_LOG_NAME}
    found = {name: file_checksum(take / name) for name in names if (take / name).is_file()}
    return {
        name: listed.get(name, "unknown") for name in sorted(names) if listed.get(name) != found.get(name)
    }


def _closed(take: Path, manifest: Manifest, camera: TakeEventCamera, lost_as: str) -> TakeEventCamera:
    """The event camera's final entry. Checksums that it already has are kept."""
    if not camera.checksums:
        with suppress(InputError, OSError):  # its drive is missing; `recover` fills this in later
            camera, _ = described(camera_folder(take, manifest, camera), camera, manifest.frame_count)
    lost = manifest.frame_count - camera.saved
    return camera.model_copy(update={"lost": {next(iter(camera.lost), lost_as): lost} if lost else {}})


def rewrite_marks(take: Path, marks: Iterable[Mark]) -> None:
    """Change a closed take's marks so that it still verifies."""
    with locked(take):
        write_marks(take, marks)
        write_checksums(take, read_checksums(take) | {MARKS_NAME: file_checksum(take / MARKS_NAME)})


def write_checksums(take: Path, checksums: dict[str, str]) -> None:
    write_text(
        take / CHECKSUMS_NAME, "".join(f"{checksum}  {name}\n" for name, checksum in checksums.items())
    )


def read_checksums(take: Path) -> dict[str, str]:
    path = take / CHECKSUMS_NAME
    lines = (
        [line.split() for line in path.read_text("utf-8", "replace").splitlines()] if path.is_file() else []
    )
    return {line[1]: line[0] for line in lines if len(line) == 2 and line[1] in (*SIDE_FILES, MANIFEST_NAME)}
