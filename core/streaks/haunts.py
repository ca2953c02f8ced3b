"""Where streaks keep turning up. A small leaf in the wind looks like an insect, but it never leaves."""

import cv2
import numpy as np

from swarmscope.core.arrays import Flags, Floats

_SQUARE_PX = 8  # streaks are counted in three by three of these
_MEMORY_S = 2.0
_SELDOM = 0.25  # streaks per image: a slow animal's own trail, and a passer-by or two
_LEAST_IMAGES = 5  # before which no place is known to be quiet
_QUIETEST_SHARE = 0.3  # of a dense swarm, whose middle is as busy as a tree


class Haunts:
    """Takes one camera's images in order."""

    def __init__(self, size_px: tuple[int, int], fps: float) -> None:
        self._counts = np.zeros((size_px[1] // _SQUARE_PX + 1, size_px[0] // _SQUARE_PX + 1), np.float32)
        self._kept, self._images = 1 - 1 / max(_MEMORY_S * fps, 30), 0.0

    def visit(self, midpoints_px: Floats) -> Flags:
        """Counts one image's streaks, and returns which of them lie where there seldom is one."""
        last = np.subtract(self._counts.shape[::-1], 1)
        x, y = np.clip(midpoints_px // _SQUARE_PX, 0, last).astype(np.int64).T
        rates = cv2.boxFilter(self._counts, -1, (3, 3), normalize=False)[y, x] / max(self._images, 1)
        self._counts *= self._kept
        self._images = self._kept * self._images + 1
        np.add.at(self._counts, (y, x), 1)
        if self._images < _LEAST_IMAGES or not len(rates):
            return np.zeros(len(rates), bool)
        if np.mean(rates <= _SELDOM) < _QUIETEST_SHARE / 4:
            return np.asarray(rates <= np.quantile(rates, _QUIETEST_SHARE))
        return np.asarray(rates <= _SELDOM)
