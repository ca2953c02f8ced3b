"""Giving recordings a better calibration or ground frame, after they were made."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from swarmscope.core.cameras.calibration_file import one_per_view, parse_calibration, read_calibration
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.ground import Ground, placed_text, stated_ground
from swarmscope.core.errors import InputError
from swarmscope.core.footage.finding import find_recordings
from swarmscope.core.footage.recording import (
    calibration_in,
    find_calibration,
    open_recording,
    own_calibration,
)
from swarmscope.core.io.files import read_text
from swarmscope.core.take.attached import add_attached
from swarmscope.core.take.manifest import is_being_recorded, is_take, locked, read_manifest

Repair = Callable[[Path], tuple[str, str]]  # a recording's new calibration, and what there is to say of it


def attach_calibration(folder: Path, calibration: Path) -> Iterator[str]:
    """Attach a calibration. One still in its first camera's axes gets each recording's ground frame."""
    cameras = read_calibration(calibration)
    is_placed = not np.allclose(cameras[0].rotation, np.eye(3)) or not np.allclose(cameras[0].centre_m, 0)

    def repair(recording: Path) -> tuple[str, str]:
        current = calibration_in(recording)
        ground = stated_ground(current) if current else None
        if current is None or ground is None or is_placed:
            return read_text(calibration), ""
        if read_calibration(current)[0].name.casefold() != cameras[0].name.casefold():
            return read_text(calibration), " Its ground frame was of another camera: give it again."
        return placed_text(calibration, *ground), " It keeps its ground frame."

    return _attach(folder, repair, [camera.name for camera in one_per_view(cameras, False)])


def attach_ground(folder: Path, ground: Ground, declination_deg: float) -> Iterator[str]:
    return _attach(folder, lambda each: (placed_text(find_calibration(each), ground, declination_deg), ""))


def attach_original(folder: Path) -> Iterator[str]:
    def repair(recording: Path) -> tuple[str, str]:
        if (own := own_calibration(recording)) is None:
            raise InputError(f"{recording}: never had a calibration of its own. Attach another.")
        return read_text(own), " It is the original."

    return _attach(folder, repair)


def _attach(folder: Path, repair: Repair, names: list[str] | None = None) -> Iterator[str]:
    """A line for each recording below the folder. Nothing is attached unless it suits them all."""
    texts = {}
    for recording in find_recordings(folder, names):
        if is_being_recorded(recording):
            raise InputError(f"{recording}: is being recorded. Try again when that has ended.")
        texts[recording] = repair(recording)
        try:
            _check(recording, parse_calibration(texts[recording][0], recording))
        except InputError as error:
            raise InputError(f"{error} Nothing was attached.") from error
    if not texts:
        raise InputError(f"{folder}: holds no take or recording. Give a take, or an evening's folder.")
    for recording, (text, remark) in texts.items():
        with locked(recording):
            is_new = not is_in_use(recording, text)
            if is_new:
                add_attached(recording, text)
        yield f"{recording}: " + (f"the calibration is attached.{remark}" if is_new else "uses it already.")


def is_in_use(recording: Path, text: str) -> bool:
    with suppress(InputError):  # it has none, or a damaged one
        return read_text(find_calibration(recording)) == text
    return False


def _check(recording: Path, cameras: list[Camera]) -> None:
    """A take is checked by its manifest, since the drives with its frames may be away."""
    if not is_take(recording):
        cameras = one_per_view(cameras, False)
        open_recording(recording, [camera.name for camera in cameras], fps=1).check_sizes(cameras)
        return
    sizes_px = {camera.name.casefold(): camera.size_px for camera in read_manifest(recording).all_cameras}
    for camera in cameras:
        if camera.name.casefold() not in sizes_px:
            raise InputError(
                f"{recording}: has no camera {camera.name!r}, but {', '.join(sizes_px)}. Give the "
                "calibration's cameras those names."
            )
        if (size_px := sizes_px[camera.name.casefold()]) not in (None, camera.size_px):
            raise InputError(
                f"{recording}: the image size of {camera.name} is {size_px}, but the calibration says "
                f"{camera.size_px}. Use a calibration made for this footage."
            )
