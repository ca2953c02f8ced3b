"""Flags couples live, by running the offline couple model on the tracks so far."""

from dataclasses import dataclass, replace

import numpy as np

from swarmscope.core.arrays import Floats, Records
from swarmscope.core.couples.approaches import LEAST_PAIR
from swarmscope.core.couples.meetings import find_meetings
from swarmscope.core.couples.norms import Norms
from swarmscope.core.couples.story import Meeting
from swarmscope.core.couples.trailing import HELD
from swarmscope.core.io.track_table import TrackTable
from swarmscope.core.tracking.measurement import StreakErrors, streak_rows
from swarmscope.core.tracking.sizing import Sizing
from swarmscope.core.tracking.tracklet import Tracklet, as_table

# A flag cannot be withdrawn, so it needs more certainty than the offline analysis does.
_FLAG_PROBABILITY, _LEAST_S = 0.8, 0.4
_LEAD_IN_S = 0.5  # from an approach to the meeting that it leads to
STORY_S = 1.6  # how long after two animals meet they can still be flagged
_USUAL_LOOK_S, _CLOSE_LOOK_S = 0.4, 0.12  # between searches: usually, and while two animals are together
_NORMS_S, _LEAST_POINTS = 3.0, 100
_SAME_S = 1.5  # a couple that is found again within this time, and near, is the same one


@dataclass
class _Flagged:
    formed: int
    formed_m: Floats
    frame: int  # in which it was last seen
    position_m: Floats


class CoupleFlags:
    def __init__(self, optics: Records, errors: StreakErrors, fps: float) -> None:
        self.couples_m: list[Floats] = []  # where the flagged couples are
        self.next_look = -1  # the frame at which `look` should next be called
        self._optics, self._errors, self._fps = optics, errors, fps
        self._next_norms = self._open_since = -1
        self._sizing, self._covariance_m2 = Sizing(), np.zeros((3, 3))
        self._norms: Norms | None = None
        self._flagged: list[_Flagged] = []

    def look(self, frame: int, tracklets: list[Tracklet]) -> list[int]:
        """Returns, for each couple that is new, the frame in which it formed."""
        fps = self._fps
        self.next_look, new = frame + round(_USUAL_LOOK_S * fps), []
        if frame >= self._next_norms and sum(map(len, tracklets)) >= _LEAST_POINTS:
            self._learn(tracklets)
            self._next_norms = frame + round(_NORMS_S * fps)
        if self._norms is not None and tracklets:
            points, from_frame = self._table(tracklets), max(self._open_since, frame - round(STORY_S * fps))
            self._open_since = frame - round(_LEAD_IN_S * fps)
            for meeting in find_meetings(points, fps, self._norms, from_frame=from_frame):
                first, last = points.frame[meeting.together.lead[[0, -1]]].tolist()
                if meeting.mating >= _FLAG_PROBABILITY and last - first >= _LEAST_S * fps:
                    if self._is_new(meeting, points, self._norms):
                        new.append(first)
                elif meeting.together.ending != "parted" and last > frame - _USUAL_LOOK_S * fps:
                    ripe = max(frame + round(_CLOSE_LOOK_S * fps), first + round(_LEAST_S * fps))
                    self.next_look = min(self.next_look, ripe)
                    self._open_since = min(self._open_since, first - round(_LEAD_IN_S * fps))
            self._follow_flagged(points, self._norms)
        self._flagged = [couple for couple in self._flagged if frame - couple.frame <= _SAME_S * fps]
        self.couples_m = [couple.position_m for couple in self._flagged]
        return new

    def _learn(self, tracklets: list[Tracklet]) -> None:
        self._sizing = Sizing.learn(tracklets, [self._optics] * len(tracklets))
        longest = max(tracklets, key=len)
        optics, unexposed = np.tile(self._optics, (len(longest), 1)), np.zeros(len(longest))
        jacobians = streak_rows(optics, longest.streaks, longest.states, unexposed, self._errors)[:, :, :3]
        information = (jacobians.mT @ jacobians).mean(axis=0)
        self._covariance_m2 = np.linalg.pinv(information) / 2  # filtering halves it
        self._norms = Norms.of(self._table(tracklets), self._fps)

    def _table(self, tracklets: list[Tracklet]) -> TrackTable:
        points = as_table(tracklets, self._fps, [self._sizing.sizes_m2(t, self._optics) for t in tracklets])
        return replace(
            points, position_covariance_m2=np.broadcast_to(self._covariance_m2, (len(points), 3, 3))
        )

    def _is_new(self, meeting: Meeting, points: TrackTable, norms: Norms) -> bool:
        first, last = meeting.together.lead[[0, -1]]

        def is_near(row: int, frame: int, position_m: Floats, most_s: float, speed_m_s: float) -> bool:
            apart_s = abs(points.frame[row] - frame) / self._fps
            reach_m = norms.following_m + speed_m_s * apart_s
            return bool(apart_s <= most_s and np.linalg.norm(points.position_m[row] - position_m) < reach_m)

        for couple in self._flagged:
            goes_on = is_near(last, couple.frame, couple.position_m, _LEAD_IN_S, norms.speed_m_s / 2)
            # The flag may have been raised at a near miss in the chase, which is faster than swarming.
            if goes_on or is_near(first, couple.formed, couple.formed_m, _SAME_S, 2 * norms.speed_m_s):
                if points.frame[last] > couple.frame:
                    couple.frame, couple.position_m = int(points.frame[last]), points.position_m[last]
                return False
        self._flagged.append(
            _Flagged(
                int(points.frame[first]),
                points.position_m[first],
                int(points.frame[last]),
                points.position_m[last],
            )
        )
        return True

    def _follow_flagged(self, points: TrackTable, norms: Norms) -> None:
        """Moves each flagged couple along its track, so that it stays marked after STORY_S has passed."""
        if (sizes_m2 := points.size_m2) is None or norms.size_m2 is None:
            return

        def held_m2(row: int) -> float:
            """The size of all that is within touch, since a couple may be tracked as one point or as two."""
            rows = np.flatnonzero(points.frame == points.frame[row])
            apart_m = norms.apparent_m(points.position_m[rows] - points.position_m[row])
            return float(sizes_m2[rows[apart_m < HELD * norms.touching_m]].sum())

        for couple in self._flagged:
            rows = np.flatnonzero(points.frame == couple.frame)
            misses_m = np.linalg.norm(points.position_m[rows] - couple.position_m, axis=1)
            if np.any(misses_m < norms.touching_m):
                own = np.flatnonzero(points.track_id == points.track_id[rows[misses_m.argmin()]])
                since = own[points.frame[own] >= couple.frame]
                if np.median([held_m2(row) for row in since]) > LEAST_PAIR * norms.size_m2:
                    couple.frame, couple.position_m = int(points.frame[own[-1]]), points.position_m[own[-1]]
