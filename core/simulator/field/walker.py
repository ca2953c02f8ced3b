"""A person who walks through the view, from west to east."""

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Image
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.simulator.field.capsules import Figure, depths_m, draw_figure

_SPEED_M_S = 1.2
_STEPS_HZ = 1.8
_BOB_M = 0.02
_BRIGHTNESS = 0.12
_IN_SIGHT = 1.5  # how far to either side the person is drawn, as a multiple of their distance
# In metres: (ahead, up) of one end, the same of the other, and the radius. The rig looks over the legs.
_OUTLINE = np.array(
    [
        [0.02, 1.70, 0.035, 1.65, 0.095],  # head
        [0.12, 1.66, 0.135, 1.635, 0.014],  # nose
        [0.0, 1.78, 0.19, 1.735, 0.012],  # the peak of a cap
        [0.0, 1.62, -0.02, 1.48, 0.055],  # neck
        [-0.02, 1.39, 0.0, 0.9, 0.135],  # trunk
        [-0.17, 1.39, -0.17, 1.1, 0.1],  # rucksack
    ]
)


class Walker:
    def __init__(self, rig_m: Floats, distance_m: float, passing_s: float) -> None:
        """The person is `distance_m` north of the rig at the time `passing_s`."""
        self._passing_m = np.array([rig_m[0], rig_m[1] + distance_m, 0])
        self._distance_m, self._passing_s = distance_m, passing_s

    def figures(self, time_s: float, exposure_s: float) -> list[Figure]:
        """The person, or nothing while they are far off."""
        since_s = time_s - self._passing_s
        if abs(since_s) * _SPEED_M_S > _IN_SIGHT * self._distance_m:
            return []
        walked_m = np.array([_SPEED_M_S * since_s, 0, _BOB_M * np.cos(2 * np.pi * _STEPS_HZ * since_s)])
        ends_m = self._passing_m + walked_m + np.insert(_OUTLINE[:, :4].reshape(1, -1, 2, 2), 1, 0, axis=3)
        return [Figure(ends_m, _OUTLINE[:, 4], np.ones(len(_OUTLINE)), _BRIGHTNESS, _SPEED_M_S * exposure_s)]

    def outline(self, camera: Camera, time_s: float, exposure_s: float) -> Flags:
        """The pixels that the person covers for most of the exposure."""
        light: Image = np.zeros(camera.size_px[::-1], np.float32)
        for figure in self.figures(time_s, exposure_s):
            draw_figure(light, figure, camera, float(depths_m(camera, figure.ends_m).mean()), 1.0)
        return np.asarray(light > _BRIGHTNESS / 2)

    def is_before(self, points_m: Floats) -> Flags:
        return np.asarray(points_m[:, 1] > self._passing_m[1])
