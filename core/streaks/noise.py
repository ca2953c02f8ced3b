"""Measuring an image's noise, so that no threshold depends on bit depth or light."""

import numpy as np

from swarmscope.core.arrays import Image

_UPPER_QUANTILE, _UPPER_QUANTILE_SD = 0.8, 0.8416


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
    if lit.mean() < 0.5:
        return 1.0
    return float(np.clip(np.median(before[lit] / now[lit]), 0.1, 10))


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


def noise_by_brightness_fit(mean: Image, image: Image, left_out: Image, floor: float) -> tuple[float, float]:
    """The variance of `image` about `mean` at zero brightness, and its growth, as of shot noise."""
    stride = max(1, int((mean.size / 8000) ** 0.5))
    kept = left_out[::stride, ::stride] == 0
    kept |= kept.mean() < 0.1
    levels, values = mean[::stride, ::stride][kept], image[::stride, ::stride][kept]
    bins = int(np.clip(len(levels) // 600, 1, 10))
    order = np.argsort(levels)[: len(levels) // bins * bins].reshape(bins, -1)
    centres = np.maximum(levels[order[:, order.shape[1] // 2]], 0).astype(np.float64)
    deviations = np.sort(abs(values - levels)[order], axis=1)
    variances = np.maximum(deviations[:, int(0.683 * order.shape[1])], floor).astype(np.float64) ** 2
    slope, at_zero = 0.0, float(np.median(variances))
    if centres[-1] > 1.2 * centres[0] + floor:
        fitted = np.polyfit(centres, variances, 1, w=1 / variances)
        if fitted[0] > 0:
            at_zero = max(float(fitted[1]), 0.02 * at_zero, floor**2)
            slope = max(float(np.median((variances - at_zero) / np.maximum(centres, floor))), 0.0)
    return at_zero, slope
