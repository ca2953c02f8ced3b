"""Whole animals as connected blobs, with sub-pixel centroids, areas, axes and boxes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Image, Ints, Records
from swarmscope.core.kernels import inlined, kernel
from swarmscope.core.streaks.blobs import GRID_PX, flood
from swarmscope.core.streaks.streak import PIXEL, moments

_SLICES = 8  # along a body, for its appearance
_SCAN_PX = 128  # of a row, that are passed over at once if they are all background
_MOST_BLOBS = 5000  # any more are noise
_LIMB_SHARE, _LIMB_GAP = 0.15, 0.3  # of a body's area, and of the root of that
_MOST_BODIES = 100  # whose limbs are looked for
BLOB = np.dtype(
    [
        ("centre_px", "f8", (2,)),
        ("area_px2", "f8"),
        ("spread_px2", "f8", (3,)),  # central moments xx, xy, yy
        ("box_px", "f8", (4,)),  # left, top, right, bottom, at the pixels' outer edges
        ("peak", "f8"),  # of the contrast, in thresholds
        ("darkness", "f8", (_SLICES + 1,)),  # summed in slices along the body, and last, summed squared
        ("first_pixel", "i8"),
        ("pixel_count", "i8"),
    ]
)
# A pixel counts for more and more across this range of contrast. A hard edge would make centroids jitter.
_SOFT = (0.7, 1.3)


@dataclass(frozen=True)
class Silhouettes:
    blobs: Records  # BLOB
    pixels: Records  # PIXEL, with each pixel's weight in place of its contrast
    is_shaded: bool = False  # whether the picture's light was uneven, and was corrected

    @staticmethod
    def none() -> "Silhouettes":
        return Silhouettes(np.empty(0, BLOB), np.empty(0, PIXEL))

    def select(self, chosen: Flags | Ints) -> "Silhouettes":
        return replace(self, blobs=self.blobs[chosen])

    def mask_of(self, indices: Iterable[int], shape: tuple[int, ...]) -> Image:
        """1 on these blobs' pixels, and 0 elsewhere."""
        mask = np.zeros(shape, np.uint8)
        for index in indices:
            pixels = self.pixels_of(index)
            mask[pixels["y"], pixels["x"]] = 1
        return mask

    def pixels_of(self, index: int) -> Records:
        first = self.blobs["first_pixel"][index]
        return self.pixels[first : first + self.blobs["pixel_count"][index]]


