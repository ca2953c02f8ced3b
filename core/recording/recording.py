"""A recording: the footage of all cameras on one count of frames."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from swarmscope.core.arrays import Image
from swarmscope.core.calibration import CALIBRATION_NAME
from swarmscope.core.camera import Camera
from swarmscope.core.errors import InputError
from swarmscope.core.recording.footage import find_footage, open_footage
from swarmscope.core.recording.image_files import ImageFolder
from swarmscope.core.recording.source import Source, UnreadableFrame


@dataclass(frozen=True)
class View:
    """One camera's part of a recording."""

    camera: Camera
    source: Source
    first_number: int  # the source's number for frame 0

    def images(self, start: int = 0) -> Iterator[tuple[int, Image | UnreadableFrame]]:
        for number, image in self.source.images(start + self.first_number):
            if isinstance(image, UnreadableFrame) or image.shape[::-1] == self.camera.size_px:
                yield number - self.first_number, image
            else:
                yield number - self.first_number, UnreadableFrame("its size differs from the other images")


@dataclass(frozen=True)
class Recording:
    path: Path
    views: list[View]
    frame_count: int
    fps: float | None
    notes: list[str]

    def fingerprint(self) -> str:
        """Changes when a file is added, removed or rewritten, and needs no image to be read."""
        digest = hashlib.sha256()
        for view in self.views:
            for path in view.source.files:
                status = path.stat()
                digest.update(
                    repr((view.camera.name, path.name, status.st_size, status.st_mtime_ns)).encode()
                )
        return digest.hexdigest()


def find_calibration(folder: Path) -> Path:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Give the folder that holds every camera's footage.")
    for path in sorted(folder.iterdir()):
        if path.name.casefold() == CALIBRATION_NAME:
            return path
    raise InputError(f"{folder}: no {CALIBRATION_NAME} here. Put it there, or give --calibration FILE.")


def open_recording(path: Path, cameras: Sequence[Camera]) -> Recording:
    if not path.is_dir():
        raise InputError(f"{path}: no such folder. Give the folder that holds every camera's footage.")
    sources = [open_footage(find_footage(path, camera.name)) for camera in cameras]
    for camera, source in zip(cameras, sources, strict=True):
        _check_size(path, camera, source)
    # One origin for all folders, so that losing a camera's first file shifts nothing.
    lowest = min((source.numbers[0] for source in sources if isinstance(source, ImageFolder)), default=0)
    views = [
        View(camera, source, lowest if isinstance(source, ImageFolder) else 0)
        for camera, source in zip(cameras, sources, strict=True)
    ]
    starts = sorted(view.source.numbers[0] - view.first_number for view in views)
    ends = sorted(view.source.numbers[-1] - view.first_number for view in views)
    if starts[1] > ends[-2] or ends[-1] > 10 * max(len(source.numbers) for source in sources) + 1000:
        spans = ", ".join(f"{v.camera.name} {v.source.numbers[0]} to {v.source.numbers[-1]}" for v in views)
        raise InputError(
            f"{path}: the numbers in the file names do not count the same frames ({spans}). "
            "Number the files 0, 1, 2 and so on, alike for images taken together."
        )
    rates = [source.fps for source in sources if source.fps]
    agreed_fps = rates[0] if rates and max(rates) < 1.01 * min(rates) else None
    return Recording(path, views, ends[-1] + 1, agreed_fps, [n for source in sources for n in source.notes])


def _check_size(path: Path, camera: Camera, source: Source) -> None:
    sizes = []
    for _, image in source.images():
        if not isinstance(image, UnreadableFrame):
            sizes.append(image.shape[::-1])
            if sizes[-1] == camera.size_px:
                return
            if len(sizes) == 5:
                break
    if not sizes:
        raise InputError(f"{path}: camera {camera.name} has no readable image. Copy its footage again.")
    turned = sizes[0] == camera.size_px[::-1]
    cause = "Width and height are exchanged" if turned else "It is for another camera, binning or crop"
    raise InputError(
        f"{path}: the image size of {camera.name} is {sizes[0][0]}x{sizes[0][1]}, but the calibration says "
        f"{camera.size_px[0]}x{camera.size_px[1]}. {cause}: use the calibration made for this footage."
    )
