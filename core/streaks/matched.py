"""Streaks near the noise limit: an unbiased background, matched filters, and a fit to the pixels.

All of it works on cells of 2x2 pixels. That is a quarter of the work, and costs a few percent of
precision, since a streak is wider than a cell.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from swarmscope.core.arrays import Floats, Image, Records
from swarmscope.core.kernels import kernel
from swarmscope.core.settings import DetectionSettings
from swarmscope.core.streaks.background import Background
from swarmscope.core.streaks.noise import grey_step
from swarmscope.core.streaks.patches import cut_patches, sensitivity_map
from swarmscope.core.streaks.pursuit import find_all
from swarmscope.core.streaks.streak import CELL_PX, PIXEL, STREAK, ImageStreaks
from swarmscope.core.streaks.streak_fit import DARKNESS, HALF_X, HALF_Y, WIDTH, draw, overlap

WARM_UP_FRAMES = 40
_WIDTH_SAMPLES = 400
_BUDGET = {True: 6e7, False: 3e6}  # per image: when pixels are kept for later, and live


class StreakFinder:
    """Learns how wide streaks are from the clear ones, which lets it tell two close ones from one."""

    def __init__(self, settings: DetectionSettings, keep_pixels: bool) -> None:
        self._settings, self._keep_pixels = settings, keep_pixels
        self._widths: deque[float] = deque(maxlen=_WIDTH_SAMPLES)

    def find(self, contrast: Image, weight: Image) -> ImageStreaks:
        settings = self._settings
        width, width_sd = settings.smoothing_px / CELL_PX + 0.2, 0.4
        if len(self._widths) >= 20:
            low, width, high = np.quantile(self._widths, [0.25, 0.5, 0.75]).tolist()
            width_sd = max(high - low, 0.08 * width)
        found, covariances, snrs, crowded = find_all(
            contrast.copy(),
            weight,
            width,
            width_sd,
            settings.faint_snr,
            settings.clear_snr,
            _BUDGET[self._keep_pixels],
        )
        # Only where the pixels, rather than the prior, decided it.
        self._widths.extend(found[covariances[:, WIDTH, WIDTH] < (0.7 * width_sd) ** 2, WIDTH].tolist())
        area = 5 * found[:, WIDTH] * (2 * np.hypot(found[:, HALF_X], found[:, HALF_Y]) + 4 * found[:, WIDTH])
        # A long, thin streak is a fast animal, however many pixels it has.
        kept = (area * CELL_PX**2 <= settings.max_area_px) | (found[:, WIDTH] < 1.6 * width)
        for large in found[~kept]:  # its outline fits badly, and leaves scraps
            kept &= np.array([not overlap(streak, large) for streak in found])
        streaks = to_records(found[kept], covariances[kept], snrs[kept])
        streaks["faint"] = snrs[kept] < settings.clear_snr
        if not self._keep_pixels:
            return ImageStreaks(streaks, np.empty(0, PIXEL), crowded)
        weight = mask_out(weight, found[~kept])
        return ImageStreaks(
            streaks,
            np.empty(0, PIXEL),
            crowded,
            cut_patches(contrast, weight, found[kept]),
            sensitivity_map(weight),
        )


def mask_out(weight: Image, large: Floats) -> Image:
    """Nothing can be seen behind a bird."""
    if len(large):
        shade = np.zeros_like(weight)
        for streak in large:
            draw(shade, streak, 1.0)
        weight = weight / (1 + weight * shade**2)
    return weight


def to_records(found: Floats, covariances: Floats, snrs: Floats) -> Records:
    """STREAK records, in pixels, of fitted streaks in cells."""
    streaks = np.zeros(len(found), STREAK)
    streaks["mid_px"], streaks["half_px"] = (
        CELL_PX * found[:, :2] + (CELL_PX - 1) / 2,
        CELL_PX * found[:, 2:4],
    )
    streaks["mid_covariance_px2"] = CELL_PX**2 * covariances[:, [0, 0, 1], [0, 1, 1]]
    streaks["half_covariance_px2"] = CELL_PX**2 * covariances[:, [2, 2, 3], [2, 3, 3]]
    streaks["darkness_px2"], streaks["width_px"] = CELL_PX**2 * found[:, DARKNESS], CELL_PX * found[:, WIDTH]
    streaks["snr"] = snrs
    return streaks


def from_records(streaks: Records) -> Floats:
    mid, darkness = (streaks["mid_px"] - (CELL_PX - 1) / 2), streaks["darkness_px2"] / CELL_PX
    return (
        np.column_stack([mid, streaks["half_px"], darkness, streaks["width_px"]]).astype(np.float64) / CELL_PX
    )


def detect(
    images: Iterable[tuple[int, Image]], settings: DetectionSettings
) -> Iterator[tuple[int, ImageStreaks]]:
    """Streaks of each numbered image, in order. The first few are held while the background settles."""
    images = iter(images)
    if (first := next(images, None)) is None:
        return
    binned = ((frame, bin_cells(image)) for frame, image in chain([first], images))
    yield from detect_cells(binned, grey_step(first[1]), settings, keep_pixels=True)


def detect_cells(
    binned: Iterator[tuple[int, Image]], step: float, settings: DetectionSettings, keep_pixels: bool
) -> Iterator[tuple[int, ImageStreaks]]:
    """The same for images that are binned already. `step` is the difference between their grey levels."""
    if not (opening := deque(islice(binned, WARM_UP_FRAMES))):
        return
    background = Background([image for _, image in opening], step, settings.polarity == "dark")
    finder = StreakFinder(settings, keep_pixels)
    # Backwards, so that it ends up fitting the first frame.
    for count, (_, window) in enumerate(
        windows((-frame, background.level(image)) for frame, image in reversed(opening))
    ):
        subtracted = background.subtract(window)
        if count >= len(opening) - 4:
            finder.find(*subtracted)
    held = (opening.popleft() for _ in range(len(opening)))
    for frame, window in windows((frame, background.level(image)) for frame, image in chain(held, binned)):
        yield frame, finder.find(*background.subtract(window))


def windows(images: Iterable[tuple[int, Image]]) -> Iterator[tuple[int, list[Image | None]]]:
    """Each frame with the two before and the two after it; None where there is none."""
    recent: dict[int, Image] = {}
    waiting: deque[int] = deque()
    for item in chain(images, [None]):
        if item is not None:
            recent[item[0]] = item[1]
            waiting.append(item[0])
        while waiting and (item is None or waiting[0] <= item[0] - 2):
            frame = waiting.popleft()
            yield frame, [recent.get(frame + offset) for offset in range(-2, 3)]
            recent = {number: image for number, image in recent.items() if number >= frame - 1}


def bin_cells(image: Image) -> Image:
    return _bin(
        image
        if image.dtype == np.uint16
        else image.astype(np.uint16 if image.dtype == np.uint8 else np.float32)
    )


@kernel
def _bin(image: Image) -> Image:
    cells = np.empty((image.shape[0] // 2, image.shape[1] // 2), np.float32)
    for y in range(len(cells)):
        upper, lower, row = image[2 * y], image[2 * y + 1], cells[y]
        for x in range(len(row)):
            left, right = (
                np.float32(upper[2 * x]) + np.float32(lower[2 * x]),
                np.float32(upper[2 * x + 1]) + np.float32(lower[2 * x + 1]),
            )
            row[x] = np.float32(0.25) * (left + right)
    return cells
