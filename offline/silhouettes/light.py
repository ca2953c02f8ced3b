"""How a picture is lit, beside its background: as a whole, and under shadows and failing lamps."""

import cv2
import numpy as np

from swarmscope.core.arrays import Image, quantile

LEAST_GAIN = 0.2  # and its inverse is the most. Beyond them a picture is black, or burnt out.
_GAIN_GRID = 40  # pixels sampled along the shorter side
_WIDE_LENGTHS = 2.5  # no huddle of animals fills a square of this side, so what does is a shadow
_CELLS_PER_LENGTH = 6
_EVEN_SHARE = 0.08  # by which the light may differ across a picture, and need no correction
_OUTLYING_SHARE = 0.02  # of the picture, that may be lit otherwise even so
_DARKEST_RATIO = 0.1  # beyond which only noise would be raised
_DIM_SHARE = 0.3  # of the usual light. A place that is dimmer says little about the light.
_LEAST_ALIKE_SHARE = 0.2  # of the samples, to learn a background from


class GainMeter:
    """Tells how much brighter a picture is than the reference: the interquartile mean of a grid of ratios."""

    def __init__(self, reference: Image) -> None:
        step = max(min(reference.shape) // _GAIN_GRID, 1)
        grid = reference[::step, ::step]
        rows, columns = np.nonzero(grid > max(0.5 * grid.mean(), 1e-6))  # in the dark a ratio is noise
        self._places, self._levels = step * (rows * reference.shape[1] + columns), grid[rows, columns]

    def __call__(self, image: Image) -> float:
        ratios = np.sort(image.take(self._places) / self._levels)
        middle = ratios[len(ratios) // 4 : len(ratios) * 3 // 4]
        return min(max(float(middle.sum()) / len(middle), LEAST_GAIN), 1 / LEAST_GAIN) if len(middle) else 1.0


def gain(image: Image, reference: Image) -> float:
    return GainMeter(reference)(image)


def without_narrow(picture: Image, sign: int, width: int) -> Image:
    """Less whatever is narrower than this, and dark (for a sign of -1) or bright. Other edges stay sharp."""
    shape = np.ones((width | 1, width | 1), np.uint8)
    return np.asarray(cv2.morphologyEx(picture, cv2.MORPH_CLOSE if sign < 0 else cv2.MORPH_OPEN, shape))


def _spread(ratios: Image) -> float:
    return quantile(ratios, 1 - _OUTLYING_SHARE) / quantile(ratios, _OUTLYING_SHARE) - 1


class Lighting:
    """The ratio of a picture to its background, on a coarse grid, with the animals taken out of it."""

    def __init__(
        self, background: Image, mask: Image, sign: int, length_px: float, usual_light: float
    ) -> None:
        self._sign, self._cell_px = sign, int(np.clip(length_px / _CELLS_PER_LENGTH, 2, min(mask.shape) / 8))
        self._narrow = max(round(length_px / self._cell_px), 3)
        # In the dark a ratio is noise. With this added, it is 1 there.
        self._floor = np.float32((0.05 if sign < 0 else 0.5) * usual_light)
        self._background = self._coarse(background) + self._floor
        is_open = self._coarse(mask.astype(np.float32)) > 0.5
        self._informative = is_open & (self._background > _DIM_SHARE * usual_light)

    def _coarse(self, image: Image) -> Image:
        cell = self._cell_px
        rows, columns = (side // cell for side in image.shape)
        whole = image[: rows * cell, : columns * cell]
        whole = whole if whole.dtype in (np.uint8, np.uint16) else whole.astype(np.float32)
        return cv2.resize(whole, (columns, rows), interpolation=cv2.INTER_AREA).astype(np.float32)

    def evened(self, image: Image) -> Image | None:
        """The picture in its background's light. None if one gain for all of it will do."""
        ratios = (self._coarse(image) + self._floor) / self._background
        wide = round(_WIDE_LENGTHS * self._narrow)
        light = without_narrow(ratios, self._sign, wide)
        if not self._informative.any() or _spread(light[self._informative][::3]) < _EVEN_SHARE:
            return None
        # A wide square cuts off a shadow's corners, so near its edge a narrow one is used.
        steep = cv2.morphologyEx(light, cv2.MORPH_GRADIENT, np.ones((wide | 1, wide | 1), np.uint8))
        light = np.where(
            steep > 2 * _EVEN_SHARE * light, without_narrow(ratios, self._sign, self._narrow), light
        )
        light = cv2.resize(np.maximum(light, _DARKEST_RATIO), None, fx=self._cell_px, fy=self._cell_px)
        light = np.pad(
            light, [(0, full - part) for full, part in zip(image.shape, light.shape, strict=True)], "edge"
        )
        return np.asarray((image + self._floor) / light - self._floor, np.float32)


def alike_in_light(samples: list[Image]) -> list[Image]:
    """The brightest large group that is lit in one way, if there is one to learn a background from."""
    coarse = np.array(
        [cv2.resize(s.astype(np.float32), (16, 12), interpolation=cv2.INTER_AREA) for s in samples]
    )
    logs = np.log(np.maximum(coarse, 0) + 0.2 * coarse.mean() + 1e-6).reshape(len(samples), -1)
    low, high = np.quantile(logs[:, None] - logs, [0.05, 0.95], axis=2)
    alike = high - low < 2 * _EVEN_SHARE
    sizes = alike.sum(axis=1)
    brightness = alike @ logs.mean(axis=1) / sizes
    merit = brightness + 0.1 * sizes / len(sizes)  # size decides between groups that are as bright
    best = alike[np.where(sizes > sizes.max() / 2, merit, -np.inf).argmax()]
    if best.mean() < _LEAST_ALIKE_SHARE:
        return samples
    return [sample for sample, is_kept in zip(samples, best, strict=True) if is_kept]
