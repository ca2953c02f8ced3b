"""The states and streaks of every frame under every hypothesis, from which tracklets are read back."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swarmscope.core.arrays import Floats, Image, Ints, Records
from swarmscope.core.kernels import kernel
from swarmscope.core.streaks.streak import STREAK
from swarmscope.core.tracking.tracklet import Tracklet


class End(NamedTuple):
    """The last frame and row of a target in the history, and its length in frames."""

    target: int
    frame: int
    row: int
    length: int


class History:
    def __init__(self, camera_count: int) -> None:
        self._camera_count = camera_count
        self._frames: dict[int, tuple[Floats, Image, Ints]] = {}

    def add(self, frame: int, states: Floats, streaks: Records, parents: Ints) -> None:
        """`parents` are rows of the frame before."""
        # As bytes, because NumPy copies records field by field.
        self._frames[frame] = np.ascontiguousarray(states), streaks.view(np.uint8), parents

    def forget(self, before: int) -> None:
        self._frames = {frame: known for frame, known in self._frames.items() if frame >= before}

    def turn_back(self) -> None:
        """Reverses all velocities."""
        for states, _, _ in self._frames.values():
            states[:, 3:] *= -1

    def tracklets(self, ends: Sequence[End]) -> list[Tracklet]:
        """The tracklet that leads to each end, back to the oldest frame that is kept."""
        if not ends:
            return []
        _, lasts, rows, lengths = np.array(ends, np.int64).T.copy()
        firsts = np.maximum(lasts + 1 - lengths, min(self._frames))
        stops = np.cumsum(lasts + 1 - firsts)
        states, streaks = np.empty((stops[-1], 6)), np.empty((stops[-1], self._camera_count), STREAK)
        raw = streaks.view(np.uint8)
        for frame, known in reversed(self._frames.items()):
            _step_back(frame, *known, firsts, lasts, stops, rows, states, raw)
        return [
            Tracklet(first, states[start:stop], streaks[start:stop])
            for first, start, stop in zip(firsts.tolist(), [0, *stops[:-1]], stops, strict=True)
        ]


@kernel
def _step_back(
    frame: int,
    states: Floats,
    streaks: Image,
    parents: Ints,
    firsts: Ints,
    lasts: Ints,
    stops: Ints,
    rows: Ints,
    all_states: Floats,
    all_streaks: Image,
) -> None:
    """Copies one frame into each tracklet that holds it, and moves `rows` on to the frame before."""
    for k in range(len(rows)):
        if firsts[k] <= frame <= lasts[k]:
            at, row = stops[k] - 1 - (lasts[k] - frame), rows[k]
            for i in range(6):
                all_states[at, i] = states[row, i]
            for i in range(streaks.shape[1]):
                all_streaks[at, i] = streaks[row, i]
            rows[k] = parents[row]
