"""How far each animal moves, and how sharply it turns, within a moment of MOMENT_S.

Both come from positions a moment apart, so that neither the frame rate nor another program's smoothing
changes them.
"""

from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints
from swarmscope.core.io.track_table import TrackTable

MOMENT_S = 0.3  # an eighth of a swarming mosquito's loop


@dataclass(frozen=True)
class Movement:
    """Per point, of tracks sorted by track and frame."""

    begins: Flags  # true at a track's first point
    position_m: Floats  # (n, 3)
    step_m: Floats  # the distance in the moment before or after, whichever is less, so rests end sharply
    turn_m: Floats  # (n, 3): x(t + m) - 2 x(t) + x(t - m). NaN in a track that is too brief.
    turn_at_m: Floats  # x(t) of that turn. Near a track's end, a point takes the nearest complete turn.
    moments: float  # the duration of one point, in moments

    @classmethod
    def of(cls, tracks: TrackTable, fps: float) -> "Movement":
        begins, time_s = np.diff(tracks.track_id, prepend=tracks.track_id[0] - 1) != 0, tracks.frame / fps
        steps_s = np.where(begins, 1.0, np.diff(time_s, prepend=0))
        clock_s, owner = np.cumsum(steps_s), np.cumsum(begins) - 1  # the tracks, one after the other
        first_s, last_s = clock_s[begins][owner], clock_s[np.roll(begins, -1)][owner]

        def at(when_s: Floats) -> Floats:
            when_s = when_s.clip(first_s, last_s)
            return np.column_stack([np.interp(when_s, clock_s, axis) for axis in tracks.position_m.T])

        def step_from(start_s: Floats) -> Floats:
            start_s = np.maximum(np.minimum(start_s, last_s - MOMENT_S), first_s)
            return np.asarray(np.linalg.norm(at(start_s + MOMENT_S) - at(start_s), axis=1))

        step_m = np.minimum(step_from(clock_s - MOMENT_S), step_from(clock_s))
        half_s = np.clip((last_s - first_s) / 2, MOMENT_S / 3, MOMENT_S)
        middle_s = np.minimum(np.maximum(clock_s, first_s + half_s), last_s - half_s)
        turn_m = (at(middle_s + half_s) - 2 * at(middle_s) + at(middle_s - half_s)) * (
            MOMENT_S / half_s[:, None]
        ) ** 2
        turn_m[last_s - first_s < 2 * MOMENT_S / 3] = np.nan
        period_s = np.median(steps_s[~begins]) if not begins.all() else 1 / fps
        step_m *= MOMENT_S / np.clip(last_s - first_s, period_s, MOMENT_S)
        return cls(
            begins, tracks.position_m, step_m, turn_m, at(middle_s), min(float(period_s) / MOMENT_S, 1)
        )

    def select(self, rows: Ints) -> "Movement":
        """A track begins anew wherever rows are skipped."""
        begins = self.begins[rows] | (np.diff(rows, prepend=-2) > 1)
        columns = self.position_m, self.step_m, self.turn_m, self.turn_at_m
        position_m, step_m, turn_m, turn_at_m = (column[rows] for column in columns)
        return Movement(begins, position_m, step_m, turn_m, turn_at_m, self.moments)

    def noise_m(self) -> float:
        """The position noise, estimated from third differences, which are near zero in smooth flight."""
        is_whole = ~(self.begins[1:-2] | self.begins[2:-1] | self.begins[3:])
        jerks_m = np.linalg.norm(np.diff(self.position_m, 3, axis=0), axis=1)[is_whole]
        return float(np.median(jerks_m)) / 20**0.5 if len(jerks_m) else 0.0
