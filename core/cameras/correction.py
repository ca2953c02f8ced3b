"""How a camera's real pose and timing differed from its calibration."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from swarmscope.core.cameras.camera import Camera


@dataclass(frozen=True)
class Correction:
    """For one camera, from `first_frame` until its next correction."""

    first_frame: int = 0
    frame_offset: int = 0  # its image k + frame_offset was taken with the first camera's image k
    turn_rad: tuple[float, float, float] = (0.0, 0.0, 0.0)  # Rodrigues vector, in its own axes
    zoom: float = 0.0  # the share by which its focal length is longer

    def apply(self, camera: Camera) -> Camera:
        turn = cv2.Rodrigues(np.array(self.turn_rad))[0]
        matrix = camera.matrix * [1 + self.zoom, 1 + self.zoom, 1]
        return replace(
            camera, matrix=matrix, rotation=turn @ camera.rotation, translation_m=turn @ camera.translation_m
        )
