"""Calibrating from one folder of board pictures per camera."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from swarmscope.core.cameras.board import Board, Corners
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.fitting import Verdict, calibrate
from swarmscope.core.errors import InputError
from swarmscope.core.footage.event_footage import EventFootage
from swarmscope.core.footage.opening import open_footage
from swarmscope.core.footage.source import UnreadableFrame
from swarmscope.core.progress import Progress, no_progress

_MOST_SEARCHED = 200  # pictures per camera: a film has far more than it has different poses


def calibrate_folders(
    folders: Sequence[Path], board: Board, progress: Progress = no_progress
) -> tuple[list[Camera], Verdict]:
    """Cameras are named after their folders. Pictures with the same number were taken together."""
    names = [folder.resolve().name if folder.is_dir() else folder.stem for folder in folders]
    if len(folders) < 2 or len({name.casefold() for name in names}) < len(names):
        raise InputError("Give one folder per camera, at least two, each named as its camera.")
    for folder in folders:
        if not folder.exists():
            raise InputError(f"{folder}: no such folder. Give the folder of that camera's board pictures.")
    sources = [open_footage(folder) for folder in folders]
    for folder, source in zip(folders, sources, strict=True):
        if not source.numbers:
            raise InputError(
                f"{folder}: has no trigger edges to pair it with the others. Check its trigger wire."
            )
    found: list[dict[int, Corners]] = [{} for _ in sources]
    sizes_px, done = [], 0
    stride = 1 + min(len(source.numbers) for source in sources) // _MOST_SEARCHED
    for folder, source, seen in zip(folders, sources, found, strict=True):
        shapes = set()
        for number, image in source.images():
            done += 1
            progress("Finding the board", done, sum(len(s.numbers) for s in sources))
            if not isinstance(image, UnreadableFrame) and not number % stride:
                shapes.add(image.shape)
                if corners := board.find(image):
                    seen[number] = corners
        if len(shapes) != 1:
            raise InputError(f"{folder}: needs readable pictures, all of one size. Remove the others.")
        height, width = shapes.pop()
        sizes_px.append((width, height))
    numbers = sorted(set().union(*found))
    cameras, verdict = calibrate(
        names, sizes_px, board, [[seen.get(k) for seen in found] for k in numbers], [f"#{k}" for k in numbers]
    )
    return [
        replace(c, is_event=isinstance(s, EventFootage)) for c, s in zip(cameras, sources, strict=True)
    ], verdict
