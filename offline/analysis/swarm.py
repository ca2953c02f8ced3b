"""The swarm's shape and motion, as in section 4.3 of Butail et al. (2012)."""

from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints
from swarmscope.core.io.tables import Row
from swarmscope.core.io.track_table import TrackTable

AXES = ("x", "y", "z")
BOUND_SD = 3.0


@dataclass(frozen=True)
class Swarm:
    """Statistics per frame of the measured points. NaN where there are too few."""

    members: Flags  # per point
    slot: Ints  # per member: the index of its frame in the arrays below
    frames: Ints  # that hold an animal of the study
    times_s: Floats
    count: Ints
    mean: Floats  # (frames, 6): the centroid, then the mean velocity
    sd: Floats  # (frames, 6): of position in m, then of velocity in m/s

    def means(self, values: Floats, least_count: int = 1) -> Floats:
        """The mean per frame of `values` (members,)."""
        sums = np.bincount(self.slot, values, len(self.frames))
        return np.asarray(sums / np.where(self.count >= least_count, self.count, np.nan))


def describe_swarm(tracks: TrackTable, members: Flags, counted: Flags) -> Swarm:
    """Only frames with a `counted` point are listed: any other would look like an empty swarm."""
    frames, slot = np.unique(tracks.frame[counted], return_inverse=True)
    times_s = np.bincount(slot, tracks.time_s[counted]) / np.bincount(slot) if len(slot) else np.empty(0)
    slot, states = (
        slot[members[counted]],
        np.hstack([tracks.position_m[members], tracks.velocity_m_s[members]]),
    )
    count = np.bincount(slot, minlength=len(frames))

    def summed(values: Floats) -> Floats:
        return np.column_stack([np.bincount(slot, column, len(frames)) for column in values.T])

    mean = summed(states) / np.where(count > 0, count, np.nan)[:, None]
    sd = np.sqrt(summed((states - mean[slot]) ** 2) / np.where(count > 1, count - 1, np.nan)[:, None])
    return Swarm(members, slot, frames, times_s, count, mean, sd)


def mean_or_none(values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else None


def median_or_none(values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else None


def ratio(top: float | None, bottom: float | None) -> float | None:
    return float(top / bottom) if top is not None and bottom else None


def speeds(velocity_m_s: Floats) -> Row:
    horizontal = mean_or_none(np.hypot(velocity_m_s[:, 0], velocity_m_s[:, 1]))
    vertical = mean_or_none(abs(velocity_m_s[:, 2]))
    return {
        "speed_m_s": mean_or_none(np.linalg.norm(velocity_m_s, axis=1)),
        "horizontal_speed_m_s": horizontal,
        "vertical_speed_m_s": vertical,
        "horizontal_to_vertical": ratio(horizontal, vertical),
    }


def distance_m(flight: TrackTable) -> float:
    """One track's path length. Across a gap the speed is capped at the mean, so that jumps add nothing."""
    steps_m, frames = np.linalg.norm(np.diff(flight.position_m, axis=0), axis=1), np.diff(flight.frame)
    usual_m = steps_m[frames == 1].mean() if np.any(frames == 1) else np.inf
    return float(np.where(frames == 1, steps_m, np.minimum(steps_m, usual_m * frames)).sum())


def swarm_summary(swarm: Swarm) -> Row:
    """The size is twice the 3σ bounds, as in the paper."""
    size_m = 2 * BOUND_SD * swarm.sd[:, :3]
    return {
        "mean_count": mean_or_none(swarm.count.astype(np.float64)),
        "greatest_count": int(swarm.count.max(initial=0)),
        "height_m": mean_or_none(swarm.mean[:, 2]),
        "size_horizontal_m": mean_or_none(size_m[:, :2]),
        "size_vertical_m": mean_or_none(size_m[:, 2]),
    }


def axis_speeds(velocity_m_s: Floats) -> Row:
    row: Row = {}
    for axis, values in zip(AXES, velocity_m_s.T, strict=True):
        row[f"speed_{axis}_m_s"], row[f"mean_v{axis}_m_s"] = mean_or_none(abs(values)), mean_or_none(values)
        row[f"sd_v{axis}_m_s"] = float(values.std()) if len(values) else None
    return row


def frame_columns(swarm: Swarm) -> dict[str, Floats | Ints]:
    names = [f"{axis}_m" for axis in AXES] + [f"v{axis}_m_s" for axis in AXES]
    return {
        "frame": swarm.frames,
        "time_s": swarm.times_s,
        "count": swarm.count,
        **{f"mean_{name}": values for name, values in zip(names, swarm.mean.T, strict=True)},
        **{f"sd_{name}": values for name, values in zip(names, swarm.sd.T, strict=True)},
    }
