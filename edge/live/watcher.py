"""The night's tracker and couple model, on what is known so far."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.camera import Camera, rig_optics
from swarmscope.core.couples.meetings import find_meetings
from swarmscope.core.couples.norms import Norms
from swarmscope.core.couples.story import Meeting
from swarmscope.core.couples.together import LEAST_PAIR
from swarmscope.core.estimation.motion import Flight
from swarmscope.core.io.track_table import TrackTable
from swarmscope.core.settings import TrackerSettings
from swarmscope.core.streaks.streak import ImageStreaks
from swarmscope.core.tracking.filters import KalmanFilter
from swarmscope.core.tracking.frame import Viewing, combine_views
from swarmscope.core.tracking.measurement import StreakErrors, streak_rows
from swarmscope.core.tracking.sizing import Sizing
from swarmscope.core.tracking.tracker import Tracker
from swarmscope.core.tracking.tracklet import Tracklet, as_table

# A flag cannot be taken back, so it waits until it is surer than the night needs to be.
_FLAG_PROBABILITY, _LEAST_S = 0.8, 0.4
_LEAD_IN_S = 0.5  # from an approach to the meeting that it leads to
_MEMORY_S, _MOST_POINTS = 5.0, 4000  # of flight that a story may draw on. A crowd's is shorter.
_STORY_S = 1.6  # after two met, for which they may still be flagged
_GLANCE_S, _STARE_S = 0.4, 0.12  # between looks for meetings: usually, and while two are together
_NORMS_S, _LEAST_POINTS = 3.0, 100
_SAME_S = 1.5  # a couple that is found again within this time, and near, is the same one
_LONGEST_SKIP_S = 0.5
# Nothing is learnt beforehand, so these suit most mosquitoes, and a calibration that is a pixel off.
_FLIGHT = Flight.guessed(speed_m_s=1.0, turn_rate_hz=5.0)
_ERRORS = StreakErrors(calibration_px=0.4, body_px=1.5, length_share=0.1, darkness_sd=0.35)
_SETTINGS = TrackerSettings(hypotheses=2, confirmation_frames=3)


@dataclass
class _Flagged:
    formed: int
    formed_m: Floats
    frame: int  # in which it was last seen
    position_m: Floats


class CoupleWatcher:
    def __init__(self, cameras: Sequence[Camera], fps: float) -> None:
        self.positions_m: Floats = np.empty((0, 3))  # of the animals, at the latest look
        self.couples_m: list[Floats] = []  # where the flagged couples are
        self.cameras, self._optics, self._fps = cameras, rig_optics(cameras), fps
        self._tracker = self._new_tracker()
        self._frame = self._next_look = self._next_norms = self._open_since = -1
        self._memory_frames = round(_MEMORY_S * fps)
        self._sizing, self._covariance_m2 = Sizing(), np.zeros((3, 3))
        self._norms: Norms | None = None
        self._flagged: list[_Flagged] = []

    def step(self, frame: int, views: Sequence[ImageStreaks], exposure_s: float) -> list[int]:
        """Frames may be skipped. Returns, for each couple that is new, the frame in which it formed."""
        viewing = Viewing(self.cameras, self._optics, exposure_s, _ERRORS)
        if frame - self._frame > _LONGEST_SKIP_S * self._fps:
            self._tracker, self._frame = self._new_tracker(), frame - 1
        for skipped in range(self._frame + 1, frame):
            self._tracker.step(combine_views(skipped, [None] * len(views)), viewing)
        self._tracker.step(combine_views(frame, views), viewing)
        self._frame = frame
        return self._look() if frame >= self._next_look else []

    def _new_tracker(self) -> Tracker:
        return Tracker(len(self.cameras), self._fps, KalmanFilter(_FLIGHT, self._fps), _SETTINGS)

    def _look(self) -> list[int]:
        frame, fps = self._frame, self._fps
        self._tracker.forget(frame - self._memory_frames)
        tracklets = [tracklet.with_known_direction() for tracklet in self._tracker.finish()]
        self.positions_m = np.array(
            [t.states[-1, :3] for t in tracklets if t.frames[-1] >= frame - 1]
        ).reshape(-1, 3)
        self._memory_frames = round(
            np.clip(_MOST_POINTS / max(len(self.positions_m), 1), _STORY_S * fps, _MEMORY_S * fps)
        )
        self._next_look, new = frame + round(_GLANCE_S * fps), []
        if frame >= self._next_norms and sum(map(len, tracklets)) >= _LEAST_POINTS:
            self._learn(tracklets)
        if self._norms is not None and tracklets:
            points, from_frame = self._table(tracklets), max(self._open_since, frame - round(_STORY_S * fps))
            self._open_since = frame - round(_LEAD_IN_S * fps)
            for meeting in find_meetings(points, fps, self._norms, from_frame=from_frame):
                first, last = points.frame[meeting.together.lead[[0, -1]]].tolist()
                if meeting.mating >= _FLAG_PROBABILITY and last - first >= _LEAST_S * fps:
                    new += [first] * self._is_new(meeting, points, self._norms)
                elif meeting.together.ending != "parted" and last > frame - _GLANCE_S * fps:
                    ripe = max(frame + round(_STARE_S * fps), first + round(_LEAST_S * fps))
                    self._next_look = min(self._next_look, ripe)
                    self._open_since = min(self._open_since, first - round(_LEAD_IN_S * fps))
            self._follow_flagged(points, self._norms)
        self._flagged = [couple for couple in self._flagged if frame - couple.frame <= _SAME_S * fps]
        self.couples_m = [couple.position_m for couple in self._flagged]
        return new

    def _learn(self, tracklets: list[Tracklet]) -> None:
        self._sizing = Sizing.learn(tracklets, [self._optics] * len(tracklets))
        longest = max(tracklets, key=len)
        optics, unexposed = np.tile(self._optics, (len(longest), 1)), np.zeros(len(longest))
        slopes = streak_rows(optics, longest.streaks, longest.states, unexposed, _ERRORS)[:, :, :3]
        self._covariance_m2 = np.linalg.pinv((slopes.mT @ slopes).mean(axis=0)) / 2  # filtering halves it
        self._norms = Norms.of(self._table(tracklets), self._fps)
        self._next_norms = self._frame + round(_NORMS_S * self._fps)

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
        """Along the track that it was last seen on, so that it stays marked once its story is over."""
        if points.size_m2 is None or norms.size_m2 is None:
            return
        for couple in self._flagged:
            rows = np.flatnonzero(points.frame == couple.frame)
            misses_m = np.linalg.norm(points.position_m[rows] - couple.position_m, axis=1)
            if np.any(misses_m < norms.touching_m):
                own = np.flatnonzero(points.track_id == points.track_id[rows[misses_m.argmin()]])
                since = own[points.frame[own] >= couple.frame]
                if np.median(points.size_m2[since]) > LEAST_PAIR * norms.size_m2:
                    couple.frame, couple.position_m = int(points.frame[own[-1]]), points.position_m[own[-1]]
