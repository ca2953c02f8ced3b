"""Finding the recordings below a folder."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.core.footage.opening import find_footage, footage_names
from swarmscope.core.footage.recording import calibration_in
from swarmscope.core.take.locate import OWNER_NAME
from swarmscope.core.take.manifest import is_take


def is_recording(folder: Path, cameras: list[str] | None = None) -> bool:
    """A take, a calibration beside the footage of several cameras, or the footage of all `cameras`."""
    try:
        if is_take(folder):
            return True
        if calibration_in(folder) is not None and len(footage_names(folder)) > 1:
            return True
        if re.fullmatch(r"calibration-[0-9]+", folder.name):  # the board, as the service keeps it
            return False
        # One camera's part of a take on another drive is no recording of its own.
        return bool(cameras) and not any(
            (find_footage(folder, name) / OWNER_NAME).exists() for name in cameras or ()
        )
    except (InputError, OSError):
        return False


def find_recordings(folder: Path, cameras: list[str] | None = None) -> list[Path]:
    """The folder itself, or all below it. Hidden folders and links are passed over."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Give the folder that holds the takes.")
    return list(_walk(folder, cameras))


def _walk(folder: Path, cameras: list[str] | None) -> Iterator[Path]:
    try:
        with os.scandir(folder) as entries:
            inner = [e.name for e in entries if e.is_dir(follow_symlinks=False) and e.name[0] != "."]
    except OSError:  # such as a drive's lost+found
        return
    # A rig's folder may hold its calibration and pictures of the board, with the takes further down.
    below = [] if is_take(folder) else [r for name in sorted(inner) for r in _walk(folder / name, cameras)]
    yield from below or [folder] * is_recording(folder, cameras)
