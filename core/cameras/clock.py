"""When a camera took its images, on the first camera's clock."""

from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Floats, Ints

NO_IMAGE = -1
_ONE_PHASE = 0.5  # above this mean resultant length, the images count as having a constant phase


@dataclass(frozen=True)
class Clock:
    offset_s: float = 0.0  # when its image 0 was taken. Negative if it began before the first camera.
    drift: float = 0.0  # the share by which its seconds are longer
    readout_s: float = 0.0  # from its top row to its bottom row, under a rolling shutter

    def true_s(self, own_s: Floats) -> Floats:
        return self.offset_s + (1 + self.drift) * own_s

    def images_by_frame(self, own_s: Floats, frame_count: int, fps: float) -> tuple[Ints, Floats]:
        """For each frame, the number of the nearest image and how much later that was taken.

        `own_s` is each image's time by the camera itself. No image serves two frames, so a slower camera
        leaves some with NO_IMAGE.
        """
        places = self.true_s(own_s) * fps
        # Remove a constant phase first: near half a frame, jitter would round images up and down at random.
        phase = np.mean(np.exp(2j * np.pi * places)) if len(places) else 0j
        usual = np.angle(phase) / (2 * np.pi) if abs(phase) > _ONE_PHASE else 0.0
        frames = np.rint(places - usual).astype(np.int64)
        inside = np.flatnonzero((frames >= 0) & (frames < frame_count))
        inside = inside[np.argsort(-abs(places - frames)[inside], kind="stable")]  # the nearest last
        numbers, delays_s = np.full(frame_count, NO_IMAGE), np.zeros(frame_count)
        numbers[frames[inside]], delays_s[frames[inside]] = inside, (places - frames)[inside] / fps
        return numbers, delays_s.round(9)
