"""Calibrations attached to a recording afterwards, beside its own. The newest is used.

Files are only ever added, and each has its checksum in its name. So nothing that was recorded changes, and a
backup that was made earlier is simply added to.
"""

import re
from pathlib import Path

import xxhash

from swarmscope.core.cameras.calibration_file import CALIBRATION_NAME
from swarmscope.core.io.files import file_checksum, sync_folder, write_text
from swarmscope.core.take.manifest import is_take

ATTACHED_FOLDER = "attached-calibrations"
_NAME = re.compile(r"([0-9]+)-([0-9a-f]{16})\.toml")


def _files(recording: Path) -> list[Path]:
    return sorted(path for path in (recording / ATTACHED_FOLDER).glob("*") if not path.name.startswith("."))


def _numbered(recording: Path) -> list[tuple[int, Path]]:
    return sorted(
        (int(found[1]), path) for path in _files(recording) if (found := _NAME.fullmatch(path.name))
    )


def newest_attached(recording: Path) -> Path | None:
    numbered = _numbered(recording)
    return numbered[-1][1] if numbered else None


def recording_that_keeps(calibration: Path) -> Path | None:
    """The recording that owns this calibration, as its original or an attached one. None if none does."""
    path = calibration.resolve()
    if path.parent.name == ATTACHED_FOLDER:
        return path.parents[1]
    return path.parent if path.name == CALIBRATION_NAME and path.exists() and is_take(path.parent) else None


def add_attached(recording: Path, text: str) -> None:
    number = 1 + max((number for number, _ in _numbered(recording)), default=0)
    (folder := recording / ATTACHED_FOLDER).mkdir(exist_ok=True)
    write_text(folder / f"{number:03d}-{xxhash.xxh3_64_hexdigest(text.encode())}.toml", text)
    sync_folder(recording)


def attached_faults(recording: Path) -> list[str]:
    faults = []
    for path in _files(recording):
        if (found := _NAME.fullmatch(path.name)) is None:
            faults.append(f"{path}: is not used. Move it away, and give it to: swarmscope attach-calibration")
        elif file_checksum(path) != found[2]:
            faults.append(f"{path}: changed")
    return faults
