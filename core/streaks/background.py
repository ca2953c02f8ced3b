"""A background that noise does not bias, and a weight that says how far each pixel can be trusted.

Still pixels are compared with a running mean. Swaying foliage defeats any mean, but it moves smoothly,
while an insect is somewhere new in every frame. So restless pixels are compared with a cubic through
the two frames before and the two after, and insects stay visible among the leaves.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from swarmscope.core.arrays import Image
from swarmscope.core.kernels import kernel
from swarmscope.core.streaks.noise import matching_gain, noise_by_brightness_fit

_MEAN_RATE = np.float32(1 / 14)
_HABIT_RATE = np.float32(1 / 50)  # a branch takes a second or two to swing
_RESTLESS = 1.2  # mean product of the residuals two frames apart, in noise variances
_REFIT_EVERY = 4  # frames between measurements of the noise and of what is restless
_BLOCK = 4
_NEIGHBOURHOOD = np.ones((3, 3), np.uint8)


class Background:
    """Works on images scaled by `level`, so that flicker and fading have been divided out."""

    def __init__(self, first_images: Sequence[Image], step: float, dark: bool) -> None:
        """`step` is the difference between neighbouring grey levels."""
        first = first_images[0]
        spaced = first_images[:: max(len(first_images) // 7, 1)][:7]
        self.mean = _median(np.stack([image * np.float32(matching_gain(image, first)) for image in spaced]))
        self._step, self._dark = step, dark
        self._habit, self._excess = np.zeros_like(first), np.ones_like(first)
        self._restless: Image = np.zeros(first.shape, np.uint8)
        self._variance = np.float32(0), np.float32(0)  # at zero brightness, and per unit of it
        self._lag, self._block_lag = np.zeros_like(first), np.zeros((1, 1), np.float32)
        self._count = 0

    def level(self, image: Image) -> Image:
        """Scales `image` in place to the background's brightness."""
        image *= np.float32(matching_gain(image, self.mean))
        return image

    def subtract(self, images: Sequence[Image | None]) -> tuple[Image, Image]:
        """Contrast and its inverse variance for the middle one of five frames; None marks a gap.

        Dark animals take a share of the light, so their contrast is that share.
        """
        far_before, before, now, after, far_after = images
        assert now is not None
        if self._count % _REFIT_EVERY == 0:
            self._measure(now)
        self._count += 1
        if before is None or after is None or far_before is None or far_after is None:
            neighbours, whole = (
                (now, now if before is None else before, now if after is None else after, now),
                False,
            )
            if before is None or after is None:
                neighbours = (now, self.mean, self.mean, now)
        else:
            neighbours, whole = (far_before, before, after, far_after), True
        contrast, weight = np.empty_like(now), np.empty_like(now)
        reference = np.float32(0 if self._dark else 1000 * self._step)
        _subtract(
            now,
            *neighbours,
            whole,
            self.mean,
            self._lag,
            self._habit,
            self._excess,
            self._restless,
            *self._variance,
            reference,
            contrast,
            weight,
        )
        return contrast, weight

    def _measure(self, image: Image) -> None:
        self._restless = cv2.dilate((self._habit > _RESTLESS).view(np.uint8), _NEIGHBOURHOOD)
        at_zero, slope = noise_by_brightness_fit(self.mean, image, self._restless, floor=0.15 * self._step)
        self._variance = np.float32(at_zero), np.float32(slope)
        # A running mean trails behind drifting clouds, by too little to see in one pixel, but a long
        # matched filter adds it up.
        blocks = cv2.GaussianBlur(
            _block_residuals(image, self.mean, self._restless, *self._variance), (5, 5), 0.8
        )
        self._block_lag = (self._block_lag + blocks) / 2
        self._lag = cv2.resize(self._block_lag, image.shape[::-1])


@kernel
def _block_residuals(
    image: Image, mean: Image, restless: Image, at_zero: np.float32, slope: np.float32
) -> Image:
    """The mean of image - mean in each block, leaving out animals and foliage."""
    blocks = np.zeros((max(image.shape[0] // _BLOCK, 1), max(image.shape[1] // _BLOCK, 1)), np.float32)
    for y in range(min(len(image), len(blocks) * _BLOCK)):
        for x in range(min(image.shape[1], blocks.shape[1] * _BLOCK)):
            residual = image[y, x] - mean[y, x]
            if residual * residual < 9 * (at_zero + slope * mean[y, x]) and not restless[y, x]:
                blocks[y // _BLOCK, x // _BLOCK] += residual / _BLOCK**2
    return blocks


@kernel
def _median(stack: Image) -> Image:
    count, height, width = stack.shape
    for sweep in range(count):
        for k in range(sweep % 2, count - 1, 2):
            for y in range(height):
                low, high = stack[k, y], stack[k + 1, y]
                for x in range(width):
                    low[x], high[x] = min(low[x], high[x]), max(low[x], high[x])
    middle: Image = stack[count // 2].copy()
    return middle


@kernel
def _subtract(
    now: Image,
    far_before: Image,
    before: Image,
    after: Image,
    far_after: Image,
    whole: bool,
    mean: Image,
    lag: Image,
    habit: Image,
    excess: Image,
    restless: Image,
    variance_at_zero: np.float32,
    variance_slope: np.float32,
    reference: np.float32,
    contrast: Image,
    weight: Image,
) -> None:
    """Also updates `mean`, `habit` and `excess`. A `reference` above zero means bright animals."""
    f = np.float32
    sign = f(-1) if reference > 0 else f(1)
    for y in range(now.shape[0]):
        for x in range(now.shape[1]):
            usual, value = mean[y, x], now[y, x]
            noise = variance_at_zero + variance_slope * max(usual, f(0))
            sd = np.sqrt(noise)
            expected, variance = usual + lag[y, x], noise
            if restless[y, x]:
                expected = f(2 / 3) * (before[y, x] + after[y, x]) - f(1 / 6) * (
                    far_before[y, x] + far_after[y, x]
                )
                # For smooth motion the third difference is only noise. Any more spoils the cubic.
                roughness = f(0.5) * (far_after[y, x] - far_before[y, x]) - (after[y, x] - before[y, x])
                variance = f(35 / 18) * (variance_at_zero + variance_slope * max(expected, f(0)))
                variance += f(0.5) * max(roughness * roughness - f(2.5) * variance, f(0))
                variance = variance if whole else f(1e30)
            darkening = sign * (expected - value)
            full = reference if reference > 0 else max(expected, sd)
            contrast[y, x] = darkening / full
            weight[y, x] = full * full / (variance * max(excess[y, x] - f(0.6), f(1)))
            # Animals push one way only, so the other way measures the noise even in a dense swarm.
            against = min(darkening, f(0))
            excess[y, x] += _HABIT_RATE * (
                min(f(2) * against * against / variance, f(9) * excess[y, x]) - excess[y, x]
            )
            limit = f(4) * sd
            earlier, later = (
                min(max(before[y, x] - usual, -limit), limit),
                min(max(after[y, x] - usual, -limit), limit),
            )
            habit[y, x] += _HABIT_RATE * (earlier * later / noise - habit[y, x])
            mean[y, x] = usual + _MEAN_RATE * min(max(value - usual, f(-2.5) * sd), f(2.5) * sd)
