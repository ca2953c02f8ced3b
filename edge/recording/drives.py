"""Is a drive really there, how full is it, and how fast?"""

import os
import re
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import sync_folder
from swarmscope.core.language import N_
from swarmscope.core.take.frame_file import write_frame
from swarmscope.core.take.frame_log import SAVED, FrameRow

MARKER_NAME = "swarmscope-drive"
_MOUNT_FOLDERS = ("/media", "/mnt", "/run/media")


def check_present(folder: Path, own_drive: bool) -> None:
    """An empty mount point looks like any folder, and would quietly fill the system disk.

    A marker file vanishes with its drive, so it also proves that the folder is the intended one.
    """
    if (advice := desktop_advice(folder)) and not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(advice)
    if not folder.is_dir():
        raise InputError(
            N_("{folder}: no such folder. Mount its drive, or create it, or correct rig.toml.", folder=folder)
        )
    expects_drive = own_drive or any(folder.resolve().is_relative_to(place) for place in _MOUNT_FOLDERS)
    system_devices = {Path(place).stat().st_dev for place in ("/", "/run") if Path(place).exists()}
    if expects_drive and folder.stat().st_dev in system_devices and not (folder / MARKER_NAME).exists():
        text = N_(
            "{folder}: its drive is not mounted, so this is the system disk. Mount the drive. To record here "
            "on purpose, create a file named {name} in the folder.",
            folder=folder,
            name=MARKER_NAME,
        )
        raise InputError(text)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(
            N_("{folder}: cannot be written. Mount it read-write, and give this user access.", folder=folder)
        )


def desktop_advice(folder: Path) -> str | None:
    """A desktop mounts drives in /media/USER or /run/media/USER, which it closes to all other users."""
    found = re.match(r"(/run)?/media/([^/]+)/[^/]", os.path.realpath(folder))
    if not found or os.path.expanduser(f"~{found[2]}")[0] == "~":  # noqa: PTH111, for no such user
        return None
    return N_(
        "{folder}: a desktop mounts drives there only while {user} is logged in, and the service cannot "
        "write to them. Give the drive a line in /etc/fstab, as docs/install.md shows, and correct rig.toml.",
        folder=folder,
        user=found[2],
    )


def free_bytes(folder: Path) -> int:
    return shutil.disk_usage(folder).free


def measure_write_speed(folder: Path, frame_bytes: int, duration_s: float = 0.4) -> float:
    """Bytes per second, writing frames as a take does."""
    image = np.random.default_rng(0).integers(0, 1024, (1, max(frame_bytes // 2, 1)), np.uint16)
    with tempfile.TemporaryDirectory(prefix=".speed-test-", dir=folder) as scratch:
        started_s, count = time.monotonic(), 0
        while count < 2 or (count < 25 and time.monotonic() - started_s < duration_s):
            write_frame(Path(scratch), "", FrameRow("", count, SAVED), image)
            count += 1
        sync_folder(Path(scratch))
        return count * image.nbytes / (time.monotonic() - started_s)
