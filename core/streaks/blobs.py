"""Connected blobs of foreground, kept by area and described as streaks."""

import numpy as np

from swarmscope.core.arrays import Image, Records
from swarmscope.core.kernels import kernel
from swarmscope.core.settings import DetectionSettings
from swarmscope.core.streaks.streak import PIXEL, STREAK, ImageStreaks, describe

GRID_PX = 4  # noise and thresholds are mapped on a grid this coarse
MAX_STREAKS = 3000  # per image


def find_streaks(
    darkening: Image, bias: Image, sd: Image, edge: Image, full_contrast: Image, settings: DetectionSettings
) -> ImageStreaks:
    """Blobs above the second threshold; those that do not also clear the first are marked faint.

    `darkening` is overwritten. The four arrays after it are maps on the coarse grid.
    """
    low = bias + np.maximum(settings.second_threshold_sd * sd, edge)
    high = bias + np.maximum(settings.threshold_sd * sd, edge)
    # Smoothing correlates the noise of this many neighbouring pixels.
    correlated_px = 4 * np.pi * settings.smoothing_px**2
    maps = np.stack([low, high, bias, sd * correlated_px**0.5, full_contrast]).astype(np.float32)
    maps = np.pad(maps, ((0, 0), (0, 1), (0, 1)), mode="edge")
    streaks, pixels = _label(darkening, maps, settings.min_area_px, settings.max_area_px)
    if len(streaks) <= MAX_STREAKS:
        return ImageStreaks(streaks, pixels)
    kept = np.zeros(len(streaks), bool)
    kept[np.lexsort((-streaks["darkness_px2"], streaks["faint"]))[:MAX_STREAKS]] = True
    pixels, streaks = pixels[np.repeat(kept, streaks["pixel_count"])], streaks[kept]
    streaks["first_pixel"] = np.cumsum(streaks["pixel_count"]) - streaks["pixel_count"]
    return ImageStreaks(streaks, pixels, crowded=True)


@kernel
def _label(darkening: Image, maps: Image, min_area: int, max_area: int) -> tuple[Records, Records]:
    low, high, bias, noise, full_contrast = maps[0], maps[1], maps[2], maps[3], maps[4]
    height, width = darkening.shape
    pixels, streaks = np.empty(height * width, PIXEL), np.empty(height * width // min_area + 1, STREAK)
    pixel_count = streak_count = 0
    for seed_y in range(height):
        row, row_low = darkening[seed_y], low[seed_y // GRID_PX]
        for seed_x in range(width):
            if not row[seed_x] > row_low[seed_x // GRID_PX]:
                continue
            blob = pixels[pixel_count:]
            blob = blob[: flood(darkening, low, seed_x, seed_y, blob)]
            if not min_area <= len(blob) <= max_area:
                continue
            weights, strong_count, variance = np.empty(len(blob)), 0, 0.0
            for i in range(len(blob)):
                cell = blob[i]["y"] // GRID_PX, blob[i]["x"] // GRID_PX
                strong_count += blob[i]["contrast"] > high[cell]
                weights[i] = (blob[i]["contrast"] - bias[cell]) / full_contrast[cell]
                blob[i]["contrast"] = weights[i]
                variance += (noise[cell] / full_contrast[cell]) ** 2
            streak = streaks[streak_count]
            # Twice the noise's share, since noise also decides which pixels clear the threshold.
            describe(streak, blob, weights, 2 * variance / weights.sum() ** 2)
            streak["first_pixel"], streak["pixel_count"] = pixel_count, len(blob)
            streak["camera"] = streak["snr"] = streak["guided"] = 0
            streak["faint"] = strong_count < min_area
            pixel_count += len(blob)
            streak_count += 1
    return streaks[:streak_count].copy(), pixels[:pixel_count].copy()


@kernel
def flood(darkening: Image, low: Image, seed_x: int, seed_y: int, blob: Records) -> int:
    """Move the 8-connected pixels above `low` from the image into `blob`, and count them."""
    height, width = darkening.shape
    blob[0]["x"], blob[0]["y"], blob[0]["contrast"] = seed_x, seed_y, darkening[seed_y, seed_x]
    darkening[seed_y, seed_x] = -np.inf
    done, count = 0, 1
    while done < count:
        centre_x, centre_y = int(blob[done]["x"]), int(blob[done]["y"])
        done += 1
        for y in range(max(centre_y - 1, 0), min(centre_y + 2, height)):
            for x in range(max(centre_x - 1, 0), min(centre_x + 2, width)):
                if darkening[y, x] > low[y // GRID_PX, x // GRID_PX]:
                    blob[count]["x"], blob[count]["y"], blob[count]["contrast"] = x, y, darkening[y, x]
                    darkening[y, x] = -np.inf
                    count += 1
    return count
