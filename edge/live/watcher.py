"""Runs the offline tracker on live frames, and gets couples, a count and advice from its tracks."""

from collections.abc import Sequence

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.camera import Camera, rig_optics
from swarmscope.core.estimation.motion import Flight
from swarmscope.core.settings import TrackerSettings
from swarmscope.core.streaks.streak import ImageStreaks
from swarmscope.core.tracking.filters import KalmanFilter
from swarmscope.core.tracking.frame import Viewing, combine_views
from swarmscope.core.tracking.measurement import StreakErrors
from swarmscope.core.tracking.tracker import Tracker
from swarmscope.edge.live.advice import Adviser
from swarmscope.edge.live.census import Census
from swarmscope.edge.live.couple_flags import STORY_S, CoupleFlags
from swarmscope.edge.status import SwarmStatus

_MEMORY_S, _MOST_POINTS = 5.0, 4000  # how much of the tracks is kept. In a dense swarm, less time is.
_LONGEST_SKIP_S = 0.5
_CENSUS_S = 0.36  # between counts of the swarm
_FIRST_CENSUS_S = 0.8  # before which too few tracks are long enough to count
# Nothing is learnt beforehand, so these suit most mosquitoes, and a calibration that is a pixel off.
_FLIGHT = Flight.guessed(speed_m_s=1.0, turn_rate_rad_s=5.0)
_ERRORS = StreakErrors(calibration_px=0.4, body_px=1.5, length_share=0.1, darkness_sd=0.35)
_SETTINGS = TrackerSettings(hypotheses=2, confirmation_frames=3)


class Watcher:
    def __init__(self, cameras: Sequence[Camera], fps: float) -> None:
        self._cameras, self._optics, self._fps = cameras, rig_optics(cameras), fps
        self._flags = CoupleFlags(self._optics, _ERRORS, fps)
        self._census, self._adviser = Census(cameras, fps), Adviser(cameras, fps)
        self._tracker: Tracker | None = None
        self._frame = self._next_census = -1
        self._memory_frames = round(_MEMORY_S * fps)

    def step(
        self, frame: int, views: Sequence[ImageStreaks], exposure_s: float
    ) -> tuple[list[int], list[Floats], SwarmStatus | None]:
        """Frames may be skipped. Returns what `Seen` holds."""
        viewing, fps = Viewing(self._cameras, self._optics, exposure_s, _ERRORS), self._fps
        if self._tracker is None or frame - self._frame > _LONGEST_SKIP_S * fps:
            self._tracker = Tracker(len(self._cameras), fps, KalmanFilter(_FLIGHT, fps), _SETTINGS)
            self._frame, self._next_census = frame - 1, frame + round(_FIRST_CENSUS_S * fps)
        for skipped in range(self._frame + 1, frame):
            self._tracker.step(combine_views(skipped, [None] * len(views)), viewing)
        detections, self._frame = combine_views(frame, views), frame
        self._tracker.step(detections, viewing)
        self._adviser.add(detections)
        if frame < self._flags.next_look:
            return [], self._flags.couples_m, None
        self._tracker.forget(frame - self._memory_frames)
        tracklets = [tracklet.with_known_direction() for tracklet in self._tracker.finish()]
        current = sum(tracklet.frames[-1] >= frame - 1 for tracklet in tracklets)
        self._memory_frames = round(np.clip(_MOST_POINTS / max(current, 1), STORY_S * fps, _MEMORY_S * fps))
        formed, swarm = self._flags.look(frame, tracklets), None
        if frame >= self._next_census:
            self._next_census = frame + round(_CENSUS_S * fps)
            swarm, members = self._census.take(frame, tracklets)
            swarm.advice = self._adviser.advise(detections, viewing, members)
        return formed, self._flags.couples_m, swarm
