"""An unbroken run of frames in which one target was followed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints, Records


@dataclass(frozen=True)
class Tracklet:
    first_frame: int
    states: Floats  # (n, 6): position and velocity; (n, 9) once acceleration is estimated too
    streaks: Records  # (n, cameras) STREAK; all zero where a camera did not see the target
    covariances: Floats | None = None  # (n, 6, 6), once smoothed
    disturbance: Floats | None = None  # (n,): how hard it manoeuvres, as a factor on the motion's noise
    enters_couple: int | None = None  # the number of the couple in which it ends
    cuts: tuple[int | None, int | None] = (None, None)  # the numbers of the cuts at which it begins and ends

    def __len__(self) -> int:
        return len(self.states)

    @property
    def frames(self) -> Ints:
        return np.arange(self.first_frame, self.first_frame + len(self))

    @property
    def seen(self) -> Flags:
        return np.asarray(self.streaks["width_px"] > 0)

    @property
    def views(self) -> Ints:
        return np.asarray(self.seen.sum(axis=1))

    def with_known_direction(self) -> "Tracklet":
        """At birth the direction of flight was still open. The next frame has it."""
        states = self.states.copy()
        states[0, 3:] = states[min(1, len(self) - 1), 3:]
        return replace(self, states=states)

    def stereo_part(self) -> "Tracklet":
        """From its first to its last frame with two views; whole if it has none."""
        stereo = np.flatnonzero(self.views > 1)
        return self.part(int(stereo[0]), int(stereo[-1]) + 1) if len(stereo) else self

    def at(self, frame: int) -> "Tracklet":
        return self.part(frame - self.first_frame, frame - self.first_frame + 1)

    def part(self, start: int, stop: int) -> "Tracklet":
        return replace(
            self,
            first_frame=self.first_frame + start,
            states=self.states[start:stop],
            streaks=self.streaks[start:stop],
            covariances=None if self.covariances is None else self.covariances[start:stop],
            disturbance=None if self.disturbance is None else self.disturbance[start:stop],
        )


def by_tracklet(per_point: Records, tracklets: Sequence[Tracklet]) -> list[Records]:
    """Split values that were computed for all the tracklets' points at once."""
    return np.split(per_point, np.cumsum([len(tracklet) for tracklet in tracklets])[:-1])
