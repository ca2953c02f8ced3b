"""Pictures made from events: time surfaces, and intensity from a filter that needs no weights."""

from typing import Protocol

import numpy as np

from swarmscope.core.arrays import Image, Records
from swarmscope.core.kernels import kernel

SURFACE_DECAY_S = 0.05
INTENSITY_DECAY_S = 1.0
_EVENT_STEP = 0.2  # of log intensity per event: the usual threshold, since files do not state it
_TICK_US, _SUPPORT_TICKS = 1024, 20  # a neighbour must have fired within about 20 ms
_FADED = 1e-6
_GREY_PER_LOG = 90  # so that an animal of a quarter of the light is nearly black
_MOST_LOG = 3  # the limit on log intensity, against hot pixels


class Painter(Protocol):
    memory_s: float  # for how long an event shows

    def paint(self, events: Records, time_us: float) -> Image:
        """Add the events since the last call, and give the picture at this time, as uint8."""


class NoiseFilter:
    """Keeps an event only if a neighbour fired shortly before (Delbruck 2008). This drops hot pixels too."""

    def __init__(self, size_px: tuple[int, int]) -> None:
        # When a neighbour last fired, in ticks that wrap after a minute, so as to fit the processor's cache.
        self._last = np.zeros((size_px[1] + 2, size_px[0] + 2), np.uint16)
        self._origin_us: int | None = None

    def __call__(self, events: Records) -> Records:
        if self._origin_us is None and len(events):
            self._origin_us = int(events["t_us"][0]) - 2 * _SUPPORT_TICKS * _TICK_US
        return _supported(events, self._last, self._origin_us or 0)


@kernel
def _supported(events: Records, last: Image, origin_us: int) -> Records:
    kept, count = np.empty_like(events), 0
    for event in events:
        x, y = np.int64(event["x"]) + 1, np.int64(event["y"]) + 1  # `last` has a border
        now = (event["t_us"] - origin_us) // _TICK_US
        if y + 1 < last.shape[0] and x + 1 < last.shape[1]:
            kept[count], neighbours = event, last[y, x]
            count += (now - neighbours) & 0xFFFF < _SUPPORT_TICKS
            for row in range(y - 1, y + 2):
                last[row, x - 1] = last[row, x] = last[row, x + 1] = now
            last[y, x] = neighbours
    return kept[:count]


def binned_shape(size_px: tuple[int, int], bin_px: int) -> tuple[int, int]:
    return -(-size_px[1] // bin_px), -(-size_px[0] // bin_px)


class TimeSurface:
    """exp(-age / decay) of each pixel's last event, by polarity (Lagorce et al. 2017): red ON, blue OFF."""

    def __init__(self, size_px: tuple[int, int], bin_px: int = 1, decay_s: float = SURFACE_DECAY_S) -> None:
        self._planes = np.zeros((*binned_shape(size_px, bin_px), 3), np.float32)
        self._bin_px, self._decay_us, self._time_us = bin_px, 1e6 * decay_s, -np.inf
        self._filter, self.memory_s = NoiseFilter(size_px), 5 * decay_s

    def paint(self, events: Records, time_us: float) -> Image:
        fading, self._time_us = np.float32(np.exp(min(self._time_us - time_us, 0) / self._decay_us)), time_us
        return _surface(self._planes, self._filter(events), self._bin_px, fading, time_us, self._decay_us)


@kernel
def _surface(
    planes: Image, events: Records, bin_px: int, fading: np.float32, time_us: float, decay_us: float
) -> Image:
    flat, picture = planes.reshape(-1), np.empty(planes.size, np.uint8)
    for k in range(len(flat)):
        flat[k] = max(flat[k] * fading, np.float32(_FADED))  # denormal numbers are very slow
        picture[k] = np.int32(flat[k] * np.float32(255) + np.float32(0.5))
    for event in events:
        k = 3 * (event["y"] // bin_px * planes.shape[1] + event["x"] // bin_px) + 2 - 2 * event["on"]
        flat[k] = np.exp(np.float32(min(event["t_us"] - time_us, 0) / decay_us))
        picture[k] = np.int32(flat[k] * np.float32(255) + np.float32(0.5))
    return picture.reshape(planes.shape)


class IntensityFilter:
    """Log intensity by the high-pass filter of Scheerlinck et al. (2018). What is still fades to 128."""

    def __init__(self, size_px: tuple[int, int], bin_px: int = 1, decay_s: float = INTENSITY_DECAY_S) -> None:
        self._levels = np.zeros(binned_shape(size_px, bin_px), np.float32)
        self._size_px, self._bin_px, self._decay_us, self._time_us = size_px, bin_px, 1e6 * decay_s, -np.inf
        self.memory_s = 3 * decay_s

    def paint(self, events: Records, time_us: float) -> Image:
        fading, self._time_us = np.float32(np.exp(min(self._time_us - time_us, 0) / self._decay_us)), time_us
        return _intensity(self._levels, events, self._size_px, self._bin_px, fading, time_us, self._decay_us)


@kernel
def _intensity(
    levels: Image,
    events: Records,
    size_px: tuple[int, int],
    bin_px: int,
    fading: np.float32,
    time_us: float,
    decay_us: float,
) -> Image:
    flat, picture, step = levels.reshape(-1), np.empty(levels.size, np.uint8), _EVENT_STEP / bin_px**2
    for k in range(len(flat)):
        flat[k] = min(
            max(flat[k] * fading + np.float32(_FADED), np.float32(-_MOST_LOG)), np.float32(_MOST_LOG)
        )
    for event in events:
        if event["x"] < size_px[0] and event["y"] < size_px[1]:
            faded = np.exp(min(event["t_us"] - time_us, 0) / decay_us)
            levels[event["y"] // bin_px, event["x"] // bin_px] += (2.0 * event["on"] - 1) * step * faded
    for k in range(len(flat)):
        picture[k] = np.int32(
            min(max(np.float32(128.5) + np.float32(_GREY_PER_LOG) * flat[k], np.float32(0)), np.float32(255))
        )
    return picture.reshape(levels.shape)


@kernel
def event_counts(events: Records, width: int, height: int) -> Image:
    """(2, height, width): OFF, then ON."""
    counts = np.zeros((2, height, width), np.float32)
    for event in events:
        if event["x"] < width and event["y"] < height:
            counts[event["on"], event["y"], event["x"]] += 1
    return counts