def find_silhouettes(
    contrast: Image, least_px2: float, most_px2: float = np.inf, least_peaks: Image | None = None
) -> Silhouettes:
    """`contrast` is float32 in units of the threshold, and is used up.

    A blob is kept only if one of its pixels exceeds its own value in `least_peaks`, which is 1 by default.
    """
    low = np.full((contrast.shape[0] // GRID_PX + 1, contrast.shape[1] // GRID_PX + 1), _SOFT[0], np.float32)
    least_peaks = np.empty((0, 0), np.float32) if least_peaks is None else least_peaks
    return Silhouettes(*_label(contrast, low, least_peaks, float(least_px2), float(most_px2)))


def bodies_of(blobs: Records) -> Floats:
    """(n, 5): x, y, the long axis's angle from x towards y, and the variances along and across it."""
    return _as_bodies(np.ascontiguousarray(blobs))


def are_limbs(blobs: Records) -> Flags:
    """Those that nearly touch a far larger one's box: a thin leg is often found apart from its body."""
    areas_px2, boxes_px = blobs["area_px2"], blobs["box_px"][:, None]
    large = blobs[np.argsort(-areas_px2)[:_MOST_BODIES]]
    gaps_px = np.maximum(
        boxes_px[..., :2] - large["box_px"][:, 2:], large["box_px"][:, :2] - boxes_px[..., 2:]
    )
    is_near = gaps_px.max(axis=2) < _LIMB_GAP * np.sqrt(large["area_px2"])
    return np.asarray((is_near & (areas_px2[:, None] < _LIMB_SHARE * large["area_px2"])).any(axis=1))


@kernel
def _as_bodies(blobs: Records) -> Floats:
    bodies = np.empty((len(blobs), 5))
    for k, blob in enumerate(blobs):
        xx, xy, yy = blob["spread_px2"][0], blob["spread_px2"][1], blob["spread_px2"][2]
        excess, total = np.hypot(xx - yy, 2 * xy), xx + yy + 1 / 6  # a pixel has a variance of its own
        bodies[k, 0], bodies[k, 1] = blob["centre_px"][0], blob["centre_px"][1]
        bodies[k, 2] = np.arctan2(2 * xy, xx - yy) / 2
        bodies[k, 3], bodies[k, 4] = (total + excess) / 2, (total - excess) / 2
    return bodies


@inlined
def _any_above_one(row: Image) -> bool:
    """With no early exit, so that it uses the vector units."""
    count = np.int32(0)
    for x in range(len(row)):
        count |= np.int32(row[x] > np.float32(1))
    return bool(count)


@inlined
def _slice(pixels: Records, blob: Any, weights: Floats) -> None:
    """Fills in the blob's darkness, and then puts each pixel's weight in place of its contrast."""
    xx, xy, yy = blob["spread_px2"][0], blob["spread_px2"][1], blob["spread_px2"][2]
    angle, sd_px = np.arctan2(2 * xy, xx - yy) / 2, np.sqrt((xx + yy + np.hypot(xx - yy, 2 * xy)) / 2 + 0.1)
    # The slices' middles reach 1.75 standard deviations to each side, as far as a bar's ends.
    across, down, darkness = 2 * np.cos(angle) / sd_px, 2 * np.sin(angle) / sd_px, blob["darkness"]
    darkness[:] = 0
    for k, pixel in enumerate(pixels):
        place = (pixel["x"] - blob["centre_px"][0]) * across + (pixel["y"] - blob["centre_px"][1]) * down
        place = min(max(place + (_SLICES - 1) / 2, 0), _SLICES - 1.001)
        amount, first = pixel["contrast"] * weights[k], int(place)
        darkness[first] += amount * (first + 1 - place)
        darkness[first + 1] += amount * (place - first)
        darkness[_SLICES] += amount * pixel["contrast"]
        pixel["contrast"] = weights[k]


@kernel
def _describe(pixels: Records, blob: Any) -> None:
    """Fills in all of a BLOB but its place among the pixels."""
    weights, peak = np.empty(len(pixels)), 0.0
    left = right = int(pixels[0]["x"])
    top = bottom = int(pixels[0]["y"])
    for k, pixel in enumerate(pixels):
        peak = max(peak, pixel["contrast"])
        if pixel["contrast"] > 1:
            left, right = min(left, int(pixel["x"])), max(right, int(pixel["x"]))
            top, bottom = min(top, int(pixel["y"])), max(bottom, int(pixel["y"]))
        weights[k] = min((pixel["contrast"] - _SOFT[0]) / (_SOFT[1] - _SOFT[0]), 1)
    area_px2, centre_x, centre_y, xx, xy, yy = moments(pixels, weights)
    blob["area_px2"], blob["peak"] = area_px2, peak
    blob["centre_px"][0], blob["centre_px"][1] = centre_x, centre_y
    blob["spread_px2"][0], blob["spread_px2"][1], blob["spread_px2"][2] = xx, xy, yy
    blob["box_px"][0], blob["box_px"][1] = left - 0.5, top - 0.5
    blob["box_px"][2], blob["box_px"][3] = right + 0.5, bottom + 0.5
    _slice(pixels, blob, weights)


@kernel
def _label(
    contrast: Image, low: Image, least_peaks: Image, least_px2: float, most_px2: float
) -> tuple[Records, Records]:
    pixels, blobs = np.empty(contrast.size, PIXEL), np.empty(_MOST_BLOBS, BLOB)
    used = count = 0
    for y in range(contrast.shape[0]):
        for start in range(0, contrast.shape[1], _SCAN_PX):
            if not _any_above_one(contrast[y, start : start + _SCAN_PX]):
                continue
            for x in range(start, min(start + _SCAN_PX, contrast.shape[1])):
                if not contrast[y, x] > 1 or count == len(blobs):
                    continue
                if least_peaks.size and not contrast[y, x] > least_peaks[y, x]:
                    continue
                size = flood(contrast, low, x, y, pixels[used:])
                blob = blobs[count]
                _describe(pixels[used : used + size], blob)
                if least_px2 <= blob["area_px2"] <= most_px2:
                    blob["first_pixel"], blob["pixel_count"] = used, size
                    used, count = used + size, count + 1
    return blobs[:count].copy(), pixels[:used].copy()
