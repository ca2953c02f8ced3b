"""Automatic exposure. The exposure time is raised first, since it adds no noise, and then the gain."""

import math
from collections.abc import Sequence

import numpy as np

from swarmscope.core.arrays import Image
from swarmscope.hw.camera import Exposure

TARGET_LEVEL = 0.7  # of full scale, for the bright sky
TOO_DARK_LEVEL = TARGET_LEVEL / 2
_SKY_QUANTILE = 0.95  # of a picture's values, so that a lamp or the moon does not count as sky
_DEADBAND = 1.12  # a ratio to the target within which nothing is changed
_SATURATED_LEVEL = 0.99
_SATURATED_STEP = 0.4  # a saturated picture does not say how much too bright it is
_LARGEST_STEP, _LARGEST_STEP_IN_A_TAKE = 4.0, 1.1
_SHORTEST_S = 50e-6
# Each step corrects a share of the error: the loop's gain. It falls after an overshoot, and recovers slowly.
_LEAST_LOOP_GAIN, _AFTER_OVERSHOOT, _RECOVERY = 1 / 8, 0.5, 1.2


def sky_level(images: Sequence[tuple[Image, int]]) -> float:
    """The sky's level in the brightest image, as a share of full scale. Each comes with its bit depth."""
    return max(float(np.quantile(image[::16, ::16], _SKY_QUANTILE) / (2**bits - 1)) for image, bits in images)


class LightFollower:
    """An exposure controller. Steps shrink after an overshoot, so it settles even with a nonlinear gain."""

    def __init__(self) -> None:
        self._loop_gain, self._last_ratio = 1.0, 1.0

    def next_exposure(self, now: Exposure, level: float, limit: Exposure, recording: bool) -> Exposure:
        """Steps are small during a take, so that the background subtraction can follow."""
        is_saturated = level > _SATURATED_LEVEL
        ratio = _SATURATED_STEP if is_saturated else TARGET_LEVEL / max(level, 1e-3)
        if 1 / _DEADBAND < ratio < _DEADBAND:
            self._last_ratio = 1.0
            return now
        has_overshot = (ratio - 1) * (self._last_ratio - 1) < 0
        loop_gain = self._loop_gain * (_AFTER_OVERSHOOT if has_overshot else _RECOVERY)
        self._loop_gain, self._last_ratio = min(max(loop_gain, _LEAST_LOOP_GAIN), 1), ratio
        largest_step = _LARGEST_STEP_IN_A_TAKE if recording and not is_saturated else _LARGEST_STEP
        step = min(max(ratio**self._loop_gain, 1 / largest_step), largest_step)
        total_s = now.time_s * 10 ** (now.gain_db / 20) * step
        time_s = min(max(round(total_s, 6), _SHORTEST_S), limit.time_s)
        gain_db = round(20 * math.log10(total_s / time_s), 1)
        return Exposure(time_s, min(max(gain_db, 0.0), limit.gain_db))
