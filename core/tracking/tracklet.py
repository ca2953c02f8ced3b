"""An unbroken run of frames in which one target was followed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints, Records, joined, quantiles
from swarmscope.core.io.track_table import TrackTable

_RESTING = 0.2  # a point is at rest below this share of its track's 97th percentile of speed
_JOINED_DISTURBANCE = 3  # a factor on the parts' disturbance, so that smoothing can bend at a join


def placing_views(camera_count: int) -> int:
    """Two views fix a position in space. A lone camera's tracks stay in the plane of its picture."""
    return min(camera_count, 2)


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
    def unaided(self) -> Flags:
        """Per camera: whether the streak was found without this track's help."""
        return np.asarray(self.seen & (self.streaks["guided"] == 0))

    @property
    def views(self) -> Ints:
        return np.asarray(self.seen.sum(axis=1))

    @property
    def placed(self) -> Flags:
        """Whether enough cameras saw it to fix its position."""
        return self.views >= placing_views(self.streaks.shape[1])

    @property
    def plainly_placed(self) -> Flags:
        """As `placed`, but counting only streaks that were found unaided."""
        return np.asarray(self.unaided.sum(axis=1) >= placing_views(self.streaks.shape[1]))

    @property
    def moving(self) -> Flags:
        """Per frame, whether its speed is above a share of its own top speed."""
        speeds_m_s = np.linalg.norm(self.states[:, 3:6], axis=1)
        return np.asarray(speeds_m_s >= _RESTING * quantiles(speeds_m_s, 0.97))

    @property
    def straightness(self) -> float:
        """The distance covered, as a share of the path."""
        path_m = np.linalg.norm(np.diff(self.states[:, :3], axis=0), axis=1).sum()
        return float(np.linalg.norm(self.states[-1, :3] - self.states[0, :3]) / max(path_m, 1e-12))

    def with_known_direction(self) -> "Tracklet":
        """Copy the second frame's velocity to the first, where its sign was still unknown."""
        states = self.states.copy()
        states[0, 3:] = states[min(1, len(self) - 1), 3:]
        return replace(self, states=states)

    def placed_part(self) -> "Tracklet":
        """The part from its first placed frame to its last, or all of it if none is placed."""
        placed = np.flatnonzero(self.placed)
        part = self.part(int(placed[0]), int(placed[-1]) + 1) if len(placed) else self
        return replace(part, enters_couple=self.enters_couple)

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
            enters_couple=self.enters_couple if stop >= len(self) else None,
        )


def as_table(tracklets: Sequence[Tracklet], fps: float, sizes_m2: Sequence[Floats] | None) -> TrackTable:
    """A table of the tracklets, numbered from 0. It has uncertainties if all were smoothed."""
    frame = np.concatenate([np.empty(0, np.int64), *(t.frames for t in tracklets)])
    states = np.concatenate([np.empty((0, 6)), *(t.states[:, :6] for t in tracklets)])
    table = TrackTable(
        track_id=np.repeat(np.arange(len(tracklets)), np.array([len(t) for t in tracklets], np.int64)),
        frame=frame,
        time_s=frame / fps,
        position_m=states[:, :3],
        velocity_m_s=states[:, 3:],
        views=np.concatenate([np.empty(0, np.int64), *(t.views for t in tracklets)]),
        size_m2=None if sizes_m2 is None else np.concatenate([np.empty(0), *sizes_m2]),
    )
    known = [t.covariances for t in tracklets if t.covariances is not None]
    if len(known) < len(tracklets):
        return table
    covariances = np.concatenate([np.empty((0, 6, 6)), *known])
    velocity_sd_m_s = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2)[:, 3:])
    return replace(table, position_covariance_m2=covariances[:, :3, :3], velocity_sd_m_s=velocity_sd_m_s)


def by_tracklet(per_point: Records, tracklets: Sequence[Tracklet]) -> list[Records]:
    """Split values that were computed for all the tracklets' points at once."""
    return np.split(per_point, np.cumsum([len(tracklet) for tracklet in tracklets])[:-1])


def concatenate(parts: Sequence[Tracklet]) -> Tracklet:
    """One tracklet, with straight and unseen bridges between the parts, to be smoothed again."""
    first_frame, known = parts[0].first_frame, np.concatenate([part.frames for part in parts])
    frames = np.arange(first_frame, known[-1] + 1)

    def bridged(arrays: list[Floats]) -> Floats:
        return np.column_stack([np.interp(frames, known, column) for column in np.concatenate(arrays).T])

    streaks = np.zeros((len(frames), parts[0].streaks.shape[1]), parts[0].streaks.dtype)
    streaks[known - first_frame] = joined([part.streaks for part in parts])
    disturbances = [part.disturbance[:, None] for part in parts if part.disturbance is not None]
    disturbance = (
        _JOINED_DISTURBANCE * bridged(disturbances)[:, 0] if len(disturbances) == len(parts) else None
    )
    return Tracklet(
        first_frame,
        bridged([part.states for part in parts]),
        streaks,
        None,
        disturbance,
        parts[-1].enters_couple,
        (parts[0].cuts[0], parts[-1].cuts[1]),
    )
