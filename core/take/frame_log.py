"""frames.csv: what became of every frame of every camera."""

import csv
import os
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path

from swarmscope.core.io.tables import csv_bytes, write_table
from swarmscope.core.limits import MAX_FRAMES

FRAME_LOG_NAME = "frames.csv"

SAVED = "saved"
MISSED_TRIGGER = "missed_trigger"
DROPPED = "dropped"
DAMAGED = "damaged"
OFFLINE = "camera_offline"
QUEUE_FULL = "queue_full"
WRITE_FAILED = "write_failed"
CUT_OFF = "cut_off"
_LOSSES = {MISSED_TRIGGER, DROPPED, DAMAGED, OFFLINE, QUEUE_FULL, WRITE_FAILED, CUT_OFF}


@dataclass(frozen=True, slots=True)
class FrameRow:
    camera: str
    frame: int
    status: str
    exposure_s: float | None = None
    gain_db: float | None = None
    offset_s: float | None = None  # from the pulse to the start of the exposure
    size_bytes: int | None = None
    checksum: str | None = None  # XXH3-64 of the file


_COLUMNS = [field.name for field in fields(FrameRow)]
FrameLog = dict[tuple[str, int], FrameRow]


def _cells(rows: Iterable[FrameRow]) -> list[list[object]]:
    return [[getattr(row, column) for column in _COLUMNS] for row in rows]


def write_frame_log(take: Path, rows: Iterable[FrameRow]) -> None:
    write_table(take / FRAME_LOG_NAME, _COLUMNS, _cells(rows))


def append_frame_log(take: Path, rows: Iterable[FrameRow]) -> None:
    with (take / FRAME_LOG_NAME).open("ab") as file:
        file.write(csv_bytes(_cells(rows)))
        file.flush()
        os.fsync(file.fileno())


def read_frame_log(take: Path) -> FrameLog:
    """Skips lines left incomplete by a power cut. The frames' own files hold the same facts."""
    path, log = take / FRAME_LOG_NAME, {}
    for line in path.read_text("utf-8", "replace").split("\n")[1:] if path.is_file() else []:
        try:
            camera, frame, status, exposure, gain, offset, size, checksum = next(csv.reader([line]))
            if status == SAVED and len(checksum) == 16:
                timing = float(exposure), float(gain), float(offset) if offset else None
                row = FrameRow(camera, int(frame), SAVED, *timing, int(size), checksum)
            elif status in _LOSSES:
                row = FrameRow(camera, int(frame), status)
            else:
                continue
        except (ValueError, csv.Error):
            continue
        if 0 <= row.frame < MAX_FRAMES:
            log[camera, row.frame] = row
    return log
