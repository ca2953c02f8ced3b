"""Points at which a track goes faster than any animal can. They are errors, and enter no statistic."""

from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.io.tables import Row
from swarmscope.core.io.track_table import TrackTable
from swarmscope.core.settings import SPEED_SLACK, TOP_SPEEDS, TrackerSettings
from swarmscope.offline.results.reading import Reconstruction


@dataclass(frozen=True)
class Vetted:
    limit_m_s: float
    possible: TrackTable
    impossible: list[Row]  # track_id, frame, speed_m_s


def vet_speeds(result: Reconstruction) -> Vetted:
    """A point is judged by its stated velocity, and by the steps that lead to it and from it."""
    tracks = result.tracks
    speeds_m_s = np.linalg.norm(tracks.velocity_m_s, axis=1)
    top_m_s = result.facts.setting("tracker", "max_speed_m_s") or _usual_limit_m_s(speeds_m_s)
    limit_m_s = SPEED_SLACK * top_m_s
    rows = np.flatnonzero(np.diff(tracks.track_id) == 0)
    steps_m = np.linalg.norm(tracks.position_m[rows + 1] - tracks.position_m[rows], axis=1)
    steps_m_s = steps_m * result.fps / (tracks.frame[rows + 1] - tracks.frame[rows])
    for side in (rows, rows + 1):
        speeds_m_s[side] = np.maximum(speeds_m_s[side], steps_m_s)
    impossible: list[Row] = [
        {
            "track_id": int(tracks.track_id[k]),
            "frame": int(tracks.frame[k]),
            "speed_m_s": float(speeds_m_s[k]),
        }
        for k in np.flatnonzero(speeds_m_s > limit_m_s)
    ]
    is_possible = speeds_m_s <= limit_m_s
    return Vetted(float(limit_m_s), tracks if is_possible.all() else tracks.select(is_possible), impossible)


def _usual_limit_m_s(speeds_m_s: Floats) -> float:
    """The speed limit for tracks whose result states none: a multiple of their median speed."""
    usual_m_s = float(np.median(speeds_m_s)) if len(speeds_m_s) else 0.0
    return max(TrackerSettings().max_speed_m_s, TOP_SPEEDS * usual_m_s)
