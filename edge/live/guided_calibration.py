"""Calibrating at the rig: a view is kept whenever the board is held still in a new position."""

import threading
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tifffile

from swarmscope.core.arrays import Image
from swarmscope.core.cameras.board import Board, Corners
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.fitting import MOST_VIEWS, Shot, Verdict, calibrate, covered_cells
from swarmscope.core.io.files import replacing
from swarmscope.core.language import N_
from swarmscope.edge.acquisition.cameras import CameraArray
from swarmscope.edge.status import CalibrationStatus

ENOUGH_VIEWS = 10
_LOOK_EVERY_S = 0.2
_STILL_PX = 2.0
_NEW_SHARE = 0.02  # of the image's width, by which a view must differ from every earlier one


def _moved_px(a: Corners | None, b: Corners | None) -> float:
    if a is None or b is None:
        return np.inf
    _, in_a, in_b = np.intersect1d(a.ids, b.ids, return_indices=True)
    return float(np.linalg.norm(a.pixels[in_a] - b.pixels[in_b], axis=1).mean()) if len(in_a) > 3 else np.inf


class GuidedCalibration:
    def __init__(self, array: CameraArray, board: Board, folder: Path, busy: Callable[[], bool]) -> None:
        """The kept pictures go into `folder`, so that the calibration can be made again from them."""
        self._array, self._board, self._folder, self._busy = array, board, folder, busy
        self._shots: list[Shot] = []
        self._hint = N_("Hold the board where every camera sees it.")
        self._closing = threading.Event()
        threading.Thread(target=self._run, name="calibration", daemon=True).start()

    def close(self) -> None:
        self._closing.set()

    def _sizes_px(self) -> list[tuple[int, int]]:
        return [worker.info.size_px if worker.info else (1, 1) for worker in self._array.workers.values()]

    def status(self) -> CalibrationStatus:
        shots, cameras = self._shots, enumerate(zip(self._array.workers, self._sizes_px(), strict=True))
        coverage = {name: covered_cells(shots, k, size_px) for k, (name, size_px) in cameras}
        return CalibrationStatus(
            views=len(shots), enough=len(shots) >= ENOUGH_VIEWS, hint=self._hint, coverage=coverage
        )

    def fit(self) -> tuple[list[Camera], Verdict]:
        shots = self._shots
        return calibrate(
            list(self._array.workers),
            self._sizes_px(),
            self._board,
            shots,
            [f"#{k}" for k in range(len(shots))],
        )

    def _images(self) -> list[Image] | None:
        """Every camera's image of the same pulse. None if they do not arrive in time."""
        for _ in range(50):
            frames = [worker.latest for worker in self._array.workers.values()]
            if len({frame and frame.pulse for frame in frames}) == 1 and frames[0] is not None:
                return [frame.image for frame in frames if frame]
            time.sleep(0.004)
        return None

    def _run(self) -> None:
        previous: Shot = [None] * len(self._array.workers)
        while not self._closing.wait(_LOOK_EVERY_S) and len(self._shots) < MOST_VIEWS:
            if self._busy() or (images := self._images()) is None:
                self._hint = N_("Waiting: a take is being recorded, or a camera is silent.")
                continue
            shot = [self._board.find(image) for image in images]
            self._hint, previous = self._consider(shot, previous, images), shot

    def _consider(self, shot: Shot, previous: Shot, images: list[Image]) -> str:
        seeing = [k for k, corners in enumerate(shot) if corners]
        if len(seeing) < 2:
            blind = [name for name, corners in zip(self._array.workers, shot, strict=True) if corners is None]
            return N_("The board is not seen by {cameras}.", cameras=", ".join(blind))
        if max(_moved_px(shot[k], previous[k]) for k in seeing) > _STILL_PX:
            return N_("Hold still.")
        first = seeing[0]
        if any(
            _moved_px(shot[first], kept[first]) < _NEW_SHARE * images[first].shape[1] for kept in self._shots
        ):
            return N_("Move and tilt the board.")
        try:
            for name, image in zip(self._array.workers, images, strict=True):
                (self._folder / name).mkdir(parents=True, exist_ok=True)
                with replacing(self._folder / name / f"{len(self._shots):03d}.tif") as file:
                    tifffile.imwrite(file, image)
        except OSError as error:
            return N_("The view could not be saved ({cause}). Check the drive.", cause=error.strerror)
        self._shots = [*self._shots, shot]
        return N_("Got it. Move and tilt the board.")
