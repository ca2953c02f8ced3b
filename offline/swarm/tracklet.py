"""An unbroken run of frames in which one target was followed."""

from dataclasses import dataclass, replace

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints, Records


@dataclass(frozen=True)
class Tracklet:
    first_frame: int
    states: Floats  # (n, 6): position and velocity
    streaks: Records  # (n, cameras) STREAK; all zero where a camera did not see the target
    covariances: Floats | None = None  # (n, 6, 6), once smoothed

    def __len__(self) -> int:
        return len(self.states)

    @property
    def frames(self) -> Ints:
        return np.arange(self.first_frame, self.first_frame + len(self))

    @property
    def seen(self) -> Flags:
        return np.asarray(self.streaks["pixel_count"] > 0)

    @property
    def views(self) -> Ints:
        return np.asarray(self.seen.sum(axis=1))

    def part(self, start: int, stop: int) -> "Tracklet":
        return replace(
            self,
            first_frame=self.first_frame + start,
            states=self.states[start:stop],
            streaks=self.streaks[start:stop],
            covariances=None if self.covariances is None else self.covariances[start:stop],
        )
