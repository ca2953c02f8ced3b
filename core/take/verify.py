"""Checking every byte of a take against what was recorded."""

from pathlib import Path

import xxhash

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import file_checksum
from swarmscope.core.progress import Progress, no_progress
from swarmscope.core.take.attached import attached_faults
from swarmscope.core.take.event_files import segment_files
from swarmscope.core.take.frame_file import frame_files, frame_name
from swarmscope.core.take.frame_log import FRAME_LOG_NAME, SAVED, FrameRow, read_frame_log
from swarmscope.core.take.locate import camera_folder, claim_fault
from swarmscope.core.take.manifest import MANIFEST_NAME, Manifest, TakeEventCamera, read_manifest
from swarmscope.core.take.marks import MARKS_NAME
from swarmscope.core.take.packing import unpacked
from swarmscope.core.take.seal import CHECKSUMS_NAME, EVENTS_NAME, WEATHER_NAME, read_checksums


def verify(take: Path, progress: Progress = no_progress) -> list[str]:
    """What is wrong, a line each. Frames logged as lost during the recording are not damage."""
    manifest, log = read_manifest(take), read_frame_log(take)
    if manifest.state == "recording":
        return [f"{take}: was never closed. Unless it is being recorded now, run: swarmscope recover"]
    checksums = read_checksums(take)
    problems = [
        f"{take / CHECKSUMS_NAME}: has no entry for {name}"
        for name in (MANIFEST_NAME, FRAME_LOG_NAME, MARKS_NAME, WEATHER_NAME, EVENTS_NAME)
        if name not in checksums
    ]
    problems += [fault for name, checksum in checksums.items() if (fault := _fault(take / name, checksum))]
    problems += attached_faults(take)
    done, total = 0, sum(row.status == SAVED for row in log.values())
    for camera in manifest.cameras:
        saved: dict[int, FrameRow] = {
            frame: row for (name, frame), row in log.items() if name == camera.name and row.status == SAVED
        }
        if len(saved) < camera.saved:
            problems.append(
                f"{take}: {camera.name} saved {camera.saved} frames, but the log has {len(saved)}"
            )
        try:
            folder = camera_folder(take, manifest, camera)
        except InputError as error:
            problems.append(str(error))
            continue
        if fault := claim_fault(folder, manifest, camera):
            problems.append(fault)
        for frame, row in saved.items():
            if fault := _fault(folder / frame_name(frame), row.checksum, row.size_bytes):
                problems.append(fault)
            done += 1
            progress("Verifying", done, total)
        for frame, path in frame_files(folder).items():
            if frame not in saved:
                problems.append(f"{path}: is not in the frame log. If it belongs, run: swarmscope recover")
    return problems + [
        fault for camera in manifest.event_cameras for fault in _event_faults(take, manifest, camera)
    ]


def _event_faults(take: Path, manifest: Manifest, camera: TakeEventCamera) -> list[str]:
    try:
        folder = camera_folder(take, manifest, camera)
    except InputError as error:
        return [str(error)]
    faults = [_fault(folder / name, checksum) for name, checksum in camera.checksums.items()]
    faults.append(claim_fault(folder, manifest, camera))
    unlisted = [path for path in segment_files(folder) if path.name not in camera.checksums]
    return [
        *filter(None, faults),
        *(f"{path}: is not in the manifest. If it belongs, run: swarmscope recover" for path in unlisted),
    ]


def _fault(path: Path, checksum: str | None, size_bytes: int | None = None) -> str | None:
    try:
        if size_bytes is None or path.stat().st_size >= size_bytes:
            return None if file_checksum(path) == checksum else f"{path}: changed"
        original = unpacked(path.read_bytes(), size_bytes)
        if len(original) < size_bytes:
            return (
                f"{path}: short, with {len(original)} of {size_bytes} bytes, and not a whole compressed frame"
            )
        return None if xxhash.xxh3_64_hexdigest(original) == checksum else f"{path}: changed"
    except FileNotFoundError:
        return f"{path}: missing"
    except OSError as error:
        return f"{path}: unreadable ({error.strerror})"
