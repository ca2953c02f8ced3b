"""Pieces of track as the link model sees them: two tips, a size, and the tracker's own continuation."""

from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints, Records
from swarmscope.core.estimation.motion import Flight
from swarmscope.core.io.track_table import TrackTable, time_derivatives
from swarmscope.offline.stitching.body_size import BodySizes, TipSizes

_SAMPLES = 1000

# How the tracker itself went on from the end of a piece.
CONTINUATION = np.dtype(
    [
        ("after", "i8"),  # the tracker's next piece, or -1. The other fields describe the gap to it.
        ("unseen_s", "f8"),
        ("followed_s", "f8"),  # seen by any camera
        ("aided_s", "f8"),  # not found by two cameras without the track's help
        ("tangled_s", "f8"),  # aided, and also close to another track in every view
    ]
)


@dataclass(frozen=True)
class Tips:
    """The starts of some pieces, or their ends."""

    frame: Ints
    states: Floats  # (n, 9): position, velocity and acceleration
    covariances: Floats  # (n, 6, 6)
    hidden: Floats  # from 0 in plain view, to 1 where the path leads out of the picture or into foliage
    frayed: Ints  # frames that the piece has beyond this tip, and that are not trusted

    @classmethod
    def at(
        cls, points: TrackTable, rows: Ints, inwards: Ints, fps: float, hidden: Floats, frayed: Ints
    ) -> "Tips":
        """`inwards` are the neighbouring rows within each piece."""
        step_s = (points.frame[inwards] - points.frame[rows])[:, None] / fps
        turning_m_s2 = (points.velocity_m_s[inwards] - points.velocity_m_s[rows]) / np.where(
            step_s, step_s, 1
        )
        whole = np.hstack([states(points, rows), turning_m_s2])
        return cls(points.frame[rows], whole, state_covariances(points, rows, fps), hidden, frayed)


@dataclass(frozen=True)
class Pieces:
    starts: Tips
    ends: Tips
    sizes: BodySizes | TipSizes
    continuations: Records  # CONTINUATION
    may_go_on: Flags  # False for a piece that ends in a couple

    def __len__(self) -> int:
        return len(self.continuations)


def no_continuations(count: int) -> Records:
    continuations = np.zeros(count, CONTINUATION)
    continuations["after"] = -1
    return continuations


def states(points: TrackTable, rows: Ints) -> Floats:
    return np.hstack([points.position_m[rows], points.velocity_m_s[rows]])


def accelerations_m_s2(points: TrackTable, fps: float) -> Floats:
    found = np.zeros((len(points), 3))
    for rows in points.rows_by_track().values():
        found[rows] = time_derivatives(points.velocity_m_s[rows], points.frame[rows] / fps)
    return found


def flight_of(points: TrackTable, fps: float) -> Flight:
    """The flight model, from the points faster than the mean, so that resting animals do not bias it."""
    speeds_m_s = np.linalg.norm(points.velocity_m_s, axis=1)
    moving = speeds_m_s >= 0.999 * speeds_m_s.mean()
    return Flight.of(
        points.velocity_m_s[moving], accelerations_m_s2(points, fps)[moving], fps, points.in_pixels
    )


def usual_speed_m_s(points: TrackTable) -> float:
    sample = points.velocity_m_s[:: max(len(points) // _SAMPLES, 1)]
    return max(float(np.linalg.norm(sample, axis=1).mean()), 1e-9) if len(sample) else 1.0


def state_covariances(points: TrackTable, rows: Ints, fps: float) -> Floats:
    """Covariances (n, 6, 6). If the table has none, the SD of position is a tenth of the usual step."""
    sd = 0.1 * usual_speed_m_s(points) * np.repeat([1 / fps, 2], 3)
    covariances = np.tile(np.diag(sd**2), (len(rows), 1, 1))
    if points.position_covariance_m2 is not None:
        covariances[:, :3, :3] = 1e-3 * covariances[:, :3, :3] + np.nan_to_num(
            points.position_covariance_m2[rows]
        )
    if points.velocity_sd_m_s is not None:
        variances = np.nan_to_num(points.velocity_sd_m_s[rows, None]) ** 2 * np.eye(3)
        covariances[:, 3:, 3:] = 1e-3 * covariances[:, 3:, 3:] + variances
    return covariances
