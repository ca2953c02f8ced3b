"""Insects that are no part of the swarm, and cross the view at any range."""

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.camera import Camera

_RANGES = (0.15, 3.0)  # as multiples of the swarm's
_SPEED_M_S = (0.5, 2.5)
_RADIUS_M = (0.001, 0.004)  # from a gnat to a small moth
_WEAVE_M = 0.03
_WEAVE_HZ = (0.5, 2.5)


class OtherInsects:
    """Each weaves along a line that passes through the camera's view at some time in the recording."""

    def __init__(
        self,
        pace: float,
        per_s: float,
        duration_s: float,
        camera: Camera,
        range_m: float,
        rng: np.random.Generator,
    ) -> None:
        count = int(np.ceil(per_s * duration_s))
        self.radii_m = rng.uniform(*_RADIUS_M, count)
        self._passing_s = rng.uniform(0, duration_s, (count, 1))
        rays = camera.undistort(rng.random((count, 2)) * camera.size_px) @ camera.rotation
        self._passing_m = camera.centre_m + rays * range_m * np.exp(
            np.interp(rng.random((count, 1)), (0, 1), np.log(_RANGES))
        )
        heading_rad, climb = rng.uniform(0, 2 * np.pi, count), rng.normal(0, 0.25, count)
        course = np.column_stack([np.cos(heading_rad), np.sin(heading_rad), climb])
        self._velocity_m_s = pace * course * rng.uniform(*_SPEED_M_S, (count, 1))
        self._weave_rad_s = pace * 2 * np.pi * rng.uniform(*_WEAVE_HZ, (count, 3))

    def positions_m(self, times_s: Floats) -> Floats:
        """(times, insects, 3)."""
        since_s = times_s[:, None, None] - self._passing_s
        weave_m = _WEAVE_M * np.sin(self._weave_rad_s * since_s)
        return np.asarray(self._passing_m + self._velocity_m_s * since_s + weave_m)

    def velocities_m_s(self, times_s: Floats) -> Floats:
        since_s = times_s[:, None, None] - self._passing_s
        weave_m_s = _WEAVE_M * self._weave_rad_s * np.cos(self._weave_rad_s * since_s)
        return np.asarray(self._velocity_m_s + weave_m_s)
