"""How each animal flies: acceleration, turning, saccades and tortuosity. docs/measures.md defines them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints, runs
from swarmscope.core.io.tables import Row
from swarmscope.core.io.track_table import TrackTable
from swarmscope.offline.analysis.swarm import mean_or_none, median_or_none, ratio

# No definition is agreed for mosquitoes. This one takes turns that are brief, wide and well above the usual.
SACCADE_RATE_DEG_S, SACCADE_LEAST_DEG, SACCADE_LONGEST_S = 400.0, 45.0, 0.5
TORTUOSITY_WINDOW_S = 1.0


@dataclass(frozen=True)
class Kinematics:
    """Kinematic measures per point. NaN where the points that a measure needs are missing."""

    fps: float
    acceleration_m_s2: Floats  # (points, 3)
    turning_rate_deg_s: Floats
    tortuosity: Floats  # of the second that begins here
    saccades: list[Ints]  # the rows of each

    @cached_property
    def _begins_saccade(self) -> Flags:
        return np.isin(np.arange(len(self.tortuosity)), [saccade[0] for saccade in self.saccades])

    def summary(self, rows: Ints | Flags) -> Row:
        measured_s = np.isfinite(self.turning_rate_deg_s[rows]).sum() / self.fps
        return {
            "acceleration_m_s2": mean_or_none(np.linalg.norm(self.acceleration_m_s2[rows], axis=1)),
            "turning_rate_deg_s": mean_or_none(self.turning_rate_deg_s[rows]),
            "saccades_per_s": ratio(float(self._begins_saccade[rows].sum()), float(measured_s)),
            "tortuosity": median_or_none(self.tortuosity[rows]),
        }

    def saccade_rows(self, tracks: TrackTable) -> list[Row]:
        return [
            {
                "track_id": int(tracks.track_id[rows[0]]),
                "start_frame": int(tracks.frame[rows[0]]),
                "duration_s": len(rows) / self.fps,
                "angle_deg": float(self.turning_rate_deg_s[rows].sum() / self.fps),
                "peak_rate_deg_s": float(self.turning_rate_deg_s[rows].max()),
            }
            for rows in self.saccades
        ]


def describe_kinematics(tracks: TrackTable, fps: float, is_flight: Flags) -> Kinematics:
    """Kinematics by central differences of velocity, for the flight in tracks sorted by track and frame.

    Points that only bridge a gap are left out, since the smoother makes them turn as little as possible.
    """
    seen = np.ones(len(tracks), bool) if tracks.views is None else tracks.views > 0
    starts = _unbroken(tracks, is_flight, 2)
    inner = starts[seen[starts] & seen[starts + 1] & seen[starts + 2]] + 1
    before, after = tracks.velocity_m_s[inner - 1], tracks.velocity_m_s[inner + 1]
    acceleration_m_s2, rate_deg_s = np.full((len(tracks), 3), np.nan), np.full(len(tracks), np.nan)
    acceleration_m_s2[inner] = (after - before) * fps / 2
    turn_rad = np.arctan2(np.linalg.norm(np.cross(before, after), axis=1), np.sum(before * after, axis=1))
    has_heading = before.any(axis=1) & after.any(axis=1)
    rate_deg_s[inner] = np.where(has_heading, np.degrees(turn_rad) * fps / 2, np.nan)
    saccades = [
        rows
        for rows in runs(np.flatnonzero(rate_deg_s > SACCADE_RATE_DEG_S))
        if rate_deg_s[rows].sum() / fps >= SACCADE_LEAST_DEG and len(rows) <= SACCADE_LONGEST_S * fps
    ]
    return Kinematics(fps, acceleration_m_s2, rate_deg_s, _tortuosity(tracks, fps, is_flight), saccades)


def _unbroken(tracks: TrackTable, is_flight: Flags, steps: int) -> Ints:
    """The rows from which an animal flies on for so many frames without a hole."""
    pauses = np.cumsum(~is_flight)
    same = (
        (tracks.track_id[steps:] == tracks.track_id[:-steps])
        & (pauses[steps:] == pauses[:-steps])
        & is_flight[:-steps]
    )
    return np.flatnonzero(same & (tracks.frame[steps:] - tracks.frame[:-steps] == steps))


def _tortuosity(tracks: TrackTable, fps: float, is_flight: Flags) -> Floats:
    """Path over chord. Whole tracks would not do: in a swarm the chord stays short while the path grows."""
    steps, tortuosity = max(round(TORTUOSITY_WINDOW_S * fps), 2), np.full(len(tracks), np.nan)
    starts, position_m = _unbroken(tracks, is_flight, steps), tracks.position_m
    flown_m = np.append(0, np.cumsum(np.linalg.norm(np.diff(position_m, axis=0), axis=1)))
    chord_m = np.linalg.norm(position_m[starts + steps] - position_m[starts], axis=1)
    tortuosity[starts] = (flown_m[starts + steps] - flown_m[starts]) / np.where(chord_m > 0, chord_m, np.nan)
    return tortuosity
