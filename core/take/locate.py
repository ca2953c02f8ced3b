"""Finding a camera's folder, though its drive may now be mounted elsewhere."""

import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import write_text
from swarmscope.core.take.manifest import Manifest, TakeCamera

OWNER_NAME = "take-id.txt"


def _owner(manifest: Manifest, camera: TakeCamera) -> str:
    return f"{manifest.id} {camera.name}\n"


def claim_folder(folder: Path, manifest: Manifest, camera: TakeCamera) -> None:
    write_text(folder / OWNER_NAME, _owner(manifest, camera))


def claim_fault(folder: Path, manifest: Manifest, camera: TakeCamera) -> str | None:
    """What is wrong with the folder's take-id.txt. None if it names this take and camera."""
    path, owner = folder / OWNER_NAME, _owner(manifest, camera)
    with suppress(OSError):
        if path.read_bytes().split() == owner.encode().split():
            return None
    return f"{path}: missing or changed. It should hold the one line: {owner.strip()}"


def camera_folder(take: Path, manifest: Manifest, camera: TakeCamera) -> Path:
    """Outside the take, only a folder that names this take and camera will do."""
    if (take / camera.name).is_dir():
        return take / camera.name
    if camera.folder is None:
        raise InputError(f"{take / camera.name}: this camera's folder is missing. Restore it from a backup.")
    for candidate in _candidates(take.resolve(), Path(camera.folder)):
        if not claim_fault(candidate, manifest, camera):
            return candidate
    raise InputError(
        f"{take}: the frames of camera {camera.name} are missing; they were in {camera.folder}. "
        "Mount that drive, or set SWARMSCOPE_DRIVES to where it is."
    )


def _candidates(take: Path, old: Path) -> Iterator[Path]:
    yield old
    for root in dict.fromkeys(_roots(take, old)):
        for start in range(1, len(old.parts)):
            yield root.joinpath(*old.parts[start:])


def _roots(take: Path, old: Path) -> Iterator[Path]:
    """Where to search: SWARMSCOPE_DRIVES, mounted drives, and folders near the take and the old path."""
    import psutil

    yield from (Path(name) for name in os.environ.get("SWARMSCOPE_DRIVES", "").split(os.pathsep) if name)
    yield from (Path(partition.mountpoint) for partition in psutil.disk_partitions())
    for parent in (*take.parents, *old.parents):
        with suppress(OSError):
            yield from sorted(islice(parent.iterdir(), 500))
