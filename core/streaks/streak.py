"""The streak: a flying animal's smear over one exposure, with a midpoint and two ends."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from swarmscope.core.arrays import Floats, Image, Records
from swarmscope.core.kernels import kernel

STREAK = np.dtype(
    [
        ("mid_px", "f4", (2,)),
        ("half_px", "f4", (2,)),  # the ends are mid ± half; which came first is unknown
        ("mid_covariance_px2", "f4", (3,)),  # xx, xy, yy
        ("half_covariance_px2", "f4", (3,)),
        ("width_px", "f4"),  # standard deviation across the streak
        ("darkness_px2", "f4"),  # contrast summed over pixels: the silhouette's area, whatever the speed
        ("snr", "f4"),  # of a fitted streak; a thresholded blob has its pixels instead
        ("first_pixel", "i4"),
        ("pixel_count", "i4"),
        ("camera", "i2"),
        ("faint", "i2"),  # found only at the second, lower threshold
        ("guided", "i2"),  # fitted with a track's help
    ]
)
PIXEL = np.dtype([("x", "u2"), ("y", "u2"), ("contrast", "f4")])

CELL_PX = 2  # streaks are fitted on square cells this many pixels wide
PATCH_CELLS = 8
PATCH = np.dtype(
    [
        ("camera", "i2"),
        ("row", "i2"),
        ("column", "i2"),
        ("score", "i2", (PATCH_CELLS, PATCH_CELLS)),  # contrast over its noise
        ("level", "u1", (PATCH_CELLS, PATCH_CELLS)),  # of the weight
    ]
)

# Butail et al. (2012) measured diag(4, 4) px² at each end, which is half that for (end - start) / 2.
HALF_VARIANCE_PX2 = 2.0


@dataclass(frozen=True)
class ImageStreaks:
    streaks: Records  # STREAK
    pixels: Records  # PIXEL
    crowded: bool = False  # the faintest streaks were dropped to bound the work
    patches: Records = field(default_factory=lambda: np.empty(0, PATCH))
    # As patches.sensitivity_map gives it. Empty where an animal is taken to show everywhere.
    sensitivity: Image = field(default_factory=lambda: np.empty((0, 0), np.uint8))
    # Camera shake, as (x, y). In the original image, a streak lay at its midpoint plus `shift_px`.
    shift_px: Floats = field(default_factory=lambda: np.zeros(2))
    wander_px: Floats = field(default_factory=lambda: np.zeros(2))  # the sum of all frame-to-frame shifts


def midpoints_px(streaks: Records) -> Floats:
    return np.asarray(streaks["mid_px"], np.float64)


@kernel
def moments(pixels: Records, weights: Floats) -> tuple[float, float, float, float, float, float]:
    """Total weight, centroid x and y, and central moments xx, xy, yy."""
    total = x = y = xx = xy = yy = 0.0
    x0, y0 = float(pixels[0]["x"]), float(pixels[0]["y"])
    for i in range(len(pixels)):
        weight, dx, dy = weights[i], pixels[i]["x"] - x0, pixels[i]["y"] - y0
        total += weight
        x += weight * dx
        y += weight * dy
        xx += weight * dx * dx
        xy += weight * dx * dy
        yy += weight * dy * dy
    total = max(total, 1e-30)
    x, y = x / total, y / total
    return total, x0 + x, y0 + y, xx / total - x * x, xy / total - x * y, yy / total - y * y


@kernel
def describe(streak: Any, pixels: Records, weights: Floats, relative_variance: float) -> None:
    """Fill a STREAK record from weighted pixels, as a straight line along their major axis.

    A blurred line of half-length h has h²/3 more variance along it than across it. The centroid's
    covariance is the pixels' own, times `relative_variance`.
    """
    total, x, y, xx, xy, yy = moments(pixels, weights)
    excess = np.hypot(xx - yy, 2 * xy)
    angle, half = np.arctan2(2 * xy, xx - yy) / 2, np.sqrt(3 * excess)
    streak["mid_px"][0], streak["mid_px"][1] = x, y
    streak["half_px"][0], streak["half_px"][1] = half * np.cos(angle), half * np.sin(angle)
    streak["mid_covariance_px2"][0] = relative_variance * (xx + 0.1)
    streak["mid_covariance_px2"][1] = relative_variance * xy
    streak["mid_covariance_px2"][2] = relative_variance * (yy + 0.1)
    streak["half_covariance_px2"][0] = streak["half_covariance_px2"][2] = HALF_VARIANCE_PX2
    streak["half_covariance_px2"][1] = 0.0
    streak["width_px"] = np.sqrt(max(xx + yy - excess, 0.1) / 2)
    streak["darkness_px2"] = total
