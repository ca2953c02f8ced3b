"""Light stereo tracking that flags a couple while it is still in view.

Streaks are paired frame by frame. Only those about twice as dark as usual for their range are followed,
and one is flagged once it has stayed dark and flown slowly for a moment.
"""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from swarmscope.core.arrays import Floats, Records
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.geometry import stereo_matches
from swarmscope.core.estimation.assignment import match_below
from swarmscope.core.streaks.streak import midpoints_px

COUPLE_DARKNESS = (1.5, 3.3)  # times the usual animal's
_EPIPOLAR_PX = 3.0
_MOST_STREAKS = 200
_WATCH_S = 0.36
_LAPSE_S, _FLAGGED_LAPSE_S = 0.2, 1.5
_SLOW = 0.8  # of the swarm's usual speed across the view


@dataclass(frozen=True)
class Sighting:
    frame: int  # in which it was first seen dark
    position_m: Floats  # where it is now


@dataclass(eq=False)
class _Candidate:
    first_frame: int
    frames: deque[int] = field(default_factory=lambda: deque(maxlen=200))
    positions_m: deque[Floats] = field(default_factory=lambda: deque(maxlen=200))
    flagged: bool = False


class CoupleWatcher:
    def __init__(self, first: Camera, second: Camera, fps: float) -> None:
        self.positions_m: Floats = np.empty((0, 3))  # of the latest frame's animals
        self._cameras, self._fps = (first, second), fps
        self._sizes_m2: deque[float] = deque(maxlen=1500)
        self._speeds_m_s: deque[float] = deque(maxlen=1500)
        self._candidates: list[_Candidate] = []
        self._analysed: deque[int] = deque(maxlen=200)

    def couples_m(self) -> list[Floats]:
        """Where the flagged couples were last seen."""
        return [candidate.positions_m[-1] for candidate in self._candidates if candidate.flagged]

    def step(self, frame: int, first: Records, second: Records, exposure_s: float) -> list[Sighting]:
        """Frames may be skipped. Returns the couples that are new."""
        self._analysed.append(frame)
        self.positions_m, sizes_m2, streaks_m = self._pair(_merged(first), _merged(second))
        self._sizes_m2.extend(sizes_m2.tolist())
        self._speeds_m_s.extend((streaks_m / exposure_s).tolist())
        if len(self._sizes_m2) < 50:
            return []
        usual_m2, usual_m_s = float(np.median(self._sizes_m2)), float(np.median(self._speeds_m_s))
        dark = (sizes_m2 > COUPLE_DARKNESS[0] * usual_m2) & (sizes_m2 < COUPLE_DARKNESS[1] * usual_m2)
        self._follow(frame, self.positions_m[dark], 12 * usual_m2**0.5, usual_m_s)
        new = [
            c
            for c in self._candidates
            if not c.flagged and c.frames[-1] == frame and self._is_couple(c, usual_m_s)
        ]
        for candidate in new:
            candidate.flagged = True
        return [Sighting(candidate.first_frame, candidate.positions_m[-1]) for candidate in new]

    def _pair(self, first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
        """Each animal's position, its darkness corrected for range, and its streak's length in metres."""
        i, j, offsets_px, points_m = stereo_matches(*self._cameras, first[:, :2], second[:, :2], _EPIPOLAR_PX)
        per_px = [np.linalg.norm(points_m - c.centre_m, axis=1) / c.focal_px for c in self._cameras]
        sizes_m2 = np.array([first[i, 4] * per_px[0] ** 2, second[j, 4] * per_px[1] ** 2])
        unlike_px = np.minimum(*(np.hypot(*(first[i, 2:4] + sign * second[j, 2:4]).T) for sign in (1, -1)))
        cost, row_of = (
            np.full((len(first), len(second)), np.inf),
            np.zeros((len(first), len(second)), np.int64),
        )
        cost[i, j] = offsets_px**2 + (np.log(sizes_m2[0] / sizes_m2[1]) / 0.3) ** 2 + (unlike_px / 2.5) ** 2
        row_of[i, j] = np.arange(len(i))
        rows = row_of[match_below(cost, 14.0)]
        return (
            points_m[rows],
            sizes_m2[:, rows].mean(axis=0),
            2 * np.hypot(*first[i[rows], 2:4].T) * per_px[0][rows],
        )

    def _follow(self, frame: int, positions_m: Floats, reach_m: float, usual_m_s: float) -> None:
        self._candidates = [
            c
            for c in self._candidates
            if frame - c.frames[-1] <= (_FLAGGED_LAPSE_S if c.flagged else _LAPSE_S) * self._fps
            or c.frames[-1] == self._analysed[-2]
        ]
        cost = np.zeros((len(self._candidates), len(positions_m)))
        for row, candidate in enumerate(self._candidates):
            allowed_m = reach_m + usual_m_s * (frame - candidate.frames[-1]) / self._fps
            cost[row] = (
                np.linalg.norm(positions_m - candidate.positions_m[-1], axis=1)
                / allowed_m
                * (0.9 if candidate.flagged else 1)
            )
        follower = {
            column: self._candidates[row] for row, column in zip(*match_below(cost, 1.0), strict=True)
        }
        for column, position_m in enumerate(positions_m):
            if column not in follower:
                self._candidates.append(follower.setdefault(column, _Candidate(frame)))
            follower[column].frames.append(frame)
            follower[column].positions_m.append(position_m)

    def _is_couple(self, candidate: _Candidate, usual_m_s: float) -> bool:
        frames = np.array(candidate.frames)
        earlier = np.flatnonzero(frames <= frames[-1] - _WATCH_S * self._fps)
        if not len(earlier):
            return False
        frames, positions_m = frames[earlier[-1] :], np.array(candidate.positions_m)[earlier[-1] :]
        if len(frames) < max(0.75 * sum(k >= frames[0] for k in self._analysed), 4):
            return False
        sight = positions_m[-1] - self._cameras[0].centre_m
        path_m = np.linalg.norm(
            np.cross(np.diff(positions_m, axis=0), sight / np.linalg.norm(sight)), axis=1
        ).sum()
        # A leaf is slower still.
        return bool(0.1 * usual_m_s < path_m * self._fps / np.ptp(frames) < _SLOW * usual_m_s)


def _merged(streaks: Records) -> Floats:
    """Rows of midpoint, half-length and darkness. Streaks that lie on each other become one."""
    streaks = streaks[np.argsort(-streaks["darkness_px2"], kind="stable")[:_MOST_STREAKS]]
    mids, darkness = midpoints_px(streaks), streaks["darkness_px2"].astype(np.float64)
    if not len(streaks):
        return np.empty((0, 5))
    host = (np.linalg.norm(mids[:, None] - mids, axis=2) < 5 * np.median(streaks["width_px"])).argmax(axis=1)
    hosts, total = np.unique(host), np.bincount(host, darkness)
    centres = [np.bincount(host, darkness * mids[:, axis])[hosts] / total[hosts] for axis in range(2)]
    return np.column_stack([*centres, streaks["half_px"][hosts], total[hosts]])
