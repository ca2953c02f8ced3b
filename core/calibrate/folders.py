"""Calibrating from one folder of board pictures per camera."""

from collections.abc import Sequence
from pathlib import Path

from swarmscope.core.calibrate.board import Board, Corners
from swarmscope.core.calibrate.fit import Verdict, calibrate
from swarmscope.core.camera import Camera
from swarmscope.core.errors import InputError
from swarmscope.core.progress import Progress, no_progress
from swarmscope.core.recording.footage import open_footage
from swarmscope.core.recording.source import UnreadableFrame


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
    found: list[dict[int, Corners]] = [{} for _ in sources]
    sizes_px, done = [], 0
    for folder, source, seen in zip(folders, sources, found, strict=True):
        shapes = set()
        for number, image in source.images():
            done += 1
            progress("Finding the board", done, sum(len(s.numbers) for s in sources))
            if not isinstance(image, UnreadableFrame):
                shapes.add(image.shape)
                if corners := board.find(image):
                    seen[number] = corners
        if len(shapes) != 1:
            raise InputError(f"{folder}: needs readable pictures, all of one size. Remove the others.")
        height, width = shapes.pop()
        sizes_px.append((width, height))
    numbers = sorted(set().union(*found))
    return calibrate(
        names, sizes_px, board, [[seen.get(k) for seen in found] for k in numbers], [f"#{k}" for k in numbers]
    )
