"""Measuring an image's noise, so that no threshold depends on bit depth or light."""

from collections.abc import Sequence

import cv2
import numpy as np

from swarmscope.core.arrays import Image, quantile

_UPPER_QUANTILE, _UPPER_QUANTILE_SD = 0.8, 0.8416
_TENTH_SD = 1.2816  # below which a tenth of normal noise lies
TAPS = cv2.getGaussianKernel(5, 0.9, cv2.CV_32F)  # about as wide as a streak
TAP_ENERGY = float((TAPS**2).sum()) ** 2  # the share of white noise's variance that smoothing leaves


def smoothed(image: Image) -> Image:
    return cv2.sepFilter2D(image, -1, TAPS, TAPS)


def grey_step(image: Image) -> float:
    """The step between grey levels: 64 for 10-bit values aligned high in 16 bits."""
    sample = image[::7, ::7]
    if image.dtype.kind == "f":
        return max(float(abs(sample).max()), 1e-30) / 65535
    used_bits = int(np.bitwise_or.reduce(sample, axis=None))
    return float(used_bits & -used_bits or 1)


def matching_gain(image: Image, reference: Image) -> float:
    """The factor that makes `image` as bright as `reference`; 1 where either is all but black."""
    stride = max(1, int((image.size / 3000) ** 0.5))
    now, before = image[::stride, ::stride].ravel(), reference[::stride, ::stride].ravel()
    lit = (now != 0) & (before != 0)
    if 2 * np.count_nonzero(lit) < len(lit):
        return 1.0
    return min(max(quantile(before[lit] / now[lit], 0.5), 0.1), 10.0)


def noise_by_brightness(brightness: Image, residual: Image, floor: float) -> tuple[Image, Image]:
    """Maps of the residual's median and robust standard deviation among pixels of like brightness."""
    stride = max(1, int((brightness.size / 6000) ** 0.5))
    levels, values = brightness[::stride, ::stride].ravel(), residual[::stride, ::stride].ravel()
    bins = int(np.clip(len(levels) // 400, 1, 12))
    order = np.argsort(levels)[: len(levels) // bins * bins].reshape(bins, -1)
    centres = levels[order[:, order.shape[1] // 2]]
    # The upper side alone, since a residual against a maximum is cut off at zero.
    medians, upper = np.quantile(values[order], [0.5, _UPPER_QUANTILE], axis=1)
    spreads = (upper - medians) / _UPPER_QUANTILE_SD
    return (
        np.interp(brightness, centres, medians).astype(np.float32),
        np.interp(brightness, centres, np.maximum(spreads, floor)).astype(np.float32),
    )


def noise_map(
    soft_mean: Image, edges: Image, residuals: Sequence[tuple[Image, float]], floor: float
) -> Image:
    """Each pixel's variance, by that of the flat parts of the picture that are as bright as it is.

    It is the white noise that would give a smoothed residual its negative side, so it holds at a streak's
    own scale. Each of `residuals` comes with a factor on its variance, and the lowest counts. No law is
    assumed: gamma and compression can make the dark parts the noisiest. `soft_mean` is the background
    blurred, or an even sky would be sorted by its noise.
    """
    stride = max(1, int((edges.size / 20_000) ** 0.5))
    levels, edges = soft_mean[::stride, ::stride].ravel(), edges[::stride, ::stride].ravel()
    flat = np.flatnonzero(edges <= 2 * quantile(edges, 0.6) + 4 * floor)
    bins = int(np.clip(len(flat) // 1200, 1, 14))
    order = flat[np.argsort(levels[flat])][: len(flat) // bins * bins].reshape(bins, -1)
    # The outer bins are halved again, for a few dark trees under a wide sky.
    groups = [*np.array_split(order[0], 3), *order[1:]] if bins > 2 else list(order)
    centres = np.array([levels[group[len(group) // 2]] for group in groups], np.float64)
    variances = np.full(len(groups), np.inf)
    for smooth, factor in residuals:
        values = smooth[::stride, ::stride].ravel()
        tails = np.array([quantile(values[group], 0.1) for group in groups])
        variances = np.minimum(
            variances, factor * np.maximum(-tails / _TENTH_SD / TAP_ENERGY**0.5, floor) ** 2
        )
    table = np.interp(np.linspace(centres[0], centres[-1], 256), centres, variances).astype(np.float32)
    scale = 255 / max(centres[-1] - centres[0], floor)
    index = cv2.addWeighted(soft_mean, scale, soft_mean, 0, -scale * centres[0], dtype=cv2.CV_8U)
    return cv2.LUT(index, table)
