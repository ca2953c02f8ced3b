"""How many fly in the swarm, and where it is."""

from collections.abc import Sequence

import numpy as np

from swarmscope.core.arrays import Floats, quantiles
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.tracking.flying import is_flying
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.core.tracking.volume import INSIDE, Volume
from swarmscope.edge.status import SwarmStatus

# The count is the mean number of animals that two cameras saw between these times ago. Newer tracks are too
# short to show flight.
_COUNTED_S = 0.9, 0.25
_RECENT_S = 1.5  # only this last part of each track is used
_LEAST_S = 0.25  # the least time seen by two cameras. False tracks of leaves are shorter.
_VOLUME_S = 2.0  # between estimates of the swarm's volume
_TRAIL_S, _TRAIL_POINTS, _MOST_TRAILS = 0.2, 4, 60
# The top view has only a few sizes, so that its scale rarely changes.
_SIDES_M = (0.2, 0.5, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0, 20.0)
_RECENTRING = 0.15  # of the side, by which the swarm may drift before the top view follows it
_FRAMED, _MARGIN = 0.9, 1.1  # the top view shows this share of the points, with this much room to spare
_LEAST_FILLED = 0.4  # of its side, below which the top view zooms in
_UPRIGHT = 0.25  # the least horizontal part of the line of sight, if the calibration has a ground frame


class Census:
    def __init__(self, cameras: Sequence[Camera], fps: float) -> None:
        self._fps = fps
        self._camera_m, (right, _, ahead) = cameras[0].centre_m, cameras[0].rotation
        # A calibration that has no ground has the first camera at the origin, or looks along its z axis.
        self._has_ground = bool(self._camera_m[2] > 0.05 and np.hypot(*ahead[:2]) > _UPRIGHT)
        if self._has_ground:
            ahead = np.append(ahead[:2] / np.hypot(*ahead[:2]), 0)
            right = np.cross(ahead, [0, 0, 1])
        self._plan_axes = np.column_stack([right, ahead])
        self._volume: Volume | None = None
        self._next_volume = -1
        self._top_view_m: tuple[float, float, float] | None = None

    def take(self, frame: int, tracklets: Sequence[Tracklet]) -> tuple[SwarmStatus, list[Tracklet]]:
        """Also returns the recent flights of the swarm's animals."""
        fliers = self._fliers(frame, tracklets)
        if not fliers:
            self._next_volume = -1
            return SwarmStatus(), []
        if self._volume is None or frame >= self._next_volume:
            self._volume = Volume.of_tracklets(fliers)
            self._next_volume = frame + round(_VOLUME_S * self._fps)
        inside = [bool(self._volume.spreads(flier.states[:, :3]).min() < INSIDE) for flier in fliers]
        members = [flier for flier, is_in in zip(fliers, inside, strict=True) if is_in]
        count = self._count(frame, members)
        others = self._count(frame, fliers) - count
        if not count:
            self._next_volume = -1
            return SwarmStatus(others=others), []
        points_m = np.concatenate([member.states[:, :3] for member in members])
        middle_m = np.median(points_m, axis=0)
        status = SwarmStatus(
            insects=count,
            others=others,
            range_m=round(float(np.linalg.norm(middle_m - self._camera_m)), 2),
            height_m=round(float(middle_m[2]), 2) if self._has_ground else None,
            trails_m=self._trails_m(frame, members),
            top_view_m=self._frame_top_view((points_m - self._camera_m) @ self._plan_axes),
        )
        return status, members

    def _fliers(self, frame: int, tracklets: Sequence[Tracklet]) -> list[Tracklet]:
        since, fps = frame - round(_RECENT_S * self._fps), self._fps
        recent = (t.part(max(since - t.first_frame, 0), len(t)) for t in tracklets if t.frames[-1] > since)
        return [
            tracklet
            for tracklet in recent
            if np.sum(tracklet.views > 1) >= _LEAST_S * fps and is_flying(tracklet, len(tracklet) / fps)
        ]

    def _count(self, frame: int, fliers: Sequence[Tracklet]) -> int:
        first, last = (frame - round(ago_s * self._fps) for ago_s in _COUNTED_S)
        held = sum(np.sum((t.views > 1) & (t.frames >= first) & (t.frames <= last)) for t in fliers)
        return round(float(held) / (last - first + 1))

    def _trails_m(self, frame: int, members: Sequence[Tracklet]) -> list[list[tuple[float, float]]]:
        trails_m = []
        for member in [each for each in members if each.frames[-1] >= frame - 2][:_MOST_TRAILS]:
            first = max(len(member) - 1 - round(_TRAIL_S * self._fps), 0)
            rows = np.linspace(first, len(member) - 1, _TRAIL_POINTS).round().astype(int)
            plan_m = (member.states[rows, :3] - self._camera_m) @ self._plan_axes
            trails_m.append([(x, y) for x, y in plan_m.round(3).tolist()])
        return trails_m

    def _frame_top_view(self, plan_m: Floats) -> tuple[float, float, float]:
        middle_m = np.median(plan_m, axis=0)
        needed_m = 2 * _MARGIN * quantiles(abs(plan_m - middle_m).max(axis=1), _FRAMED)
        if (old := self._top_view_m) is not None:
            is_centred = abs(middle_m - old[:2]).max() < _RECENTRING * old[2]
            if is_centred and _LEAST_FILLED * old[2] < needed_m < _MARGIN * old[2]:
                return old
        side_m = next((side_m for side_m in _SIDES_M if side_m >= needed_m), _SIDES_M[-1])
        self._top_view_m = round(float(middle_m[0]), 2), round(float(middle_m[1]), 2), side_m
        return self._top_view_m
