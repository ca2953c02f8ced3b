"""What the drivers of frame cameras share: pixel formats, the camera's clock, and its count of frames."""

import math
import time
from collections.abc import Callable, Iterator

import cv2

from swarmscope.core.arrays import Image
from swarmscope.core.language import N_
from swarmscope.hw.errors import DeviceError

_SENSORS = "Mono", "BayerRG", "BayerGR", "BayerGB", "BayerBG"
# Pixel formats and their bit depths, best first. A colour sensor's raw format has more bits than its grey.
FORMATS = {
    f"{sensor}{bits}{packing}": bits
    for bits in (10, 12, 16, 8)
    for sensor in _SENSORS
    for packing in ("", "p", "Packed")
}
PACED_SHARE = 0.85  # of a frame's time, over which its packets are spread. The rest is for resending.
_GIGE_BLOCK_IDS = 65535  # they run from 1, and wrap
_NO_BLOCK_ID = 2**64 - 1
_LATCH_EVERY_S = 2.0
_LATCH_READINGS = 3
_SLOWEST_LATCH_S = 0.004  # a slower reading would move the camera's clock by more than it has drifted


def grey(image: Image, pixel_format: str) -> Image:
    """Over any Bayer pattern, the 3x3 binomial mean is (R + 2G + B) / 4, centred on its own pixel."""
    return cv2.GaussianBlur(image, (3, 3), 0) if pixel_format.startswith("Bayer") else image


def require_format(chosen: str | None) -> str:
    """`chosen` is None if the camera offers none of the pixel formats that its driver reads."""
    if chosen is None:
        raise DeviceError(N_("It sends neither grey pictures nor raw colour. Use another."))
    return chosen


def voltage_cautions(line: str, line_format: str | None) -> Iterator[str]:
    if line_format != "OptoCoupled":
        yield N_(
            "Its {line} may be a 3.3 V input, which the trigger box's 5 V would damage. Look it up in "
            "its manual, and if so put a level shifter before it.",
            line=line,
        )


def depth_cautions(pixel_format: str) -> Iterator[str]:
    if FORMATS[pixel_format] == 8:
        yield N_("It gives only 8 bits, in which the faintest animals are lost. Prefer one with 10 or more.")


class CameraClock:
    """Maps a camera's clock, which starts at power-on, to the host's, by the fastest of three readings."""

    def __init__(self) -> None:
        self.is_tied, self._offset_s, self._read_s = False, 0.0, -math.inf

    @property
    def is_due(self) -> bool:
        return self.is_tied and time.monotonic() - self._read_s > _LATCH_EVERY_S

    def tie(self, latch: Callable[[], object], latched_s: Callable[[], float]) -> None:
        self._read_s, readings = time.monotonic(), []
        for _ in range(_LATCH_READINGS):
            before_s = time.monotonic()
            latch()
            after_s = time.monotonic()
            readings.append((after_s - before_s, (before_s + after_s) / 2 - latched_s()))
        took_s, offset_s = min(readings)
        if took_s < _SLOWEST_LATCH_S or not self.is_tied:
            self._offset_s, self.is_tied = offset_s, True

    def host_s(self, camera_s: float) -> float | None:
        return camera_s + self._offset_s if camera_s > 0 and self.is_tied else None


class BlockCounter:
    """Counts the exposures since the camera was opened, from the transport's block ids."""

    def __init__(self, transport: str) -> None:
        self._is_gige, self._exposures = transport == "gige", 0
        self._last_block: int | None = None

    def count(self, block: int) -> int | None:
        """None if the transport gives no id."""
        if block == _NO_BLOCK_ID or (self._is_gige and block == 0):
            return None
        step = 1 if self._last_block is None else block - self._last_block
        self._exposures += step + _GIGE_BLOCK_IDS if step < 0 else step
        self._last_block = block
        return self._exposures
