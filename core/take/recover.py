"""Closing a take that was cut off. No frame's bytes are changed, and none is deleted."""

from dataclasses import dataclass
from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import sync_folder
from swarmscope.core.take.event_files import described
from swarmscope.core.take.frame_file import frame_files, frame_name, inspect_frame
from swarmscope.core.take.frame_log import CUT_OFF, SAVED, FrameLog, read_frame_log
from swarmscope.core.take.locate import camera_folder
from swarmscope.core.take.manifest import Manifest, locked, read_manifest
from swarmscope.core.take.marks import read_marks
from swarmscope.core.take.seal import seal

_SUSPECT_S = 3.0  # some drives acknowledge writes that a power cut then undoes


@dataclass(frozen=True)
class Recovery:
    manifest: Manifest
    changed: bool
    warnings: list[str]


def recover(take: Path, needs_every_drive: bool = False) -> Recovery:
    """Safe to repeat. On a closed take it only adds whole frames that the log lacks.

    Unattended callers set `needs_every_drive`, so that a take is not closed while a drive is missing.
    """
    manifest = read_manifest(take)
    for entry in manifest.all_cameras if needs_every_drive else ():
        camera_folder(take, manifest, entry)
    with locked(take):
        manifest, log, warnings = read_manifest(take), read_frame_log(take), []
        was_open, before = manifest.state == "recording", dict(log)
        for camera in manifest.cameras:
            try:
                folder = camera_folder(take, manifest, camera)
            except InputError as error:
                warnings.append(f"{error} Then recover the take again.")
                continue
            if was_open:
                _doubt_logged(folder, manifest, camera.name, log)
            _adopt_unlogged(folder, manifest, camera.name, log, set_aside=was_open)
        event_cameras, event_ends = list(manifest.event_cameras), []
        for index, entry in enumerate(event_cameras):
            try:
                if not entry.checksums:
                    folder, length = (
                        camera_folder(take, manifest, entry),
                        None if was_open else manifest.frame_count,
                    )
                    event_cameras[index], end = described(folder, entry, length)
                    event_ends.append(end)
            except InputError as error:
                warnings.append(f"{error} Then recover the take again.")
        if not was_open and log == before and event_cameras == manifest.event_cameras:
            return Recovery(manifest, False, warnings)
        ends = [
            manifest.frame_count,
            *event_ends,
            *(frame + 1 for _, frame in log),
            *(m.frame + 1 for m in read_marks(take)),
        ]
        update = {
            "state": "recovered",
            "event_cameras": event_cameras,
            "frame_count": max(ends),
            "stop_reason": manifest.stop_reason or "cut off",
        }
        return Recovery(
            seal(take, manifest.model_copy(update=update), log, CUT_OFF, not was_open), True, warnings
        )


def _doubt_logged(folder: Path, manifest: Manifest, camera: str, log: FrameLog) -> None:
    """Forget the last frames written and any of the wrong size, so that their files are examined."""
    saved = [row for row in log.values() if row.camera == camera and row.status == SAVED]
    sizes = {frame: path.stat().st_size for frame, path in frame_files(folder).items()}
    for age, row in enumerate(reversed(saved)):
        if age < _SUSPECT_S * manifest.fps or sizes.get(row.frame) != row.size_bytes:
            del log[camera, row.frame]


def _adopt_unlogged(folder: Path, manifest: Manifest, camera: str, log: FrameLog, set_aside: bool) -> None:
    unnamed = {p.name[1:].split(".")[0]: p for p in folder.glob(".*.tif.partial")}
    files = {int(name): path for name, path in unnamed.items() if name.isdecimal()} | frame_files(folder)
    for frame, path in files.items():
        if (camera, frame) in log and log[camera, frame].status == SAVED:
            continue
        if row := inspect_frame(path, manifest.id, camera, frame):
            log[camera, frame] = row
            if path.name != frame_name(frame):
                path.rename(folder / frame_name(frame))
        elif set_aside:
            path.rename(folder / f"{frame_name(frame)}.damaged")
    sync_folder(folder)
